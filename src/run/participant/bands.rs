//! `--measures bands`: Chen's diagnostics for one pipeline.

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::image::Smoother;
use restmap_core::image::region::Region;
use restmap_core::journal::{Journal, enumerate};
use restmap_core::numeric::band::Band;
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::summary::{correlation, mean};
use restmap_io::bids::name::capitalised;
use restmap_io::tsv::{self, Tsv};
use restmap_signal::measures::bands::{self, KEPT_HZ, Probe};
use restmap_signal::measures::connectivity::region_means;

use super::pipeline::{Model, Shared};
use super::request::Extra;
use super::unit::{Spec, Unit};
use crate::report::exhibit::{Content, Exhibit};
use crate::report::svg::short;

/// A band whose variance grows by more than this has had noise put into it.
const TOLERATED_RATIO: f64 = 1.01;

pub(super) fn write(
    shared: &Shared,
    unit: &Unit,
    model: &Model,
    smoother: &Smoother,
    journal: &mut Journal,
) -> Result<Exhibit> {
    let (job, series, settings, product) = (shared.job, shared.series, &model.recipe.connectivity, Extra::Bands.key());
    let (nyquist, regressors, mut own) = (0.5 / job.tr_s, model.design.matrix(series.frames()), Journal::default());
    let mut bands = Vec::new();
    for (name, band) in &settings.diagnostic_bands {
        let clipped = if band.reaches_nyquist(job.tr_s) { Band::new(band.low_hz(), f64::INFINITY)? } else { *band };
        if band.low_hz() < 0.98 * nyquist {
            bands.push((name, clipped));
        } else {
            own.note(format!(
                "the diagnostic band {name} ({band}) was left out, since the scan ends at {nyquist:.3} Hz"
            ));
        }
    }
    bands.sort_by(|a, b| a.1.low_hz().total_cmp(&b.1.low_hz()));
    own.method(format!(
        "The effect of regression was examined with ideal filters from {}: on the variance, on the seed maps, and on those of a \
         surrogate whose phases above {KEPT_HZ} Hz were scrambled voxel by voxel [@chen2017].",
        enumerate(bands.iter().map(|(_, band)| band))
    ));

    let placed = job.request.seeds.iter().zip(shared.placed.seed_regions()).filter(|(_, region)| region.is_covered());
    let (seeds, regions): (Vec<_>, Vec<Region>) = placed.map(|(seed, region)| (seed, region.clone())).unzip();
    let name = job.run.entities.to_string();
    let surrogate = (!seeds.is_empty())
        .then(|| bands::surrogate_scan(series, job.tr_s, job.settings.random_seed, &name))
        .transpose()?;
    let scrambled =
        bands::scrambled(&regressors, &mut Stream::new(job.settings.random_seed, &format!("regressors {name}"), 0));
    let probe = |band: Band, regressors| Probe::new(settings, band, regressors, &model.censoring, job.tr_s);
    let columns = shared.grey_columns("").unwrap_or_else(|_| (0..series.domain().len()).collect());
    let sample = series.read(&columns.iter().copied().step_by(columns.len().div_ceil(1000)).collect::<Vec<_>>())?;
    let whole = probe(Band::new(0.0, f64::INFINITY)?, &regressors)?.weights(&regressors, &sample)?;

    let mut summary = Tsv::new(["band", "low_hz", "high_hz", "variance_ratio", "share_raised"]);
    let (mut weights, mut rows) =
        (Tsv::new(["band", "regressor", "rms_weight", "rms_weight_whole_band", "r_with_whole_band"]), Vec::new());
    for (name, band) in bands {
        let (true_probe, random_probe) = (probe(band, &regressors)?, probe(band, &scrambled)?);
        let variants = [
            (Some(series), &true_probe, ["cleaned", "removed"], "the scan"),
            (surrogate.as_ref(), &true_probe, ["surrogate", "surrogateremoved"], "the surrogate"),
            (surrogate.as_ref(), &random_probe, ["random", "randomremoved"], "the surrogate with scrambled regressors"),
        ];
        for (scan, probe, stats, words) in
            variants.into_iter().filter_map(|(scan, probe, stats, words)| Some((scan?, probe, stats, words)))
        {
            let result = probe.run(scan, region_means(scan, &regions)?)?;
            if stats[0] == "cleaned" {
                let spec = Spec::map(
                    &format!("varratio{}", capitalised(name)),
                    &format!("Variance from {band} after regression over that before"),
                );
                unit.put_map(
                    spec.entity("band", name).entity("stat", "varratio").product(product),
                    shared.brain(),
                    &result.variance_ratio,
                )?;
                let ratios = || columns.iter().map(|&column| result.variance_ratio[column]);
                let (ratio, raised) = (mean(ratios()), mean(ratios().map(|ratio| f64::from(ratio > 1.0))));
                summary.row(
                    [name.clone()]
                        .into_iter()
                        .chain([band.low_hz(), band.high_hz(job.tr_s)?, ratio, raised].map(tsv::number)),
                );
                rows.push(vec![name.clone(), band.to_string(), short(ratio), format!("{:.0}%", 100.0 * raised)]);
                if ratio > TOLERATED_RATIO {
                    own.warn(format!("regression adds variance to the band {band}: {} times as much as before, so connectivity there can be spurious", short(ratio)));
                }
            }
            let maps = [(result.cleaned, stats[0], "left of"), (result.removed, stats[1], "removed from")];
            let maps: Vec<_> = maps
                .into_iter()
                .flat_map(|(maps, stat, part)| seeds.iter().zip(maps).map(move |(seed, z)| (seed, z, stat, part)))
                .collect();
            maps.into_par_iter().try_for_each(|(seed, z, stat, part)| {
                let measure = format!("band{}{}{}", capitalised(name), capitalised(stat), capitalised(&seed.name));
                let spec = Spec::map(
                    &measure,
                    &format!("Fisher's z with the seed {} from {band}, in what regression {part} {words}", seed.name),
                );
                unit.put_map(
                    spec.entity("seed", &seed.name).entity("band", name).entity("stat", stat).product(product),
                    shared.brain(),
                    &smoother.apply(z),
                )
            })?;
        }
        for ((regressor, own), whole) in
            model.design.names.iter().zip(true_probe.weights(&regressors, &sample)?.rows()).zip(whole.rows())
        {
            let [size, whole_size] = [own, whole].map(|row| mean(row.iter().map(|weight| weight * weight)).sqrt());
            weights.row(
                [name.clone(), regressor.clone()]
                    .into_iter()
                    .chain([size, whole_size, correlation(&own.to_vec(), &whole.to_vec())].map(tsv::number)),
            );
        }
    }
    let spec =
        |stat: &str, description: &str| Spec::new("bands.tsv", description).entity("stat", stat).product(product);
    unit.put_bytes(
        spec(
            "variance",
            "Variance after over before regression: its mean over grey matter, and the share of voxels above 1",
        ),
        &summary.into_bytes(),
    )?;
    unit.put_bytes(
        spec(
            "weights",
            "The weights of a fit within each band, over up to 1000 grey-matter voxels, beside those of the whole band",
        ),
        &weights.into_bytes(),
    )?;
    journal.append_about(product, own);
    let header = ["band", "frequencies", "variance after / before", "voxels above 1"].map(String::from).into();
    Ok(Exhibit {
        title: "What regression does to each band".into(),
        caption: String::new(),
        content: Content::Table { header, rows },
    })
}
