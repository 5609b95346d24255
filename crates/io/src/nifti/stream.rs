//! The frames of one file, inflated on one thread and used on another.
//!
//! The inflating thread shows each small piece to a [`Sift`] while it is still in the cache, and collects what that
//! keeps into a batch of frames. Meanwhile the other thread reads ahead in the file, and hands the batch before to a
//! [`Take`]. So no more than two batches of a scan are in memory.

use std::io::{self, Read};
use std::mem;
use std::path::Path;

use anyhow::{Error, Result, anyhow, ensure};

use super::samples::Encoding;
use super::{Frame, Header};
use crate::tap::Feed;

/// The frames of a batch have about this size. restmap's own choice: threads rarely meet, and little memory is held.
const BATCH_BYTES: usize = 4 << 20;
/// restmap's own choice, for a piece to stay in the cache. As a power of two, it holds whole samples of any type.
const PIECE_BYTES: usize = 1 << 19;

/// Adjacent voxels of one frame.
pub(super) struct Part<'a> {
    pub(super) frame: usize,
    pub(super) first_voxel: usize,
    pub(super) samples: Frame<'a>,
}

/// Sees each part of a frame as soon as it is inflated, and adds the samples that are to be kept.
pub(super) type Sift<'a> = dyn FnMut(Part, &mut Vec<u8>) + Send + 'a;
/// Gets the number of each frame, and what was kept of it.
pub(super) type Take<'a> = dyn FnMut(usize, Frame) -> Result<()> + Send + 'a;

pub(super) fn keep_all(part: Part, kept: &mut Vec<u8>) {
    kept.extend_from_slice(part.samples.bytes);
}

/// What was kept of some frames. It grows only as data arrive, so a header that promises too much allocates nothing.
#[derive(Default)]
struct Batch {
    first_frame: usize,
    bytes: Vec<u8>,
    /// Where each frame ends in `bytes`.
    ends: Vec<usize>,
}

impl Batch {
    fn hand_to(&self, take: &mut Take, encoding: Encoding) -> Result<()> {
        let mut start = 0;
        for (index, &end) in self.ends.iter().enumerate() {
            take(self.first_frame + index, Frame { bytes: &self.bytes[start..end], encoding })?;
            start = end;
        }
        Ok(())
    }
}

pub(super) struct FrameStream<'a> {
    content: Box<dyn Read + Send>,
    path: &'a Path,
    header: &'a Header,
    /// How many frames are wanted, and how many of them have been inflated.
    wanted: usize,
    inflated: usize,
    piece: Vec<u8>,
}

impl<'a> FrameStream<'a> {
    /// The first `wanted` frames of the file of the voxels, of which no more than the header has been read.
    pub(super) fn new(
        mut content: Box<dyn Read + Send>,
        path: &'a Path,
        header: &'a Header,
        wanted: usize,
    ) -> Result<Self> {
        let mut padding = content.by_ref().take(header.padding_bytes());
        io::copy(&mut padding, &mut io::sink()).map_err(|error| damaged(path, &error))?;
        let piece = vec![0; PIECE_BYTES.min(wanted.saturating_mul(header.frame_bytes()))];
        Ok(Self { content, path, header, wanted, inflated: 0, piece })
    }

    /// Passes all wanted frames through `sift` to `take`. `feed` is the one behind the content.
    pub(super) fn hand_out(&mut self, feed: &Feed, sift: &mut Sift, take: &mut Take) -> Result<()> {
        let encoding = self.header.encoding;
        let frames_per_batch = (BATCH_BYTES / self.header.frame_bytes()).max(1);
        let mut ready = Batch::default();
        let mut next = Batch::default();
        while self.inflated < self.wanted || !ready.ends.is_empty() {
            let end = (self.inflated + frames_per_batch).min(self.wanted);
            let more_will_follow = end < self.wanted;
            let (filled, taken) = rayon::join(
                || self.fill(&mut next, end, sift),
                || {
                    if more_will_follow {
                        feed.read_ahead(BATCH_BYTES);
                    }
                    ready.hand_to(take, encoding)
                },
            );
            // The error of the earlier frame comes first.
            taken?;
            filled?;
            mem::swap(&mut ready, &mut next);
        }
        Ok(())
    }

    /// Inflates the frames up to `end` into a batch, in place of what it held.
    fn fill(&mut self, batch: &mut Batch, end: usize, sift: &mut Sift) -> Result<()> {
        let frame_bytes = self.header.frame_bytes();
        let encoding = self.header.encoding;
        batch.first_frame = self.inflated;
        batch.bytes.clear();
        batch.ends.clear();
        // A piece may end within a frame, or hold many.
        let mut within_frame = 0;
        while self.inflated < end {
            let length = self.piece.len().min((end - self.inflated) * frame_bytes - within_frame);
            self.read_piece(length, within_frame)?;
            let mut rest = &self.piece[..length];
            while !rest.is_empty() {
                let (bytes, later) = rest.split_at(rest.len().min(frame_bytes - within_frame));
                let first_voxel = within_frame / encoding.sample.bytes();
                sift(Part { frame: self.inflated, first_voxel, samples: Frame { bytes, encoding } }, &mut batch.bytes);
                rest = later;
                within_frame += bytes.len();
                if within_frame == frame_bytes {
                    batch.ends.push(batch.bytes.len());
                    self.inflated += 1;
                    within_frame = 0;
                }
            }
        }
        Ok(())
    }

    /// Like `read_exact`, but its error says in which frame the file ends.
    fn read_piece(&mut self, length: usize, within_frame: usize) -> Result<()> {
        let mut filled = 0;
        while filled < length {
            let count =
                self.content.read(&mut self.piece[filled..length]).map_err(|error| damaged(self.path, &error))?;
            ensure!(
                count > 0,
                "{} is cut short: it ends in frame {} of {}",
                self.path.display(),
                self.inflated + (within_frame + filled) / self.header.frame_bytes() + 1,
                self.header.frames
            );
            filled += count;
        }
        Ok(())
    }

    /// The end of the file is where gzip finds corruption, and a checksum needs every byte.
    pub(super) fn read_to_end(mut self) -> Result<()> {
        io::copy(&mut self.content, &mut io::sink()).map_err(|error| damaged(self.path, &error))?;
        Ok(())
    }
}

fn damaged(path: &Path, error: &io::Error) -> Error {
    anyhow!("{} is damaged or cut short: {error}", path.display())
}
