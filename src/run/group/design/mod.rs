//! From the flags, the cohort and the measurements to designs, and so to the list of tests.
//!
//! The flags are short forms of these designs:
//!
//! | observations | terms | contrasts |
//! | --- | --- | --- |
//! | all subjects | the covariates | the mean, and without groups each covariate |
//! | those of the groups | the groups, the covariates | the groups, and each covariate |
//! | the same in each session | the groups, the covariates | the groups |
//!
//! With `--paired`, each observation is a subject's difference, and sessions are not tested apart.

use std::collections::{BTreeMap, BTreeSet};
use std::str::FromStr;

use anyhow::{Result, bail, ensure};
use restmap_core::journal::{Journal, count, enumerate_some};
use restmap_io::bids::name::{Entities, bare, capitalised, distinct_labels, same_value, to_label};
use restmap_stats::averaging::{Observation, Sessions};
use restmap_stats::design::{Contrast, Design, Difference, Term, Test};
use serde::Serialize;

use super::cohort::{Cohort, Covariate, CovariateValues};

#[derive(Clone, Default)]
pub(crate) struct DesignSettings {
    pub(crate) group_by: Option<String>,
    pub(crate) groups: Vec<String>,
    pub(crate) covariates: Vec<String>,
    pub(crate) categorical: Vec<String>,
    pub(crate) paired: Option<Pairing>,
    pub(crate) welch: bool,
    /// For matrices that come without runs.
    pub(crate) mean_fd_is_a_column: bool,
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
    pub(super) fn side(&self, entities: &Entities) -> Option<usize> {
        let found = entities.get(&self.key)?;
        self.values.iter().position(|value| same_value(&self.key, value, found))
    }

    fn difference(&self) -> Difference {
        let [first, second] = self.values.clone();
        Difference { factor: self.key.clone(), first, second }
    }
}

/// The name of a contrast between two groups or conditions.
fn versus(names: &[String]) -> String {
    distinct_labels(names).join("Vs")
}

/// Builds the tests on the measurements of one kind.
pub(super) struct Designer<'a> {
    /// Whose each measurement is, and of which session and condition.
    pub(super) measurements: &'a [Entities],
    /// Of each measurement.
    pub(super) mean_fd: &'a [Option<f64>],
    pub(super) cohort: &'a Cohort,
    pub(super) pairing: Option<&'a Pairing>,
    pub(super) welch: bool,
}

