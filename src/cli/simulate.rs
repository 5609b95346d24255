//! The flags of `restmap simulate` and `restmap demo`.

use std::path::Path;

use anyhow::{Result, ensure};
use clap::Args;
use restmap_core::species::Species;
use restmap_core::units::{Millimetres, Seconds};
use restmap_signal::recipe::check_range;
use restmap_sim::Simulation;

use super::args::{Modes, Running};
use crate::console;
use crate::error::{Error, usage};
use crate::monitor::Monitor;
use crate::run::resources::Limits;
use crate::run::{self, Outcome};
use crate::study::options::Options;
use crate::study::statistics::Statistics;
use crate::study::{Level, targets};

/// With fewer, a group of patients and one of controls leave no degrees of freedom worth having.
const FEWEST_FOR_TWO_GROUPS: u16 = 4;

#[derive(Args, Clone)]
#[command(next_help_heading = "The study")]
pub(super) struct SimulatedStudy {
    /// People in MNI space, or rodents in a slab of 8 slices
    #[arg(long, default_value = "human")]
    species: Species,
    /// For rodents, a label image whose regions replace the built-in phantom's
    #[arg(long, value_name = "FILE")]
    atlas: Option<String>,
    /// Participants, alternately controls and patients
    #[arg(long, default_value_t = 16, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=10_000))]
    subjects: u16,
    /// Sessions of each participant
    #[arg(long, default_value_t = 2, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=20))]
    sessions: u16,
    /// Runs in each session
    #[arg(long, default_value_t = 1, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=20))]
    runs: u16,
    /// Frames in each run [default: 180; 370 for rodents]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(20..=5000))]
    frames: Option<u16>,
    /// The time from one frame to the next [default: 2; 1.6 for rodents]
    #[arg(long, value_name = "S")]
    repetition_time: Option<f64>,
    /// The size of the scan's voxels [default: 4]
    #[arg(long, value_name = "MM")]
    voxel_size: Option<f64>,
    /// Scales the planted group and session effects; 0 plants none
    #[arg(long, default_value_t = 1.0, value_name = "FACTOR")]
    effect: f64,
    /// The seed of all random numbers
    #[arg(long, default_value_t = 0, value_name = "N", value_parser = clap::value_parser!(u64).range(..=i64::MAX as u64))]
    random_seed: u64,
}

impl SimulatedStudy {
    fn simulation(&self) -> Result<Simulation> {
        let is_human = self.species == Species::Human;
        ensure!(
            if is_human { self.atlas.is_none() } else { self.voxel_size.is_none() },
            "--atlas is for simulated rodents, and --voxel-size for people"
        );
        let repetition_time = self.repetition_time.unwrap_or(if is_human { 2.0 } else { 1.6 });
        let voxel_size = self.voxel_size.unwrap_or(4.0);
        check_range("--repetition-time", repetition_time, 0.1..=5.0)?;
        check_range("--voxel-size", voxel_size, 1.5..=12.0)?;
        check_range("--effect", self.effect, 0.0..=5.0)?;
        if self.effect != 1.0 && self.subjects == 1 && self.sessions == 1 {
            log::warn!("--effect has no effect without a second participant or session");
        }
        Ok(Simulation {
            species: self.species,
            atlas: self.atlas.as_deref().map(targets::atlas).transpose()?,
            subjects: self.subjects.into(),
            sessions: self.sessions.into(),
            runs: self.runs.into(),
            frames: self.frames.unwrap_or(if is_human { 180 } else { 370 }).into(),
            repetition_time: Seconds(repetition_time),
            voxel_size: Millimetres(voxel_size),
            random_seed: self.random_seed,
            effect: self.effect,
        })
    }

    pub(super) fn simulate(&self, folder: &Path, running: &Running, monitor: &Monitor) -> Result<Outcome, Error> {
        let resources = running.limits().resources();
        resources.in_pool(|| {
            let simulation = usage(|| self.simulation())?;
            run::simulate::run(folder, &simulation, &resources, monitor).map_err(Error::failed)?;
            Ok(Outcome::complete())
        })
    }

    /// Simulates the study, and runs both levels on it with the tests that its size allows.
    pub(super) fn demo(&self, folder: &Path, running: &Running, monitor: &Monitor) -> Result<Outcome, Error> {
        let bids_dir = folder.join("bids");
        let output_dir = folder.join("restmap");
        let mut statistics = Statistics::default();
        if self.subjects >= FEWEST_FOR_TWO_GROUPS {
            statistics.groups = vec!["patient".into(), "control".into()];
        }
        if self.sessions > 1 {
            statistics.paired = Some("ses=2,1".into());
        }
        let mut of_group = usage(|| {
            ensure!(
                self.species == Species::Human,
                "the demo is of people; for rodents, see `restmap simulate` and docs/rodents.md"
            );
            super::study(&bids_dir, &output_dir, Options::default(), statistics, &Modes::default(), running)
        })?;
        self.simulate(&bids_dir, running, monitor)?;
        let mut of_participants = of_group.clone();
        of_participants.statistics = Statistics::default();
        let outcome = of_participants.run(Level::Participant, monitor)?;
        // The group level would warn that it does not heed the limits on memory.
        of_group.limits = Limits { threads: of_group.limits.threads, ..Limits::default() };
        of_group.run(Level::Group, monitor)?;
        console::print(&format!("{}\n", output_dir.join("group.html").display()));
        Ok(outcome)
    }
}
