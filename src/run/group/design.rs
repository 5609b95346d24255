//! From observations and a cohort to the list of tests.

use std::collections::{BTreeMap, BTreeSet};
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::journal::{Journal, count, enumerate, enumerate_some};
use restmap_core::numeric::summary::mean;
use restmap_core::numeric::{flat_mut, from_columns};
use restmap_io::bids::name::{Entities, bare, capitalised, same_value, to_label};
use restmap_stats::arrangements::Arrangements;
use restmap_stats::glm::Model;
use serde_json::{Value, json};

use super::cohort::{Cohort, Covariate};

/// Two conditions of each subject, tested as the first minus the second.
#[derive(Clone, Debug)]
pub(crate) struct Pairing {
    pub(crate) key: String,
    pub(crate) values: [String; 2],
}

impl FromStr for Pairing {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text.split_once('=').and_then(|(key, values)| Some((key, values.split_once(',')?)));
        let Some((key, (a, b))) =
            parts.filter(|(_, (a, b))| a != b && !a.is_empty() && !b.is_empty() && !b.contains(','))
        else {
            bail!("--paired takes ENTITY=A,B with two different values, such as ses=pre,post; not `{text}`")
        };
        let key = if key == "session" { "ses" } else { key };
        Ok(Self { key: key.into(), values: [a, b].map(|value| bare(key, value).to_owned()) })
    }
}

impl Pairing {
    /// Which of the two conditions something is in.
    pub(super) fn side(&self, entities: &Entities) -> Option<usize> {
        self.values
            .iter()
            .position(|value| entities.get(&self.key).is_some_and(|own| same_value(&self.key, value, own)))
    }
}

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

/// One map or matrix of one subject.
pub(super) struct Observation {
    pub(super) entities: Entities,
    pub(super) mean_fd: Option<f64>,
}

/// What one subject contributes: the mean over sessions of the mean over runs, less the same of a second condition.
#[derive(Clone, PartialEq)]
pub(super) struct Row {
    pub(super) subject: String,
    /// Conditions, each of sessions, each of observations.
    conditions: Vec<Vec<Vec<usize>>>,
}

impl Row {
    pub(super) fn observations(&self) -> impl Iterator<Item = usize> + Clone {
        self.conditions.iter().flatten().flatten().copied()
    }

    /// An element that is missing in some runs is the mean of the others.
    fn values(&self, load: &impl Fn(usize) -> Result<Vec<f32>>) -> Result<Vec<f32>> {
        let average = |mut parts: Vec<Vec<f32>>| match parts.len() {
            1 => parts.remove(0),
            _ => (0..parts[0].len()).map(|element| mean(parts.iter().map(|part| part[element])) as f32).collect(),
        };
        let session = |runs: &Vec<usize>| Ok(average(runs.iter().map(|&run| load(run)).collect::<Result<_>>()?));
        let condition =
            |sessions: &Vec<Vec<usize>>| anyhow::Ok(average(sessions.iter().map(session).collect::<Result<_>>()?));
        let mut values = condition(&self.conditions[0])?;
        if let Some(second) = self.conditions.get(1) {
            values.iter_mut().zip(condition(second)?).for_each(|(first, second)| *first -= second);
        }
        Ok(values)
    }

    fn mean_fd(&self, observations: &[Observation]) -> Option<f64> {
        let values: Option<Vec<f64>> =
            self.observations().map(|observation| observations[observation].mean_fd).collect();
        values.map(mean)
    }
}

