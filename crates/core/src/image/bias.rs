//! The N4 estimate of a smooth multiplicative bias (Tustison et al., 2010).
//!
//! In the logarithm, a bias blurs the histogram. Each iteration sharpens the histogram by deconvolution, takes what
//! that moves each voxel by as a sample of the bias, and adds a spline fit of those samples to the field.

use anyhow::{Result, ensure};
use rayon::prelude::*;
use realfft::RealFftPlanner;
use realfft::num_complex::Complex64;

use super::spline::Lattice;
use crate::image::{Mask, Volume};
use crate::numeric::summary::{mean, variance};

const BINS: usize = 200;
const PADDED: usize = 512;
const BLUR_FWHM: f64 = 0.15;
const WIENER_NOISE: f64 = 0.01;
const LEVELS: u32 = 4;
const ITERATIONS: usize = 50;
const TOLERANCE: f64 = 0.001;

/// The expected true value of each of some log intensities.
fn sharpened(values: &[f32], planner: &mut RealFftPlanner<f64>) -> Vec<f32> {
    let (low, high) = values.iter().fold((f32::MAX, f32::MIN), |(low, high), &value| (low.min(value), high.max(value)));
    let (low, width) = (f64::from(low), (f64::from(high - low) / (BINS - 1) as f64).max(1e-9));
    let offset = (PADDED - BINS) / 2;
    let place = |value: f32| {
        let at = (f64::from(value) - low) / width;
        (offset + at as usize, at.fract())
    };
    let mut histogram = vec![0.0; PADDED];
    for (bin, share) in values.iter().map(|&value| place(value)) {
        histogram[bin] += 1.0 - share;
        histogram[bin + 1] += share;
    }

    let (forward, inverse) = (planner.plan_fft_forward(PADDED), planner.plan_fft_inverse(PADDED));
    let transform = |mut signal: Vec<f64>| {
        let mut spectrum = forward.make_output_vec();
        forward.process(&mut signal, &mut spectrum).expect("buffers fit the plan");
        spectrum
    };
    let rate = 4.0 * std::f64::consts::LN_2 / (BLUR_FWHM / width).powi(2);
    let gaussian =
        |bin: usize| (rate / std::f64::consts::PI).sqrt() * (-rate * (bin.min(PADDED - bin) as f64).powi(2)).exp();
    let blur: Vec<f64> = transform((0..PADDED).map(gaussian).collect()).iter().map(|value| value.re).collect();
    let filtered = |signal: Vec<f64>, gain: &dyn Fn(f64) -> f64| {
        let mut spectrum: Vec<Complex64> =
            transform(signal).iter().zip(&blur).map(|(value, &blur)| value * gain(blur)).collect();
        let mut result = inverse.make_output_vec();
        inverse.process(&mut spectrum, &mut result).expect("buffers fit the plan");
        result
    };
    let truth: Vec<f64> =
        filtered(histogram, &|blur| blur / (blur * blur + WIENER_NOISE)).iter().map(|count| count.max(0.0)).collect();
    let moments =
        truth.iter().enumerate().map(|(bin, count)| count * (low + (bin as f64 - offset as f64) * width)).collect();
    let (moments, counts) = (filtered(moments, &|blur| blur), filtered(truth, &|blur| blur));
    let expected = |bin: usize| if counts[bin] == 0.0 { 0.0 } else { moments[bin] / counts[bin] };
    values
        .iter()
        .map(|&value| place(value))
        .map(|(bin, share)| (expected(bin) * (1.0 - share) + expected(bin + 1) * share) as f32)
        .collect()
}

/// The bias at the voxels of `wanted`, estimated from those of `sample` and with geometric mean 1 over them. Both masks
/// lie on the image's grid.
pub fn field(image: &Volume, sample: &Mask, wanted: &Mask) -> Result<Vec<f32>> {
    field_in_levels(image, sample, wanted, LEVELS)
}

/// An image divided by its bias, which is estimated within a mask on voxels of `voxel_mm`. Each level halves the
/// spline's spans.
pub fn corrected(image: &Volume, sample: &Mask, voxel_mm: f64, levels: u32) -> Result<Volume> {
    let coarse = image.coarsened(voxel_mm)?;
    let (sample, whole) = (sample.carried(&coarse.grid, |point| point), Mask::from_fn(&coarse.grid, |_| true));
    let bias = whole.unmask(&field_in_levels(&coarse, &sample, &whole, levels)?);
    Ok(Volume::from_fn(&image.grid, |index| image.data[index] / bias.extended(image.grid.centre(index))))
}

fn field_in_levels(image: &Volume, sample: &Mask, wanted: &Mask, depth: u32) -> Result<Vec<f32>> {
    let indices: Vec<usize> = sample.indices().filter(|&index| image.data[index] > 0.0).collect();
    ensure!(
        indices.len() >= 30,
        "the bias field needs positive intensities in its mask, and only {} voxels have them",
        indices.len()
    );
    let positions: Vec<[usize; 3]> = indices.iter().map(|&index| image.grid.position(index)).collect();
    let mut corrected: Vec<f32> = indices.iter().map(|&index| image.data[index].ln()).collect();
    let (mut planner, mut levels, mut level_of_sample) = (RealFftPlanner::new(), Vec::new(), 0.0);
    for level in 0..depth {
        let lattice = Lattice::new(image.grid.dims(), [1 << level; 3]);
        let mut total = vec![0.0; lattice.len()];
        for _ in 0..ITERATIONS {
            let moved: Vec<f32> =
                corrected.iter().zip(sharpened(&corrected, &mut planner)).map(|(value, truth)| value - truth).collect();
            let controls = lattice.approximate(&positions, &moved);
            let change: Vec<f32> =
                positions.par_iter().with_min_len(2048).map(|&position| lattice.value(&controls, position)).collect();
            total.iter_mut().zip(controls).for_each(|(total, control)| *total += control);
            corrected.iter_mut().zip(&change).for_each(|(value, change)| *value -= change);
            level_of_sample += mean(change.iter().copied()) as f32;
            let factors: Vec<f32> = change.iter().map(|change| (-change).exp()).collect();
            if variance(factors.iter().copied()).sqrt() / mean(factors.iter().copied()) < TOLERANCE {
                break;
            }
        }
        levels.push((lattice, total));
    }
    let at = |column: usize| {
        let position = image.grid.position(wanted.index(column));
        (levels.iter().map(|(lattice, controls)| lattice.value(controls, position)).sum::<f32>() - level_of_sample)
            .exp()
    };
    Ok((0..wanted.len()).into_par_iter().map(at).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::Grid;

    #[test]
    fn a_planted_field_is_recovered_over_two_tissues() {
        let whole = Mask::from_fn(&Grid::axis_aligned([20; 3], 1.0, [0.0; 3]).unwrap(), |_| true);
        let planted = |index: usize| (0.015 * (whole.grid().centre(index)[0] - 9.5)).exp() as f32;
        let image = whole.unmask(
            &(0..whole.len())
                .map(|index| planted(index) * if index % 3 == 0 { 100.0 } else { 160.0 })
                .collect::<Vec<_>>(),
        );
        let found = field(&image, &whole, &whole).unwrap();
        assert!(found.iter().enumerate().all(|(index, value)| (value / planted(index) - 1.0).abs() < 0.02));
    }
}
