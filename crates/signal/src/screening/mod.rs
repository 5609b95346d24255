//! Checks that a scan is what the methods assume. They look at a few hundred locations, and so cost next to nothing.
//!
//! | module | finds |
//! | --- | --- |
//! | `intensities` | frames that hold no brain or are copies; a scan that has been demeaned, or scaled to unit variance |
//! | `motion` | motion that is all zero, or whose rotations are in degrees |
//! | `spectrum` | a scan that has been filtered |
//! | `tissues` | tissue maps that no brain would have |

mod intensities;
mod motion;
mod spectrum;
mod tissues;

use anyhow::Result;
use restmap_core::image::Series;
use restmap_core::journal::Journal;

use crate::inputs::RunInputs;

/// What follows the finding in each warning of a scan that was processed before. The group level knows them by it, in
/// the records of earlier releases too.
pub const USED_AS_IT_IS: &str = "; it was used as it is, but";

/// Enough for a steady median. With fewer locations than [`FEWEST_LOCATIONS`], nothing can be said.
const SAMPLED_LOCATIONS: usize = 256;
const FEWEST_LOCATIONS: usize = 30;

/// Warns of what changes the meaning of the results; an error for what would leave them none.
pub fn screen(series: &Series, run: &RunInputs, journal: &mut Journal) -> Result<()> {
    if let Some(motion) = &run.motion {
        motion::check(motion, run.species, journal);
    }
    let locations = spread_over(series.domain().len(), SAMPLED_LOCATIONS);
    if locations.len() < FEWEST_LOCATIONS {
        return Ok(());
    }
    let sample = series.read(&locations)?;
    let means: Vec<f64> = locations.iter().map(|&location| series.means()[location]).collect();
    intensities::check(&sample, &means, run.dummy_frames, journal)?;
    spectrum::check(&sample, series.timeline().unbroken()?, journal);
    if let Ok(brain) = series.domain().voxels() {
        tissues::check(&run.tissues, brain, run.species, journal);
    }
    Ok(())
}

/// At most `wanted` of so many locations, evenly spaced.
fn spread_over(count: usize, wanted: usize) -> Vec<usize> {
    let taken = wanted.min(count);
    (0..taken).map(|number| number * count / taken).collect()
}
