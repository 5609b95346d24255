//! ReHo, VMHC and lag.

use anyhow::Result;
use restmap_core::journal::Journal;
use restmap_signal::denoise::cleaner::Cleaner;
use restmap_signal::measures::{homogeneity, homotopy, lag};

use super::pipeline::{Model, NamedMaps, Shared};
use super::request::Extra;
use super::unit::{Spec, Unit};

pub(super) fn write(
    shared: &Shared,
    unit: &Unit,
    model: &Model,
    cleaner: &Cleaner,
    journal: &mut Journal,
) -> Result<NamedMaps> {
    let (mut named, tr_s) = (NamedMaps::new(), shared.job.tr_s);
    for &extra in &shared.job.request.extras {
        let mut own = Journal::default();
        let (description, map) = match extra {
            Extra::Bands => continue,
            Extra::Reho => {
                let size = model.recipe.connectivity.reho_neighbours;
                own.method(format!("Regional homogeneity is Kendall's W, corrected for ties, of the denoised series of {size} neighbouring voxels [@zang2004]."));
                if model.recipe.early_smooth_fwhm_mm + model.recipe.early_smooth_voxels > 0.0 {
                    own.warn("ReHo was computed from a smoothed scan, which raises it everywhere");
                }
                (
                    "Kendall's W of each voxel with its neighbours in the mask; not smoothed",
                    homogeneity::reho(shared.series, cleaner, size)?,
                )
            }
            Extra::Vmhc => {
                own.method(
                    "Homotopic connectivity is Fisher's z of each voxel with its mirror image about x = 0 [@zuo2010].",
                );
                let space = shared.job.run.entities.get("space");
                if !space.is_some_and(|space| space.ends_with("Sym")) {
                    own.warn(format!(
                        "VMHC needs a symmetric template, and {} is not known to be one",
                        space.unwrap_or("the scan's own space")
                    ));
                }
                (
                    "Fisher's z with the mirrored voxel; NaN on the midline and where the mirror image is outside the mask",
                    homotopy::vmhc(shared.voxels, cleaner)?,
                )
            }
            Extra::Lag => {
                let reach_s = crate::report::svg::short(lag::reach(tr_s) as f64 * tr_s);
                own.method(format!(
                    "Lag is the peak, refined by a parabola, of each voxel's cross-correlation with the mean of the grey matter within \
                     ±{reach_s} s, over pairs of kept frames [@siegel2016]."
                ));
                let map = lag::lag(shared.voxels, &shared.grey_columns("lag")?, cleaner, tr_s)?;
                let undefined = 100.0 * map.iter().filter(|value| value.is_nan()).count() as f64 / map.len() as f64;
                own.note(format!(
                    "{undefined:.0}% of the voxels have no lag, since their best match is at the end of the range"
                ));
                (
                    "Seconds by which a voxel is later than the grey-matter mean; NaN where the peak is at the end of the range",
                    map,
                )
            }
        };
        unit.put_map(
            Spec::map(extra.key(), description).entity("stat", extra.key()).product(extra.key()),
            shared.brain(),
            &map,
        )?;
        journal.append_about(extra.key(), own);
        named.push((extra.key().into(), map));
    }
    Ok(named)
}