impl Designer<'_> {
    pub(super) fn tests(&self, journal: &mut Journal) -> Result<Vec<Test>> {
        let observations = match self.pairing {
            Some(pairing) => self.differences(pairing, journal)?,
            None => self.observations(|_| true),
        };
        let subjects = observations.len();
        ensure!(subjects > 1, "there is {}, and statistics need at least two", count(subjects, "subject"));

        let mut of_all = self.design(observations.clone(), Vec::new())?;
        of_all.contrasts.push(self.contrast_of_mean());
        let mut tests;
        if self.cohort.levels.is_empty() {
            self.add_covariate_contrasts(&mut of_all);
            tests = of_all.tests()?;
        } else {
            tests = of_all.tests()?;
            let mut of_groups = self.design_of_groups(observations)?;
            self.add_covariate_contrasts(&mut of_groups);
            tests.extend(of_groups.tests()?);
            if self.pairing.is_none() {
                tests.extend(self.tests_within_sessions(journal));
            }
        }

        let names: BTreeSet<String> = tests.iter().map(file_name_of).collect();
        ensure!(
            names.len() == tests.len() && tests.iter().all(|test| !test.contrast.name.is_empty()),
            "two contrasts would get the same file name\n  help: rename the covariates"
        );
        Ok(tests)
    }

    /// One for each subject, from the measurements that are wanted.
    fn observations(&self, is_wanted: impl Fn(&Entities) -> bool) -> Vec<Observation> {
        let mut subjects = BTreeMap::<&str, BTreeMap<Option<&str>, Vec<usize>>>::new();
        for (number, entities) in self.measurements.iter().enumerate() {
            if is_wanted(entities) {
                let sessions = subjects.entry(entities.subject()).or_default();
                sessions.entry(entities.get("ses")).or_default().push(number);
            }
        }
        let mut observations = Vec::new();
        for (subject, sessions) in subjects {
            let sessions = Sessions(sessions.into_values().collect());
            observations.push(Observation { subject: subject.into(), sessions, baseline: None });
        }
        observations
    }

    /// One for each subject that has both conditions.
    fn differences(&self, pairing: &Pairing, journal: &mut Journal) -> Result<Vec<Observation>> {
        let on_side = |side| self.observations(|entities| pairing.side(entities) == Some(side));
        let mut baselines: BTreeMap<String, Sessions> =
            on_side(1).into_iter().map(|observation| (observation.subject, observation.sessions)).collect();
        let mut complete = Vec::new();
        let mut incomplete = BTreeSet::new();
        for observation in on_side(0) {
            match baselines.remove(&observation.subject) {
                Some(baseline) => complete.push(Observation { baseline: Some(baseline), ..observation }),
                None => incomplete.extend([observation.subject]),
            }
        }
        incomplete.extend(baselines.into_keys());

        let Pairing { key, values: [first, second] } = pairing;
        let who = if complete.is_empty() { "no subject has" } else { "only one subject has" };
        ensure!(complete.len() > 1, "{who} both {key} {first} and {second}, and a paired test needs two");
        if !incomplete.is_empty() {
            let names = enumerate_some(&Vec::from_iter(incomplete.iter().map(|subject| format!("sub-{subject}"))));
            journal.warn(format!("the paired tests are without {names}, for lack of either {key} {first} or {second}"));
        }
        Ok(complete)
    }

    /// A design with the covariates after the given terms, and no contrast yet.
    fn design(&self, observations: Vec<Observation>, mut terms: Vec<Term>) -> Result<Design> {
        for covariate in &self.cohort.covariates {
            terms.push(self.term(covariate, &observations)?);
        }
        let difference = self.pairing.map(Pairing::difference);
        Ok(Design { observations, difference, session: None, terms, contrasts: Vec::new() })
    }

    fn term(&self, covariate: &Covariate, observations: &[Observation]) -> Result<Term> {
        let name = &covariate.name;
        let subjects = observations.iter().map(|observation| &observation.subject);
        match &covariate.values {
            CovariateValues::Numeric(values) => Term::numeric(name, subjects.map(|subject| values[subject]).collect()),
            CovariateValues::Categorical(values) => {
                let values: Vec<&str> = subjects.map(|subject| values[subject].as_str()).collect();
                let levels: BTreeSet<String> = values.iter().map(|&level| level.into()).collect();
                Term::categorical(name, &values, levels.into_iter().collect())
            }
            CovariateValues::MeanFd => {
                let mut values = Vec::new();
                for observation in observations {
                    let is_known = observation.measurements().all(|number| self.mean_fd[number].is_some());
                    ensure!(is_known, "sub-{} has no motion, so no {name}", observation.subject);
                    values.push(observation.mean_of(self.mean_fd));
                }
                Term::numeric(name, values)
            }
        }
    }

    /// The design of those observations that are in one of the groups, with the contrast of the groups.
    fn design_of_groups(&self, mut observations: Vec<Observation>) -> Result<Design> {
        let Cohort { factor, levels, .. } = self.cohort;
        observations.retain(|observation| self.cohort.is_compared(&observation.subject));
        let groups: Vec<&str> =
            observations.iter().filter_map(|observation| self.cohort.group_of(&observation.subject)).collect();
        for level in levels {
            let size = groups.iter().filter(|group| *group == level).count();
            let subjects = count(size, "subject");
            ensure!(size > 1, "the group `{level}` has {subjects}, and a comparison needs at least two in each");
        }
        let mut design = self.design(observations, vec![Term::groups(factor, &groups, levels.clone())?])?;
        let label = match &levels[..] {
            [_, _] => versus(levels),
            _ => to_label(factor),
        };
        design.contrasts.push(Contrast { has_unequal_variances: self.welch, ..self.contrast_of_term(0, label) });
        Ok(design)
    }

    fn contrast_of_mean(&self) -> Contrast {
        let name = match self.pairing {
            Some(pairing) => versus(&pairing.values),
            None => "mean".into(),
        };
        Contrast { name, term: None, has_unequal_variances: false }
    }

    fn contrast_of_term(&self, place: usize, label: String) -> Contrast {
        let name = match self.pairing {
            Some(_) => format!("{}By{}", self.contrast_of_mean().name, capitalised(&label)),
            None => label,
        };
        Contrast { name, term: Some(place), has_unequal_variances: false }
    }

    fn add_covariate_contrasts(&self, design: &mut Design) {
        let first = design.terms.len() - self.cohort.covariates.len();
        for (place, term) in design.terms.iter().enumerate().skip(first) {
            design.contrasts.push(self.contrast_of_term(place, to_label(&term.name)));
        }
    }

    /// The groups within each session, if there are several. A session that cannot be tested gets a warning.
    fn tests_within_sessions(&self, journal: &mut Journal) -> Vec<Test> {
        let sessions: BTreeSet<&str> = self.measurements.iter().filter_map(|entities| entities.get("ses")).collect();
        let mut tests = Vec::new();
        if sessions.len() < 2 {
            return tests;
        }
        for session in sessions {
            let design = self.design_of_groups(self.observations(|entities| entities.get("ses") == Some(session)));
            match design.and_then(|design| Design { session: Some(session.into()), ..design }.tests()) {
                Ok(within) => tests.extend(within),
                Err(error) => journal.warn(format!("the groups were not compared within session {session}: {error:#}")),
            }
        }
        tests
    }
}

/// What tells a test's files from the others' on a file system that ignores the case of letters.
fn file_name_of(test: &Test) -> String {
    format!("{}_{}", test.design.session.as_deref().unwrap_or_default(), test.contrast.name.to_lowercase())
}

/// What every sidecar of a test says about it.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct TestSidecar {
    test: String,
    positive_means: String,
    degrees_of_freedom: DegreesOfFreedom,
    subjects: Vec<String>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum DegreesOfFreedom {
    OfT(f64),
    OfF([f64; 2]),
    InWords(&'static str),
}

impl TestSidecar {
    pub(super) fn of(test: &Test) -> Self {
        let [effect_df, residual_df] = test.model.df();
        let degrees_of_freedom = if test.model.is_welch() {
            DegreesOfFreedom::InWords("Welch-Satterthwaite, for each element")
        } else if test.model.is_t() {
            DegreesOfFreedom::OfT(residual_df)
        } else {
            DegreesOfFreedom::OfF([effect_df, residual_df])
        };
        Self {
            test: test.description(),
            positive_means: test.direction(1.0),
            degrees_of_freedom,
            subjects: test.observations().iter().map(|observation| format!("sub-{}", observation.subject)).collect(),
        }
    }
}
