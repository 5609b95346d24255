//! From the flags, the cohort and the measurements to designs, and so to the list of tests.
//!
//! A `--model` is one design, whose terms are tested. The other flags are short forms of these:
//!
//! | rows | model | tested |
//! | --- | --- | --- |
//! | all subjects | the covariates | the mean, and without groups each covariate |
//! | those of the groups | the groups + the covariates | each term |
//! | the same in each session | the groups + the covariates | the groups |
//!
//! With `--paired`, each row is a subject's difference, and sessions are not tested apart.

mod build;
pub(super) mod outline;
mod rows;
mod settings;
mod variables;

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use restmap_core::journal::{Journal, enumerate_some};
use restmap_io::bids::name::{Entities, capitalised, distinct_labels, to_label};
use restmap_stats::design::{Contrast, Design, Formula, Hypothesis, Predictor, Term, Test, Transform, Unit};
pub(crate) use settings::{DesignSettings, MEAN_FD, Pairing, parse_contrast};
pub(super) use settings::{SESSION_COLUMNS, entity_called};

use super::cohort::Cohort;

/// One map or matrix.
pub(super) struct Measurement {
    /// Whose it is, and of which session and condition.
    pub(super) entities: Entities,
    /// The place of its scan in the cohort.
    pub(super) scan: usize,
    /// What tells its session, and its run, from the subject's others.
    pub(super) session: String,
    pub(super) run: String,
    pub(super) mean_fd: Option<f64>,
    pub(super) dof: Option<f64>,
}

impl Measurement {
    /// One that is a session and a run of its own.
    pub(super) fn new(entities: Entities, scan: usize, occasion: &str) -> Self {
        Self { entities, scan, session: occasion.into(), run: occasion.into(), mean_fd: None, dof: None }
    }
}

/// Builds the tests on the measurements of one kind.
pub(super) struct Designer<'a> {
    pub(super) measurements: &'a [Measurement],
    pub(super) cohort: &'a Cohort,
    pub(super) settings: &'a DesignSettings,
    /// That of the settings, if these tests are the paired ones.
    pub(super) pairing: Option<&'a Pairing>,
    pub(super) means: Means,
}

/// Which tests of the mean there are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Means {
    /// Only if `--test` names it, or nothing else is tested.
    IfAskedFor,
    AgainstZero,
    /// For a measure whose neutral value is 1.
    AgainstZeroAndOne,
}

