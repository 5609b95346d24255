//! The columns of a confound table, under fMRIPrep's names.

use anyhow::Result;
use ndarray::{Array2, s};
use restmap_core::censor::framewise_displacement;
use restmap_core::confounds::MOTION;
use restmap_core::image::Series;
use restmap_core::numeric::linalg::add_gram;
use restmap_core::numeric::pca::Components;
use restmap_core::numeric::projection::remove_span;
use restmap_core::numeric::summary::{quantile, standardise_columns};
use restmap_core::quality;

const COMPONENTS: usize = 6;
const HIGH_PASS_S: f64 = 128.0;

/// How many leading frames are too bright to be in the steady state, from each frame's mean in the brain: by more than
/// 3.5 robust standard deviations of the first fifty, and by more than half a per cent.
pub fn non_steady_frames(means: &[f64]) -> usize {
    let early = &means[..means.len().min(50)];
    let median = quantile(early.iter().copied(), 0.5);
    let spread = 1.4826 * quantile(early.iter().map(|mean| (mean - median).abs()), 0.5);
    early.iter().take_while(|&&mean| mean - median > (3.5 * spread).max(0.005 * median.abs())).count()
}

#[derive(Default)]
pub struct Table {
    pub names: Vec<String>,
    pub columns: Vec<Vec<f64>>,
    /// For each CompCor column, its name, its mask and the share of the variance that it explains.
    pub components: Vec<(String, &'static str, f64)>,
}

impl Table {
    fn add(&mut self, name: String, values: impl IntoIterator<Item = f64>) {
        self.names.push(name);
        self.columns.push(values.into_iter().collect());
    }

    /// A column with its difference and the squares of both.
    fn add_expanded(&mut self, name: &str, values: Vec<f64>) {
        let steps: Vec<f64> = [f64::NAN].into_iter().chain(values.windows(2).map(|pair| pair[1] - pair[0])).collect();
        for (name, values) in [(name.to_owned(), values), (format!("{name}_derivative1"), steps)] {
            self.add(name.clone(), values.iter().copied());
            self.add(format!("{name}_power2"), values.iter().map(|value| value * value));
        }
    }

    /// `tissues` are the columns of white matter and CSF. Cosines and components are 0 in the first `skip` frames.
    pub fn new(
        series: &Series,
        tissues: Option<&[Vec<usize>; 2]>,
        (motion, head_radius_mm): (&Array2<f64>, f64),
        (skip, tr_s): (usize, f64),
    ) -> Result<Self> {
        let (mut table, frames, all) = (Self::default(), series.frames(), Vec::from_iter(0..series.domain().len()));
        let named = tissues.iter().flat_map(|[white, fluid]| [("csf", fluid), ("white_matter", white)]);
        for (name, columns) in [("global_signal", &all)].into_iter().chain(named) {
            table.add_expanded(name, series.mean_signal(columns)?);
        }
        table.add("dvars".into(), quality::assess(series)?.dvars);
        table.add("framewise_displacement".into(), framewise_displacement(motion, head_radius_mm));

        let steady = frames - skip;
        let orders = 1 + ((2.0 * steady as f64 * tr_s / HIGH_PASS_S) as usize).min(steady - 1);
        let cosines = Array2::from_shape_fn((steady, orders), |(t, k)| {
            let angle = std::f64::consts::PI * k as f64 * (t as f64 + 0.5) / steady as f64;
            angle.cos() * (if k == 0 { 1.0 } else { 2.0 } / steady as f64).sqrt()
        });
        let padded = |values: ndarray::ArrayView1<f64>| [vec![0.0; skip], values.to_vec()].concat();
        if let Some(tissues) = tissues {
            let mut grams = [(); 2].map(|()| Array2::zeros((steady, steady)));
            for (gram, columns) in grams.iter_mut().zip(tissues) {
                for block in columns.chunks(512) {
                    let mut values = series.read(block)?.slice(s![skip.., ..]).to_owned();
                    remove_span(&cosines, &mut values);
                    standardise_columns(&mut values);
                    add_gram(gram, values.view());
                }
            }
            let both = &grams[0] + &grams[1];
            for (prefix, mask, gram) in [("c", "CSF", &grams[1]), ("w", "WM", &grams[0]), ("a", "combined", &both)] {
                let found = Components::from_gram(gram, COMPONENTS)?;
                for (number, (course, energy)) in found.courses.columns().into_iter().zip(found.energies).enumerate() {
                    let name = format!("{prefix}_comp_cor_{number:02}");
                    table.add(name.clone(), padded(course));
                    table.components.push((name, mask, energy / gram.diag().sum()));
                }
            }
        }
        (1..orders).for_each(|k| table.add(format!("cosine{:02}", k - 1), padded(cosines.column(k))));
        (0..skip)
            .for_each(|k| table.add(format!("non_steady_state_outlier{k:02}"), (0..frames).map(|t| f64::from(t == k))));
        MOTION.iter().zip(motion.columns()).for_each(|(name, values)| table.add_expanded(name, values.to_vec()));
        Ok(table)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_bright_leading_frames_are_not_steady() {
        let mut means: Vec<f64> = (0..80).map(|t| 1000.0 + f64::from(t).sin()).collect();
        means[20] = 1100.0;
        assert_eq!(non_steady_frames(&means), 0);
        means[..3].copy_from_slice(&[1300.0, 1060.0, 1012.0]);
        assert_eq!(non_steady_frames(&means), 3);
    }
}
