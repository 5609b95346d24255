//! Checks that a scan is what the methods assume. They look at a few hundred locations, and so cost next to nothing.
//!
//! | module | finds |
//! | --- | --- |
//! | `intensities` | frames that hold no brain or are copies; a scan that has been demeaned, or scaled to unit variance |
//! | `spectrum` | a scan that has been filtered |
//! | `tissues` | tissue maps that no brain would have |

mod intensities;
mod spectrum;
mod tissues;

use anyhow::Result;
use restmap_core::image::Series;
use restmap_core::journal::Journal;

use crate::inputs::RunInputs;

/// Enough for a steady median. With fewer locations than [`FEWEST_LOCATIONS`], nothing can be said.
const SAMPLED_LOCATIONS: usize = 256;
const FEWEST_LOCATIONS: usize = 30;

/// Warns of what changes the meaning of the results; an error for what would leave them none.
pub fn screen(series: &Series, run: &RunInputs, journal: &mut Journal) -> Result<()> {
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
