//! The parts of the data on which a random intercept acts as a plain factor.
//!
//! The deviations from each cluster's mean know nothing of the intercepts, so their factor is 0. A cluster of m rows
//! also has its mean, which times √m has the variance σ² (1 + γ m). So there is one stratum within the clusters, and one
//! for each size of cluster.

use std::collections::BTreeMap;
use std::iter::repeat_n;

use anyhow::Result;
use ndarray::{Array2, s};
use restmap_core::numeric::linalg::{Svd, product, subtract_product};
use restmap_core::numeric::summary::column_squares;

use super::reml::Component;
use crate::glm::{RANK_TOLERANCE, rows_by_label};

#[derive(Clone)]
pub(crate) struct Stratum {
    /// λ: 0 within the clusters, and else their size.
    pub(crate) factor: f64,
    /// The rows of each cluster that has values here.
    pub(crate) clusters: Vec<Vec<usize>>,
    /// For each of its values, the place in `clusters`.
    pub(crate) owners: Vec<usize>,
    /// Orthonormal, values by coordinates: all that the design reaches here.
    pub(crate) basis: Array2<f64>,
    /// The model's basis in those coordinates.
    pub(crate) design: Array2<f64>,
}

/// `basis` is the model's, and `labels` has the cluster of each row.
pub(super) fn split(basis: &Array2<f64>, labels: &[usize]) -> Result<Vec<Stratum>> {
    let mut clusters_by_factor = BTreeMap::<usize, Vec<Vec<usize>>>::new();
    for rows in rows_by_label(labels).into_values() {
        if rows.len() > 1 {
            clusters_by_factor.entry(0).or_default().push(rows.clone());
        }
        clusters_by_factor.entry(rows.len()).or_default().push(rows);
    }
    clusters_by_factor.into_iter().map(|(factor, clusters)| Stratum::new(factor as f64, clusters, basis)).collect()
}

impl Stratum {
    fn new(factor: f64, clusters: Vec<Vec<usize>>, of_model: &Array2<f64>) -> Result<Self> {
        let value_count = |rows: &Vec<usize>| if factor == 0.0 { rows.len() - 1 } else { 1 };
        let owners = clusters.iter().enumerate().flat_map(|(place, rows)| repeat_n(place, value_count(rows))).collect();
        let mut stratum =
            Self { factor, clusters, owners, basis: Array2::zeros((0, 0)), design: Array2::zeros((0, 0)) };
        let columns = stratum.values(of_model);
        stratum.basis = Svd::new(columns.view(), RANK_TOLERANCE)?.u;
        stratum.design = product(stratum.basis.t(), columns.view());
        Ok(stratum)
    }

    /// Its part of some columns, with independent values of equal variance. Within the clusters these are Helmert's
    /// contrasts: each row against the mean of those before it.
    pub(crate) fn values(&self, columns: &Array2<f64>) -> Array2<f64> {
        let mut values = Array2::zeros((self.owners.len(), columns.ncols()));
        let mut next = 0;
        for rows in &self.clusters {
            if self.factor > 0.0 {
                for &row in rows {
                    values.row_mut(next).scaled_add(self.factor.sqrt().recip(), &columns.row(row));
                }
                next += 1;
                continue;
            }
            for last in 1..rows.len() {
                let scale = ((last * (last + 1)) as f64).sqrt().recip();
                values.row_mut(next).scaled_add(last as f64 * scale, &columns.row(rows[last]));
                for &row in &rows[..last] {
                    values.row_mut(next).scaled_add(-scale, &columns.row(row));
                }
                next += 1;
            }
        }
        values
    }

    pub(crate) fn coordinate_count(&self) -> usize {
        self.basis.ncols()
    }

    /// What the design does not reach.
    pub(super) fn rest(&self) -> Component {
        Component { factor: self.factor, df: (self.owners.len() - self.coordinate_count()) as f64 }
    }
}

/// The factor of each coordinate of all strata.
pub(super) fn factors(strata: &[Stratum]) -> impl Iterator<Item = f64> {
    strata.iter().flat_map(|stratum| repeat_n(stratum.factor, stratum.coordinate_count()))
}

/// The coordinates of some columns in all strata, and for each stratum the sum of squares of each column's rest.
pub(super) fn reduce(strata: &[Stratum], columns: &Array2<f64>) -> (Array2<f64>, Vec<Vec<f64>>) {
    let mut all = Array2::zeros((factors(strata).count(), columns.ncols()));
    let mut rests = Vec::new();
    let mut first = 0;
    for stratum in strata {
        let mut values = stratum.values(columns);
        let coordinates = product(stratum.basis.t(), values.view());
        subtract_product(&mut values, stratum.basis.view(), coordinates.view());
        rests.push(column_squares(&values, 0..values.nrows()));
        all.slice_mut(s![first..first + coordinates.nrows(), ..]).assign(&coordinates);
        first += coordinates.nrows();
    }
    (all, rests)
}
