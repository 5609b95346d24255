//! MATLAB's MAT-files of versions 5 to 7.
//!
//! `matfile` reads the numbers, and is handed one variable at a time. Left to itself it would inflate without a limit,
//! and pass over text and over all that follows a damaged variable. So the file's elements are walked here. Each has a
//! tag, with its type and length; an array is an element that holds others: flags, shape, name, and then its content.

use std::borrow::Cow;
use std::io::Read;

use anyhow::{Result, bail, ensure};
use flate2::bufread::ZlibDecoder;
use matfile::{MatFile, NumericData};

use super::{MAX_TEXTS, Tally, Value, Variable, element_count, shaped};
use crate::binary::{MAT_HEADER_LENGTH, MAX_BYTES, check_size, measure};
use crate::guard::{damaged, guarded};

/// The types of elements and the classes of arrays, as MathWorks' "MAT-File Format" numbers them.
mod code {
    pub(super) const UINT16: u32 = 4;
    pub(super) const ARRAY: u32 = 14;
    pub(super) const COMPRESSED: u32 = 15;
    pub(super) const UTF16: u32 = 17;

    pub(super) const CELL: u8 = 1;
    pub(super) const STRUCT: u8 = 2;
    pub(super) const CHAR: u8 = 4;
    pub(super) const SPARSE: u8 = 5;
    pub(super) const DOUBLE: u8 = 6;
    pub(super) const INT32: u8 = 12;
    pub(super) const UINT64: u8 = 15;
    /// Strings, tables and other objects of MATLAB's newer kind. They have no shape before their name.
    pub(super) const OPAQUE: u8 = 17;

    pub(super) const COMPLEX_FLAG: u32 = 0x0800;
}

const TAG_LENGTH: usize = 8;

pub(crate) fn parse(bytes: &[u8]) -> Result<Vec<Variable>> {
    let (header, body) = bytes.split_at_checked(MAT_HEADER_LENGTH).ok_or_else(cut_short)?;
    let is_big_endian = match header {
        [.., 0, 1, b'I', b'M'] => false,
        [.., 1, 0, b'M', b'I'] => true,
        _ => bail!("it is of MATLAB's version 7.3, which is HDF5\n  help: load it, and save it with save(FILE, '-v7')"),
    };
    let mut elements = Elements { rest: body, is_big_endian };
    let mut inflated_bytes = 0;
    let mut tally = Tally::default();
    let mut variables = Vec::new();
    while !elements.rest.is_empty() {
        let stored = elements.take()?;
        let mut plain = Cow::from(stored.whole);
        if stored.kind == code::COMPRESSED {
            let length = measure(ZlibDecoder::new(stored.data), MAX_BYTES)?;
            inflated_bytes += length;
            check_size(inflated_bytes, MAX_BYTES)?;
            let mut inflated = Vec::with_capacity(length as usize);
            ZlibDecoder::new(stored.data).read_to_end(&mut inflated)?;
            plain = inflated.into();
        }
        let array = Array::take_from(&mut Elements { rest: &plain, is_big_endian })?;
        // What has no name is MATLAB's own record of the file's objects.
        if !array.name.is_empty() {
            variables.push(Variable { value: array.value(header, &mut tally)?, name: array.name });
        }
    }
    Ok(variables)
}

fn cut_short() -> anyhow::Error {
    damaged("a variable ends too early")
}

struct Element<'a> {
    kind: u32,
    data: &'a [u8],
    /// With its tag.
    whole: &'a [u8],
}

/// Elements that follow each other.
#[derive(Clone, Copy)]
struct Elements<'a> {
    rest: &'a [u8],
    is_big_endian: bool,
}

impl<'a> Elements<'a> {
    fn words(&self, bytes: &'a [u8]) -> impl Iterator<Item = u32> + use<'a> {
        let word = if self.is_big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        bytes.as_chunks().0.iter().copied().map(word)
    }

    fn take(&mut self) -> Result<Element<'a>> {
        let mut tag = self.words(self.rest);
        let (first, second) = tag.next().zip(tag.next()).ok_or_else(cut_short)?;
        // Up to four bytes can stand in the tag itself, whose first word then has the length too.
        let (kind, start, length) = match first >> 16 {
            0 => (first, TAG_LENGTH, second as usize),
            length => (first & 0xffff, TAG_LENGTH / 2, length as usize),
        };
        let whole = self.rest.get(..start.saturating_add(length)).ok_or_else(cut_short)?;
        let padded = if kind == code::COMPRESSED { whole.len() } else { whole.len().next_multiple_of(TAG_LENGTH) };
        self.rest = self.rest.get(padded..).unwrap_or_default();
        Ok(Element { kind, data: &whole[start..], whole })
    }
}

struct Array<'a> {
    whole: &'a [u8],
    flags: u32,
    shape: Vec<u64>,
    name: String,
    content: Elements<'a>,
}

