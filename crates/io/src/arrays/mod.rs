//! The variables in the files of MATLAB and NumPy. Nothing here knows what they stand for.

pub(crate) mod mat;
pub(crate) mod npy;

use anyhow::{Context, Result, ensure};
use ndarray::{ArrayD, IxDyn, ShapeBuilder};

use crate::binary::MAX_BYTES;
use crate::guard::damaged;

/// Of all numbers in a file, which are held in double precision whatever they were stored in.
const MAX_VALUES: u64 = MAX_BYTES / size_of::<f64>() as u64;
/// A longer list of texts names neither nodes nor subjects, and is not read. restmap's own choice.
pub(crate) const MAX_TEXTS: u64 = 100_000;
/// As for an atlas. Matrices, stacks and series have at most one axis that is not of nodes.
const MAX_NODES: u64 = 5000;

pub(crate) struct Variable {
    /// Empty for the one array of an `.npy` file.
    pub(crate) name: String,
    pub(crate) value: Value,
}

pub(crate) enum Value {
    Numbers(ArrayD<f64>),
    Texts(Vec<String>),
    /// What it is instead, such as "a struct".
    Other(&'static str),
}

impl Variable {
    /// Its name with its shape or kind, for messages.
    pub(crate) fn describe(&self) -> String {
        let kind = match &self.value {
            Value::Numbers(numbers) if numbers.ndim() == 0 => "one number".into(),
            Value::Numbers(numbers) => Vec::from_iter(numbers.shape().iter().map(usize::to_string)).join("×"),
            Value::Texts(_) => "text".into(),
            Value::Other(kind) => (*kind).into(),
        };
        if self.name.is_empty() { format!("an array ({kind})") } else { format!("`{}` ({kind})", self.name) }
    }
}

/// Counts the numbers of a file's arrays, each before it is read.
#[derive(Default)]
struct Tally(u64);

impl Tally {
    fn add(&mut self, shape: &[u64]) -> Result<()> {
        ensure!(
            shape.iter().filter(|&&length| length > MAX_NODES).count() < 2,
            "it holds an array with more than the limit of {MAX_NODES} nodes or regions"
        );
        self.0 = self.0.saturating_add(element_count(shape));
        ensure!(
            self.0 <= MAX_VALUES,
            "it holds more than the limit of {MAX_VALUES} numbers\n  help: split it into several files"
        );
        Ok(())
    }
}

fn element_count(shape: &[u64]) -> u64 {
    shape.iter().fold(1, |count, &length| count.saturating_mul(length))
}

fn shaped(values: Vec<f64>, shape: &[u64], is_column_major: bool) -> Result<Value> {
    let shape: Vec<usize> =
        shape.iter().map(|&length| length.try_into()).collect::<Result<_, _>>().context("too large")?;
    Ok(Value::Numbers(ArrayD::from_shape_vec(IxDyn(&shape).set_f(is_column_major), values).map_err(damaged)?))
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;
    use crate::samples;

    #[test]
    fn every_real_type_and_order_gives_the_same_numbers() {
        let counts = Array3::from_shape_fn((2, 3, 4), |(a, b, c)| (12 * a + 4 * b + c) as f64).into_dyn();
        let of_matlab = mat::parse(&samples::bytes("types.mat")).unwrap();
        let of_numpy = npy::parse_archive(&samples::bytes("types.npz")).unwrap();
        assert_eq!((of_matlab.len(), of_numpy.len()), (13, 24));
        for Variable { name, value } in of_matlab.into_iter().chain(of_numpy) {
            match value {
                Value::Numbers(numbers) => assert_eq!(numbers, counts, "{name}"),
                Value::Texts(texts) => assert_eq!(texts, ["é", "bc"]),
                Value::Other(kind) => assert!(kind.contains(&name), "{name} is {kind}"),
            }
        }
    }

    #[test]
    fn a_file_that_is_cut_short_or_claims_too_much_is_refused() {
        let error = |outcome: Result<Vec<Variable>>| outcome.err().unwrap().to_string();
        let mut matlab = samples::bytes("toolbox.mat");
        assert!(error(mat::parse(&matlab[..matlab.len() - 9])).contains("incomplete"));
        // The highest byte of the first axis's length, and then the version.
        matlab[163] = 0x70;
        assert!(error(mat::parse(&matlab)).contains("limit"));
        matlab[125] = 2;
        assert!(error(mat::parse(&matlab)).contains("'-v7'"));
        let numpy = samples::bytes("nilearn.npy");
        assert!(error(npy::parse(&numpy[..numpy.len() - 1])).contains("incomplete"));
    }
}
