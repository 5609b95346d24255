//! The design matrices of a call, as its contents hold them.

use restmap_stats::averaging::Observation;
use restmap_stats::design::Test;
use serde::{Deserialize, Serialize};

use super::packed::Numbers;

#[derive(Serialize, Deserialize)]
pub(crate) struct DesignOutline {
    /// Its formula, with all terms spelled out.
    pub(crate) model: String,
    /// How many subjects and rows it has, in words.
    pub(crate) sample: String,
    pub(crate) row_names: Vec<String>,
    pub(crate) columns: Vec<String>,
    /// Row by row.
    pub(crate) values: Numbers,
    pub(crate) contrasts: Vec<ContrastOutline>,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct ContrastOutline {
    pub(crate) title: String,
    /// A row for each sum of the columns' coefficients that is tested.
    pub(crate) weights: Vec<Vec<f64>>,
}

impl DesignOutline {
    /// Most measures have the same designs, which are listed once.
    pub(crate) fn of<'a>(tests: impl IntoIterator<Item = &'a Test>) -> Vec<Self> {
        let mut designs: Vec<Self> = Vec::new();
        for test in tests {
            let row_names: Vec<String> = test.observations().iter().map(Observation::name).collect();
            let is_its_own = |known: &Self| {
                known.row_names == row_names && known.columns == test.columns && test.matrix.iter().eq(&known.values.0)
            };
            let place = designs.iter().position(is_its_own).unwrap_or(designs.len());
            if place == designs.len() {
                designs.push(Self {
                    model: test.design.formula.to_string(),
                    sample: test.design.sample(),
                    row_names,
                    columns: test.columns.clone(),
                    values: Numbers(test.matrix.iter().copied().collect()),
                    contrasts: Vec::new(),
                });
            }
            let weights = test.weights.rows().into_iter().map(|row| row.to_vec()).collect();
            let contrast = ContrastOutline { title: test.title(), weights };
            if !designs[place].contrasts.contains(&contrast) {
                designs[place].contrasts.push(contrast);
            }
        }
        designs
    }

    /// Each with its name.
    pub(crate) fn rows(&self) -> impl Iterator<Item = (&String, &[f64])> {
        self.row_names.iter().zip(self.values.0.chunks(self.columns.len().max(1)))
    }
}
