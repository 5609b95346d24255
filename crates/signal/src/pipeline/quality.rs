//! A run's quality figures under one pipeline.

use anyhow::Result;
use restmap_core::artifact::{Artifact, Cell, Meaning, Purpose, Role, Table};
use restmap_core::journal::Journal;
use restmap_core::numeric::from_columns;
use restmap_core::numeric::summary::{mean, quantile};
use serde::{Deserialize, Serialize};

use super::{DenoisedScan, figures};
use crate::method::Results;

/// The user is warned if a larger share of the frames is censored.
const MUCH_CENSORED: f64 = 0.25;

/// The columns of `qc.tsv`; `None` is `n/a`. Records store it, so fields are never renamed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Qc {
    pub mean_fd: Option<f64>,
    pub max_fd: Option<f64>,
    pub n_frames: usize,
    pub n_dummy: usize,
    pub n_censored: usize,
    pub seconds_kept: f64,
    pub dof: Option<f64>,
    /// The median over the brain.
    pub tsnr: f64,
    pub n_regressors: usize,
    pub dof_lost: Option<f64>,
    pub mean_dvars_before: Option<f64>,
    pub mean_dvars_after: Option<f64>,
    pub n_voxels: usize,
    pub n_voxels_dropped: usize,
    pub repetition_time: f64,
}

impl Qc {
    /// Each column's name and value, NaN where there is none.
    pub fn columns(&self) -> Vec<(String, f64)> {
        let Ok(serde_json::Value::Object(fields)) = serde_json::to_value(self) else { return Vec::new() };
        fields.into_iter().map(|(name, value)| (name, value.as_f64().unwrap_or(f64::NAN))).collect()
    }

    fn table(&self) -> Table {
        let columns = self.columns();
        let mut table = Table::new(columns.iter().map(|(name, _)| name));
        table.push(columns.iter().map(|&(_, value)| Cell::Number(value)).collect());
        table
    }
}

impl DenoisedScan<'_> {
    /// The map of the temporal signal-to-noise ratio.
    pub fn tsnr(&self) -> Artifact {
        let meaning = Meaning::new("Temporal signal-to-noise ratio", "mean / SD").purpose(Purpose::Quality);
        let description = "Mean over standard deviation in time, before denoising";
        Artifact::map("tsnr", meaning, description, self.domain(), self.survey.quality.tsnr.clone())
    }

    /// The quality tables, figures and warnings. With `has_connectivity` they show the denoising for connectivity too,
    /// which costs a pass over the scan unless a measure has made one: so call this after the measures.
    pub fn assess(&self, has_connectivity: bool) -> Result<(Qc, Results)> {
        let cleaner = if has_connectivity { Some(self.cleaner()?) } else { None };
        if has_connectivity && self.dvars_after.get().is_none() {
            self.denoised_pass(|_| (), |()| ())?;
        }
        let undefined = vec![f64::NAN; self.series.frames()];
        let dvars_after = self.dvars_after.get().unwrap_or(&undefined);

        let qc = self.qc(dvars_after);
        let results = Results {
            artifacts: vec![
                self.frames_table(dvars_after),
                Artifact::table("qc", "The run's quality figures", qc.table()),
            ],
            journal: self.warnings(&qc, has_connectivity),
            figures: figures::all(self, cleaner, dvars_after),
        };
        Ok((qc, results))
    }

    fn qc(&self, dvars_after: &[f64]) -> Qc {
        let defined = |value: f64| Some(value).filter(|value| value.is_finite());
        let freedom = self.degrees_of_freedom().ok();
        let before = &self.survey.quality;
        let repetition_time = self.series.repetition_time();
        Qc {
            mean_fd: defined(mean(self.displacement_mm.iter().copied())),
            max_fd: defined(quantile(self.displacement_mm.iter().copied(), 1.0)),
            n_frames: self.series.frames(),
            n_dummy: self.run.dummy_frames,
            n_censored: self.censoring.censored_count(),
            seconds_kept: repetition_time.times(self.censoring.kept().len()).0,
            dof: freedom.map(|freedom| freedom.left),
            tsnr: defined(quantile(before.tsnr.iter().copied(), 0.5)).unwrap_or(0.0),
            n_regressors: self.regressors.names.len(),
            dof_lost: freedom.map(|freedom| freedom.lost),
            mean_dvars_before: defined(mean(before.dvars.iter().copied())),
            mean_dvars_after: defined(mean(dvars_after.iter().copied())),
            n_voxels: self.domain().len(),
            n_voxels_dropped: self.run.dropped_voxels,
            repetition_time: repetition_time.0,
        }
    }

    fn frames_table(&self, dvars_after: &[f64]) -> Artifact {
        let censored: Vec<f64> = self.censoring.censored().iter().map(|&is_censored| is_censored.into()).collect();
        let header = ["framewise_displacement", "dvars_before", "dvars_after", "censored"];
        let columns = [&self.displacement_mm, &self.survey.quality.dvars, dvars_after, &censored];
        let description = "For each frame after the dummy scans: FD in mm, DVARS in the scan's units before and after \
                           denoising for connectivity, and 1 where it is censored";
        let table = Table::of_numbers(header, &from_columns(self.series.frames(), &columns));
        Artifact::table("frames", description, table).role(Role::Frames)
    }

    fn warnings(&self, qc: &Qc, has_connectivity: bool) -> Journal {
        let mut journal = Journal::default();
        if has_connectivity && qc.n_censored as f64 > MUCH_CENSORED * qc.n_frames as f64 {
            journal.warn(format!(
                "{} of {} frames were censored, which leaves {:.0} s",
                qc.n_censored, qc.n_frames, qc.seconds_kept
            ));
        }
        let least = self.recipe.min_seconds;
        if qc.seconds_kept < least.0 {
            journal.warn(format!(
                "{:.0} s are kept, under the {least} s that the pipeline asks for, so the group level will leave the \
                 run out",
                qc.seconds_kept
            ));
        }
        journal
    }
}
