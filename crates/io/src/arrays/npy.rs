//! NumPy's `.npy` files, and `.npz` archives of them.

use std::io::{BufReader, Cursor, Read};

use anyhow::{Result, ensure};
use npyz::half::f16;
use npyz::{DType, Deserialize, NpyFile, Order, TypeChar};
use zip::ZipArchive;

use super::{MAX_TEXTS, Tally, Value, Variable, element_count, shaped};
use crate::binary::{MAX_BYTES, check_archive};
use crate::guard::{damaged, guarded};

/// NumPy's own limit.
const MAX_HEADER_LENGTH: usize = 10_000;
/// The signature, the version and the header's length take at most so many bytes.
const BEFORE_HEADER: usize = 12;
/// The header of a plain array has one for its dictionary and one for its shape.
const PLAIN_BRACKETS: usize = 2;
const RECORDS: &str = "records";

pub(crate) fn parse(bytes: &[u8]) -> Result<Vec<Variable>> {
    let value = guarded(|| value_of(bytes, bytes.len() as u64, &mut Tally::default()))?;
    Ok(vec![Variable { name: String::new(), value }])
}

pub(crate) fn parse_archive(bytes: &[u8]) -> Result<Vec<Variable>> {
    guarded(|| {
        let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
        check_archive(&mut archive, MAX_BYTES)?;
        let mut tally = Tally::default();
        let mut variables = Vec::new();
        for index in 0..archive.len() {
            let file = archive.by_index(index).map_err(damaged)?;
            let Some(name) = file.name().map_err(damaged)?.strip_suffix(".npy").map(String::from) else { continue };
            let length = file.size();
            variables.push(Variable { name, value: value_of(BufReader::new(file), length, &mut tally)? });
        }
        Ok(variables)
    })
}

/// The header is checked before any more is read of the `length` bytes.
fn value_of(mut content: impl Read, length: u64, tally: &mut Tally) -> Result<Value> {
    let mut start = Vec::new();
    content.by_ref().take((BEFORE_HEADER + MAX_HEADER_LENGTH) as u64).read_to_end(&mut start).map_err(damaged)?;
    // npyz takes memory for any header that a file claims, and its parser recurses at every bracket.
    if header(&start)?.iter().filter(|byte| b"{[(".contains(byte)).count() > PLAIN_BRACKETS {
        return Ok(Value::Other(RECORDS));
    }
    let file = NpyFile::new(start.as_slice().chain(content)).map_err(|_| damaged("its header is not valid"))?;
    let DType::Plain(dtype) = file.dtype() else { return Ok(Value::Other(RECORDS)) };
    if dtype.uses_pickled_array() {
        return Ok(Value::Other("pickled Python objects"));
    }
    let shape = file.shape().to_vec();
    let is_column_major = file.order() == Order::Fortran;
    let count = element_count(&shape);
    let item_bytes = dtype.num_bytes().map_or(u64::MAX, |bytes| bytes as u64);
    ensure!(count.saturating_mul(item_bytes) <= length, damaged("it is shorter than its header says"));
    tally.add(&shape)?;
    let values = match (dtype.type_char(), dtype.size_field()) {
        (TypeChar::Float, 8) => numbers(file, |value: f64| value),
        (TypeChar::Float, 4) => numbers::<f32>(file, f64::from),
        (TypeChar::Float, 2) => numbers::<f16>(file, f64::from),
        (TypeChar::Int, 8) => numbers(file, |value: i64| value as f64),
        (TypeChar::Int, 4) => numbers::<i32>(file, f64::from),
        (TypeChar::Int, 2) => numbers::<i16>(file, f64::from),
        (TypeChar::Int, 1) => numbers::<i8>(file, f64::from),
        (TypeChar::Uint, 8) => numbers(file, |value: u64| value as f64),
        (TypeChar::Uint, 4) => numbers::<u32>(file, f64::from),
        (TypeChar::Uint, 2) => numbers::<u16>(file, f64::from),
        (TypeChar::Uint, 1) => numbers::<u8>(file, f64::from),
        (TypeChar::Bool, _) => numbers::<bool>(file, f64::from),
        (TypeChar::UnicodeStr, _) if count <= MAX_TEXTS => return Ok(Value::Texts(file.into_vec().map_err(damaged)?)),
        (TypeChar::Complex, _) => return Ok(Value::Other("complex numbers")),
        (TypeChar::Float, _) => return Ok(Value::Other("long doubles")),
        _ => return Ok(Value::Other("no numbers")),
    };
    shaped(values?, &shape, is_column_major)
}

/// It follows the signature, the version and its own length, which has two bytes in version 1 and four since.
fn header(bytes: &[u8]) -> Result<&[u8]> {
    let (length, rest) = match bytes.get(6..) {
        Some([1, _, a, b, rest @ ..]) => (u32::from_le_bytes([*a, *b, 0, 0]), rest),
        Some([_, _, a, b, c, d, rest @ ..]) => (u32::from_le_bytes([*a, *b, *c, *d]), rest),
        _ => return Err(damaged("it has no header")),
    };
    let header = rest.get(..length as usize).filter(|header| header.len() <= MAX_HEADER_LENGTH);
    header.ok_or_else(|| damaged("its header has a wrong length"))
}

fn numbers<T: Deserialize>(file: NpyFile<impl Read>, widen: fn(T) -> f64) -> Result<Vec<f64>> {
    file.data().map_err(damaged)?.map(|value| value.map(widen).map_err(damaged)).collect()
}
