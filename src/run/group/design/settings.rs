//! The design as the flags give it.

use std::str::FromStr;

use anyhow::{Context, Result, bail};
use restmap_core::journal::enumerate;
use restmap_core::suggest;
use restmap_io::bids::manifest::SUBJECT_COLUMNS;
use restmap_io::bids::name::{Entities, bare, check_label, same_value};
use restmap_stats::design::{Difference, Expression, Formula, Term, Unit};

/// The covariate that comes from the runs, not from a table.
pub(crate) const MEAN_FD: &str = "mean_fd";
/// What tables and formulas call the session.
pub(in crate::run::group) const SESSION_COLUMNS: [&str; 3] = ["ses", "session", "session_id"];

/// The key of the entity that a formula or a flag means by a name, if it means one.
pub(in crate::run::group) fn entity_called(name: &str) -> Option<&'static str> {
    let names = [("sub", &SUBJECT_COLUMNS[..]), ("ses", &SESSION_COLUMNS), ("run", &["run"]), ("task", &["task"])];
    names.into_iter().find(|(_, names)| names.contains(&name.to_lowercase().as_str())).map(|(key, _)| key)
}

#[derive(Clone, Default)]
pub(crate) struct DesignSettings {
    pub(crate) model: Option<Formula>,
    /// `--test`; none stands for all.
    pub(crate) tested: Vec<Term>,
    /// Whether `--test` names the mean.
    pub(crate) tests_mean: bool,
    /// By name.
    pub(crate) contrasts: Vec<(String, Expression)>,
    pub(crate) group_by: Option<String>,
    pub(crate) groups: Vec<String>,
    /// Those of the short form.
    pub(crate) covariates: Vec<String>,
    pub(crate) categorical: Vec<String>,
    pub(crate) paired: Option<Pairing>,
    pub(crate) welch: bool,
    pub(crate) blocks: Option<String>,
    pub(crate) families: Option<String>,
    pub(crate) variance_groups: Option<String>,
    pub(crate) min_coverage: f64,
    pub(crate) weight_runs: bool,
    pub(crate) missing_values: Vec<String>,
    /// For maps and matrices that come without runs.
    pub(crate) mean_fd_is_a_column: bool,
}

impl DesignSettings {
    /// The model, or the one that the short forms stand for.
    pub(crate) fn formula(&self) -> Formula {
        self.model.clone().unwrap_or_else(|| Formula::of_columns(self.group_by.iter().chain(&self.covariates)))
    }

    pub(crate) fn random_intercept(&self) -> Option<&String> {
        self.model.as_ref()?.random_intercept.as_ref()
    }

    /// The columns that only sort the rows.
    pub(crate) fn groupings(&self) -> impl Iterator<Item = &String> {
        [&self.blocks, &self.families, &self.variance_groups].into_iter().flatten().chain(self.random_intercept())
    }

    /// Whether the model has a term of an entity, such as `task`.
    pub(crate) fn models(&self, key: &str) -> bool {
        self.model.iter().flat_map(Formula::predictors).any(|predictor| entity_called(&predictor.column) == Some(key))
    }

    pub(crate) fn unit(&self) -> Unit {
        if self.random_intercept().and_then(|name| entity_called(name)) != Some("sub") {
            Unit::Subject
        } else if self.models("run") || self.models("task") {
            Unit::Run
        } else {
            Unit::Session
        }
    }

    /// Whether anything could come from a participants table.
    pub(crate) fn reads_a_table(&self, has_pattern: bool) -> bool {
        let formula = self.formula();
        let columns = formula.predictors().into_iter().map(|predictor| &predictor.column).chain(self.groupings());
        let is_from_pattern = |name: &String| has_pattern && self.group_by.as_ref() == Some(name);
        columns.filter(|name| !is_from_pattern(name)).any(|name| name != MEAN_FD || self.mean_fd_is_a_column)
    }

    pub(super) fn is_tested(&self, term: &Term) -> bool {
        self.tested.contains(term) || self.tested.is_empty() && !self.tests_mean
    }

    /// An error unless all that `--test` names is in the model.
    pub(crate) fn check_tested(&self) -> Result<()> {
        let terms = self.formula().terms;
        let Some(unknown) = self.tested.iter().find(|term| !terms.contains(term)) else { return Ok(()) };
        let names: Vec<String> = terms.iter().map(Term::to_string).chain(["mean".into()]).collect();
        let help = suggest::help(&unknown.to_string(), &names);
        bail!("--test: `{unknown}` is no term of the model, which has {}{help}", enumerate(&names))
    }
}

/// `NAME=EXPRESSION`.
pub(crate) fn parse_contrast(text: &str) -> Result<(String, Expression)> {
    let (name, expression) = text
        .split_once('=')
        .with_context(|| format!("--contrast takes NAME=EXPRESSION, such as 'late=ses[3] - ses[1]'; not `{text}`"))?;
    let name = name.trim();
    check_label("contrast's name", name)?;
    // A settings file keeps the quotes that a shell would take away.
    Ok((name.into(), expression.trim().trim_matches('"').parse().with_context(|| format!("--contrast {name}"))?))
}

/// Two conditions of each subject, tested as the first minus the second.
#[derive(Clone, Debug)]
pub(crate) struct Pairing {
    pub(crate) key: String,
    pub(crate) values: [String; 2],
}

impl FromStr for Pairing {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (key, values) = text.split_once('=').unwrap_or_default();
        let (first, second) = values.split_once(',').unwrap_or_default();
        if first == second || first.is_empty() || second.is_empty() || second.contains(',') {
            bail!("--paired takes ENTITY=A,B with two different values, such as ses=pre,post; not `{text}`");
        }
        let key = if key == "session" { "ses" } else { key };
        Ok(Self { key: key.into(), values: [first, second].map(|value| bare(key, value).to_owned()) })
    }
}

impl Pairing {
    /// Which of the two conditions something is in: 0 or 1.
    pub(in crate::run::group) fn side(&self, entities: &Entities) -> Option<usize> {
        let found = entities.get(&self.key)?;
        self.values.iter().position(|value| same_value(&self.key, value, found))
    }

    pub(super) fn difference(&self) -> Difference {
        let [first, second] = self.values.clone();
        Difference { factor: self.key.clone(), first, second }
    }
}
