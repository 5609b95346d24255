//! Which runs the user asked for.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, bail};
use serde_json::{Map, Value};

use super::name::{Entities, bare, same_value};
use crate::formats::json;
use crate::journal::enumerate_some;
use crate::suggest;

/// The names that filter files use for entities, as in pybids.
const LONG_NAMES: [(&str, &str); 14] = [
    ("subject", "sub"),
    ("session", "ses"),
    ("task", "task"),
    ("acquisition", "acq"),
    ("ceagent", "ce"),
    ("reconstruction", "rec"),
    ("direction", "dir"),
    ("run", "run"),
    ("echo", "echo"),
    ("part", "part"),
    ("space", "space"),
    ("cohort", "cohort"),
    ("resolution", "res"),
    ("description", "desc"),
];

/// An entity and the values that it may have. `None` allows its absence, and `*` any value.
#[derive(Clone, Debug)]
struct Rule {
    key: String,
    values: Vec<Option<String>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Selection {
    /// Labels without `sub-`; none stands for all.
    pub(crate) participants: Vec<String>,
    rules: Vec<Rule>,
}

impl Selection {
    pub(crate) fn of_participants(labels: &[String]) -> Self {
        let labels: BTreeSet<String> =
            labels.iter().map(|label| bare("sub", label.trim_end_matches('/')).to_owned()).collect();
        Self { participants: labels.into_iter().collect(), rules: Vec::new() }
    }

    /// Asks for one of these values, if any are given.
    pub(crate) fn require(&mut self, key: &str, values: &[String]) {
        if !values.is_empty() {
            self.rules.push(Rule {
                key: key.into(),
                values: values.iter().map(|value| Some(bare(key, value).to_owned())).collect(),
            });
        }
    }

    /// Adds the `bold` query of a filter file in fMRIPrep's form.
    pub(crate) fn add_filter_file(&mut self, path: &Path) -> Result<()> {
        let queries: Map<String, Value> = json::read(path)?;
        let Some(query) = queries.get("bold").and_then(Value::as_object) else {
            bail!(
                "{} has no \"bold\" query\n  help: write it as {{\"bold\": {{\"session\": \"1\", \"run\": [1, 2]}}}}",
                path.display()
            )
        };
        for other in queries.keys().filter(|key| *key != "bold") {
            log::warn!("the query \"{other}\" in {} is not used: other files are matched to each scan", path.display());
        }
        for (name, wanted) in
            query.iter().filter(|(name, _)| !["datatype", "suffix", "extension"].contains(&name.as_str()))
        {
            let &(_, key) =
                LONG_NAMES.iter().find(|(long, short)| name == long || name == short).with_context(|| {
                    let help = suggest::help(name, LONG_NAMES.map(|(long, _)| long));
                    format!("{} filters by `{name}`, which is not an entity{help}", path.display())
                })?;
            let value = |value: &Value| match value {
                Value::Null => Ok(None),
                Value::String(text) => Ok(Some(bare(key, text).to_owned())),
                Value::Number(number) => Ok(Some(number.to_string())),
                _ => bail!("{}: `{name}` must be a text, a number, null or a list of those", path.display()),
            };
            let values = wanted.as_array().map_or(std::slice::from_ref(wanted), Vec::as_slice);
            self.rules.push(Rule { key: key.into(), values: values.iter().map(value).collect::<Result<_>>()? });
        }
        Ok(())
    }

    pub(crate) fn constrains(&self, key: &str) -> bool {
        self.rules.iter().any(|rule| rule.key == key)
    }

    /// The value that an entity was asked to have, if only one.
    pub(crate) fn only_value(&self, key: &str) -> Option<&str> {
        self.rules.iter().find(|rule| rule.key == key && rule.values.len() == 1)?.values[0].as_deref()
    }

    pub(crate) fn has_participant(&self, subject: &str) -> bool {
        self.participants.is_empty() || self.participants.iter().any(|label| label == subject)
    }

    /// Whether the entities pass every rule but those about `ignored`.
    pub(crate) fn admits(&self, entities: &Entities, ignored: &[&str]) -> bool {
        self.rules.iter().filter(|rule| !ignored.contains(&rule.key.as_str())).all(|rule| {
            rule.values.iter().any(|wanted| match (wanted, entities.get(&rule.key)) {
                (Some(wanted), Some(value)) => wanted == "*" || same_value(&rule.key, wanted, value),
                (wanted, value) => wanted.is_none() && value.is_none(),
            })
        })
    }

    /// Like [`Self::admits`], and where no task was named, only tasks with `rest` in their label pass.
    pub(crate) fn admits_scan(&self, entities: &Entities, ignored: &[&str]) -> bool {
        let is_rest = entities.get("task").is_some_and(|task| task.to_lowercase().contains("rest"));
        (is_rest || self.constrains("task")) && self.admits(entities, ignored)
    }

    /// The error for a selection that leaves nothing of these scans.
    pub(crate) fn nothing_among(&self, scans: &[Entities]) -> anyhow::Error {
        let found = |key: &str| {
            let values = Vec::from_iter(scans.iter().filter_map(|scan| scan.get(key)).collect::<BTreeSet<_>>());
            if values.is_empty() { "none".into() } else { enumerate_some(&values) }
        };
        let default =
            if self.constrains("task") { "" } else { "; without --task-id, a task's label must contain `rest`" };
        anyhow::anyhow!(
            "no scan matches the selection{default}\n  help: the tasks found are {}; the sessions {}; the spaces {}",
            found("task"),
            found("ses"),
            found("space")
        )
    }
}
