//! Streaming one image file.

use std::io::{self, BufRead, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use restmap_core::image::{Grid, Volume};

use super::{Frame, Header};
use crate::gzip::Gunzip;
use crate::tap::{Feed, Tap};
use crate::{checksum, file_name, open};

/// Deflate cannot shrink data by more than this factor.
const BEST_COMPRESSION: u64 = 1032;
/// Frames are handed from the inflating thread to the decoding one in batches of about this size.
const BATCH_BYTES: usize = 4 << 20;
/// A batch is inflated in pieces that stay in the cache, and hold whole samples.
const PIECE_BYTES: usize = 1 << 19;

/// A file's content, inflated if it is gzipped.
struct Source {
    content: Box<dyn Read + Send>,
    feed: Arc<Feed>,
    /// The most bytes that the content can have.
    capacity: u64,
}

impl Source {
    fn open(path: &Path) -> Result<Self> {
        let file = open(path)?;
        let (size, mut tap) = (file.metadata()?.len(), Tap::new(file));
        let feed = tap.feed.clone();
        Ok(if tap.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
            Self { content: Box::new(Gunzip::new(tap)), feed, capacity: size.saturating_mul(BEST_COMPRESSION) }
        } else {
            Self { content: Box::new(tap), feed, capacity: size }
        })
    }
}

/// The file beside `path` with the same stem and this extension, gzipped or not; `path` itself if it has it.
fn partner(path: &Path, extension: &str) -> PathBuf {
    let stem = super::stem(path).unwrap_or_default();
    if file_name(path)[stem.len()..].to_lowercase().starts_with(extension) {
        return path.to_owned();
    }
    let [plain, zipped, upper] = [extension.to_owned(), format!("{extension}.gz"), extension.to_uppercase()]
        .map(|extension| path.with_file_name(format!("{stem}{extension}")));
    [zipped, upper].into_iter().find(|other| !plain.exists() && other.exists()).unwrap_or(plain)
}

/// Adjacent voxels of one frame.
pub(super) struct Part<'a> {
    /// The frame's number, and the index of the first voxel.
    pub(super) number: usize,
    pub(super) first: usize,
    pub(super) samples: Frame<'a>,
}

pub(super) type Sift<'a> = dyn FnMut(Part, &mut Vec<u8>) + Send + 'a;

pub(super) fn keep_all(part: Part, kept: &mut Vec<u8>) {
    kept.extend_from_slice(part.samples.bytes);
}

/// What was kept of some frames, and where each ends.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

/// An image whose header has been read and checked against the size of its file.
pub(super) struct Reader {
    pub(super) header: Header,
    /// The file that holds the voxels, and for a pair the one that holds the header.
    data_path: PathBuf,
    header_path: PathBuf,
    source: Source,
}

