//! Writing what was decoded.

use std::io;

use super::codes::Repeat;
use super::corrupt;
use super::lanes::{LITERALS, Run};

/// Bytes are copied in pieces of a fixed size, and what goes too far is overwritten later.
const PIECE: usize = 32;
const LONGEST: usize = 9 * PIECE;
/// More than a run can write that way.
pub(super) const MARGIN: usize = 384;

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

    /// Writes runs until one says stop or the room gets short, and returns how many.
    #[inline(never)]
    pub(super) fn replay(&mut self, runs: &[Run]) -> io::Result<usize> {
        crate::numeric::vectorised(
            #[inline(always)]
            || {
                let (bytes, mut end, mut rest) = (&mut *self.bytes, self.end, runs);
                let Some(last) = bytes.len().checked_sub(MARGIN) else { return Ok(0) };
                while let [run, later @ ..] = rest
                    && end <= last
                {
                    bytes[end..end + LITERALS].copy_from_slice(&run.literals[..LITERALS]);
                    let (length, distance) = (usize::from(run.repeat.length), usize::from(run.repeat.distance));
                    end += usize::from(run.count);
                    if length <= PIECE / 2 && distance >= length && distance <= end {
                        bytes.copy_within(end - distance..end - distance + PIECE / 2, end);
                    } else if run.repeat.length == Run::STOP.length {
                        break;
                    } else if length > 0 {
                        copy(bytes, end, run.repeat)?;
                    }
                    end += length;
                    rest = later;
                }
                self.end = end;
                Ok(runs.len() - rest.len())
            },
        )
    }
}

/// Writes a repeat at `end`, after which there must be room for [`MARGIN`] less a run's literals.
#[inline(always)]
fn copy(bytes: &mut [u8], end: usize, repeat: Repeat) -> io::Result<()> {
    let (from, length, distance) = (source(end, repeat)?, usize::from(repeat.length), usize::from(repeat.distance));
    if distance == 1 {
        let byte = bytes[from];
        bytes[end..end + LONGEST].fill(byte);
    } else if distance >= length {
        let (first, second) = (PIECE * 4, LONGEST - PIECE * 4);
        bytes.copy_within(from..from + first, end);
        if length > first {
            bytes.copy_within(from + first..from + first + second, end + first);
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
