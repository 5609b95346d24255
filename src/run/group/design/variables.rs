//! The value of each predictor in each row of a design.
//!
//! A row's value is the same average of its measurements as its data are, and in a paired test the same difference. A
//! predictor that no subject's two conditions differ in is not subtracted, since it would vanish.

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};
use restmap_core::journal::{Journal, enumerate_some};
use restmap_stats::averaging::{Observation, Sessions};
use restmap_stats::design::{Grouping, Predictor, Transform, Unit, Variable, varies};

use super::Designer;
use crate::run::group::cohort::Values;

/// Some rows, with what each of them is.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    pub(super) designer: &'a Designer<'a>,
    pub(super) observations: &'a [Observation],
    pub(super) unit: Unit,
}

/// A property of the measurements, in each row's first condition and in its second.
struct Averages {
    first: Vec<f64>,
    second: Vec<Option<f64>>,
}

impl Averages {
    fn changes_in(&self, row: usize) -> bool {
        self.second[row].is_some_and(|second| varies(&[self.first[row], second]))
    }

    fn into_values(self, is_change: bool) -> Vec<f64> {
        let value = |(first, second): (f64, Option<f64>)| if is_change { first - second.unwrap_or(0.0) } else { first };
        self.first.into_iter().zip(self.second).map(value).collect()
    }
}

impl Rows<'_> {
    fn scan_of(&self, measurement: usize) -> usize {
        self.designer.measurements[measurement].scan
    }

    fn averages(&self, average: impl Fn(&Observation, &Sessions) -> f64) -> Averages {
        let of_baseline = |row: &Observation| row.baseline.as_ref().map(|baseline| average(row, baseline));
        Averages {
            first: self.observations.iter().map(|row| average(row, &row.sessions)).collect(),
            second: self.observations.iter().map(of_baseline).collect(),
        }
    }

    /// The first row in one of whose conditions the scans differ in something.
    fn first_mixed<T: PartialEq>(&self, of_scans: &[T]) -> Option<&Observation> {
        let is_mixed = |condition: &Sessions| {
            let value = |measurement: usize| &of_scans[self.scan_of(measurement)];
            condition.measurements().any(|measurement| value(measurement) != value(condition.0[0][0]))
        };
        self.observations.iter().find(|row| is_mixed(&row.sessions) || row.baseline.as_ref().is_some_and(is_mixed))
    }

    /// Whether a column enters as its change between the paired conditions. That is surprising if few have one.
    fn is_change(&self, name: &str, changes_in: impl Fn(usize) -> bool, journal: &mut Journal) -> bool {
        let rows = self.observations.iter().enumerate();
        let changing: Vec<String> = rows.filter(|(place, _)| changes_in(*place)).map(|(_, row)| row.name()).collect();
        if changing.is_empty() {
            return false;
        }
        let text = format!("the paired tests are adjusted for the change in `{name}`, and not for its level");
        if 2 * changing.len() > self.observations.len() {
            journal.note(text);
        } else {
            journal.warn(format!("{text}, though it changes only in {}", enumerate_some(&changing)));
        }
        true
    }

    /// What to do for a column that differs within a row.
    fn remedy(&self) -> &'static str {
        match self.unit {
            Unit::Subject => "to model each session, add (1 | participant) to a --model",
            _ => "to model each run, name run or task in the --model",
        }
    }

    pub(super) fn variable(&self, predictor: &Predictor, journal: &mut Journal) -> Result<Variable> {
        let Designer { cohort, settings, measurements, .. } = self.designer;
        let name = &predictor.column;
        let is_meant = settings.model.is_none() || settings.paired.is_some();
        let averaged = format!("`{name}` differs within a {}, and was averaged like the data", self.unit.name());
        match cohort.values(name) {
            Values::MeanFd => {
                // Motion belongs to a run, so each run counts once, whatever its session.
                let as_one = |condition: &Sessions| Sessions(vec![condition.measurements().collect()]);
                self.number(predictor, |number| measurements[number].mean_fd, as_one, journal)
            }
            Values::Numbers(values) => {
                match self.first_mixed(values) {
                    Some(_) if is_meant => journal.note(averaged),
                    Some(_) => journal.warn(format!("{averaged}; {}", self.remedy())),
                    None => {}
                }
                self.number(predictor, |number| values[self.scan_of(number)], Sessions::clone, journal)
            }
            Values::Levels(values) => {
                ensure!(
                    predictor.transform == Transform::Plain,
                    "{predictor} needs numbers, but `{name}` holds categories"
                );
                match self.first_mixed(values) {
                    Some(_) if is_meant => journal.note(averaged),
                    Some(row) => {
                        bail!("`{name}` differs within {}, which is one row\n  help: {}", row.name(), self.remedy())
                    }
                    None => {}
                }
                self.factor(name, values, journal)
            }
        }
    }

    fn number(
        &self,
        predictor: &Predictor,
        value_of: impl Fn(usize) -> Option<f64>,
        arranged: impl Fn(&Sessions) -> Sessions,
        journal: &mut Journal,
    ) -> Result<Variable> {
        let value_of = |number: usize| {
            let value = value_of(number).unwrap_or(f64::NAN);
            if predictor.transform == Transform::Logarithm { value.ln() } else { value }
        };
        if let Some(row) =
            self.observations.iter().find(|row| row.measurements().any(|number| !value_of(number).is_finite()))
        {
            bail!("{predictor} needs values above 0, which {} does not have", row.name());
        }
        let averages = self.averages(|row, condition| row.average_of(&arranged(condition), value_of));
        let is_change = self.is_change(&predictor.column, |row| averages.changes_in(row), journal);
        Variable::number(predictor, averages.into_values(is_change), is_change)
    }

    /// With the levels that these rows have, in alphabetical order.
    fn factor(&self, name: &str, values: &[Option<String>], journal: &mut Journal) -> Result<Variable> {
        let level_of = |measurement: usize| values[self.scan_of(measurement)].as_ref();
        let levels =
            BTreeSet::from_iter(self.observations.iter().flat_map(Observation::measurements).filter_map(level_of));
        let share = |level: &String| {
            self.averages(|row, condition| {
                row.average_of(condition, |number| f64::from(level_of(number) == Some(level)))
            })
        };
        let shares: Vec<Averages> = levels.iter().map(|level| share(level)).collect();
        let is_change = self.is_change(name, |row| shares.iter().any(|shares| shares.changes_in(row)), journal);
        let shares = shares.into_iter().map(|shares| shares.into_values(is_change)).collect();
        Variable::factor(name, levels.into_iter().cloned().collect(), shares, is_change)
    }

    /// `flag` is what asks for it.
    pub(super) fn grouping(&self, flag: &str, name: Option<&String>) -> Result<Option<Grouping>> {
        let Some(name) = name else { return Ok(None) };
        let values = self.designer.cohort.grouping(name);
        let mut of_rows = Vec::new();
        for row in self.observations {
            let levels =
                BTreeSet::from_iter(row.measurements().filter_map(|number| values[self.scan_of(number)].as_deref()));
            ensure!(
                levels.len() == 1,
                "{flag}: `{name}` differs within {}, which is one row\n  help: {}",
                row.name(),
                self.remedy()
            );
            of_rows.extend(levels);
        }
        Ok(Some(Grouping::new(name, of_rows)))
    }
}