impl Designer<'_> {
    pub(super) fn tests(&self, journal: &mut Journal) -> Result<Vec<Test>> {
        self.settings.check_tested()?;
        let without_motion = self.without_motion();
        if !without_motion.is_empty() {
            ensure!(
                without_motion.len() < self.measurements.len(),
                "{} has no motion, so no {MEAN_FD}",
                without_motion[0]
            );
            journal.warn(format!("left out of the tests, for lack of {MEAN_FD}: {}", enumerate_some(&without_motion)));
        }

        let formula = self.settings.formula();
        let unit = self.settings.unit();
        let mut tests = Vec::new();
        let has_others =
            formula.terms.iter().any(|term| self.settings.is_tested(term)) || !self.settings.contrasts.is_empty();
        if self.means != Means::IfAskedFor || self.settings.tests_mean || self.pairing.is_some() || !has_others {
            let of_mean = self.design_of_mean(&formula, journal)?;
            for contrast in self.contrasts_of_mean() {
                tests.push(of_mean.test(contrast, journal)?);
            }
        }
        let design = self.design(&formula, unit, |measurement| self.is_compared(measurement), journal)?;
        for term in formula.terms.iter().filter(|term| self.settings.is_tested(term)) {
            tests.push(design.test(self.contrast_of_term(term), journal)?);
        }
        for (name, expression) in &self.settings.contrasts {
            tests.push(design.test(Contrast::new(self.named(name), Hypothesis::Written(expression.clone())), journal)?);
        }
        if self.settings.model.is_none() && self.pairing.is_none() {
            let of_groups = formula.terms.iter().find(|term| self.is_of_groups(term) && self.settings.is_tested(term));
            tests.extend(of_groups.into_iter().flat_map(|term| self.tests_within_sessions(&formula, term, journal)));
        }

        let mut names = BTreeSet::new();
        for test in &tests {
            // Some file systems ignore the case of letters.
            let name = &test.contrast.name;
            ensure!(
                names.insert((&test.design.session, name.to_lowercase())),
                "two contrasts would get the same file name, `{name}`\n  help: rename the covariates or the --contrast"
            );
        }
        Ok(tests)
    }

    fn has_covariates(&self, measurement: &Measurement) -> bool {
        self.cohort.lacking(measurement.scan).is_none()
            && (measurement.mean_fd.is_some() || !self.cohort.needs_motion())
    }

    fn without_motion(&self) -> Vec<String> {
        let lacking =
            self.measurements.iter().filter(|measurement| self.cohort.needs_motion() && measurement.mean_fd.is_none());
        lacking.map(|measurement| measurement.entities.without(&["space", "res", "pipeline"]).to_string()).collect()
    }

    /// Whether its subject is in one of the groups, if any are compared.
    fn is_compared(&self, measurement: &Measurement) -> bool {
        self.cohort.levels.is_empty() || self.cohort.is_compared(measurement.entities.subject())
    }

    fn is_of_groups(&self, term: &Term) -> bool {
        !self.cohort.levels.is_empty() && term.0 == [Predictor::plain(&self.cohort.factor)]
    }

    /// With a random intercept for each participant, the mean is still that of the subjects' averages, unless it is asked
    /// for.
    fn design_of_mean(&self, formula: &Formula, journal: &mut Journal) -> Result<Design> {
        let settings = self.settings;
        let is_asked_for = settings.tests_mean || formula.terms.is_empty();
        if settings.model.is_none() {
            self.design(&Formula::of_columns(&settings.covariates), Unit::Subject, |_| true, journal)
        } else if settings.unit() == Unit::Subject || is_asked_for {
            self.design(formula, settings.unit(), |measurement| self.is_compared(measurement), journal)
        } else {
            self.design(&Formula::default(), Unit::Subject, |_| true, journal)
        }
    }

    fn contrasts_of_mean(&self) -> Vec<Contrast> {
        let against = |name: &str, null_value: f64| Contrast::new(name, Hypothesis::Mean { null_value });
        match self.pairing {
            Some(pairing) => vec![against(&versus(&pairing.values), 0.0)],
            None if self.means == Means::AgainstZeroAndOne => vec![against("mean", 0.0), against("meanVsOne", 1.0)],
            None => vec![against("mean", 0.0)],
        }
    }

    fn contrast_of_term(&self, term: &Term) -> Contrast {
        let is_of_groups = self.is_of_groups(term);
        let label = match &self.cohort.levels[..] {
            levels @ [_, _] if is_of_groups && self.settings.model.is_none() => versus(levels),
            _ => label_of(term),
        };
        // A name in another script has no letter that a file name may hold.
        let number = self.settings.formula().terms.iter().take_while(|other| *other != term).count() + 1;
        let label = if label.is_empty() { format!("term{number}") } else { label };
        let contrast = Contrast::new(self.named(&label), Hypothesis::Term(term.clone()));
        Contrast { has_unequal_variances: self.settings.welch && is_of_groups, ..contrast }
    }

    /// In a paired test, any effect is one on the difference.
    fn named(&self, label: &str) -> String {
        match self.pairing {
            Some(pairing) => format!("{}By{}", versus(&pairing.values), capitalised(label)),
            None => label.into(),
        }
    }

    /// The groups within each session, if there are several. A session that cannot be tested gets a warning.
    fn tests_within_sessions(&self, formula: &Formula, groups: &Term, journal: &mut Journal) -> Vec<Test> {
        let sessions =
            BTreeSet::from_iter(self.measurements.iter().filter_map(|measurement| measurement.entities.get("ses")));
        let mut tests = Vec::new();
        if sessions.len() < 2 {
            return tests;
        }
        for session in sessions {
            let is_wanted = |measurement: &Measurement| {
                self.is_compared(measurement) && measurement.entities.get("ses") == Some(session)
            };
            let test = self.design(formula, Unit::Subject, is_wanted, journal).and_then(|design| {
                Design { session: Some(session.into()), ..design }.test(self.contrast_of_term(groups), journal)
            });
            match test {
                Ok(test) => tests.push(test),
                Err(error) => journal.warn(format!("the groups were not compared within session {session}: {error:#}")),
            }
        }
        tests
    }
}

/// The name of a contrast between two groups or conditions.
fn versus(names: &[String]) -> String {
    distinct_labels(names).join("Vs")
}

/// `group:mean_fd` is `groupByMeanFd`.
fn label_of(term: &Term) -> String {
    let in_words = |Predictor { column, transform }: &Predictor| match transform {
        Transform::Plain => column.clone(),
        Transform::Power(2) => format!("{column} squared"),
        Transform::Power(power) => format!("{column} power {power}"),
        Transform::Logarithm => format!("log {column}"),
    };
    to_label(&Vec::from_iter(term.0.iter().map(in_words)).join(" by "))
}
