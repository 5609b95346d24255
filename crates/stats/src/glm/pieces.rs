//! Elements that some rows lack: `--min-coverage`.
//!
//! The elements of a block that are missing in the same rows form a piece, which has the model of the other rows. From
//! there on, a fit knows nothing of missing values.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use ndarray::{Array2, s};
use restmap_core::numeric::projection::remove_span;
use restmap_core::numeric::summary::column_squares;

use super::Model;

/// Elements are fitted this many at a time: restmap's own choice, for a block that stays in the cache.
pub(crate) const BLOCK: usize = 512;

/// So that 27 of 30 are a share of 0.9, whichever way the product is rounded.
const SHARE_ROUNDING: f64 = 1e-9;

/// How many subjects must have an element for it to be tested.
#[derive(Clone)]
pub struct Coverage {
    /// Whose each row is. A subject has an element if any of its rows does.
    pub subjects: Vec<usize>,
    /// With 1, every row must have it.
    pub least_share: f64,
}

impl Coverage {
    pub(super) fn complete(rows: usize) -> Self {
        Self { subjects: (0..rows).collect(), least_share: 1.0 }
    }

    /// The fewest of some subjects that make up a share.
    pub fn least_count(share: f64, subjects: usize) -> usize {
        (share * subjects as f64 - SHARE_ROUNDING).ceil() as usize
    }

    fn count_in(&self, rows: impl IntoIterator<Item = usize>) -> usize {
        BTreeSet::from_iter(rows.into_iter().map(|row| self.subjects[row])).len()
    }
}

/// Some elements that the same rows have.
pub(crate) struct Piece<'a> {
    /// Their columns in the data.
    pub(crate) elements: Vec<usize>,
    pub(crate) present: Vec<usize>,
    pub(crate) missing: Vec<usize>,
    /// How many subjects have them.
    pub(crate) subjects: usize,
    /// Of the present rows; absent where those are too few, or cannot tell the effect from the nuisance.
    pub(crate) model: Option<Cow<'a, Model>>,
}

impl Piece<'_> {
    /// The present rows by the elements, less the value that they are tested against.
    pub(crate) fn values(&self, data: &Array2<f32>) -> Array2<f64> {
        let null_value = self.model.as_ref().map_or(0.0, |model| model.null_value);
        let mut values = Array2::zeros((self.present.len(), self.elements.len()));
        for (mut target, &row) in values.rows_mut().into_iter().zip(&self.present) {
            let row = data.row(row);
            for (value, &element) in target.iter_mut().zip(&self.elements) {
                *value = f64::from(row[element]) - null_value;
            }
        }
        values
    }

    /// Writes what a basis of the present rows leaves of each element, scaled to length 1, into a matrix of all rows by
    /// the elements from `first` on. Elements whose `observed` statistic is NaN get zeros.
    pub(crate) fn put_residuals(&self, basis: &Array2<f64>, source: Source, first: usize, target: &mut Array2<f32>) {
        let mut values = self.values(source.data);
        remove_span(basis, &mut values);
        let squares = column_squares(&values, 0..values.nrows());
        let scale =
            |(&element, sum): (&usize, f64)| if source.observed[element].is_nan() { 0.0 } else { sum.sqrt().recip() };
        let scales: Vec<f64> = self.elements.iter().zip(squares).map(scale).collect();
        for (values, &row) in values.rows().into_iter().zip(&self.present) {
            let mut row = target.row_mut(row);
            for ((value, scale), element) in values.iter().zip(&scales).zip(&self.elements) {
                row[element - first] = (value * scale) as f32;
            }
        }
    }
}

/// Some data with the statistics that were fitted to them.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub(crate) data: &'a Array2<f32>,
    pub(crate) observed: &'a [f64],
}

impl Model {
    /// The pieces of one block.
    pub(crate) fn pieces(&self, data: &Array2<f32>, columns: Range<usize>) -> Vec<Piece<'_>> {
        let mut gaps = vec![Vec::new(); columns.len()];
        for (row, values) in data.slice(s![.., columns.clone()]).rows().into_iter().enumerate() {
            for (gaps, _) in gaps.iter_mut().zip(values).filter(|(_, value)| !value.is_finite()) {
                gaps.push(row);
            }
        }
        let mut elements_by_gaps = BTreeMap::<Vec<usize>, Vec<usize>>::new();
        for (element, gaps) in columns.zip(gaps) {
            elements_by_gaps.entry(gaps).or_default().push(element);
        }

        let Coverage { least_share, .. } = self.coverage;
        let least_subjects = Coverage::least_count(least_share, self.coverage.count_in(0..self.rows()));
        let piece = |(missing, elements): (Vec<usize>, Vec<usize>)| {
            let present: Vec<usize> = (0..self.rows()).filter(|row| missing.binary_search(row).is_err()).collect();
            let subjects = self.coverage.count_in(present.iter().copied());
            let model = if missing.is_empty() {
                Some(Cow::Borrowed(self))
            } else if least_share < 1.0 && subjects >= least_subjects {
                self.restricted(&present).ok().map(Cow::Owned)
            } else {
                None
            };
            Piece { elements, present, missing, subjects, model }
        };
        elements_by_gaps.into_iter().map(piece).collect()
    }

    /// The least-squares residuals in a block, each element's of length 1. They are 0 in the rows that lack an element,
    /// and for an element that was not tested.
    pub(crate) fn scaled_residuals(&self, source: Source, columns: Range<usize>) -> Array2<f32> {
        let mut residuals = Array2::zeros((self.rows(), columns.len()));
        for piece in self.pieces(source.data, columns.clone()) {
            if let Some(model) = &piece.model {
                piece.put_residuals(&model.basis, source, columns.start, &mut residuals);
            }
        }
        residuals
    }
}

/// The elements in blocks. They are the same for any number of threads, and so the results are too.
pub(crate) fn blocks(elements: usize) -> Vec<Range<usize>> {
    (0..elements).step_by(BLOCK).map(|start| start..elements.min(start + BLOCK)).collect()
}
