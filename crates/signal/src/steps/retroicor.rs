//! RETROICOR: removes what is locked to the phase of the pulse and of the breath (Glover et al., 2000).
//!
//! Where the scan still has the slices in which it was acquired, each slice gets the phases of its own moment.

use anyhow::Result;
use ndarray::{Array2, Axis, s};
use restmap_core::image::Series;
use restmap_core::numeric::projection::{basis_beyond, polynomials, remove_span};
use restmap_core::units::Seconds;

use super::{Change, PreparedScan, Step};
use crate::denoise::cleaner::TREND_DEGREE;
use crate::inputs::{Need, Supplies};
use crate::method::{About, Reference, Results};
use crate::recipe::{Key, Recipe};

const IS_ON: Key<bool> = Key::new(
    "retroicor",
    "First remove what is locked to pulse and breathing, from the _physio.tsv.gz recordings",
    || false,
)
.with_flag("retroicor");

const GLOVER_2000: Reference = Reference {
    key: "glover2000",
    author: "Glover, GH and Li, TQ and Ress, D",
    year: 2000,
    title: "Image-based method for retrospective correction of physiological motion effects in fMRI: RETROICOR",
    journal: "Magnetic Resonance in Medicine",
    volume: 44,
    pages: "162-167",
};

#[derive(Debug)]
pub struct Retroicor;

impl Step for Retroicor {
    fn about() -> About {
        About {
            names: &["retroicor"],
            summary: "Regresses out the cardiac and respiratory phases, slice by slice where that is possible",
            keys: &[&IS_ON],
            references: &[GLOVER_2000],
            ..About::DEFAULT
        }
    }

    fn from_recipe(recipe: &Recipe) -> Option<Self> {
        recipe.get(&IS_ON).then_some(Self)
    }

    fn needs(&self) -> Vec<Need> {
        vec![Need::Physiology]
    }

    fn apply(&self, scan: &PreparedScan, supplies: &dyn Supplies, results: &mut Results) -> Result<Change> {
        let series = scan.series;
        let physiology = supplies.physiology()?;
        let slices = if series.domain().space().has_acquired_slices() { supplies.slice_times()? } else { None };
        let timing = if slices.is_some() { "at each slice's own time" } else { "at one time for all slices" };
        results.journal.method(format!(
            "Sines and cosines of the cardiac and respiratory phases, of orders 1 and 2, were first removed {timing} \
             (RETROICOR) [@glover2000]."
        ));

        // Orthogonal to the trends, which each measure treats in its own way.
        let trends = polynomials(series.frames(), TREND_DEGREE);
        let basis_at = |offset: &Seconds| basis_beyond(&trends, &physiology.retroicor(*offset));
        let basis = basis_at(&physiology.reference)?;
        let remove = move |block: &mut Array2<f64>| remove_span(&basis, block);
        let cleaned = match slices {
            Some(slices) => {
                let bases = slices.offsets.iter().map(basis_at).collect::<Result<Vec<_>>>()?;
                // The slices' terms alias to the same frequencies, so those of one moment cost what any slice's do.
                remove_by_slice(series, slices.axis, &bases)?.having_undergone(remove)
            }
            None => series.map_in_time(remove)?,
        };
        Ok(Change::Series(cleaned))
    }
}

/// Removes from each voxel the span of its slice's basis.
fn remove_by_slice(series: &Series, axis: usize, bases: &[Array2<f64>]) -> Result<Series> {
    let mask = series.domain().voxels()?;
    series.map(|locations, block| {
        let slice_of = |column: usize| mask.grid().position(mask.index(locations.start + column))[axis];
        let columns: Vec<usize> = (0..locations.len()).collect();
        for in_slice in columns.chunk_by(|&a, &b| slice_of(a) == slice_of(b)) {
            let first = in_slice[0];
            let mut part = block.select(Axis(1), in_slice).as_standard_layout().into_owned();
            remove_span(&bases[slice_of(first)], &mut part);
            block.slice_mut(s![.., first..first + in_slice.len()]).assign(&part);
        }
    })
}
