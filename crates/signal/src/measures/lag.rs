//! Haemodynamic lag (Siegel et al., 2016): by how many seconds each voxel is later than the mean of the grey matter.
//!
//! The denoised voxel is correlated with that reference at each whole shift of frames, over the pairs of frames that
//! are both kept. A parabola through the best shift and its two neighbours gives the lag to a fraction of a frame.

use anyhow::Result;
use ndarray::{Array1, Array2, Axis};
use restmap_core::artifact::{Artifact, Meaning};
use restmap_core::censor::Censoring;
use restmap_core::journal::Journal;
use restmap_core::numeric::linalg::product;
use restmap_core::numeric::summary::{mean, vertex};
use restmap_core::text::short;
use restmap_core::timeline::Timeline;
use restmap_core::units::Seconds;

use super::{Measure, Product, single};
use crate::method::{About, Cost, Reference, Results};
use crate::pipeline::DenoisedScan;

const SIEGEL_2016: Reference = Reference {
    key: "siegel2016",
    author: "Siegel, JS and Snyder, AZ and Ramsey, L and Shulman, GL and Corbetta, M",
    year: 2016,
    title: "The effects of hemodynamic lag on functional connectivity and behavior after stroke",
    journal: "Journal of Cerebral Blood Flow and Metabolism",
    volume: 36,
    pages: "2162-2176",
};

/// The paper searches four frames of 2 s to either side. The search here reaches at least as far in both respects.
const LEAST_FRAMES: usize = 4;
const LEAST_TIME: Seconds = Seconds(8.0);

pub struct Lag;

impl Measure for Lag {
    fn about(&self) -> About {
        About {
            names: &["lag"],
            summary: "Haemodynamic lag: the seconds by which each voxel is later than the grey matter",
            references: &[SIEGEL_2016],
            ..About::DEFAULT
        }
    }

    fn cost(&self, _: &Product) -> Cost {
        Cost { series: 0, maps: 2, passes: 3 }
    }

    fn compute(&self, scan: &DenoisedScan, _: &[Product]) -> Result<Vec<Results>> {
        let timeline = scan.series.timeline();
        let mut reference = scan.voxel_series.averages(&[&scan.grey_matter("lag")?])?;
        scan.cleaner()?.apply(&mut reference);
        let search = Search::new(&reference.column(0).to_vec(), &scan.censoring, timeline);
        let mut map = Vec::new();
        scan.denoised_pass(|block| search.lags(block), |lags| map.extend(lags))?;

        let mut journal = Journal::default();
        journal.method(format!(
            "Lag is the peak, refined by a parabola, of each voxel's cross-correlation with the mean of the grey \
             matter within ±{} s, over pairs of kept frames [@siegel2016].",
            short(timeline.repetition_time().times(search.reach).0)
        ));
        let without_lag = map.iter().filter(|lag| lag.is_nan()).count();
        journal.note(format!(
            "{:.0}% of the voxels have no lag, since their best match is at the end of the range",
            100.0 * without_lag as f64 / map.len() as f64
        ));
        let meaning = Meaning::new("Lag behind the grey matter", "s").signed();
        let description = "Seconds by which a voxel is later than the grey-matter mean; NaN where the peak is at the \
                           end of the range";
        Ok(single(Artifact::map("lag", meaning, description, scan.domain(), map), journal))
    }
}

/// The reference at every shift. Row `reach` is the one without a shift, and later rows are later.
struct Search {
    /// How many frames the shifts reach to either side.
    reach: usize,
    repetition_time: Seconds,
    /// Shifts by frames: the reference with mean 0 and length 1 on the frames that have a partner, and 0 elsewhere.
    shifted: Array2<f64>,
    /// Shifts by frames: 1 on the frames that have a partner.
    is_paired: Array2<f64>,
    pair_counts: Array1<f64>,
}

impl Search {
    fn new(reference: &[f64], censoring: &Censoring, timeline: &Timeline) -> Self {
        let repetition_time = timeline.repetition_time();
        // The slack keeps a rounding error from adding a frame.
        let reach = ((LEAST_TIME.0 / repetition_time.0 - 1e-6).ceil() as usize).max(LEAST_FRAMES);
        let frames = timeline.frames();
        let is_kept = |frame: usize| !censoring.censored()[frame];
        let mut shifted = Array2::zeros((2 * reach + 1, frames));
        let mut is_paired = Array2::zeros((2 * reach + 1, frames));
        for shift in 0..=2 * reach {
            // A voxel that is later meets earlier frames of the reference.
            let steps = reach as isize - shift as isize;
            // A kept frame of the voxel, and the reference's value in the kept frame that it meets.
            let partner_of = |frame: usize| timeline.shifted(frame, steps).filter(|&partner| is_kept(partner));
            let pairs: Vec<(usize, f64)> =
                censoring.kept().iter().filter_map(|&frame| Some((frame, reference[partner_of(frame)?]))).collect();
            let centre = mean(pairs.iter().map(|&(_, value)| value));
            let length = pairs.iter().map(|(_, value)| (value - centre).powi(2)).sum::<f64>().sqrt();
            for (frame, value) in pairs {
                shifted[[shift, frame]] = (value - centre) / length;
                is_paired[[shift, frame]] = 1.0;
            }
        }
        Self { reach, repetition_time, shifted, pair_counts: is_paired.sum_axis(Axis(1)), is_paired }
    }

