//! Haemodynamic lag: when each voxel best matches the grey-matter mean (Siegel et al., 2016).

use anyhow::Result;
use ndarray::Array2;
use restmap_core::image::Series;
use restmap_core::numeric::linalg::product;
use restmap_core::numeric::summary::{mean, vertex};

use crate::denoise::cleaner::Cleaner;

/// How many frames the search reaches to either side: four, and at least 8 s.
pub fn reach(tr_s: f64) -> usize {
    ((8.0 / tr_s - 1e-6).ceil() as usize).max(4)
}

/// Seconds by which each voxel is later than the mean of the `reference` columns; NaN where the best match is at the
/// end of the range. Each shift's correlation is over the pairs of frames that are both kept.
pub fn lag(series: &Series, reference: &[usize], cleaner: &Cleaner, tr_s: f64) -> Result<Vec<f32>> {
    let mut course = series.averages(&[reference])?;
    cleaner.apply(&mut course);
    let (frames, reach, censored) = (series.frames(), reach(tr_s), cleaner.censoring.censored());
    // For each shift, the reference with mean 0 and length 1 on the voxel's frames that have a partner, and those frames.
    let (mut shifted, mut paired) = (Array2::zeros((2 * reach + 1, frames)), Array2::zeros((2 * reach + 1, frames)));
    for shift in 0..=2 * reach {
        let partner = |t: usize| {
            (t + reach).checked_sub(shift).filter(|&earlier| earlier < frames && !censored[earlier] && !censored[t])
        };
        let pairs: Vec<(usize, f64)> = (0..frames).filter_map(|t| Some((t, course[[partner(t)?, 0]]))).collect();
        let centre = mean(pairs.iter().map(|pair| pair.1));
        let length = pairs.iter().map(|pair| (pair.1 - centre).powi(2)).sum::<f64>().sqrt();
        for (t, value) in pairs {
            (shifted[[shift, t]], paired[[shift, t]]) = ((value - centre) / length, 1.0);
        }
    }
    let counts = paired.sum_axis(ndarray::Axis(1));
    let mut map = Vec::new();
    series.pass(
        |_, mut block| {
            cleaner.apply(&mut block);
            let (products, sums) = (product(shifted.view(), block.view()), product(paired.view(), block.view()));
            let squares = product(paired.view(), (&block * &block).view());
            let best = |v: usize| {
                let r: Vec<f64> = (0..=2 * reach)
                    .map(|s| products[[s, v]] / (squares[[s, v]] - sums[[s, v]].powi(2) / counts[s]).sqrt())
                    .collect();
                let peak = (0..r.len())
                    .filter(|&s| !r[s].is_nan())
                    .max_by(|&a, &b| r[a].total_cmp(&r[b]))
                    .filter(|&s| s > 0 && s < 2 * reach);
                peak.map_or(f32::NAN, |s| {
                    ((s as f64 - reach as f64 + vertex([r[s - 1], r[s], r[s + 1]])) * tr_s) as f32
                })
            };
            (0..block.ncols()).map(best).collect::<Vec<_>>()
        },
        |_, part| {
            map.extend(part);
            Ok(())
        },
    )?;
    Ok(map)
}

#[cfg(test)]
mod tests {
    use restmap_core::censor::Censoring;
    use restmap_core::image::Arena;
    use restmap_core::numeric::random::Stream;

    use super::*;
    use crate::denoise::recipe::Connectivity;

    #[test]
    fn planted_lags_come_back_to_a_tenth_of_a_frame_with_and_without_censoring() {
        let (mut random, lags) = (Stream::new(0, "", 0), [0.0, -4.3, -1.0, 0.7, 2.9, 5.0, 9.0]);
        let waves: Vec<[f64; 2]> = (0..60).map(|_| [random.uniform(0.012, 0.09), random.uniform(0.0, 1.0)]).collect();
        for (tr_s, frames, every) in [(2.0, 240, usize::MAX), (2.0, 240, 11), (0.72, 600, 9)] {
            let is_censored = |t: usize| t % every == every / 2 || t % every.saturating_mul(3) == every / 2 + 1;
            let signal = |seconds: f64| {
                waves.iter().map(|[hz, phase]| (std::f64::consts::TAU * (hz * seconds + phase)).sin()).sum::<f64>()
            };
            let sample = |t: usize, v: usize| if is_censored(t) { 500.0 } else { signal(t as f64 * tr_s - lags[v]) };
            let censoring = Censoring::new((0..frames).map(is_censored).collect());
            let cleaner = Cleaner::new(&Connectivity::default(), &Array2::zeros((frames, 0)), censoring, tr_s).unwrap();
            let found =
                lag(&Series::from_fn(frames, lags.len(), &Arena::unlimited(), sample), &[0], &cleaner, tr_s).unwrap();
            assert!(
                found.iter().zip(&lags[..6]).all(|(&found, planted)| (f64::from(found) - planted).abs() < 0.1 * tr_s),
                "{found:?}"
            );
            assert!(found[6].is_nan(), "a lag beyond the range has no value");
        }
    }
}
