//! One design: its rows, their variables, and how their errors hang together.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use restmap_core::journal::{Journal, count};
use restmap_stats::averaging::Observation;
use restmap_stats::design::{Design, Formula, Grouping, Predictor, Structure, Unit, Variable};

use super::variables::Rows;
use super::{Designer, MEAN_FD, Measurement, Pairing};
use crate::run::group::cohort::Cohort;

impl Designer<'_> {
    pub(super) fn design(
        &self,
        formula: &Formula,
        unit: Unit,
        is_wanted: impl Fn(&Measurement) -> bool,
        journal: &mut Journal,
    ) -> Result<Design> {
        let observations = self.rows(unit, is_wanted, journal)?;
        let subjects = BTreeSet::from_iter(observations.iter().map(|row| &row.subject)).len();
        let has_groups = !self.cohort.levels.is_empty() && formula.names(&self.cohort.factor);
        let groups =
            if has_groups { Some(self.groups(observations.iter().map(|row| row.subject.as_str()))?) } else { None };
        ensure!(subjects > 1, "there is {}, and statistics need at least two", count(subjects, "subject"));
        ensure!(
            unit == Unit::Subject || observations.len() > subjects,
            "(1 | participant) needs repeated measures, but each subject has one {}{}",
            unit.name(),
            if unit == Unit::Session { "\n  help: to model each run, name run or task in the --model" } else { "" }
        );

        let rows = Rows { designer: self, observations: &observations, unit };
        let mut variables = Vec::new();
        for predictor in formula.predictors() {
            variables.push(match &groups {
                Some(groups) if *predictor == Predictor::plain(&groups.name) => Variable::of_grouping(groups)?,
                _ => rows.variable(predictor, journal)?,
            });
        }
        let settings = self.settings;
        let mut structure = Structure {
            random_intercept: rows.grouping("the random intercept", formula.random_intercept.as_ref())?,
            families: rows.grouping("--families", settings.families.as_ref())?,
            ..Structure::default()
        };
        // These may differ between the sessions that the mean of a model of sessions averages.
        if unit == settings.unit() {
            structure.blocks = rows.grouping("--blocks", settings.blocks.as_ref())?;
            // Like --welch, a variance for each of the study's groups is for their comparison.
            let variance_groups =
                settings.variance_groups.as_ref().filter(|&name| has_groups || *name != self.cohort.factor);
            structure.variance_groups = rows.grouping("--variance-groups", variance_groups)?;
        }
        Ok(Design {
            unit,
            difference: self.pairing.map(Pairing::difference),
            session: None,
            formula: formula.clone(),
            variables,
            groups,
            structure,
            min_coverage: settings.min_coverage,
            left_out: self.left_out(&observations),
            observations,
        })
    }

    /// Who is not among some rows, and why.
    fn left_out(&self, rows: &[Observation]) -> Vec<String> {
        let mut left_out = self.cohort.left_out.clone();
        left_out.extend(self.without_motion().iter().map(|name| format!("{name}: there is no {MEAN_FD}")));
        left_out.extend(self.unpaired(rows).iter().map(|name| format!("{name}: a paired condition is missing")));
        left_out
    }

    /// The group of each row, given its subject.
    fn groups<'a>(&self, subjects: impl Iterator<Item = &'a str> + Clone) -> Result<Grouping> {
        let Cohort { factor, levels, .. } = self.cohort;
        let place_of = |subject: &str| levels.iter().position(|level| self.cohort.group_of(subject) == Some(level));
        for (place, level) in levels.iter().enumerate() {
            let size = BTreeSet::from_iter(subjects.clone().filter(|subject| place_of(subject) == Some(place))).len();
            let subjects = count(size, "subject");
            ensure!(size > 1, "the group `{level}` has {subjects}, and a comparison needs at least two in each");
        }
        Ok(Grouping { name: factor.clone(), levels: levels.clone(), labels: subjects.filter_map(place_of).collect() })
    }
}
