//! The memory and the time that a run will need.
//!
//! The constants are upper bounds, fitted to the peak memory and the time of the benchmarks' runs.

use anyhow::Result;
use restmap_io::bids::run::Run;
use restmap_io::nifti::{self, Scan};
use restmap_signal::method::Cost;
use restmap_signal::{measures, steps};

use super::Settings;

/// Of a sample or a value of a map.
const BYTES_IN_A_VALUE: usize = 4;
/// The program itself, its tables and its report.
const BASE_BYTES: usize = 20_000_000;
/// The masks, the tissue maps and the mean image, which cover the whole grid.
const BYTES_IN_A_GRID_VOXEL: usize = 40;
/// Maps of the brain that every run holds: means, sums, quality, and those being written.
const BASE_MAPS: usize = 40;
/// Each pipeline holds its three amplitude maps until its turn comes.
const MAPS_IN_A_PIPELINE: usize = 3;
/// Several matrices of frames by frames in double precision, for the principal components.
const BYTES_IN_A_PAIR_OF_FRAMES: usize = 64;
/// The two denoisings read and transform the scan.
const PASSES_IN_A_PIPELINE: usize = 4;
/// Inflating one voxel of one frame.
const SECONDS_TO_READ: f64 = 2e-8;
/// One pass over one sample.
const SECONDS_IN_A_PASS: f64 = 4e-9;

/// What a run needs; memory is in bytes.
pub(crate) struct Footprint {
    /// What must stay in memory.
    pub(crate) fixed: usize,
    /// The scan's matrices, which can go to the work folder.
    pub(crate) matrices: usize,
    pub(crate) voxels: usize,
    /// A rough time for two threads.
    pub(crate) seconds: f64,
}

impl Footprint {
    /// For a scan on a grid of `grid_voxels`, of which `voxels` are brain.
    pub(crate) fn new(grid_voxels: usize, frames: usize, voxels: usize, settings: &Settings) -> Self {
        let pipelines = settings.pipelines.len();
        let steps = cost_of_steps(settings, frames);
        let measures = cost_of_measures(settings);
        let maps = BASE_MAPS + MAPS_IN_A_PIPELINE * pipelines + steps.maps + measures.maps;
        let passes = pipelines * (PASSES_IN_A_PIPELINE + 2 * steps.series + measures.passes) + steps.passes;
        let fixed = BASE_BYTES
            + BYTES_IN_A_GRID_VOXEL * grid_voxels
            + BYTES_IN_A_VALUE * maps * voxels
            + BYTES_IN_A_PAIR_OF_FRAMES * frames * frames
            + settings.resources.threads * bytes_in_a_thread(grid_voxels, frames);
        // A series is stored in whole tiles of 64 voxels by 16 frames.
        let series_bytes = BYTES_IN_A_VALUE * (voxels + 64) * (frames + 16);
        let seconds_in_a_frame = SECONDS_TO_READ * grid_voxels as f64 + SECONDS_IN_A_PASS * (voxels * passes) as f64;
        Self {
            fixed,
            matrices: series_bytes * (1 + steps.series + measures.series),
            voxels,
            seconds: 1.0 + frames as f64 * seconds_in_a_frame,
        }
    }

    /// From the scan's header and its mask. Without a mask, half of the grid is taken for brain.
    pub(crate) fn estimate(run: &Run, settings: &Settings) -> Result<Self> {
        let header = Scan::open(&run.scan)?.header;
        let grid_voxels = header.grid.len();
        let mut voxels = grid_voxels / 2;
        if let Some(path) = &run.mask {
            // The mask can be on another grid.
            let mask = nifti::read_volume(path)?;
            voxels = mask.data.iter().filter(|&&value| value > 0.5).count() * grid_voxels / mask.data.len();
        }
        Ok(Self::new(grid_voxels, header.frames, voxels, settings))
    }

    pub(crate) fn whole(&self) -> usize {
        self.fixed + self.matrices
    }
}

/// A thread holds three images while it smooths and writes, the blocks of a pass, and its buffers.
fn bytes_in_a_thread(grid_voxels: usize, frames: usize) -> usize {
    3 * BYTES_IN_A_VALUE * grid_voxels + 5000 * frames + 4_000_000
}

/// That of the costliest pipeline. Every step's series stays until the pipelines that share it are done.
fn cost_of_steps(settings: &Settings, frames: usize) -> Cost {
    let mut most = Cost::default();
    for pipeline in &settings.pipelines {
        let costs: Vec<Cost> = steps::of_recipe(&pipeline.recipe).iter().map(|step| step.cost(frames)).collect();
        most.series = most.series.max(costs.iter().map(|cost| cost.series).sum());
        most.maps = most.maps.max(costs.iter().map(|cost| cost.maps).max().unwrap_or(0));
        most.passes = most.passes.max(costs.iter().map(|cost| cost.passes).sum());
    }
    most
}

/// Measures take turns with their series, but their maps stay for the region tables.
fn cost_of_measures(settings: &Settings) -> Cost {
    let mut total = Cost::default();
    for measure in measures::ALL {
        for product in measure.products(&settings.request) {
            let cost = measure.cost(&product);
            total.series = total.series.max(cost.series);
            total.maps += cost.maps;
            total.passes += cost.passes;
        }
    }
    total
}
