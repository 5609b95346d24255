//! Writing what was decoded.

use std::io;

use restmap_core::numeric::vectorised;

use super::codes::Repeat;
use super::corrupt;
use super::format::LONGEST_REPEAT;
use super::lanes::{LITERALS, Phrase};

/// A copy of a fixed size is a few vector instructions and no call. So repeats are copied in one of these sizes, which
/// are restmap's own choice, and what goes too far is overwritten later.
const SHORT_COPY: usize = 16;
const MIDDLE_COPY: usize = 128;
const LONG_COPY: usize = LONGEST_REPEAT.next_multiple_of(32);
/// The most that a phrase can write that way.
const MARGIN: usize = LITERALS + LONG_COPY;

/// A buffer that holds the stream's last bytes up to `end`.
pub(super) struct Output<'a> {
    pub(super) bytes: &'a mut [u8],
    pub(super) end: usize,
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
        let from = source(self.end, repeat)?;
        let count = self.room().min(repeat.length.into());
        for index in from..from + count {
            self.push(self.bytes[index]);
        }
        Ok(Repeat { length: repeat.length - count as u16, ..repeat })
    }

    /// Writes phrases until one says stop or the room gets short, and returns how many.
    #[inline(never)]
    pub(super) fn replay(&mut self, phrases: &[Phrase]) -> io::Result<usize> {
        vectorised(
            #[inline(always)]
            || {
                // Local copies, which can stay in registers.
                let bytes = &mut *self.bytes;
                let mut end = self.end;
                let mut rest = phrases;
                let Some(last_safe_end) = bytes.len().checked_sub(MARGIN) else { return Ok(0) };
                while let [phrase, later @ ..] = rest
                    && end <= last_safe_end
                {
                    bytes[end..end + LITERALS].copy_from_slice(&phrase.literals[..LITERALS]);
                    let length = usize::from(phrase.repeat.length);
                    let distance = usize::from(phrase.repeat.distance);
                    end += usize::from(phrase.count);
                    // The usual case, which covers a phrase without a repeat too.
                    if length <= SHORT_COPY && distance >= length && distance <= end {
                        bytes.copy_within(end - distance..end - distance + SHORT_COPY, end);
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

/// Where the bytes begin that are to be repeated at `end`.
fn source(end: usize, repeat: Repeat) -> io::Result<usize> {
    end.checked_sub(repeat.distance.into()).ok_or_else(|| corrupt("a repeat from before the start"))
}

/// Writes a repeat at `end`, after which there must be room for [`LONG_COPY`] bytes.
#[inline(always)]
fn copy(bytes: &mut [u8], end: usize, repeat: Repeat) -> io::Result<()> {
    let from = source(end, repeat)?;
    let length = usize::from(repeat.length);
    let distance = usize::from(repeat.distance);
    if distance == 1 {
        let byte = bytes[from];
        bytes[end..end + LONG_COPY].fill(byte);
    } else if distance >= length {
        bytes.copy_within(from..from + MIDDLE_COPY, end);
        if length > MIDDLE_COPY {
            bytes.copy_within(from + MIDDLE_COPY..from + LONG_COPY, end + MIDDLE_COPY);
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
