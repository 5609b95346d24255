//! What a step or a measure declares about itself, and what it returns.

use anyhow::{Result, ensure};
use restmap_core::artifact::Artifact;
use restmap_core::domain::{Domain, DomainKind};
use restmap_core::figure::Figure;
use restmap_core::journal::Journal;
use restmap_core::units::Millimetres;

use crate::recipe::AnyKey;
use crate::{measures, steps};

/// A method's entry in its registry. The flags, the recipes, the manual and the reference list are made from these.
#[derive(Clone, Copy)]
pub struct About {
    /// A measure's values of `--measures`, of which a family such as ALFF's has several; or a step's name.
    pub names: &'static [&'static str],
    /// What it does, in one line for the manual.
    pub summary: &'static str,
    /// Its own keys in a recipe.
    pub keys: &'static [&'static dyn AnyKey],
    /// The publications that its sentences cite, other than those in `data/references.toml`.
    pub references: &'static [Reference],
    /// The kinds of location on which it has a meaning.
    pub domains: &'static [DomainKind],
}

impl About {
    /// To fill what a method leaves open: `About { names, summary, ..About::DEFAULT }`.
    pub const DEFAULT: Self =
        Self { names: &[], summary: "", keys: &[], references: &[], domains: &[DomainKind::Voxels] };

    /// Every step in its order, then every measure.
    pub fn all() -> impl Iterator<Item = Self> {
        let of_steps = steps::ALL.iter().map(|step| step.about());
        of_steps.chain(measures::ALL.iter().map(|measure| measure.about()))
    }

    /// An error unless the method has a meaning on this domain.
    pub fn check_domain(&self, domain: &Domain) -> Result<()> {
        let kind = domain.kind();
        ensure!(self.domains.contains(&kind), "{} is not defined for {kind:?}", self.names.join(", "));
        Ok(())
    }
}

/// A journal article. A sentence of the methods text cites it as `[@key]`.
#[derive(Clone, Copy)]
pub struct Reference {
    pub key: &'static str,
    /// In BibTeX's form: `Zang, Y and Jiang, T and others`.
    pub author: &'static str,
    pub year: u32,
    pub title: &'static str,
    pub journal: &'static str,
    pub volume: u32,
    pub pages: &'static str,
}

/// What a method costs beyond the scan itself. Memory is planned by it, and Slurm's time limits.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    /// Further series of the scan's size. They go to the work folder if memory is short.
    pub series: usize,
    /// What must stay in memory, counted in maps of the brain.
    pub maps: usize,
    /// The time, counted in plain passes over the scan.
    pub passes: usize,
}

/// What a method has made, and what it has to say.
#[derive(Default)]
pub struct Results {
    pub artifacts: Vec<Artifact>,
    /// Warnings, notes, and the sentences of the methods text.
    pub journal: Journal,
    /// For the subject's report. Maps need none, since the report draws every map.
    pub figures: Vec<Figure>,
}

impl Results {
    pub fn add(&mut self, artifact: Artifact) {
        self.artifacts.push(artifact);
    }
}

/// The end of a sentence about a map that may have been smoothed.
pub(crate) fn smoothing_clause(fwhm: Millimetres) -> String {
    if fwhm.is_positive() {
        format!(" and smoothed within the brain mask with a Gaussian of {fwhm} mm FWHM")
    } else {
        String::new()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_method_has_a_summary_and_names_of_its_own_that_fit_into_file_names() {
        let mut taken = HashSet::new();
        for about in About::all() {
            assert!(!about.names.is_empty() && !about.summary.is_empty(), "{:?}", about.names);
            for name in about.names {
                assert!(name.bytes().all(|byte| byte.is_ascii_alphanumeric()), "{name}");
                assert!(taken.insert(*name), "two methods are called {name}");
            }
            for key in about.keys {
                assert!(taken.insert(key.name()) || about.names.contains(&key.name()), "{} is taken", key.name());
            }
        }
    }
}
