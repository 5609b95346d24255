//! What a job is expected to need, and what is asked of Slurm for it.
//!
//! The numbers are restmap's own rough estimates. They err on the high side, since Slurm ends a job that exceeds them.

use restmap_core::units::Seconds;

use crate::run::participant::Workload;
use crate::run::resources::Resources;

const BYTES_PER_MB: usize = 1_000_000;
/// No job asks for less.
const LEAST_BYTES: usize = 200 * BYTES_PER_MB;
/// Shared nodes and network file systems are slower than the machine that the estimates were made on.
const SLOWDOWN: f64 = 4.0;
const SPARE_MINUTES: usize = 10;

/// What the group level needs however small the study is.
const GROUP_BASE_BYTES: usize = 500 * BYTES_PER_MB;
const GROUP_BASE_TIME: Seconds = Seconds(120.0);
/// It holds two copies of the maps in single precision. With a random intercept, every run can be a row.
const GROUP_BYTES_PER_VALUE: usize = 8;
/// For each pipeline it reads every run and makes some dozens of tests, which count as so many more runs.
const GROUP_TESTS_AS_RUNS: usize = 100;
const GROUP_TIME_PER_VALUE: Seconds = Seconds(2e-6);

#[derive(Clone, Copy)]
pub(super) struct Demand {
    bytes: usize,
    time: Seconds,
}

impl Demand {
    /// Of the largest of some tasks, each of which works through its subjects one after another.
    pub(super) fn of_array(workload: &Workload, tasks: &[Vec<String>]) -> Self {
        let mut demand = Self { bytes: 0, time: Seconds(0.0) };
        for subjects in tasks {
            let mut seconds = 0.0;
            for subject in subjects {
                let work = &workload.subjects[subject];
                demand.bytes = demand.bytes.max(work.bytes);
                seconds += work.seconds;
            }
            demand.time = Seconds(demand.time.0.max(seconds));
        }
        demand
    }

    /// Of the group level, which takes all subjects, also those that are up to date.
    pub(super) fn of_group(workload: &Workload, pipelines: usize) -> Self {
        let voxels = workload.subjects.values().map(|work| work.voxels).max().unwrap_or(0);
        let runs: usize = workload.subjects.values().map(|work| work.runs).sum();
        let values = (voxels * pipelines) as f64 * (runs + GROUP_TESTS_AS_RUNS) as f64;
        Self {
            bytes: GROUP_BASE_BYTES + GROUP_BYTES_PER_VALUE * voxels * runs,
            time: Seconds(GROUP_BASE_TIME.0 + values * GROUP_TIME_PER_VALUE.0),
        }
    }

    /// The memory to ask for: the user's figure, or else the estimate.
    ///
    /// A job gives restmap four fifths of what Slurm grants, so this is a quarter more, and a little for rounding.
    pub(super) fn megabytes(self, resources: &Resources) -> usize {
        let bytes = if resources.memory_is_stated { resources.memory_bytes } else { self.bytes.max(LEAST_BYTES) };
        bytes.div_ceil(BYTES_PER_MB) * 5 / 4 + 2
    }

    /// The time to ask for.
    pub(super) fn minutes(self) -> usize {
        SPARE_MINUTES + (SLOWDOWN * self.time.0 / 60.0) as usize
    }
}