impl Reader {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let reader = Self::open_any(path)?;
        ensure!(!reader.header.is_vectors, "{} is a field of vectors, not an image", path.display());
        Ok(reader)
    }

    fn open_any(path: &Path) -> Result<Self> {
        let is_data = file_name(path).to_lowercase().trim_end_matches(".gz").ends_with(".img");
        let header_path = if is_data { partner(path, ".hdr") } else { path.to_owned() };
        let mut source = Source::open(&header_path)?;
        let header =
            Header::parse(&mut source.content).with_context(|| format!("cannot read {}", header_path.display()))?;
        let data_path = if header.paired { partner(path, ".img") } else { header_path.clone() };
        if header.paired {
            source = Source::open(&data_path)?;
        }
        let promised = header.offset + (header.frame_bytes() * header.frames) as u64;
        ensure!(
            promised <= source.capacity,
            "{} is cut short or its header is wrong: {} frames of {} need {promised} bytes, and the file can hold at most {}",
            data_path.display(),
            header.frames,
            header.grid,
            source.capacity
        );
        Ok(Self { header, data_path, header_path, source })
    }

    /// The one or two files that make up the image.
    pub(super) fn files(&self) -> Vec<PathBuf> {
        let header = self.header.paired.then(|| self.header_path.clone());
        [self.data_path.clone()].into_iter().chain(header).collect()
    }

    /// Hands the first `frames` frames to `take`, which works on one batch while the next is inflated. If those are
    /// all frames, the file is read to its end, which is where gzip finds corruption, and the checksums of
    /// [`Self::files`] are returned.
    ///
    /// `sift` sees each part of a frame as soon as it is inflated, and adds the samples that `take` is to get.
    pub(super) fn stream(
        self,
        frames: usize,
        sift: &mut Sift,
        take: &mut (dyn FnMut(Frame) -> Result<()> + Send),
    ) -> Result<Vec<String>> {
        let Self { header, data_path, header_path, source: Source { mut content, feed, .. } } = self;
        let damaged = |error: io::Error| anyhow!("{} is damaged or cut short: {error}", data_path.display());
        let padding = header.offset - if header.paired { 0 } else { header.length };
        io::copy(&mut content.by_ref().take(padding), &mut io::sink()).map_err(damaged)?;

        let (frame_bytes, encoding) = (header.frame_bytes(), header.encoding);
        let mut piece = vec![0; PIECE_BYTES.min(frames.saturating_mul(frame_bytes))];
        // A batch grows only as data arrive, so a header that promises too much allocates nothing.
        let mut fill = |numbers: Range<usize>, batch: &mut Batch| {
            let (mut number, mut offset) = (numbers.start, 0);
            batch.bytes.clear();
            batch.ends.clear();
            while number < numbers.end {
                let wanted = piece.len().min((numbers.end - number) * frame_bytes - offset);
                let length = read_all(&mut content, &mut piece[..wanted]).map_err(damaged)?;
                ensure!(
                    length == wanted,
                    "{} is cut short: it ends in frame {} of {}",
                    data_path.display(),
                    number + (offset + length) / frame_bytes + 1,
                    header.frames
                );
                let mut rest = &piece[..length];
                while let Some(bytes) =
                    rest.split_off(..rest.len().min(frame_bytes - offset)).filter(|part| !part.is_empty())
                {
                    sift(
                        Part { number, first: offset / encoding.sample.bytes(), samples: Frame { bytes, encoding } },
                        &mut batch.bytes,
                    );
                    offset += bytes.len();
                    if offset == frame_bytes {
                        batch.ends.push(batch.bytes.len());
                        (number, offset) = (number + 1, 0);
                    }
                }
            }
            Ok(())
        };
        let (mut current, mut next, mut done) = (Batch::default(), Batch::default(), 0);
        while done < frames || !current.ends.is_empty() {
            let count = (BATCH_BYTES / frame_bytes).max(1).min(frames - done);
            let (filled, taken) = rayon::join(
                || fill(done..done + count, &mut next),
                || {
                    feed.read_ahead(if done + count < frames { BATCH_BYTES } else { 0 });
                    let mut frames = [&0].into_iter().chain(&current.ends).zip(&current.ends);
                    frames.try_for_each(|(&start, &end)| take(Frame { bytes: &current.bytes[start..end], encoding }))
                },
            );
            taken.and(filled)?;
            done += count;
            std::mem::swap(&mut current, &mut next);
        }
        if frames < header.frames {
            return Ok(Vec::new());
        }
        io::copy(&mut content, &mut io::sink()).map_err(damaged)?;
        let header_sum = header.paired.then(|| checksum::of_file(&header_path)).transpose()?;
        Ok([feed.checksum()].into_iter().chain(header_sum).collect())
    }
}

/// Fills a buffer unless the content ends, and returns how far it got.
fn read_all(content: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match content.read(&mut buffer[filled..])? {
            0 => break,
            count => filled += count,
        }
    }
    Ok(filled)
}

pub fn read_header(path: &Path) -> Result<Header> {
    Ok(Reader::open(path)?.header)
}

/// Reads an image that must be a single volume.
pub fn read_volume(path: &Path) -> Result<Volume> {
    let reader = Reader::open(path)?;
    let frames = reader.header.frames;
    ensure!(frames == 1, "{} holds {frames} volumes, but one was expected", path.display());
    let mut volume = Volume { grid: reader.header.grid.clone(), data: Vec::new() };
    reader.stream(1, &mut keep_all, &mut |frame| {
        volume.data = frame.to_vec();
        Ok(())
    })?;
    Ok(volume)
}

/// Reads a field with three components in each voxel.
pub fn read_vectors(path: &Path) -> Result<(Grid, [Vec<f32>; 3])> {
    let reader = Reader::open_any(path)?;
    ensure!(reader.header.is_vectors, "{} is not a field of vectors", path.display());
    let (grid, mut components) = (reader.header.grid.clone(), <[Vec<f32>; 3]>::default());
    let mut open = components.iter_mut();
    reader.stream(3, &mut keep_all, &mut |frame| {
        open.next().into_iter().for_each(|component| *component = frame.to_vec());
        Ok(())
    })?;
    Ok((grid, components))
}
