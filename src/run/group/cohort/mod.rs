//! What is known about each scan and its subject: its group and its covariates.
//!
//! [`sources`] finds each column in one of the tables, [`sheet`] joins a table to the scans, and [`column`] reads it.

mod column;
mod groups;
mod sheet;
mod sources;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
pub(super) use column::Values;
use restmap_core::journal::{Journal, enumerate_some};
use restmap_io::bids::name::{Entities, distinct_labels};
use restmap_stats::design::Test;
pub(super) use sheet::{loose, subject_column};
pub(crate) use sources::CohortSource;
pub(super) use sources::Sources;

use self::column::Column;
use super::design::{DesignSettings, MEAN_FD};
use crate::store::names::Naming;

pub(super) struct Covariate {
    pub(super) name: String,
    pub(super) values: Values,
}

#[derive(Default)]
pub(super) struct Cohort {
    pub(super) scans: Vec<Entities>,
    /// What the groups are called together.
    pub(super) factor: String,
    /// The groups to compare, in order.
    pub(super) levels: Vec<String>,
    /// By subject.
    groups: BTreeMap<String, String>,
    /// The other columns of the model.
    pub(super) covariates: Vec<Covariate>,
    /// The columns that only sort the rows, as categories.
    groupings: BTreeMap<String, Vec<Option<String>>>,
    /// For each scan, the first column that is empty for it.
    lacking: Vec<Option<String>>,
    /// Who is left out of some test, and why.
    pub(super) left_out: Vec<String>,
}

impl Cohort {
    /// Reads the tables, as far as the design needs them.
    pub(super) fn load(mut sources: Sources, design: &DesignSettings, journal: &mut Journal) -> Result<Self> {
        let scans = sources.scans;
        let mut cohort = Self { scans: scans.to_vec(), lacking: vec![None; scans.len()], ..Self::default() };
        let formula = design.formula();
        for name in formula.predictors().into_iter().map(|predictor| &predictor.column) {
            if design.group_by.as_ref() == Some(name) || cohort.covariates.iter().any(|known| known.name == *name) {
                continue;
            }
            let values = if name == MEAN_FD && !design.mean_fd_is_a_column {
                Values::MeanFd
            } else {
                let is_categorical = design.categorical.contains(name) || formula.categorical.contains(name);
                column(&mut sources, name, design, journal)?.covariate(is_categorical, journal)?
            };
            if let Values::Levels(levels) = &values {
                groups::warn_of_slips_in(name, levels, scans, journal);
            }
            cohort.leave_out(name, |scan| values.is_empty_for(scan), journal)?;
            cohort.covariates.push(Covariate { name: name.clone(), values });
        }

        if let Some(factor) = &design.group_by {
            cohort.factor = factor.clone();
            cohort.groups = match &sources.source.pattern {
                Some(pattern) => groups::in_labels(pattern, scans)?,
                None => groups::by_subject(
                    factor,
                    &column(&mut sources, factor, design, journal)?.categories(journal),
                    scans,
                )?,
            };
            cohort.choose_groups(design, journal)?;
        }
        for name in design.groupings() {
            let values = if design.group_by.as_ref() == Some(name) {
                // Those without a group are still in the tests of the mean.
                scans.iter().map(|scan| Some(cohort.group_of(scan.subject()).unwrap_or("n/a").to_owned())).collect()
            } else {
                column(&mut sources, name, design, journal)?.categories(journal)
            };
            cohort.leave_out(name, |scan| values[scan].is_none(), journal)?;
            cohort.groupings.insert(name.clone(), values);
        }
        Ok(cohort)
    }

    /// Notes the scans for which a column is empty, and names them in a warning. An error if that is all of them.
    fn leave_out(&mut self, column: &str, is_empty_for: impl Fn(usize) -> bool, journal: &mut Journal) -> Result<()> {
        let (empty, filled): (Vec<usize>, Vec<usize>) = (0..self.scans.len()).partition(|&scan| is_empty_for(scan));
        ensure!(!filled.is_empty(), "the column `{column}` is empty for all subjects; NA, NaN and n/a count as empty");
        let filled: Vec<&Entities> = filled.into_iter().map(|scan| &self.scans[scan]).collect();
        let mut names = BTreeSet::new();
        for scan in empty {
            self.lacking[scan].get_or_insert_with(|| column.into());
            // The subject or the session is named where it lacks the value as a whole.
            let scan = &self.scans[scan];
            let wholes = [scan.only(&["sub"]), scan.only(&["sub", "ses"])];
            let whole = wholes.into_iter().find(|whole| !filled.iter().any(|other| whole.within(other)));
            names.insert(whole.unwrap_or_else(|| scan.without(&["space", "res"])).to_string());
        }
        if !names.is_empty() {
            self.left_out.extend(names.iter().map(|name| format!("{name}: `{column}` is empty")));
            journal.warn(format!("left out, since `{column}` is empty: {}", enumerate_some(&Vec::from_iter(names))));
        }
        Ok(())
    }

    /// Of a column of the model, other than the groups.
    pub(super) fn values(&self, column: &str) -> &Values {
        let found = self.covariates.iter().find(|covariate| covariate.name == column);
        &found.expect("the cohort was loaded for this design").values
    }

    pub(super) fn grouping(&self, column: &str) -> &[Option<String>] {
        &self.groupings[column]
    }

    /// The column for lack of which a scan is left out, if there is one.
    pub(super) fn lacking(&self, scan: usize) -> Option<&str> {
        self.lacking[scan].as_deref()
    }

    /// The place of one of its scans, if they were given in order.
    pub(super) fn place_of(&self, scan: &Entities) -> Option<usize> {
        self.scans.binary_search(scan).ok()
    }

    pub(super) fn needs_motion(&self) -> bool {
        self.covariates.iter().any(|covariate| matches!(covariate.values, Values::MeanFd))
    }

    pub(super) fn group_of(&self, subject: &str) -> Option<&str> {
        self.groups.get(subject).map(String::as_str)
    }

    /// What stands for one of the compared groups in file names.
    pub(super) fn label_of(&self, level: &str) -> String {
        let mut labels = self.levels.iter().zip(distinct_labels(&self.levels));
        labels.find(|(known, _)| *known == level).map(|(_, label)| label).unwrap_or_default()
    }

    /// What the names of the contrasts between groups stand for. Two columns can have the same levels.
    pub(super) fn namings<'a>(&self, tests: impl IntoIterator<Item = &'a Test>) -> Vec<Naming> {
        let naming = |test: &Test| Naming {
            entity: "contrast",
            label: test.contrast.name.clone(),
            source: format!("the comparison by `{}`", self.factor),
            content: self.factor.to_lowercase(),
            remedy: Some("give the groups of one column other names"),
        };
        tests.into_iter().filter(|test| test.groups().is_some()).map(naming).collect()
    }

    /// Whether a subject is in one of the groups that are compared.
    pub(super) fn is_compared(&self, subject: &str) -> bool {
        self.groups.get(subject).is_some_and(|group| self.levels.contains(group))
    }
}

fn column<'a>(
    sources: &'a mut Sources,
    name: &'a str,
    design: &'a DesignSettings,
    journal: &mut Journal,
) -> Result<Column<'a>> {
    let scans = sources.scans;
    Ok(Column {
        name,
        found: sources.find(name, design.model.is_some(), journal)?,
        scans,
        codes: &design.missing_values,
    })
}
