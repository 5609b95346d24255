//! Which measurements make up each row of a design.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};
use restmap_core::journal::{Journal, enumerate_some};
use restmap_stats::averaging::{Observation, Sessions};
use restmap_stats::design::Unit;

use super::{Designer, Measurement, Pairing};

impl Designer<'_> {
    /// The rows of the measurements that are wanted and have all covariates. If the tests are paired, these are the
    /// subjects' differences.
    pub(super) fn rows(
        &self,
        unit: Unit,
        is_wanted: impl Fn(&Measurement) -> bool,
        journal: &mut Journal,
    ) -> Result<Vec<Observation>> {
        let mut rows = match self.pairing {
            Some(pairing) => self.differences(pairing, is_wanted, journal)?,
            None => self.observations(unit, is_wanted),
        };
        if self.settings.weight_runs {
            for row in &mut rows {
                row.weights =
                    row.measurements().map(|number| Ok((number, self.weight(number)?))).collect::<Result<_>>()?;
            }
        }
        Ok(rows)
    }

    fn weight(&self, number: usize) -> Result<f64> {
        let Measurement { entities, dof, .. } = &self.measurements[number];
        dof.filter(|dof| *dof > 0.0 && dof.is_finite()).with_context(|| {
            format!("--weight-runs: {entities} has no degrees of freedom\n  help: leave it out with --exclude")
        })
    }

    fn observations(&self, unit: Unit, is_wanted: impl Fn(&Measurement) -> bool) -> Vec<Observation> {
        let mut rows = BTreeMap::<(&str, &str), BTreeMap<Option<&str>, Vec<usize>>>::new();
        for (number, measurement) in self.measurements.iter().enumerate() {
            if is_wanted(measurement) && self.has_covariates(measurement) {
                let occasion = match unit {
                    Unit::Subject => "",
                    Unit::Session => &measurement.session,
                    Unit::Run => &measurement.run,
                };
                let sessions = rows.entry((measurement.entities.subject(), occasion)).or_default();
                sessions.entry(measurement.entities.get("ses")).or_default().push(number);
            }
        }
        let mut observations = Vec::new();
        for ((subject, occasion), sessions) in rows {
            let sessions = Sessions(sessions.into_values().collect());
            observations.push(Observation { occasion: occasion.into(), ..Observation::new(subject, sessions) });
        }
        observations
    }

    /// The subjects of the cohort that a paired test lacks, though no empty cell or choice of groups rules them out.
    pub(super) fn unpaired(&self, rows: &[Observation]) -> Vec<String> {
        let cohort = self.cohort;
        let scans = cohort.scans.iter().enumerate().filter(|(scan, _)| cohort.lacking(*scan).is_none());
        let mut subjects = BTreeSet::from_iter(scans.map(|(_, scan)| scan.subject()));
        for row in rows {
            subjects.remove(row.subject.as_str());
        }
        // Those of other groups are named by the tests that would have taken them.
        let takes_all = cohort.levels.is_empty() || rows.iter().any(|row| !cohort.is_compared(&row.subject));
        subjects.retain(|subject| self.pairing.is_some() && (takes_all || cohort.is_compared(subject)));
        subjects.into_iter().map(|subject| format!("sub-{subject}")).collect()
    }

    /// One for each subject that has both conditions.
    fn differences(
        &self,
        pairing: &Pairing,
        is_wanted: impl Fn(&Measurement) -> bool,
        journal: &mut Journal,
    ) -> Result<Vec<Observation>> {
        let on_side = |side| {
            self.observations(Unit::Subject, |measurement| {
                is_wanted(measurement) && pairing.side(&measurement.entities) == Some(side)
            })
        };
        let mut baselines: BTreeMap<String, Sessions> =
            on_side(1).into_iter().map(|observation| (observation.subject, observation.sessions)).collect();
        let pair = |observation: Observation| {
            Some(Observation { baseline: Some(baselines.remove(&observation.subject)?), ..observation })
        };
        let complete: Vec<Observation> = on_side(0).into_iter().filter_map(pair).collect();
        let incomplete = self.unpaired(&complete);

        let Pairing { key, values: [first, second] } = pairing;
        let who = if complete.is_empty() { "no subject has" } else { "only one subject has" };
        ensure!(complete.len() > 1, "{who} both {key} {first} and {second}, and a paired test needs two");
        if !incomplete.is_empty() {
            let names = enumerate_some(&incomplete);
            journal.warn(format!("the paired tests are without {names}, for lack of either {key} {first} or {second}"));
        }
        Ok(complete)
    }
}
