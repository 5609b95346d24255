//! QC-FC: what is left of head motion in connectivity (Ciric et al., 2017).
//!
//! Each edge is correlated over subjects with their mean framewise displacement (FD). After good denoising these
//! correlations are no larger than chance makes them, and no different for short edges than for long ones.

use ndarray::Array2;
use restmap_core::image::{Point, distance};
use restmap_core::numeric::summary::{correlation, mean, quantile, ranks};

use crate::distribution::{solve, t_two_sided};

/// The conventional level, uncorrected, at which edges count as related to motion.
const ALPHA: f64 = 0.05;

pub struct MotionEffect {
    /// Each edge's correlation over subjects with mean FD.
    pub r: Vec<f64>,
    /// Each edge's length as the header counts it; NaN where a node has no position.
    pub lengths_mm: Vec<f64>,
    /// Of |r|.
    pub median: f64,
    /// The median of |r| for this number of subjects, were motion without effect.
    pub median_by_chance: f64,
    /// The share of edges with an uncorrected p under 0.05.
    pub significant_share: f64,
    /// Spearman's correlation of r with length.
    pub distance_dependence: f64,
}

impl MotionEffect {
    /// `data` is subjects by edges. `None` where no edge has a correlation, or there are fewer than three subjects.
    pub fn new(data: &Array2<f32>, mean_fd: &[f64], edges: &[[usize; 2]], centres: &[Point]) -> Option<Self> {
        let mut r = Vec::with_capacity(data.ncols());
        for edge in data.columns() {
            r.push(correlation(&edge.mapv(f64::from).to_vec(), mean_fd));
        }
        let known: Vec<usize> = (0..r.len()).filter(|&edge| r[edge].is_finite()).collect();
        let df = mean_fd.len() as f64 - 2.0;
        if df < 1.0 || known.is_empty() {
            return None;
        }
        let lengths_mm: Vec<f64> = edges.iter().map(|&edge| length(edge, centres)).collect();
        let known_r: Vec<f64> = known.iter().map(|&edge| r[edge]).collect();
        let known_lengths: Vec<f64> = known.iter().map(|&edge| lengths_mm[edge]).collect();
        let significant_r = critical_r(ALPHA, df);
        Some(Self {
            median: quantile(r.iter().map(|r| r.abs()), 0.5),
            median_by_chance: critical_r(0.5, df),
            significant_share: mean(known_r.iter().map(|r| f64::from(r.abs() > significant_r))),
            distance_dependence: correlation(&ranks(&known_r), &ranks(&known_lengths)),
            r,
            lengths_mm,
        })
    }
}

fn length([from, to]: [usize; 2], centres: &[Point]) -> f64 {
    match (centres.get(from), centres.get(to)) {
        (Some(&from), Some(&to)) => distance(from, to),
        _ => f64::NAN,
    }
}

/// The |r| with this two-sided p-value.
fn critical_r(p: f64, df: f64) -> f64 {
    let t = solve(p, |t| t_two_sided(t, df));
    t / (t * t + df).sqrt()
}
