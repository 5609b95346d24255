//! The groups that a study compares.

use restmap_io::table::parse_number;
use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, bail, ensure};
use regex_lite::Regex;
use restmap_core::journal::{Journal, enumerate, enumerate_some};
use restmap_core::suggest;
use restmap_io::bids::name::Entities;

use super::Cohort;
use crate::run::group::design::DesignSettings;

/// The right spelling of a level is taken to be more than so many times as common as a slip. restmap's own choice.
const SLIP_RARITY: usize = 2;

/// The group of each subject that has one; an error if its scans are in several.
pub(super) fn by_subject(
    factor: &str,
    of_scans: &[Option<String>],
    scans: &[Entities],
) -> Result<BTreeMap<String, String>> {
    let mut groups = BTreeMap::<String, String>::new();
    for (scan, group) in scans.iter().zip(of_scans) {
        let Some(group) = group else { continue };
        let first = groups.entry(scan.subject().into()).or_insert_with(|| group.clone());
        ensure!(
            first == group,
            "there are several rows for sub-{}, with different values of `{factor}`\n  help: for a factor within \
             subjects, use --paired, or --model '{factor} + (1 | participant)'",
            scan.subject()
        );
    }
    ensure!(!groups.is_empty(), "the column `{factor}` is empty for all subjects; NA, NaN and n/a count as empty");
    Ok(groups)
}

pub(super) fn in_labels(pattern: &Regex, scans: &[Entities]) -> Result<BTreeMap<String, String>> {
    scans.iter().map(|scan| Ok((scan.subject().into(), group_in_label(pattern, scan.subject())?))).collect()
}

impl Cohort {
    /// Settles the levels, and says who is in none of them.
    pub(super) fn choose_groups(&mut self, design: &DesignSettings, journal: &mut Journal) -> Result<()> {
        let present = BTreeSet::from_iter(self.groups.values());
        self.levels = choose_levels(&present, &design.groups)?;
        let fate = if design.model.is_some() {
            "in no test of the model"
        } else {
            "not in the comparison of groups, but in any one-sample test"
        };
        let others: Vec<_> = present.iter().filter(|level| !self.levels.contains(level)).collect();
        if !others.is_empty() {
            journal.note(format!("the subjects of {} are {fate}", enumerate(others)));
        }

        let without_group = self.scans.iter().map(Entities::subject).filter(|subject| self.group_of(subject).is_none());
        let names = Vec::from_iter(BTreeSet::from_iter(without_group.map(|subject| format!("sub-{subject}"))));
        if !names.is_empty() {
            journal.warn(format!("`{}` is empty for {}; they are {fate}", self.factor, enumerate_some(&names)));
            self.left_out
                .extend(names.iter().map(|name| format!("{name}: `{}` is empty, for the comparison", self.factor)));
        }
        warn_of_equal_numbers(&self.factor, self.groups.values(), journal);
        let members = self.groups.iter().map(|(subject, group)| (group, subject.as_str()));
        warn_of_slips("group", members, |group| self.levels.contains(group), journal);
        Ok(())
    }
}

/// Of the levels of a covariate.
pub(super) fn warn_of_slips_in(column: &str, of_scans: &[Option<String>], scans: &[Entities], journal: &mut Journal) {
    let members = of_scans.iter().zip(scans).filter_map(|(level, scan)| Some((level.as_ref()?, scan.subject())));
    warn_of_slips(column, members, |_| true, journal);
    warn_of_equal_numbers(column, of_scans.iter().flatten(), journal);
}

/// Where two levels are one number written in two ways, such as `1` and `01`.
fn warn_of_equal_numbers<'a>(column: &str, levels: impl Iterator<Item = &'a String>, journal: &mut Journal) {
    let mut spellings = BTreeMap::<String, BTreeSet<String>>::new();
    for level in levels {
        if let Some(number) = parse_number(level) {
            spellings.entry(number.to_string()).or_default().insert(format!("`{level}`"));
        }
    }
    for alike in spellings.values().filter(|alike| alike.len() > 1) {
        journal.warn(format!(
            "{} are different levels of `{column}`; if they mean the same, write them alike",
            enumerate(alike)
        ));
    }
}

/// For each level whose name may be a mistyping of a larger one that is compared. `members` has levels with subjects.
fn warn_of_slips<'a>(
    what: &str,
    members: impl Iterator<Item = (&'a String, &'a str)>,
    is_compared: impl Fn(&String) -> bool,
    journal: &mut Journal,
) {
    let mut by_level = BTreeMap::<&String, BTreeSet<String>>::new();
    for (level, subject) in members {
        by_level.entry(level).or_default().insert(format!("sub-{subject}"));
    }
    for (&level, subjects) in &by_level {
        // Two levels that are both compared are meant to differ, unless one is much the smaller.
        let could_be_meant = |other: &&&String| {
            is_compared(other) && (!is_compared(level) || by_level[**other].len() > SLIP_RARITY * subjects.len())
        };
        if let Some(meant) = by_level.keys().filter(could_be_meant).find(|other| suggest::is_slip(level, other)) {
            let fate = if is_compared(level) { "is a group of its own" } else { "is left out of the comparison" };
            journal.warn(format!(
                "the {what} `{level}` of {} {fate}; if it is a slip for `{meant}`, correct it",
                enumerate_some(&Vec::from_iter(subjects))
            ));
        }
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
fn choose_levels(present: &BTreeSet<&String>, asked: &[String]) -> Result<Vec<String>> {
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
    Ok(levels)
}
