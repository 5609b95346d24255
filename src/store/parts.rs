//! A record in parts: the results of the last call, and those that earlier calls made otherwise.
//!
//! A call with a changed recipe or changed inputs replaces only the products that it computes. The others stay in a
//! record of their own within the new one, with the recipe, the inputs, the quality figures and the methods text that
//! are true of them. Each product is in one part.

use std::iter;

use restmap_core::journal::{Journal, enumerate};

use super::record::Record;

/// Why some results are out of date, to follow "since".
pub(crate) const FAILED: &str = "a later attempt at them failed";

impl Record {
    /// Itself, and then its earlier parts.
    pub(crate) fn parts(&self) -> impl Iterator<Item = &Self> {
        iter::once(self).chain(&self.earlier)
    }

    /// Without the parts that are out of date.
    pub(crate) fn valid_parts(&self) -> impl Iterator<Item = &Self> {
        self.parts().filter(|part| part.outdated_since.is_none())
    }

    pub(super) fn into_parts(mut self) -> Vec<Self> {
        let earlier = std::mem::take(&mut self.earlier);
        iter::once(self).chain(earlier).collect()
    }

    /// The valid parts for a report, which tells them apart by their pipelines' labels.
    pub(crate) fn labelled_parts(&self) -> Vec<Self> {
        let mut parts: Vec<Self> = self.valid_parts().cloned().collect();
        for part in parts.iter_mut().skip(1) {
            part.pipeline += &format!(" as it was for {}", enumerate(part.products.keys()));
        }
        parts
    }

    /// Forgets, in all parts, the products whose keys fail a test. Their files are not touched.
    pub(crate) fn retain_products(&mut self, stays: &impl Fn(&str) -> bool) {
        self.products.retain(|key, _| stays(key));
        self.outputs.retain(|file| file.product.as_deref().is_none_or(stays));
        self.journal.0.retain(|entry| entry.product.as_deref().is_none_or(stays));
        for part in &mut self.earlier {
            part.retain_products(stays);
        }
        self.earlier.retain(|part| !part.products.is_empty());
    }

    /// One part, as it stands behind a later one. That has the pipeline's quality tables and regressors.
    pub(super) fn set_aside(mut self, outdated_since: Option<&str>) -> Self {
        self.outputs.retain(|file| file.product.is_some() || file.is_shared());
        self.journal.0.retain(|entry| !entry.text.starts_with(OF_EARLIER_PART));
        self.refusal = None;
        self.outdated_since = self.outdated_since.or(outdated_since.map(String::from));
        self
    }

    /// Adds those products of some parts that this record has not replaced. One that was `due` and is not there has
    /// been refused, and its earlier version must not pass for what was asked for.
    pub(super) fn take_earlier_parts(&mut self, parts: &[Self], due: &[String]) {
        for part in parts {
            for was_refused in [false, true] {
                let mut rest = part.clone().set_aside(was_refused.then_some(FAILED));
                let is_due = |key: &str| due.iter().any(|due| due == key);
                rest.retain_products(&|key| !self.products.contains_key(key) && is_due(key) == was_refused);
                if !rest.products.is_empty() {
                    self.earlier.push(rest);
                }
            }
        }
    }

    /// A warning for each earlier part.
    pub(super) fn describe_earlier_parts(&self) -> Journal {
        let mut journal = Journal::default();
        for part in &self.earlier {
            let fate = match &part.outdated_since {
                Some(reason) => {
                    format!("are out of date, since {reason}; the reports and the group level leave them out")
                }
                None => {
                    format!("keep their own settings (then and now, {})", part.recipe.differences_from(&self.recipe))
                }
            };
            journal.warn(format!(
                "{OF_EARLIER_PART} {} of `{}` {fate}. Ask for them again to replace them",
                enumerate(part.products.keys()),
                self.pipeline
            ));
        }
        journal
    }
}

/// What those warnings begin with. Each call makes them anew.
const OF_EARLIER_PART: &str = "from an earlier call, the";