/// The matrix of subjects by elements.
pub(super) fn assemble(
    rows: &[Row],
    elements: usize,
    load: impl Fn(usize) -> Result<Vec<f32>> + Sync,
) -> Result<Array2<f32>> {
    let mut data = Array2::zeros((rows.len(), elements));
    flat_mut(&mut data).par_chunks_mut(elements.max(1)).zip(rows).try_for_each(|(target, row)| {
        target.copy_from_slice(&row.values(&load)?);
        anyhow::Ok(())
    })?;
    Ok(data)
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Kind {
    Mean,
    Covariate,
    Paired,
    Groups,
    GroupsByCondition,
}

pub(super) struct Test {
    pub(super) kind: Kind,
    pub(super) contrast: String,
    pub(super) session: Option<String>,
    pub(super) rows: Vec<Row>,
    pub(super) model: Model,
    /// What a positive and a negative statistic mean.
    pub(super) directions: [String; 2],
    pub(super) description: String,
    /// Each row's group, for a comparison of groups.
    pub(super) groups: Vec<String>,
}

impl Test {
    pub(super) fn title(&self) -> String {
        self.session.as_ref().map_or(self.contrast.clone(), |session| format!("{}, session {session}", self.contrast))
    }

    pub(super) fn direction(&self, sign: f32) -> &str {
        &self.directions[usize::from(sign < 0.0)]
    }

    /// Its sentence in the methods text.
    pub(super) fn sentence(&self, arrangements: &Arrangements) -> String {
        let welch = if self.model.is_welch() {
            " Its parametric corrections used the smaller group's degrees of freedom."
        } else {
            ""
        };
        format!(
            "The contrast {} is the {} ({}, {arrangements}).{welch}",
            self.title(),
            self.description,
            count(self.rows.len(), "subject")
        )
    }

    pub(super) fn sidecar(&self) -> Value {
        let [df1, df2] = self.model.df();
        json!({
            "Test": self.description,
            "PositiveMeans": self.directions[0],
            "DegreesOfFreedom": if self.model.is_welch() { json!("Welch-Satterthwaite, for each element") } else if self.model.is_t() { json!(df2) } else { json!([df1, df2]) },
            "Subjects": self.rows.iter().map(|row| format!("sub-{}", row.subject)).collect::<Vec<_>>(),
        })
    }
}

/// A covariate or the groups as centred columns.
struct Term {
    name: String,
    columns: Vec<Vec<f64>>,
    /// Empty for a number.
    levels: Vec<String>,
}

impl Term {
    fn new(name: &str, mut columns: Vec<Vec<f64>>, levels: Vec<String>) -> Result<Self> {
        let varies = |column: &Vec<f64>| column.iter().any(|&value| value != column[0]);
        ensure!(
            !columns.is_empty() && columns.iter().all(varies),
            "the design is singular: `{name}` is the same for all its subjects"
        );
        for column in &mut columns {
            let centre = mean(column.iter().copied());
            column.iter_mut().for_each(|value| *value -= centre);
        }
        Ok(Self { name: name.into(), columns, levels })
    }

    /// One indicator for each level but the last, so that with two levels the coefficient is the first minus the second.
    fn categorical(name: &str, values: &[&str], levels: Vec<String>) -> Result<Self> {
        let indicator = |level: &String| values.iter().map(|value| f64::from(value == level)).collect();
        Self::new(name, levels.iter().rev().skip(1).rev().map(indicator).collect(), levels)
    }

    fn directions(&self) -> [String; 2] {
        match &self.levels[..] {
            [] => ["+", "-"].map(|sign| format!("{}{sign}", self.name)),
            [a, b] => [format!("{a}>{b}"), format!("{b}>{a}")],
            _ => [self.name.clone(), self.name.clone()],
        }
    }

    fn phrase(&self) -> String {
        match &self.levels[..] {
            [] => format!("t test of the slope of {}", self.name),
            [a, b] => format!("two-sample t test of {a} minus {b}"),
            levels => format!("F test of {} ({})", self.name, enumerate(levels)),
        }
    }
}

/// Builds the tests on some observations.
pub(super) struct Designer<'a> {
    pub(super) observations: &'a [Observation],
    pub(super) cohort: &'a Cohort,
    pub(super) settings: &'a DesignSettings,
}