    /// The lag of each column of a denoised block, in seconds.
    fn lags(&self, block: &Array2<f64>) -> Vec<f32> {
        // Each is shifts by voxels, summed over the paired frames.
        let products = product(self.shifted.view(), block.view());
        let sums = product(self.is_paired.view(), block.view());
        let squares = product(self.is_paired.view(), (block * block).view());
        let correlation = |shift: usize, voxel: usize| {
            let about_mean = squares[[shift, voxel]] - sums[[shift, voxel]].powi(2) / self.pair_counts[shift];
            products[[shift, voxel]] / about_mean.sqrt()
        };
        let lag_of = |voxel: usize| {
            let correlations: Vec<f64> = (0..=2 * self.reach).map(|shift| correlation(shift, voxel)).collect();
            self.peak(&correlations).map_or(f32::NAN, |lag| lag.0 as f32)
        };
        (0..block.ncols()).map(lag_of).collect()
    }

    /// None if the best shift is the first or the last, since the true peak may then lie beyond.
    fn peak(&self, correlations: &[f64]) -> Option<Seconds> {
        let defined = (0..correlations.len()).filter(|&shift| !correlations[shift].is_nan());
        let best = defined.max_by(|&a, &b| correlations[a].total_cmp(&correlations[b]))?;
        if best == 0 || best == 2 * self.reach {
            return None;
        }
        let fraction = vertex([correlations[best - 1], correlations[best], correlations[best + 1]]);
        Some(Seconds((best as f64 - self.reach as f64 + fraction) * self.repetition_time.0))
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use restmap_core::numeric::random::Stream;

    use super::*;
    use crate::denoise::cleaner::Cleaner;
    use crate::recipe::Connectivity;

    const PLANTED: [f64; 7] = [0.0, -4.3, -1.0, 0.7, 2.9, 5.0, 9.0];

    /// The lags against the first voxel. A frame in every `period` is censored, and holds a spike.
    fn found_lags(repetition_time: Seconds, frames: usize, period: usize) -> Vec<f32> {
        let mut random = Stream::new(0, "", 0);
        let waves: Vec<[f64; 2]> = (0..60).map(|_| [random.uniform(0.012, 0.09), random.uniform(0.0, 1.0)]).collect();
        let signal = |time: f64| waves.iter().map(|[hz, phase]| (TAU * (hz * time + phase)).sin()).sum::<f64>();
        let is_censored =
            |frame: usize| frame % period == period / 2 || frame % period.saturating_mul(3) == period / 2 + 1;
        let mut block = Array2::from_shape_fn((frames, PLANTED.len()), |(frame, voxel)| {
            if is_censored(frame) { 500.0 } else { signal(repetition_time.times(frame).0 - PLANTED[voxel]) }
        });
        let censoring = Censoring::new((0..frames).map(is_censored).collect());
        let no_regressors = Array2::zeros((frames, 0));
        let timeline = Timeline::of_run(frames, repetition_time);
        let segment = timeline.unbroken().unwrap();
        let cleaner = Cleaner::new(&Connectivity::default(), &no_regressors, censoring, segment).unwrap();
        cleaner.apply(&mut block);
        Search::new(&block.column(0).to_vec(), &cleaner.censoring, &timeline).lags(&block)
    }

    #[test]
    fn planted_lags_come_back_to_a_tenth_of_a_frame_with_and_without_censoring() {
        for (step, frames, period) in [(2.0, 240, usize::MAX), (2.0, 240, 11), (0.72, 600, 9)] {
            let found = found_lags(Seconds(step), frames, period);
            for (&found, planted) in found.iter().zip(&PLANTED[..6]) {
                assert!((f64::from(found) - planted).abs() < 0.1 * step, "{found} for {planted}");
            }
            assert!(found[6].is_nan(), "a lag beyond the range has no value");
        }
    }
}