impl<'a> Array<'a> {
    fn take_from(elements: &mut Elements<'a>) -> Result<Self> {
        /// NumPy's limit; MATLAB has none.
        const MAX_AXES: usize = 64;
        let Element { kind, data, whole } = elements.take()?;
        ensure!(kind == code::ARRAY, damaged("a variable is no array"));
        let mut content = Elements { rest: data, ..*elements };
        let flags = elements.words(content.take()?.data).next().ok_or_else(cut_short)?;
        let mut shape = Vec::new();
        if flags as u8 != code::OPAQUE {
            shape.extend(elements.words(content.take()?.data).take(MAX_AXES).map(u64::from));
        }
        let name = String::from_utf8_lossy(content.take()?.data).into_owned();
        Ok(Self { whole, flags, shape, name, content })
    }

    fn class(&self) -> u8 {
        self.flags as u8
    }

    fn value(&self, header: &[u8], tally: &mut Tally) -> Result<Value> {
        Ok(match self.class() {
            code::DOUBLE..=code::UINT64 if self.flags & code::COMPLEX_FLAG != 0 => Value::Other("complex numbers"),
            code::DOUBLE..=code::UINT64 => {
                tally.add(&self.shape)?;
                let is_vector = self.shape.iter().filter(|&&length| length > 1).count() < 2;
                match self.numbers(header) {
                    // matfile does not know every way in which whole numbers are packed, and nobody wants a vector.
                    Err(_) if is_vector => Value::Other("a vector"),
                    numbers => shaped(numbers?, &self.shape, true)?,
                }
            }
            code::CHAR => self.lines().map_or(Value::Other("text"), Value::Texts),
            code::CELL => self.texts_in_cells().map_or(Value::Other("a cell array"), Value::Texts),
            code::STRUCT => Value::Other("a struct"),
            code::SPARSE => Value::Other("a sparse matrix"),
            _ => Value::Other("an object"),
        })
    }

    fn numbers(&self, header: &[u8]) -> Result<Vec<f64>> {
        let mut start = [header, self.whole.get(..3 * TAG_LENGTH).ok_or_else(cut_short)?].concat();
        // matfile refuses the class int32, but reads the same elements as doubles.
        if self.class() == code::INT32 {
            let flags = MAT_HEADER_LENGTH + 2 * TAG_LENGTH;
            start[if self.content.is_big_endian { flags + 3 } else { flags }] = code::DOUBLE;
        }
        let unreadable = || damaged(format!("the numbers of `{}` cannot be read", self.name));
        let file = guarded(|| MatFile::parse(start.chain(&self.whole[3 * TAG_LENGTH..])).map_err(|_| unreadable()))?;
        Ok(match file.arrays().first().ok_or_else(unreadable)?.data() {
            NumericData::Double { real, .. } => real.clone(),
            NumericData::Single { real, .. } => widened(real),
            NumericData::Int8 { real, .. } => widened(real),
            NumericData::UInt8 { real, .. } => widened(real),
            NumericData::Int16 { real, .. } => widened(real),
            NumericData::UInt16 { real, .. } => widened(real),
            NumericData::Int32 { real, .. } => widened(real),
            NumericData::UInt32 { real, .. } => widened(real),
            NumericData::Int64 { real, .. } => real.iter().map(|&value| value as f64).collect(),
            NumericData::UInt64 { real, .. } => real.iter().map(|&value| value as f64).collect(),
        })
    }

    /// The rows of a character array, which is stored column by column and padded with spaces.
    fn lines(&self) -> Option<Vec<String>> {
        let [height @ ..=MAX_TEXTS, _] = self.shape[..] else { return None };
        let mut content = self.content;
        let Element { kind, data, .. } = content.take().ok()?;
        let text = if matches!(kind, code::UINT16 | code::UTF16) {
            let unit = if content.is_big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
            String::from_utf16(&Vec::from_iter(data.as_chunks().0.iter().copied().map(unit))).ok()?
        } else {
            String::from_utf8(data.into()).ok()?
        };
        if self.class() != code::CHAR || text.chars().count() as u64 != element_count(&self.shape) {
            return None;
        }
        let mut lines = vec![String::new(); height as usize];
        for (letter, line) in text.chars().zip((0..lines.len()).cycle()) {
            lines[line].push(letter);
        }
        Some(lines.iter().map(|line| line.trim().to_owned()).collect())
    }

    /// `None` unless each cell holds one line of text.
    fn texts_in_cells(&self) -> Option<Vec<String>> {
        let count = Some(element_count(&self.shape)).filter(|&count| count <= MAX_TEXTS)?;
        let mut cells = self.content;
        let mut next_text = || {
            let [line] = Array::take_from(&mut cells).ok()?.lines()?.try_into().ok()?;
            Some(line)
        };
        (0..count).map(|_| next_text()).collect()
    }
}

fn widened<T: Copy + Into<f64>>(values: &[T]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
}
