//! Seed maps, region matrices and the denoised scan.

use anyhow::{Context, Result};
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::image::region::Region;
use restmap_core::image::{Series, Smoother};
use restmap_core::journal::{Journal, enumerate_some};
use restmap_core::numeric::from_columns;
use restmap_core::numeric::summary::{correlation_matrix, mean};
use restmap_core::targets::Target;
use restmap_io::nifti::{Content, Writer};
use restmap_io::tsv::{self, Tsv};
use restmap_signal::denoise::cleaner::{self, Cleaner};
use restmap_signal::denoise::recipe::RegionSignal;
use restmap_signal::measures::connectivity::{Seeds, eigenvariate, region_means, voxelwise};

use super::Request;
use super::pipeline::{Model, NamedMaps, Shared, smoothing_clause};
use super::request::{DENOISED, atlas_product, seed_product};
use super::unit::{Spec, Unit};
use crate::store::record::Role;

/// A target's regions in this scan, and their mean series before denoising.
struct Regions {
    regions: Vec<Region>,
    means: Array2<f64>,
}

/// The seeds and atlases of the request, in its order.
pub(super) struct Placed {
    seeds: Vec<Regions>,
    atlases: Vec<Regions>,
}

impl Placed {
    /// `grey` is each column's grey-matter probability.
    pub(super) fn new(request: &Request, series: &Series, grey: Option<&[f32]>) -> Result<Self> {
        let place = |target: &Target| {
            let mut regions = target.place(series.domain().voxels()?);
            for (node, region) in target.nodes.iter().zip(&mut regions) {
                if let Some(rule) = node.grey {
                    rule.apply(
                        region,
                        grey.with_context(|| {
                            format!(
                                "the region {} is limited to grey matter, and the run has no GM probability map",
                                node.name
                            )
                        })?,
                    );
                }
            }
            Ok(Regions { means: region_means(series, &regions)?, regions })
        };
        let place_all = |targets: &[Target]| targets.par_iter().map(place).collect::<Result<_>>();
        Ok(Self { seeds: place_all(&request.seeds)?, atlases: place_all(&request.atlases)? })
    }

    pub(super) fn seed_regions(&self) -> impl Iterator<Item = &Region> {
        self.seeds.iter().map(|seed| &seed.regions[0])
    }
}

impl Regions {
    /// The denoised series; NaN for a region that is not covered.
    fn denoised(&self, scan: &Series, signal: RegionSignal, cleaner: &Cleaner) -> Result<Array2<f64>> {
        let mut series = self.means.mapv(|value| if value.is_nan() { 0.0 } else { value });
        match signal {
            RegionSignal::Mean => cleaner.apply(&mut series),
            RegionSignal::Eigenvariate => {
                let first = |region: &Region| {
                    if region.is_covered() {
                        eigenvariate(scan, &region.columns, cleaner)
                    } else {
                        Ok(vec![0.0; scan.frames()])
                    }
                };
                series = from_columns(scan.frames(), &self.regions.par_iter().map(first).collect::<Result<Vec<_>>>()?);
            }
        }
        series.zip_mut_with(&self.means, |value, mean| *value = if mean.is_nan() { f64::NAN } else { *value });
        Ok(series)
    }
}

fn signal_words(signal: RegionSignal) -> &'static str {
    if signal == RegionSignal::Mean { "mean series" } else { "first eigenvariate" }
}

/// The denoised series of the seeds that are covered, and the number of each of those in the request.
pub(super) fn seed_courses(shared: &Shared, model: &Model, cleaner: &Cleaner) -> Result<(Array2<f64>, Vec<usize>)> {
    let covered: Vec<usize> = (0..shared.placed.seeds.len())
        .filter(|&seed| shared.job.request.seed_maps && shared.placed.seeds[seed].regions[0].is_covered())
        .collect();
    let course = |&seed: &usize| {
        Ok(shared.placed.seeds[seed]
            .denoised(shared.series, model.recipe.connectivity.region_signal, cleaner)?
            .column(0)
            .to_vec())
    };
    Ok((from_columns(shared.series.frames(), &covered.par_iter().map(course).collect::<Result<Vec<_>>>()?), covered))
}

/// Writes what needs every voxel denoised. Returns the maps, and DVARS after denoising.
pub(super) fn write_voxelwise(
    shared: &Shared,
    unit: &Unit,
    model: &Model,
    cleaner: &Cleaner,
    smoother: &Smoother,
    journal: &mut Journal,
) -> Result<(NamedMaps, Vec<f64>)> {
    let (request, fwhm_mm) = (&shared.job.request, model.recipe.smooth_fwhm_mm);
    journal.method(cleaner::describe(&model.recipe.connectivity));
    let (mut usable, signal) = (Vec::new(), signal_words(model.recipe.connectivity.region_signal));
    for (seed, placed) in request.seeds.iter().zip(&shared.placed.seeds).filter(|_| request.seed_maps) {
        let (mut own, region) = (seed.journal.clone(), &placed.regions[0]);
        if region.is_covered() {
            own.method(format!(
                "The {signal} of the seed {} ({}) was correlated with every voxel over the kept frames, and the map was \
                 Fisher-transformed{}.",
                seed.name,
                seed.phrase,
                smoothing_clause(fwhm_mm)
            ));
            usable.push((seed, region));
        } else {
            own.warn(format!(
                "the seed {} has no map: {:.0}% of it lies in the brain mask, under 50%",
                seed.name,
                100.0 * region.coverage()
            ));
        }
        journal.append_about(&seed_product(seed), own);
    }
    let seeds = Seeds::new(seed_courses(shared, model, cleaner)?.0, &cleaner.censoring);
    let result = voxelwise(shared.voxels, cleaner, &seeds)?;
    if request.save_denoised {
        write_scan(shared, unit, &shared.voxels.map(|_, block| cleaner.apply(block))?)?;
    }
    let write = |((seed, region), z): ((&Target, &Region), Vec<f32>)| {
        let (name, z) = (format!("seed{}", seed.name), smoother.apply(z));
        let spec = Spec::map(&name, &format!("Fisher's z of the correlation with {}", seed.phrase));
        let spec = spec.entity("seed", &seed.name).entity("stat", "fisherz").product(&seed_product(seed));
        let spec = spec.field("SeedVoxels", region.columns.len()).field("SeedCoverage", region.coverage());
        unit.put_map(
            spec.field("SmoothingFWHM", fwhm_mm).field("DegreesOfFreedom", cleaner.degrees_of_freedom),
            shared.brain(),
            &z,
        )?;
        Ok((name, z))
    };
    Ok((usable.into_par_iter().zip(result.seed_maps).map(write).collect::<Result<_>>()?, result.dvars))
}

