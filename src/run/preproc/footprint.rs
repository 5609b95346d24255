//! The memory and the time that preprocessing needs. The figures are restmap's own rough estimates.

use anyhow::Result;
use restmap_core::image::Grid;
use restmap_io::nifti;

use super::{InspectedRun, Preprocessor};
use crate::run::participant::Footprint;

const SAMPLE_BYTES: usize = size_of::<f32>();

/// Reading an anatomy needs a fixed part and a part for each of its voxels.
const ANATOMY_READING_BYTES: usize = 150_000_000;
const ANATOMY_BYTES_PER_VOXEL: usize = 10;
/// The steps after that work on coarsened voxels, so they need the same for any image.
const ANATOMY_STEPS_BYTES: usize = 900_000_000;

/// A run holds its structure and the template; batches of frames, before and after resampling; and CompCor's matrices.
const RUN_BYTES: usize = 450_000_000;
const BYTES_PER_OUTPUT_VOXEL: usize = 600;
const BYTES_PER_SCAN_VOXEL: usize = 300;
const BYTES_PER_FRAME_SQUARED: usize = 32;

/// A large human brain.
const BRAIN_MM3: f64 = 2e6;
/// About how many voxels an output's grid has for each of its brain.
const GRID_PER_BRAIN_VOXEL: usize = 4;

/// On two threads: the registrations, and then what each frame costs.
const REGISTRATION_SECONDS: f64 = 90.0;
const SECONDS_PER_OUTPUT_VOXEL: f64 = 4e-7;
const SECONDS_PER_SCAN_VOXEL: f64 = 2e-7;
/// How many times more a voxel of the scan costs in MP-PCA.
const MPPCA_COST: usize = 10;

/// The most memory that an anatomy on this grid needs.
pub(super) fn anatomy_bytes(grid: &Grid) -> usize {
    (ANATOMY_READING_BYTES + ANATOMY_BYTES_PER_VOXEL * grid.len()).max(ANATOMY_STEPS_BYTES)
}

impl InspectedRun<'_> {
    /// What preprocessing and the analysis after it need.
    pub(crate) fn footprint(&self, preprocessor: &Preprocessor) -> Result<Footprint> {
        let frames = self.header.frames;
        let scan_voxels = self.header.grid.len();
        let voxels = self.output_voxels();
        let analysis = Footprint::new(GRID_PER_BRAIN_VOXEL * voxels, frames, voxels, preprocessor.analysis);

        let mut fixed = analysis.fixed.max(self.fixed_bytes());
        if let Some(anatomy) = &self.specification.inputs.anatomy {
            fixed = fixed.max(anatomy_bytes(&nifti::read_header(anatomy.inputs.image.path())?.grid));
        }
        // The scan before and after slice timing, its denoised versions, and the brain of the first space.
        let variants = self.mppca_strides.len();
        let matrices = SAMPLE_BYTES * frames * ((2 + variants) * scan_voxels + voxels);
        let per_frame = SECONDS_PER_OUTPUT_VOXEL * (voxels * (1 + variants)) as f64
            + SECONDS_PER_SCAN_VOXEL * (scan_voxels * (1 + MPPCA_COST * variants)) as f64;
        let spaces = self.specification.settings.spaces.len();
        let seconds = REGISTRATION_SECONDS + spaces as f64 * (analysis.seconds + frames as f64 * per_frame);
        Ok(Footprint { fixed, matrices: analysis.matrices.max(matrices), voxels, seconds })
    }

    /// The bytes that must stay in memory while the scan is worked on.
    pub(super) fn fixed_bytes(&self) -> usize {
        let frames = self.header.frames;
        let scan_voxels = self.header.grid.len();
        // MP-PCA works on a copy that cannot go to the work folder.
        let mppca = if self.mppca_strides.is_empty() { 0 } else { SAMPLE_BYTES * scan_voxels * frames };
        RUN_BYTES
            + BYTES_PER_OUTPUT_VOXEL * self.output_voxels()
            + BYTES_PER_SCAN_VOXEL * scan_voxels
            + BYTES_PER_FRAME_SQUARED * frames * frames
            + mppca
    }

    /// About how many voxels of an output are brain. In the scan's own space, that is up to a third of them.
    fn output_voxels(&self) -> usize {
        let settings = &self.specification.settings;
        let species = settings.protocol.species;
        let voxel_mm = settings.voxel_size.map_or(species.output_voxel_mm(), f64::from);
        let in_template = (BRAIN_MM3 * (species.brain_size() / voxel_mm).powi(3)) as usize;
        in_template.max(self.header.grid.len() / 3)
    }
}
