//! QC-FC: what is left of head motion in connectivity (Ciric et al., 2017).

use ndarray::Array2;
use restmap_core::image::{Point, distance};
use restmap_core::numeric::summary::{correlation, mean, quantile, ranks};

use super::distribution::{solve, t_two_sided};

pub struct MotionEffect {
    /// Each edge's correlation over subjects with mean FD, and its length.
    pub r: Vec<f64>,
    pub lengths_mm: Vec<f64>,
    /// Of |r|.
    pub median: f64,
    pub median_by_chance: f64,
    /// The share of edges with an uncorrected p under 0.05.
    pub significant_share: f64,
    /// Spearman's correlation of r with length.
    pub distance_dependence: f64,
}

impl MotionEffect {
    /// `data` is subjects by edges. `None` where no edge has a correlation.
    pub fn new(data: &Array2<f32>, mean_fd: &[f64], edges: &[[usize; 2]], centres: &[Point]) -> Option<Self> {
        let df = mean_fd.len() as f64 - 2.0;
        let r: Vec<f64> =
            data.columns().into_iter().map(|edge| correlation(&edge.mapv(f64::from).to_vec(), mean_fd)).collect();
        let length =
            |&[a, b]: &[usize; 2]| centres.get(a).zip(centres.get(b)).map_or(f64::NAN, |(a, b)| distance(*a, *b));
        let lengths_mm: Vec<f64> = edges.iter().map(length).collect();
        let known: Vec<usize> = (0..r.len()).filter(|&edge| r[edge].is_finite()).collect();
        if df < 1.0 || known.is_empty() {
            return None;
        }
        let critical = |p: f64| {
            let t = solve(p, |t| t_two_sided(t, df));
            t / (t * t + df).sqrt()
        };
        let (limit, ranked) =
            (critical(0.05), |values: &[f64]| ranks(&known.iter().map(|&edge| values[edge]).collect::<Vec<_>>()));
        Some(Self {
            median: quantile(r.iter().map(|r| r.abs()), 0.5),
            median_by_chance: critical(0.5),
            significant_share: mean(known.iter().map(|&edge| f64::from(r[edge].abs() > limit))),
            distance_dependence: correlation(&ranked(&r), &ranked(&lengths_mm)),
            r,
            lengths_mm,
        })
    }
}
