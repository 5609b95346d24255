//! Three tissues as a mixture of Gaussians, with priors from a template and a Markov field between neighbours, fitted by
//! expectation maximisation (Zhang et al., 2001).

use anyhow::{Result, ensure};
use restmap_core::image::Volume;
use restmap_core::image::morphology::neighbours;
use restmap_core::numeric::parallel::tabulate;
use restmap_core::numeric::summary::quantile;

use super::{Brain, Contrast};

const ITERATIONS: usize = 12;
/// What each neighbour one unit away adds to the log odds of its own tissue.
const SMOOTHNESS: f64 = 0.3;
/// A template knows little of one person's folds, so its probabilities get a floor and count by their root.
const PRIOR_FLOOR: f32 = 0.02;

/// Each value's nearest of three means, from dark to bright.
fn three_means(values: &[f32]) -> Vec<usize> {
    let sample: Vec<f32> = values.iter().copied().step_by((values.len() / 50_000) | 1).collect();
    let mut means = [0.1, 0.5, 0.9].map(|share| quantile(sample.iter().copied(), share) as f32);
    let class = |means: [f32; 3], value: f32| (0..2).filter(|&k| 2.0 * value > means[k] + means[k + 1]).count();
    for _ in 0..20 {
        let members = |k: usize| sample.iter().copied().filter(move |&value| class(means, value) == k);
        means = [0, 1, 2].map(|k| members(k).sum::<f32>() / members(k).count().max(1) as f32);
    }
    values.iter().map(|&value| class(means, value)).collect()
}

/// The probabilities of grey matter, white matter and CSF; 0 in a lesion. `priors` lie on the brain's grid. They also
/// say which tissue is the bright one where `contrast` is `None`.
pub fn tissues(brain: &Brain, contrast: Option<Contrast>, priors: Option<&[Volume; 3]>) -> Result<[Volume; 3]> {
    let mask = brain.mask.retain(|column| brain.is_sound(brain.mask.index(column)));
    let (grid, values) = (mask.grid(), brain.stripped().at(&mask));
    let prior = |index: usize| priors.map_or([1.0; 3], |maps| [0, 1, 2].map(|k| maps[k].data[index].max(0.0)));
    let mut shares: Vec<[f32; 3]> = match contrast {
        None => mask.indices().map(prior).collect(),
        Some(contrast) => {
            let order = if contrast == Contrast::T1 { [1, 2, 0] } else { [1, 0, 2] };
            three_means(&values).into_iter().map(|class| order.map(|own| f32::from(own == class))).collect()
        }
    };
    let log_priors: Vec<[f32; 3]> = mask.indices().map(|i| prior(i).map(|p| 0.5 * (p + PRIOR_FLOOR).ln())).collect();
    let size = grid.voxel_mm();
    let pull =
        |step: [i64; 3]| SMOOTHNESS * (brain.unit / size[step.iter().position(|&i| i != 0).unwrap_or(0)]).min(1.0);
    let steps: Vec<([i64; 3], f32)> = neighbours(1).into_iter().map(|step| (step, pull(step) as f32)).collect();
    for _ in 0..ITERATIONS {
        let mut sums = [[0.0_f64; 3]; 3];
        for (shares, &value) in shares.iter().zip(&values) {
            for (sums, &share) in sums.iter_mut().zip(shares) {
                let terms = [share, share * value, share * value * value];
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += f64::from(term));
            }
        }
        ensure!(sums.iter().all(|sums| sums[0] >= 10.0), "its intensities do not fall into three tissues");
        let classes = sums.map(|[count, sum, squares]| {
            let variance = (squares / count - (sum / count).powi(2)).max(1e-5);
            [sum / count, 0.5 / variance, -0.5 * variance.ln()].map(|value| value as f32)
        });
        let update = |column: usize| {
            let mut odds = [0, 1, 2].map(|k| {
                let [mean, sharpness, height] = classes[k];
                log_priors[column][k] + height - sharpness * (values[column] - mean).powi(2)
            });
            // Beyond the darkest or brightest mean, a wider class must not win again.
            let extreme = |side: f32| (0..3).max_by(|&a, &b| (side * classes[a][0]).total_cmp(&(side * classes[b][0])));
            for (side, k) in [-1.0, 1.0].map(|side| (side, extreme(side).unwrap_or(0))) {
                if contrast.is_some() && side * (values[column] - classes[k][0]) > 0.0 {
                    odds[k] = log_priors[column][k] + classes[k][2];
                }
            }
            let from = grid.position(mask.index(column));
            for &(step, pull) in &steps {
                if let Some(other) = grid.step(from, step).and_then(|index| mask.column(index)) {
                    odds.iter_mut().zip(shares[other]).for_each(|(odds, share)| *odds += pull * share);
                }
            }
            let top = odds.into_iter().fold(f32::MIN, f32::max);
            let weights = odds.map(|odds| (odds - top).exp());
            weights.map(|weight| weight / weights.iter().sum::<f32>())
        };
        shares = tabulate(mask.len(), update);
    }
    Ok([0, 1, 2].map(|k| mask.unmask(&Vec::from_iter(shares.iter().map(|shares| shares[k])))))
}

#[cfg(test)]
mod tests {
    use restmap_core::numeric::random::Stream;

    use super::*;
    use crate::phantom::{brain, shape};

    #[test]
    fn noisy_tissues_are_found_in_either_contrast_and_from_priors_alone() {
        let (mut brain, mut random) = (brain(4.0, 0.0, |point| point), Stream::new(0, "", 0));
        let grid = brain.image.grid.clone();
        let truth = |index: usize| match shape(grid.centre(index)) {
            (..5.0, _) => 2,
            (_, pattern) => usize::from(pattern > 0.0),
        };
        let priors = [0, 1, 2].map(|k| Volume::from_fn(&grid, |index| (truth(index) == k).into()).blurred([6.0; 3]));
        for (contrast, means, priors) in [
            (Some(Contrast::T1), [70.0, 100.0, 30.0], None),
            (Some(Contrast::T2), [70.0, 45.0, 110.0], None),
            (None, [100.0, 70.0, 30.0], Some(&priors)),
        ] {
            brain.image.data =
                (0..grid.len()).map(|index| means[truth(index)] + 6.0 * random.normal() as f32).collect();
            let maps = tissues(&brain, contrast, priors).unwrap();
            let right = brain.mask.indices().filter(|&index| maps[truth(index)].data[index] > 0.5).count();
            assert!(right as f64 > 0.97 * brain.mask.len() as f64, "{contrast:?}");
        }
    }
}