fn write_scan(shared: &Shared, unit: &Unit, denoised: &Series) -> Result<()> {
    let description = "The scan as denoised for connectivity, without its mean and its dummy frames. Censored \
                       frames are still there, so that the time axis is true; frames.tsv marks them";
    let spec =
        Spec::new("bold.nii.gz", description).role(Role::Denoised).product(DENOISED).field("SkullStripped", true);
    unit.put(spec.field("TaskName", shared.job.run.entities.get("task")), |output| {
        let brain = denoised.domain().voxels()?;
        let mut writer =
            Writer::new(output, brain.grid(), Content::Float32, Some((denoised.frames(), shared.job.tr_s)))?;
        denoised.for_each_frames(|frames| writer.volumes(&frames, |frame| brain.unmask(frame).data))?;
        writer.finish()
    })
}

/// Writes each atlas's series, matrix and region table.
pub(super) fn write_atlases(
    shared: &Shared,
    unit: &Unit,
    model: &Model,
    cleaner: &Cleaner,
    maps: &NamedMaps,
    journal: &mut Journal,
) -> Result<()> {
    let signal = model.recipe.connectivity.region_signal;
    for (atlas, placed) in shared.job.request.atlases.iter().zip(&shared.placed.atlases) {
        let names: Vec<String> = atlas.nodes.iter().map(|node| node.name.clone()).collect();
        let (product, mut own) = (atlas_product(atlas), atlas.journal.clone());
        own.method(format!(
            "The {} of each region of {} ({}) was correlated with every other over the kept frames; a region with \
             less than half of its volume in the brain mask was left out.",
            signal_words(signal),
            atlas.name,
            atlas.phrase
        ));
        let missing: Vec<_> = names
            .iter()
            .zip(&placed.regions)
            .filter(|(_, region)| !region.is_covered())
            .map(|(name, _)| name)
            .collect();
        if !missing.is_empty() {
            let (some, all) = (missing.len(), names.len());
            own.warn(format!(
                "{some} of the {all} regions of {} are under 50% covered and are n/a: {}",
                atlas.name,
                enumerate_some(&missing)
            ));
        }
        journal.append_about(&product, own);

        let spec =
            |ending, description: &str| Spec::new(ending, description).entity("atlas", &atlas.name).product(&product);
        let mut series = placed.denoised(shared.series, signal, cleaner)?;
        let r = correlation_matrix(&series, cleaner.censoring.kept());
        cleaner.censoring.blank(&mut series, f64::NAN);
        let file = spec(
            "timeseries.tsv",
            &format!("Each region's denoised {}; n/a where censored or not covered", signal_words(signal)),
        )
        .entity("stat", "mean");
        let (courses, matrix) = rayon::join(|| tsv::columns(&names, &series), || tsv::relation(&names, &r));
        unit.put_bytes(file.field("SamplingFrequency", 1.0 / shared.job.tr_s), &courses)?;
        let file = spec("relmat.tsv", "Pearson's r between the regions").entity("stat", "pearsoncorrelation");
        let file =
            file.field("DegreesOfFreedom", cleaner.degrees_of_freedom).role(Role::Matrix { atlas: atlas.name.clone() });
        unit.put_bytes(file, &matrix)?;

        let header = ["index", "name", "network", "x", "y", "z", "voxels", "coverage"];
        let mut table = Tsv::new(header.into_iter().chain(maps.iter().map(|(name, _)| name.as_str())));
        for (node, region) in atlas.nodes.iter().zip(&placed.regions) {
            let columns = if region.is_covered() { &region.columns[..] } else { &[] };
            let means = maps.iter().map(|(_, map)| mean(columns.iter().map(|&column| map[column])));
            let numbers = node.centre.into_iter().chain([region.columns.len() as f64, region.coverage()]).chain(means);
            let texts = [node.index.to_string(), node.name.clone(), node.network.clone().unwrap_or_default()];
            table.row(texts.into_iter().chain(numbers.map(tsv::number)));
        }
        let file = spec(
            "regions.tsv",
            "Each region's centre in mm, its voxels in the brain mask, their share of it, and its mean in each map",
        );
        unit.put_bytes(file.role(Role::Regions { atlas: atlas.name.clone() }), &table.into_bytes())?;
    }
    Ok(())
}
