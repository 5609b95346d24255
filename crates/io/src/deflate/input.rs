//! Compressed bytes, taken by the bit or by the byte.

use std::io::{self, BufRead, Read};

/// restmap's own choice: several times what the lanes decode at once, so that bytes are rarely moved to the front.
const CAPACITY: usize = 1 << 18;
/// How many bits a [`peek`] gives at least: eight bytes, less the seven bits of the first that may have been taken.
pub(super) const PEEK_BITS: usize = 57;

/// Of a fixed size and with some to spare, so that reading from it needs no check.
pub(super) type Bytes = [u8; CAPACITY + size_of::<u64>()];

/// The bits from `position` on, the first of them lowest. Those past [`Input::end`] mean nothing.
#[inline(always)]
pub(super) fn peek(bytes: &Bytes, position: usize) -> u64 {
    let eight_bytes = bytes[position / 8 % CAPACITY..].first_chunk().expect("eight bytes are spare");
    u64::from_le_bytes(*eight_bytes) >> (position % 8)
}

/// The lowest `count` bits.
#[inline(always)]
pub(super) fn low(bits: u64, count: u8) -> usize {
    (bits & !u64::MAX.wrapping_shl(count.into())) as usize
}

/// A stretch of a file in one piece of memory.
pub struct Input<R> {
    source: R,
    pub(super) bytes: Box<Bytes>,
    /// The next bit in `bytes`.
    pub(super) position: usize,
    /// The bit in `bytes` up to which the file has been read.
    pub(super) end: usize,
    /// The bits that came before `bytes`.
    dropped: u64,
}

impl<R: BufRead> Input<R> {
    pub fn new(source: R) -> Self {
        // By way of a vector, since the array is too large for the stack.
        let bytes = vec![0; size_of::<Bytes>()].try_into().expect("the sizes are equal");
        Self { source, bytes, position: 0, end: 0, dropped: 0 }
    }

    /// Since the start of the file.
    pub(super) fn bits_taken(&self) -> u64 {
        self.dropped + self.position as u64
    }

    /// Brings the next `count` bytes into memory, or all that are left. They must be fewer than it holds.
    pub(super) fn want(&mut self, count: usize) -> io::Result<()> {
        let taken_bytes = self.position / 8;
        if taken_bytes + count >= CAPACITY {
            self.bytes.copy_within(taken_bytes..self.end / 8, 0);
            self.position -= 8 * taken_bytes;
            self.end -= 8 * taken_bytes;
            self.dropped += 8 * taken_bytes as u64;
        }
        while self.position + 8 * count > self.end {
            let new_bytes = self.source.read(&mut self.bytes[self.end / 8..CAPACITY])?;
            if new_bytes == 0 {
                break;
            }
            self.end += 8 * new_bytes;
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn next_bits(&self) -> u64 {
        peek(&self.bytes, self.position)
    }

    /// Moves on within the bytes that were wanted, so going beyond them means that the file has ended.
    #[inline(always)]
    pub(super) fn skip(&mut self, bits: u8) -> io::Result<()> {
        if self.position + usize::from(bits) > self.end {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.position += usize::from(bits);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn take_bits(&mut self, count: u8) -> io::Result<usize> {
        let value = low(self.next_bits(), count);
        self.skip(count)?;
        Ok(value)
    }
}

/// Bytes begin after the last one of which a bit was taken.
impl<R: BufRead> BufRead for Input<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.position = self.position.next_multiple_of(8);
        self.want(1)?;
        Ok(&self.bytes[self.position / 8..self.end / 8])
    }

    fn consume(&mut self, count: usize) {
        self.position += 8 * count;
    }
}

impl<R: BufRead> Read for Input<R> {
    fn read(&mut self, target: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(target)?;
        self.consume(count);
        Ok(count)
    }
}
