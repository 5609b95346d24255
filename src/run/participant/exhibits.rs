//! The figures of a run that need its time series.

use ndarray::Array2;
use restmap_core::numeric::spectrum::{Fourier, amplitude_sums};
use restmap_signal::denoise::cleaner::Cleaner;

use super::pipeline::{Model, Shared};
use crate::report::chart::{Lines, Trace};
use crate::report::exhibit::{Carpet, Exhibit};

pub(super) fn all(shared: &Shared, model: &Model, cleaner: Option<&Cleaner>, dvars_after: &[f64]) -> Vec<Exhibit> {
    let (tr_s, sample) = (shared.job.tr_s, &shared.sample);
    let over_time = |name: &str, values: &[f64]| Trace::regular(name, 0.0, tr_s, values.iter().copied());
    let censored = model.censoring.censored().iter().enumerate().filter(|(_, censored)| **censored);
    let shaded: Vec<_> = censored.map(|(t, _)| [t as f64 - 0.5, t as f64 + 0.5].map(|frame| frame * tr_s)).collect();
    let chart = |unit: &str, traces| Lines {
        shaded: shaded.clone(),
        shaded_name: format!("censored ({})", shaded.len()),
        from_zero: true,
        ..Lines::new("time (s)", unit, traces)
    };

    let mut exhibits = Vec::new();
    if let Some(motion) = &shared.data.motion {
        let threshold = model.recipe.connectivity.fd_threshold_mm;
        let level = (threshold > 0.0).then(|| (format!("threshold, {threshold} mm"), threshold));
        let caption = "Censored frames are left out of connectivity. The amplitude measures use all frames.";
        exhibits.push(Exhibit::lines(
            "Framewise displacement",
            caption,
            Lines { level, ..chart("FD (mm)", vec![over_time("FD", &model.fd_mm)]) },
        ));
        for (title, unit, first, scale) in
            [("Translation", "mm", 0, 1.0), ("Rotation", "degrees", 3, 1.0_f64.to_degrees())]
        {
            let trace = |(axis, name): (usize, &str)| over_time(name, &(&motion.column(first + axis) * scale).to_vec());
            let traces = ["x", "y", "z"].into_iter().enumerate().map(trace).collect();
            exhibits.push(Exhibit::lines(title, "", Lines::new("time (s)", unit, traces)));
        }
    }
    let mut traces = vec![over_time("before", &shared.quality.dvars)];
    traces.extend(cleaner.map(|_| over_time("after denoising for connectivity", dvars_after)));
    let caption = "The root mean square change of the brain's voxels from frame to frame. A low-pass filter alone lowers it much.";
    exhibits.push(Exhibit::lines("DVARS", caption, chart("scan units", traces)));

    let caption =
        format!("{} voxels, each from −2 (black) to +2 (white) of its own standard deviation.", sample.series.ncols());
    exhibits.push(Exhibit::carpet(
        "Carpet plot before denoising",
        &caption,
        Carpet::new(&sample.series, &sample.groups, tr_s),
    ));
    let fourier = Fourier::new(sample.series.nrows());
    let spectrum = |name: &str, spectra: &Array2<f64>| {
        let step = 1.0 / (sample.series.nrows() as f64 * tr_s);
        let amplitude = |bin: usize| restmap_core::numeric::summary::mean(amplitude_sums(spectra, bin..bin + 1));
        Trace::regular(name, step, step, (0..spectra.nrows() / 2).map(amplitude))
    };
    let before = fourier.forward(&sample.series);
    let mut spectra = vec![spectrum("before", &before)];
    let residual = model.plan.as_ref().map(|plan| plan.residual_spectra(&sample.series, before));
    spectra.extend(residual.iter().map(|residual| spectrum("after regression for ALFF", residual)));
    if let Some(cleaner) = cleaner {
        let mut denoised = sample.series.clone();
        cleaner.apply(&mut denoised);
        spectra.push(spectrum("after denoising for connectivity", &fourier.forward(&denoised)));
        cleaner.censoring.blank(&mut denoised, f64::NAN);
        let caption = "The same voxels as denoised for connectivity, with censored frames in red. Vertical stripes that remain are shared noise.";
        exhibits.push(Exhibit::carpet(
            "Carpet plot after denoising",
            caption,
            Carpet::new(&denoised, &sample.groups, tr_s),
        ));
    } else if let Some(residual) = &residual {
        let carpet = Carpet::new(&fourier.inverse(residual), &sample.groups, tr_s);
        exhibits.push(Exhibit::carpet(
            "Carpet plot after denoising",
            "The same voxels after regression for ALFF.",
            carpet,
        ));
    }
    let band = if model.plan.is_some() { model.recipe.amplitude.band_hz } else { model.recipe.connectivity.band_hz };
    let lines = Lines {
        shaded: vec![[band.low_hz(), band.high_hz(tr_s).unwrap_or(0.5 / tr_s)]],
        shaded_name: band.to_string(),
        logarithmic: true,
        tall: true,
        ..Lines::new("frequency (Hz)", "amplitude (scan units)", spectra)
    };
    exhibits.push(Exhibit::lines("Spectra", "The mean amplitude spectrum of the voxels in the carpet plots.", lines));
    exhibits
}
