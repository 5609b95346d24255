//! Writing what was decoded.

use std::io;

use restmap_core::numeric::vectorised;

use super::codes::Repeat;
use super::lanes::{LITERALS, Phrase};
use super::{LONGEST_REPEAT, corrupt};

/// Repeats are copied in one of these sizes, and what goes too far is overwritten later.
const SHORT: usize = 16;
const MIDDLE: usize = 128;
const LONG: usize = LONGEST_REPEAT.next_multiple_of(32);
/// The most that a phrase can write that way.
const MARGIN: usize = LITERALS + LONG;

/// A buffer that holds the stream's last bytes up to `end`.
pub(super) struct Output<'a> {
    pub(super) bytes: &'a mut [u8],
    pub(super) end: usize,
}

fn source(end: usize, repeat: Repeat) -> io::Result<usize> {
    end.checked_sub(repeat.distance.into()).ok_or_else(|| corrupt("a repeat from before the start"))
}

impl Output<'_> {
    pub(super) fn room(&self) -> usize {
        self.bytes.len() - self.end
    }

    pub(super) fn push(&mut self, byte: u8) {
        self.bytes[self.end] = byte;
        self.end += 1;
    }

    /// Writes as much of a repeat as there is room for, and returns the rest.
    #[inline(always)]
    pub(super) fn repeat(&mut self, repeat: Repeat) -> io::Result<Repeat> {
        if self.room() >= MARGIN {
            copy(self.bytes, self.end, repeat)?;
            self.end += usize::from(repeat.length);
            return Ok(Repeat::NONE);
        }
        let (from, count) = (source(self.end, repeat)?, self.room().min(repeat.length.into()));
        (from..from + count).for_each(|at| self.push(self.bytes[at]));
        Ok(Repeat { length: repeat.length - count as u16, ..repeat })
    }

    /// Writes phrases until one says stop or the room gets short, and returns how many.
    #[inline(never)]
    pub(super) fn replay(&mut self, phrases: &[Phrase]) -> io::Result<usize> {
        vectorised(
            #[inline(always)]
            || {
                let (bytes, mut end, mut rest) = (&mut *self.bytes, self.end, phrases);
                let Some(last) = bytes.len().checked_sub(MARGIN) else { return Ok(0) };
                while let [phrase, later @ ..] = rest
                    && end <= last
                {
                    bytes[end..end + LITERALS].copy_from_slice(&phrase.literals[..LITERALS]);
                    let (length, distance) = (usize::from(phrase.repeat.length), usize::from(phrase.repeat.distance));
                    end += usize::from(phrase.count);
                    if length <= SHORT && distance >= length && distance <= end {
                        bytes.copy_within(end - distance..end - distance + SHORT, end);
                    } else if phrase.repeat.length == Phrase::STOP.length {
                        break;
                    } else if length > 0 {
                        copy(bytes, end, phrase.repeat)?;
                    }
                    end += length;
                    rest = later;
                }
                self.end = end;
                Ok(phrases.len() - rest.len())
            },
        )
    }
}

/// Writes a repeat at `end`, after which there must be room for [`LONG`] bytes.
#[inline(always)]
fn copy(bytes: &mut [u8], end: usize, repeat: Repeat) -> io::Result<()> {
    let (from, length, distance) = (source(end, repeat)?, usize::from(repeat.length), usize::from(repeat.distance));
    if distance == 1 {
        let byte = bytes[from];
        bytes[end..end + LONG].fill(byte);
    } else if distance >= length {
        bytes.copy_within(from..from + MIDDLE, end);
        if length > MIDDLE {
            bytes.copy_within(from + MIDDLE..from + LONG, end + MIDDLE);
        }
    } else {
        // What has been written repeats with this distance, so each copy can be as long as all before it.
        let mut to = end;
        while to < end + length {
            let count = (to - from).min(end + length - to);
            bytes.copy_within(from..from + count, to);
            to += count;
        }
    }
    Ok(())
}
