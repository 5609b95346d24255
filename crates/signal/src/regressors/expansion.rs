//! Differences and squares of a block's columns (Satterthwaite et al., 2013).

use super::Regressors;

/// With `derivatives`, a block gains the backward difference of each column; with `squares`, the square of each,
/// differences included. Both turn the six motion parameters into 24.
#[derive(Clone, Copy)]
pub(super) struct Expansion {
    pub(super) derivatives: bool,
    pub(super) squares: bool,
}

impl Expansion {
    /// Adds the columns under fMRIPrep's names, and the phrase for the whole block. `phrase` says what it held before.
    pub(super) fn apply(self, mut block: Regressors, phrase: &str) -> Regressors {
        if self.derivatives {
            derive(&mut block, "derivative1", backward_differences);
        }
        if self.squares {
            derive(&mut block, "power2", |values| values.iter().map(|value| value * value).collect());
        }
        block.phrases.push(match (self.derivatives, self.squares) {
            (false, false) => phrase.into(),
            (true, false) => format!("{phrase} with backward differences"),
            (false, true) => format!("{phrase} with squares"),
            (true, true) => format!("{phrase} with backward differences and the squares of both [@satterthwaite2013]"),
        });
        block
    }
}

/// Adds a column for each that is there.
fn derive(block: &mut Regressors, suffix: &str, change: fn(&[f64]) -> Vec<f64>) {
    for column in 0..block.columns.len() {
        let name = format!("{}_{suffix}", block.names[column]);
        block.push(&name, change(&block.columns[column]));
    }
}

/// The first is 0.
fn backward_differences(values: &[f64]) -> Vec<f64> {
    (0..values.len()).map(|frame| values[frame] - values[frame.saturating_sub(1)]).collect()
}
