//! MP-PCA as a step of a recipe, with its maps and the figures of Diao et al. (2021).

use anyhow::Result;
use restmap_core::image::Series;
use restmap_core::journal::Journal;
use restmap_core::numeric::summary::{correlation, mean, quantile};
use restmap_core::quality;
use restmap_io::json;
use restmap_io::nifti::{self, Scan};
use restmap_signal::denoise::mppca::{self, Denoised};

use super::job::Job;
use super::prepare::{Bench, Byproducts};
use super::unit::Spec;
use crate::report::chart::{Lines, Trace};
use crate::report::exhibit::{Carpet, Exhibit};
use crate::report::svg::short;
use crate::store::preprocessed;

pub(crate) fn describe(stride: usize, journal: &mut Journal) {
    let patches = if stride == 1 { "around each voxel".into() } else { format!("at every {stride} voxels") };
    journal.method(format!(
        "Thermal noise was removed by MP-PCA in patches of 5×5×5 voxels {patches} [@veraart2016; @cordero2019]."
    ));
}

/// The scan that preprocessing denoised before it interpolated, if it did.
pub(super) fn done_before<'a>(job: &Job<'a>, stride: usize) -> Option<&'a preprocessed::Denoised> {
    job.run.own_preprocessing.as_ref()?.denoised.iter().find(|files| files.stride == stride)
}

fn read(bench: &Bench, series: &Series, files: &preprocessed::Denoised) -> Result<Denoised> {
    let (scan, brain) = (Scan::open(std::slice::from_ref(&files.scan))?, series.domain().voxels()?);
    anyhow::ensure!(
        scan.header.grid.matches(brain.grid()) && scan.header.frames == bench.job.scan.header.frames,
        "{} does not have the grid and the frames of the preprocessed scan",
        files.scan.display()
    );
    let mut builder = series.builder();
    scan.stream(scan.header.frames, |number, frame| {
        let values = frame.to_vec();
        if number < bench.data.dummy {
            Ok(())
        } else {
            builder.push(&Vec::from_iter(brain.indices().map(|index| values[index].into())))
        }
    })?;
    let map = |path| nifti::read_volume(path).map(|map| map.at(brain));
    Ok(Denoised { series: builder.finish_whole()?, sigma: map(&files.sigma)?, rank: map(&files.rank)? })
}

pub(super) fn denoise(bench: &Bench, series: &Series, stride: usize, own: &mut Byproducts) -> Result<Series> {
    let (job, brain) = (bench.job, series.domain().voxels()?);
    job.progress.report("MP-PCA", 0.6)?;
    let (result, before, exhibits) = if let Some(files) = done_before(job, stride) {
        own.journal.append(&files.journal);
        (read(bench, series, files)?, quality::assess(series)?.tsnr, json::read(&files.figures)?)
    } else {
        describe(stride, &mut own.journal);
        if job.run.entities.get("space").is_some() {
            own.journal.warn("MP-PCA belongs before any interpolation, but this scan has a space, so it was probably resampled; its noise is then correlated and will be underrated");
        }
        let result = mppca::denoise(series, stride, &|share| job.progress.report("MP-PCA", share))?;
        let (before, exhibits) = assess(series, &result, job.tr_s, &mut own.journal)?;
        (result, before, exhibits)
    };
    own.exhibits.extend(exhibits);
    for (stat, description, values) in [
        ("sigma", "The standard deviation of the noise that MP-PCA found", &result.sigma),
        ("rank", "The number of components that MP-PCA kept", &result.rank),
        ("rawtsnr", "Mean over standard deviation in time, before MP-PCA", &before),
    ] {
        let mut bytes = Vec::new();
        nifti::write_volume(&mut bytes, &brain.unmask(values))?;
        own.files.push((Spec::map(stat, description).entity("stat", stat), bytes));
    }
    Ok(result.series)
}

/// The tSNR before denoising, and figures of what was removed.
pub(crate) fn assess(
    series: &Series,
    result: &Denoised,
    tr_s: f64,
    journal: &mut Journal,
) -> Result<(Vec<f32>, Vec<Exhibit>)> {
    let [before, after] = [quality::assess(series)?.tsnr, quality::assess(&result.series)?.tsnr];
    let treated: Vec<usize> = (0..before.len()).filter(|&column| result.sigma[column] > 0.0).collect();
    anyhow::ensure!(!treated.is_empty(), "MP-PCA found no patch with enough voxels in the brain mask");
    if treated.len() < before.len() {
        journal.note(format!(
            "{} voxels have too few neighbours in the mask for MP-PCA and were left as they are",
            before.len() - treated.len()
        ));
    }
    let sample: Vec<usize> = treated.iter().copied().step_by(treated.len().div_ceil(3000)).collect();
    let mut residuals = series.read(&sample)? - result.series.read(&sample)?;
    restmap_core::numeric::summary::standardise_columns(&mut residuals);
    residuals *= (series.frames() as f64).sqrt();
    let mut counts = [0.0_f64; 16];
    residuals
        .iter()
        .for_each(|value| counts.get_mut((value.abs() * 4.0) as usize).into_iter().for_each(|count| *count += 1.0));
    let point =
        |(bin, count): (usize, &f64)| (((bin as f64 + 0.5) / 4.0).powi(2), (2.0 * count / residuals.len() as f64).ln());
    let (squares, logs): (Vec<f64>, Vec<f64>) =
        counts.iter().enumerate().filter(|(_, count)| **count > 0.0).map(point).unzip();
    let gaussian =
        Trace::new("Gaussian", [0.0, 15.0].map(|square| (square, -0.5 * (square + std::f64::consts::TAU.ln()))));
    let traces = vec![
        gaussian,
        Trace { dots: true, ..Trace::new("removed", squares.iter().copied().zip(logs.iter().copied())) },
    ];
    let summary = format!(
        "MP-PCA raised the median tSNR from {} to {}; what it removed has a kurtosis of {}, where a Gaussian has 3",
        short(quantile(before.iter().copied(), 0.5)),
        short(quantile(after, 0.5)),
        short(mean(residuals.iter().map(|value| value.powi(4))))
    );
    let caption = format!(
        "{summary}. The dots lie on a line (r = {}) if only Gaussian noise was removed.",
        short(correlation(&squares, &logs))
    );
    journal.note(summary);
    let few =
        residuals.select(ndarray::Axis(1), &Vec::from_iter((0..sample.len()).step_by(sample.len().div_ceil(220))));
    let exhibits = vec![
        Exhibit::lines(
            "Normality of what MP-PCA removed",
            &caption,
            Lines { tall: true, ..Lines::new("(residual / SD)²", "ln density", traces) },
        ),
        Exhibit::carpet(
            "What MP-PCA removed",
            "It should show no structure.",
            Carpet::new(&few, &[("brain".into(), few.ncols())], tr_s),
        ),
    ];
    Ok((before, exhibits))
}
