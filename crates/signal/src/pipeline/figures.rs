//! The figures of a run that need its time series: motion, DVARS, carpet plots and spectra.

use ndarray::Array2;
use restmap_core::figure::{Carpet, Figure, Lines, Trace};
use restmap_core::numeric::spectrum::{Fourier, amplitude_sums};
use restmap_core::numeric::summary::mean;

use super::DenoisedScan;
use crate::denoise::cleaner::Cleaner;

/// `cleaner` is there if the pipeline has connectivity results.
pub(super) fn all(scan: &DenoisedScan, cleaner: Option<&Cleaner>, dvars_after: &[f64]) -> Vec<Figure> {
    let mut figures = Vec::new();
    if let Some(motion) = &scan.run.motion {
        figures.push(displacement(scan));
        figures.push(three_axes(scan, "Translation", "mm", |axis| motion.column(axis).to_vec()));
        let degrees = |axis: usize| (&motion.column(3 + axis) * 1.0_f64.to_degrees()).to_vec();
        figures.push(three_axes(scan, "Rotation", "degrees", degrees));
    }
    figures.push(dvars(scan, cleaner.map(|_| dvars_after)));
    figures.extend(carpets_and_spectra(scan, cleaner));
    figures
}

fn over_time(scan: &DenoisedScan, name: &str, values: &[f64]) -> Trace {
    Trace::regular(name, 0.0, scan.series.repetition_time().0, values.iter().copied())
}

/// A chart over time with the censored frames shaded.
fn with_censoring(scan: &DenoisedScan, unit: &str, traces: Vec<Trace>) -> Lines {
    let step = scan.series.repetition_time().0;
    let censored = scan.censoring.censored();
    let span = |frame: usize| [(frame as f64 - 0.5) * step, (frame as f64 + 0.5) * step];
    Lines {
        shaded: (0..censored.len()).filter(|&frame| censored[frame]).map(span).collect(),
        shaded_name: format!("censored ({})", scan.censoring.censored_count()),
        from_zero: true,
        ..Lines::new("time (s)", unit, traces)
    }
}

fn displacement(scan: &DenoisedScan) -> Figure {
    let mut lines = with_censoring(scan, "FD (mm)", vec![over_time(scan, "FD", &scan.displacement_mm)]);
    let threshold = scan.recipe.connectivity.fd_threshold_mm;
    if threshold.is_positive() {
        lines.level = Some((format!("threshold, {threshold} mm"), threshold.0));
    }
    let caption = "Censored frames are left out of connectivity. The amplitude measures use all frames.";
    Figure::lines("Framewise displacement", caption, lines)
}

fn three_axes(scan: &DenoisedScan, title: &str, unit: &str, along: impl Fn(usize) -> Vec<f64>) -> Figure {
    let axes = ["x", "y", "z"].into_iter().enumerate();
    let traces = axes.map(|(axis, name)| over_time(scan, name, &along(axis))).collect();
    Figure::lines(title, "", Lines::new("time (s)", unit, traces))
}

fn dvars(scan: &DenoisedScan, after: Option<&[f64]>) -> Figure {
    let mut traces = vec![over_time(scan, "before", &scan.survey.quality.dvars)];
    if let Some(after) = after {
        traces.push(over_time(scan, "after denoising for connectivity", after));
    }
    let caption = "The root mean square change of the brain's voxels from frame to frame. A low-pass filter alone \
                   lowers it much.";
    Figure::lines("DVARS", caption, with_censoring(scan, "scan units", traces))
}

/// The survey's sample of voxels before and after denoising, in time and in frequency.
fn carpets_and_spectra(scan: &DenoisedScan, cleaner: Option<&Cleaner>) -> Vec<Figure> {
    const AFTER: &str = "Carpet plot after denoising";
    let sample = &scan.survey.sample.series;
    let caption =
        format!("{} voxels, each from −2 (black) to +2 (white) of its own standard deviation.", sample.ncols());
    let mut figures = vec![carpet(scan, "Carpet plot before denoising", &caption, sample.clone())];

    let fourier = Fourier::new(sample.nrows());
    let before = fourier.forward(sample);
    let mut traces = vec![mean_spectrum(scan, "before", &before)];
    let residual = scan.spectral.as_ref().map(|denoiser| denoiser.residual_spectra(sample, before));
    if let Some(residual) = &residual {
        traces.push(mean_spectrum(scan, "after regression for ALFF", residual));
    }
    if let Some(cleaner) = cleaner {
        let mut denoised = sample.clone();
        cleaner.apply(&mut denoised);
        traces.push(mean_spectrum(scan, "after denoising for connectivity", &fourier.forward(&denoised)));
        scan.censoring.blank(&mut denoised, f64::NAN);
        let caption = "The same voxels as denoised for connectivity, with censored frames in red. Vertical stripes \
                       that remain are shared noise.";
        figures.push(carpet(scan, AFTER, caption, denoised));
    } else if let Some(residual) = &residual {
        figures.push(carpet(scan, AFTER, "The same voxels after regression for ALFF.", fourier.inverse(residual)));
    }
    figures.push(spectra(scan, traces));
    figures
}

fn carpet(scan: &DenoisedScan, title: &str, caption: &str, series: Array2<f64>) -> Figure {
    let groups = scan.survey.sample.groups.clone();
    Figure::carpet(title, caption, Carpet { series, groups, repetition_time: scan.series.repetition_time() })
}

fn mean_spectrum(scan: &DenoisedScan, name: &str, spectra: &Array2<f64>) -> Trace {
    let step = scan.series.repetition_time().times(scan.series.frames()).rate().0;
    let amplitudes = (0..spectra.nrows() / 2).map(|bin| mean(amplitude_sums(spectra, bin..bin + 1)));
    Trace::regular(name, step, step, amplitudes)
}

fn spectra(scan: &DenoisedScan, traces: Vec<Trace>) -> Figure {
    let recipe = scan.recipe;
    let band = if scan.spectral.is_some() { recipe.amplitude.band_hz } else { recipe.connectivity.band_hz };
    let repetition_time = scan.series.repetition_time();
    let high = band.high(repetition_time).unwrap_or(repetition_time.nyquist());
    let lines = Lines {
        shaded: vec![[band.low().0, high.0]],
        shaded_name: band.to_string(),
        logarithmic: true,
        tall: true,
        ..Lines::new("frequency (Hz)", "amplitude (scan units)", traces)
    };
    Figure::lines("Spectra", "The mean amplitude spectrum of the voxels in the carpet plots.", lines)
}
