//! Which runs the user asked for.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use restmap_core::journal::enumerate_some;
use restmap_core::suggest;
use serde_json::{Map, Value};

use super::name::{Entities, Name, bare, same_value};
use crate::json;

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
pub struct Selection {
    /// Labels without `sub-`; none stands for all.
    pub participants: Vec<String>,
    rules: Vec<Rule>,
    /// For raw data: the rules of the queries `t1w` and `t2w`, under their names.
    anatomies: Vec<(String, Rule)>,
}

impl Rule {
    fn admits(&self, entities: &Entities) -> bool {
        self.values.iter().any(|wanted| match (wanted, entities.get(&self.key)) {
            (Some(wanted), Some(value)) => wanted == "*" || same_value(&self.key, wanted, value),
            (wanted, value) => wanted.is_none() && value.is_none(),
        })
    }

    /// The rules of one query of the filter file at `path`.
    fn of_query(query: &Map<String, Value>, path: &Path) -> Result<Vec<Self>> {
        let rule = |(name, wanted): (&String, &Value)| {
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
            Ok(Self { key: key.into(), values: values.iter().map(value).collect::<Result<_>>()? })
        };
        query
            .iter()
            .filter(|(name, _)| !["datatype", "suffix", "extension"].contains(&name.as_str()))
            .map(rule)
            .collect()
    }
}

impl Selection {
    pub fn of_participants(labels: &[String]) -> Self {
        let labels: BTreeSet<String> =
            labels.iter().map(|label| bare("sub", label.trim_end_matches('/')).to_owned()).collect();
        Self { participants: labels.into_iter().collect(), ..Self::default() }
    }

    /// Asks for one of these values, if any are given.
    pub fn require(&mut self, key: &str, values: &[String]) {
        if !values.is_empty() {
            self.rules.push(Rule {
                key: key.into(),
                values: values.iter().map(|value| Some(bare(key, value).to_owned())).collect(),
            });
        }
    }

    /// Adds the queries `bold`, `t1w` and `t2w` of a filter file in fMRIPrep's form.
    pub fn add_filter_file(&mut self, path: &Path) -> Result<()> {
        let (queries, mut is_used): (Map<String, Value>, _) = (json::read(path)?, false);
        for (name, query) in &queries {
            match (name.as_str(), query.as_object()) {
                ("bold", Some(query)) => self.rules.extend(Rule::of_query(query, path)?),
                ("t1w" | "t2w", Some(query)) => {
                    log::info!(
                        "the query \"{name}\" in {} counts only where raw scans are preprocessed",
                        path.display()
                    );
                    self.anatomies.extend(Rule::of_query(query, path)?.into_iter().map(|rule| (name.clone(), rule)));
                }
                _ => {
                    log::warn!(
                        "the query \"{name}\" in {} is not used: other files are matched to each scan",
                        path.display()
                    );
                    continue;
                }
            }
            is_used = true;
        }
        ensure!(
            is_used,
            "{} has no \"bold\" query\n  help: write it as {{\"bold\": {{\"session\": \"1\", \"run\": [1, 2]}}}}",
            path.display()
        );
        Ok(())
    }

    pub fn admits_anatomy(&self, name: &Name) -> bool {
        self.anatomies
            .iter()
            .all(|(query, rule)| !query.eq_ignore_ascii_case(&name.suffix) || rule.admits(&name.entities))
    }

    pub fn constrains(&self, key: &str) -> bool {
        self.rules.iter().any(|rule| rule.key == key)
    }

    /// The value that an entity was asked to have, if only one.
    pub fn only_value(&self, key: &str) -> Option<&str> {
        self.rules.iter().find(|rule| rule.key == key && rule.values.len() == 1)?.values[0].as_deref()
    }

    pub fn has_participant(&self, subject: &str) -> bool {
        self.participants.is_empty() || self.participants.iter().any(|label| label == subject)
    }

    /// Whether the entities pass every rule but those about `ignored`.
    pub fn admits(&self, entities: &Entities, ignored: &[&str]) -> bool {
        self.rules.iter().filter(|rule| !ignored.contains(&rule.key.as_str())).all(|rule| rule.admits(entities))
    }

    /// Like [`Self::admits`], and where no task was named, only tasks with `rest` in their label pass.
    pub fn admits_scan(&self, entities: &Entities, ignored: &[&str]) -> bool {
        let is_rest = entities.get("task").is_some_and(|task| task.to_lowercase().contains("rest"));
        (is_rest || self.constrains("task")) && self.admits(entities, ignored)
    }

    /// The error for a selection that leaves nothing of these scans.
    pub fn nothing_among(&self, scans: &[Entities]) -> anyhow::Error {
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
