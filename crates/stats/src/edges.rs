//! A symmetric matrix as a list of edges: its upper triangle, row by row.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use ndarray::Array2;
use restmap_core::numeric::summary::fisher_z;

/// How far the two triangles of a given matrix may differ, relative to values above 1. restmap's own choice, to let
/// pass matrices that were rounded when they were written.
const ASYMMETRY: f64 = 1e-4;
/// Likewise for a correlation that rounding has taken beyond 1.
const LARGEST_CORRELATION: f64 = 1.0 + 1e-6;
/// The square of a larger value would not fit in single precision.
const LARGEST_VALUE: f64 = 1e18;

/// All edges between some nodes.
pub struct Edges {
    node_count: usize,
    pairs: Vec<[usize; 2]>,
}

impl Edges {
    pub fn between(node_count: usize) -> Self {
        let pairs = (0..node_count).flat_map(|a| (a + 1..node_count).map(move |b| [a, b])).collect();
        Self { node_count, pairs }
    }

    pub(crate) fn node_count(&self) -> usize {
        self.node_count
    }

    /// The two nodes of each edge.
    pub fn pairs(&self) -> &[[usize; 2]] {
        &self.pairs
    }

    /// How many nodes some of the edges touch.
    pub(crate) fn nodes_touched(&self, edges: &[usize]) -> usize {
        edges.iter().flat_map(|&edge| self.pairs[edge]).collect::<BTreeSet<_>>().len()
    }

    /// The symmetric matrix of one value for each edge, with NaN on its diagonal.
    pub fn square(&self, values: &[f64]) -> Array2<f64> {
        let mut matrix = Array2::from_elem([self.node_count; 2], f64::NAN);
        for (&[a, b], &value) in self.pairs.iter().zip(values) {
            matrix[[a, b]] = value;
            matrix[[b, a]] = value;
        }
        matrix
    }

    pub fn upper_triangle(&self, matrix: &Array2<f64>) -> Vec<f64> {
        self.pairs.iter().map(|&pair| matrix[pair]).collect()
    }

    /// Fisher's z of each edge of a matrix of correlations.
    pub fn fisher_z(&self, correlations: &Array2<f64>) -> Vec<f32> {
        self.pairs.iter().map(|&pair| fisher_z(correlations[pair]) as f32).collect()
    }

    /// The edges of a matrix from another program, which is symmetric or has one empty triangle. `name` is for errors.
    pub fn of_given(&self, matrix: &Array2<f64>, name: &str, as_fisher_z: bool) -> Result<Vec<f32>> {
        let values = self.filled_triangle(matrix, name)?;
        let limit = if as_fisher_z { LARGEST_CORRELATION } else { LARGEST_VALUE };
        match values.iter().find(|value| value.abs() > limit) {
            Some(value) if as_fisher_z => {
                bail!("{name} holds {value}, so it is no matrix of correlations and --fisher-z does not apply")
            }
            Some(value) => bail!("{name} holds {value}, which cannot be tested"),
            None => Ok(values.iter().map(|&value| if as_fisher_z { fisher_z(value) } else { value } as f32).collect()),
        }
    }

    fn filled_triangle(&self, matrix: &Array2<f64>, name: &str) -> Result<Vec<f64>> {
        let upper = self.upper_triangle(matrix);
        let lower: Vec<f64> = self.pairs.iter().map(|&[a, b]| matrix[[b, a]]).collect();
        let is_blank = |values: &[f64]| values.iter().all(|value| *value == 0.0 || value.is_nan());
        if is_blank(&upper) {
            return Ok(lower);
        }
        if is_blank(&lower) {
            return Ok(upper);
        }
        for ((pair, above), below) in self.pairs.iter().zip(&upper).zip(lower) {
            if (above - below).abs() > ASYMMETRY * above.abs().max(1.0) || above.is_nan() != below.is_nan() {
                let [a, b] = pair.map(|node| node + 1);
                bail!(
                    "{name} is not symmetric: row {a}, column {b} is {above}, but row {b}, column {a} is {below}\n  \
                     help: average a directed matrix with its transpose; for square time series, give --regions-in"
                );
            }
        }
        Ok(upper)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn either_triangle_may_be_empty_but_they_may_not_disagree() {
        let edges = Edges::between(3);
        let upper = array![[1.0, 0.5, 0.25], [0.0, 1.0, 2.0], [0.0, 0.0, 1.0]];
        assert_eq!(edges.of_given(&upper, "m", false).unwrap(), [0.5, 0.25, 2.0]);
        assert_eq!(edges.of_given(&upper.t().to_owned(), "m", false).unwrap(), [0.5, 0.25, 2.0]);
        assert!(edges.of_given(&upper, "m", true).is_err(), "2 is no correlation");
        assert!(edges.of_given(&(&upper + 0.1), "m", false).is_err());
    }
}
