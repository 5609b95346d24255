//! What is known about each subject: its group and its covariates.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use regex_lite::Regex;
use restmap_core::journal::{Journal, enumerate, enumerate_some};
use restmap_core::suggest;
use restmap_io::bids::name::distinct_labels;
use restmap_io::table::Table;
use restmap_stats::design::{Question, Test};

use super::design::DesignSettings;
use super::participants::Participants;
use crate::store::names::Naming;

/// The covariate that comes from the runs, not from a table.
pub(crate) const MEAN_FD: &str = "mean_fd";
/// The right spelling of a group is taken to be more than so many times as common as a slip. restmap's own choice.
const SLIP_RARITY: usize = 2;

#[derive(Clone, Default)]
pub(crate) struct CohortSource {
    /// The participants table is the first of these that exists.
    pub(crate) tables: Vec<PathBuf>,
    /// Takes the group from the subject's label instead: the first capture, or the whole match.
    pub(crate) pattern: Option<Regex>,
}

impl CohortSource {
    /// Whether a design takes anything from the table.
    pub(crate) fn is_read_for(&self, design: &DesignSettings) -> bool {
        let groups_need_table = design.group_by.is_some() && self.pattern.is_none();
        groups_need_table || design.covariates.iter().any(|name| name != MEAN_FD)
    }

    fn read_table(&self) -> Result<Table> {
        // A broken link is taken too, so that the error names it.
        let Some(path) = self.tables.iter().find(|path| path.exists() || path.is_symlink()) else {
            bail!(
                "there is no {}\n  help: name the table with --participants, or take groups from the labels with \
                 --group-pattern",
                enumerate(self.tables.iter().map(|path| path.display()))
            );
        };
        Table::read(path)
    }
}

pub(super) struct Covariate {
    pub(super) name: String,
    pub(super) values: CovariateValues,
}

/// By subject.
pub(super) enum CovariateValues {
    Numeric(BTreeMap<String, f64>),
    Categorical(BTreeMap<String, String>),
    /// It depends on which of a subject's runs a test takes.
    MeanFd,
}

#[derive(Default)]
pub(super) struct Cohort {
    /// What the groups are called together.
    pub(super) factor: String,
    /// The groups to compare, in order.
    pub(super) levels: Vec<String>,
    /// By subject.
    groups: BTreeMap<String, String>,
    pub(super) covariates: Vec<Covariate>,
}

impl Cohort {
    /// Reads the participants table, if the design needs it.
    pub(super) fn load(
        source: &CohortSource,
        design: &DesignSettings,
        subjects: &[&str],
        journal: &mut Journal,
    ) -> Result<Self> {
        let table = if source.is_read_for(design) { Some(source.read_table()?) } else { None };
        Self::new(table.as_ref(), source.pattern.as_ref(), design, subjects, journal)
    }

    pub(super) fn new(
        table: Option<&Table>,
        pattern: Option<&Regex>,
        design: &DesignSettings,
        subjects: &[&str],
        journal: &mut Journal,
    ) -> Result<Self> {
        let participants = table.map(|table| Participants::new(table, subjects, journal)).transpose()?;
        for assumption in table.iter().flat_map(|table| &table.assumptions) {
            journal.warn(assumption);
        }
        let mut cohort = Self::default();
        for name in &design.covariates {
            let values = match &participants {
                Some(participants) if name != MEAN_FD || design.mean_fd_is_a_column => {
                    participants.covariate(name, design.categorical.contains(name), journal)?
                }
                _ => CovariateValues::MeanFd,
            };
            cohort.covariates.push(Covariate { name: name.clone(), values });
        }

        let Some(factor) = &design.group_by else { return Ok(cohort) };
        cohort.factor = factor.clone();
        if let Some(pattern) = pattern {
            for &subject in subjects {
                cohort.groups.insert(subject.into(), group_in_label(pattern, subject)?);
            }
        } else if let Some(participants) = &participants {
            cohort.groups = participants.categories(factor, journal)?;
        }
        cohort.levels = choose_levels(&cohort.groups.values().collect(), &design.groups, journal)?;
        cohort.warn_of_slips(journal);
        Ok(cohort)
    }

    /// For each group whose name may be a mistyping of a larger one that is compared.
    fn warn_of_slips(&self, journal: &mut Journal) {
        let mut members = BTreeMap::<&String, Vec<String>>::new();
        for (subject, group) in &self.groups {
            members.entry(group).or_default().push(format!("sub-{subject}"));
        }
        for (&group, subjects) in &members {
            let is_compared = self.levels.contains(group);
            // Two groups that are both compared are meant to differ, unless one is much the smaller.
            let could_be_meant = |level: &&String| !is_compared || members[level].len() > SLIP_RARITY * subjects.len();
            if let Some(level) = self.levels.iter().filter(could_be_meant).find(|level| suggest::is_slip(group, level))
            {
                let fate = if is_compared { "is a group of its own" } else { "is left out of the comparison" };
                journal.warn(format!(
                    "the group `{group}` of {} {fate}; if it is a slip for `{level}`, correct it",
                    enumerate_some(subjects)
                ));
            }
        }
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
        let compares_groups = |test: &&Test| matches!(test.question(), Question::Groups | Question::GroupsByCondition);
        let naming = |test: &Test| Naming {
            entity: "contrast",
            label: test.contrast.name.clone(),
            source: format!("the comparison by `{}`", self.factor),
            content: self.factor.to_lowercase(),
            remedy: Some("give the groups of one column other names"),
        };
        tests.into_iter().filter(compares_groups).map(naming).collect()
    }

    /// Whether a subject is in one of the groups that are compared.
    pub(super) fn is_compared(&self, subject: &str) -> bool {
        self.groups.get(subject).is_some_and(|group| self.levels.contains(group))
    }
}

/// The pattern may be written for the label with or without its `sub-`.
fn group_in_label(pattern: &Regex, subject: &str) -> Result<String> {
    let prefixed = format!("sub-{subject}");
    let captures = pattern.captures(subject).or_else(|| pattern.captures(&prefixed));
    let group = captures.and_then(|captures| captures.get(1).or(captures.get(0))).filter(|group| !group.is_empty());
    Ok(group.with_context(|| format!("the pattern `{pattern}` finds no group in {prefixed}"))?.as_str().into())
}

/// The groups that were asked for, as the table spells them; all if none was.
fn choose_levels(present: &BTreeSet<&String>, asked: &[String], journal: &mut Journal) -> Result<Vec<String>> {
    let mut levels: Vec<String> = Vec::new();
    for name in asked {
        let Some(&level) = present.iter().find(|level| level.to_lowercase() == name.to_lowercase()) else {
            let help = suggest::help(name, present);
            bail!("no included subject is in the group `{name}`; the groups are {}{help}", enumerate(present));
        };
        ensure!(!levels.contains(level), "--groups names `{name}` twice, and the groups must differ");
        levels.push(level.clone());
    }
    if asked.is_empty() {
        levels = present.iter().map(|&level| level.clone()).collect();
    }
    ensure!(
        levels.len() > 1,
        "all included subjects are in the group `{}`, so there is nothing to compare",
        levels.concat()
    );
    let others: Vec<_> = present.iter().filter(|level| !levels.contains(level)).collect();
    if !others.is_empty() {
        journal.note(format!(
            "the subjects of {} are in the one-sample tests, but not in the comparison of groups",
            enumerate(others)
        ));
    }
    Ok(levels)
}