impl Designer<'_> {
    /// A row for each subject that has all `conditions`; `side` says which one an observation is in.
    fn rows(&self, conditions: usize, side: impl Fn(&Entities) -> Option<usize>) -> (Vec<Row>, Vec<String>) {
        let mut subjects = BTreeMap::<&str, Vec<BTreeMap<Option<&str>, Vec<usize>>>>::new();
        for (number, Observation { entities, .. }) in self.observations.iter().enumerate() {
            if let Some(side) = side(entities) {
                let own = subjects.entry(entities.subject()).or_insert_with(|| vec![BTreeMap::new(); conditions]);
                own[side].entry(entities.get("ses")).or_default().push(number);
            }
        }
        let row = |(subject, conditions): (&str, Vec<BTreeMap<_, _>>)| Row {
            subject: subject.into(),
            conditions: conditions.into_iter().map(|sessions| sessions.into_values().collect()).collect(),
        };
        let (complete, partial): (Vec<Row>, Vec<Row>) =
            subjects.into_iter().map(row).partition(|row| row.conditions.iter().all(|sessions| !sessions.is_empty()));
        (complete, partial.iter().map(|row| format!("sub-{}", row.subject)).collect())
    }

    fn covariates(&self, rows: &[Row]) -> Result<Vec<Term>> {
        let term = |(name, covariate): &(String, Covariate)| match covariate {
            Covariate::Numeric(values) => {
                Term::new(name, vec![rows.iter().map(|row| values[&row.subject]).collect()], Vec::new())
            }
            Covariate::MeanFd => {
                let fd = |row: &Row| {
                    row.mean_fd(self.observations)
                        .with_context(|| format!("sub-{} has no motion, so no {name}", row.subject))
                };
                Term::new(name, vec![rows.iter().map(fd).collect::<Result<_>>()?], Vec::new())
            }
            Covariate::Categorical(values) => {
                let values: Vec<&str> = rows.iter().map(|row| values[&row.subject].as_str()).collect();
                Term::categorical(
                    name,
                    &values,
                    values.iter().collect::<BTreeSet<_>>().into_iter().map(|level| (*level).into()).collect(),
                )
            }
        };
        self.cohort.covariates.iter().map(term).collect()
    }

    /// The test of one term, or of the constant, with all other terms as nuisance.
    fn test(&self, rows: &[Row], terms: &[Term], tested: Option<usize>, pairing: Option<&Pairing>) -> Result<Test> {
        let (ones, term) = (vec![1.0; rows.len()], tested.map(|tested| &terms[tested]));
        let others: Vec<&Term> =
            terms.iter().enumerate().filter(|(number, _)| Some(*number) != tested).map(|(_, term)| term).collect();
        let nuisance: Vec<&Vec<f64>> =
            term.map(|_| &ones).into_iter().chain(others.iter().flat_map(|term| &term.columns)).collect();
        let effect = from_columns(rows.len(), term.map_or(std::slice::from_ref(&ones), |term| &term.columns));
        let columns = enumerate(["the constant"].into_iter().chain(terms.iter().map(|term| term.name.as_str())));
        let model = Model::new(&effect, &from_columns(rows.len(), &nuisance))
            .with_context(|| format!("cannot fit {columns}"))?;

        let pair = pairing.map(|Pairing { key, values: [a, b] }| {
            (format!("{}Vs{}", to_label(a), to_label(b)), format!("{key} {a} minus {b}"))
        });
        let (kind, contrast, directions, phrase) = match (term, pairing, &pair) {
            (None, Some(Pairing { values: [a, b], .. }), Some((name, words))) => (
                Kind::Paired,
                name.clone(),
                [format!("{a}>{b}"), format!("{b}>{a}")],
                format!("paired t test of {words}"),
            ),
            (None, ..) => (Kind::Mean, "mean".into(), ["mean>0".into(), "mean<0".into()], "one-sample t test".into()),
            (Some(term), _, None) => (Kind::Covariate, to_label(&term.name), term.directions(), term.phrase()),
            (Some(term), _, Some((name, words))) => {
                let contrast = format!("{name}By{}", capitalised(&to_label(&term.name)));
                (Kind::Covariate, contrast, term.directions(), format!("{} in the difference {words}", term.phrase()))
            }
        };
        let adjusted = if others.is_empty() {
            String::new()
        } else {
            format!(", adjusted for {}", enumerate(others.iter().map(|term| &term.name)))
        };
        let description = format!("{phrase}{adjusted}");
        Ok(Test {
            kind,
            contrast,
            session: None,
            rows: rows.to_vec(),
            model,
            directions,
            description,
            groups: Vec::new(),
        })
    }

    /// The comparison of the groups, and the terms of its model.
    fn groups(&self, rows: &[Row], pairing: Option<&Pairing>) -> Result<(Test, Vec<Term>)> {
        let Cohort { factor, levels, .. } = self.cohort;
        let rows: Vec<Row> = rows.iter().filter(|row| self.cohort.level_of(&row.subject).is_some()).cloned().collect();
        let groups: Vec<&str> = rows.iter().filter_map(|row| self.cohort.group_of(&row.subject)).collect();
        for level in levels {
            let size = groups.iter().filter(|group| *group == level).count();
            ensure!(
                size > 1,
                "the group `{level}` has {}, and a comparison needs at least two in each",
                count(size, "subject")
            );
        }
        let mut terms = vec![Term::categorical(factor, &groups, levels.clone())?];
        terms.extend(self.covariates(&rows)?);
        let mut test = self.test(&rows, &terms, Some(0), pairing)?;
        if let [a, b] = &levels[..] {
            let name = format!("{}Vs{}", to_label(a), to_label(b));
            test.contrast =
                match test.contrast.strip_suffix(&capitalised(&to_label(factor))).filter(|_| pairing.is_some()) {
                    Some(start) => format!("{start}{}", capitalised(&name)),
                    None => name,
                };
        }
        if self.settings.welch {
            test.model = test.model.with_unequal_variances(groups.iter().map(|group| *group == levels[0]).collect())?;
            test.description += ", with unequal variances (Welch)";
        }
        test.kind = if pairing.is_some() { Kind::GroupsByCondition } else { Kind::Groups };
        test.groups = groups.into_iter().map(String::from).collect();
        Ok((test, terms))
    }

    /// The one-sample test, the groups and each covariate; with a pairing, the same on each subject's difference.
    pub(super) fn tests(&self, pairing: Option<&Pairing>, journal: &mut Journal) -> Result<Vec<Test>> {
        let (rows, partial) = pairing
            .map_or_else(|| self.rows(1, |_| Some(0)), |pairing| self.rows(2, |entities| pairing.side(entities)));
        if let Some(Pairing { key, values: [a, b] }) = pairing {
            ensure!(
                rows.len() > 1,
                "{} both {key} {a} and {b}, and a paired test needs two",
                if rows.is_empty() { "no subject has" } else { "only one subject has" }
            );
            if !partial.is_empty() {
                journal.warn(format!(
                    "the paired tests are without {}, for lack of either {key} {a} or {b}",
                    enumerate_some(&partial)
                ));
            }
        }
        ensure!(rows.len() > 1, "there is {}, and statistics need at least two", count(rows.len(), "subject"));
        let mut terms = self.covariates(&rows)?;
        let mut tests = vec![self.test(&rows, &terms, None, pairing)?];
        let has_groups = !self.cohort.levels.is_empty();
        if has_groups {
            let (test, with_groups) = self.groups(&rows, pairing)?;
            tests.push(test);
            terms = with_groups;
        }
        let fitted = tests[tests.len() - 1].rows.clone();
        for tested in usize::from(has_groups)..terms.len() {
            tests.push(self.test(&fitted, &terms, Some(tested), pairing)?);
        }
        let sessions: BTreeSet<&str> =
            self.observations.iter().filter_map(|observation| observation.entities.get("ses")).collect();
        for &session in sessions.iter().filter(|_| has_groups && pairing.is_none() && sessions.len() > 1) {
            match self.groups(&self.rows(1, |entities| (entities.get("ses") == Some(session)).then_some(0)).0, None) {
                Ok((test, _)) => tests.push(Test { session: Some(session.into()), ..test }),
                Err(error) => journal.warn(format!("the groups were not compared within session {session}: {error:#}")),
            }
        }
        let names: BTreeSet<_> = tests.iter().map(|test| (test.contrast.to_lowercase(), &test.session)).collect();
        ensure!(
            names.len() == tests.len() && tests.iter().all(|test| !test.contrast.is_empty()),
            "two contrasts would get the same file name\n  help: rename the covariates"
        );
        Ok(tests)
    }
}
