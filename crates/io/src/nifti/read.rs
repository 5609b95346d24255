//! Opening an image, and reading one that is small enough to be held whole.

use std::io::{BufRead, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use restmap_core::image::{Grid, Volume};

use super::stream::{FrameStream, Sift, Take, keep_all};
use super::{Header, stem};
use crate::gzip::{self, Gunzip};
use crate::tap::{Feed, Tap};
use crate::{checksum, file_name, open};

/// Deflate cannot shrink data by more than this factor: its longest repeat, of 258 bytes, takes at least two bits.
const BEST_COMPRESSION: u64 = 1032;

struct OpenFile {
    path: PathBuf,
    /// Inflated if the file is gzipped, whatever its name says.
    content: Box<dyn Read + Send>,
    /// The most bytes that the content can have.
    capacity: u64,
    feed: Arc<Feed>,
}

impl OpenFile {
    fn new(path: PathBuf) -> Result<Self> {
        let file = open(&path)?;
        let size = file.metadata()?.len();
        let mut tap = Tap::new(file);
        let feed = tap.feed.clone();
        Ok(if tap.fill_buf()?.starts_with(&gzip::SIGNATURE) {
            Self { path, content: Box::new(Gunzip::new(tap)), capacity: size.saturating_mul(BEST_COMPRESSION), feed }
        } else {
            Self { path, content: Box::new(tap), capacity: size, feed }
        })
    }
}

/// The file beside `path` with the same stem and this extension, gzipped or not; `path` itself if it has it.
fn partner(path: &Path, extension: &str) -> PathBuf {
    let stem = stem(path).unwrap_or_default();
    if file_name(path)[stem.len()..].to_lowercase().starts_with(extension) {
        return path.to_owned();
    }
    let with = |extension: &str| path.with_file_name(format!("{stem}{extension}"));
    let candidates = [with(extension), with(&format!("{extension}.gz")), with(&extension.to_uppercase())];
    // If there is none, the error is to name the usual one.
    candidates.into_iter().find(|candidate| candidate.exists()).unwrap_or_else(|| with(extension))
}

/// An image whose header has been read and checked against the size of its file.
pub(super) struct Reader {
    pub(super) header: Header,
    /// The file that holds the voxels.
    data: OpenFile,
    /// For a pair, the file that holds the header.
    separate_header: Option<PathBuf>,
}

impl Reader {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let reader = Self::open_image_or_vectors(path)?;
        ensure!(!reader.header.is_vectors, "{} is a field of vectors, not an image", path.display());
        Ok(reader)
    }

    /// `path` may be either file of a pair.
    fn open_image_or_vectors(path: &Path) -> Result<Self> {
        let is_data_of_pair = file_name(path).to_lowercase().trim_end_matches(".gz").ends_with(".img");
        let mut file = OpenFile::new(if is_data_of_pair { partner(path, ".hdr") } else { path.to_owned() })?;
        let header =
            Header::parse(&mut file.content).with_context(|| format!("cannot read {}", file.path.display()))?;
        let reader = if header.is_paired {
            Self { header, data: OpenFile::new(partner(path, ".img"))?, separate_header: Some(file.path) }
        } else {
            Self { header, data: file, separate_header: None }
        };
        reader.check_size()?;
        Ok(reader)
    }

    fn check_size(&self) -> Result<()> {
        let Self { header, data, .. } = self;
        let promised = header.promised_bytes();
        ensure!(
            promised <= data.capacity,
            "{} is cut short or its header is wrong: {} frames of {} need {promised} bytes, \
             and the file can hold at most {}",
            data.path.display(),
            header.frames,
            header.grid,
            data.capacity
        );
        Ok(())
    }

    /// The one or two files that make up the image.
    pub(super) fn files(&self) -> Vec<PathBuf> {
        let mut files = vec![self.data.path.clone()];
        files.extend(self.separate_header.clone());
        files
    }

    /// Hands the first `frames` frames to `take`, as far as `sift` keeps them. If those are all frames, the checksums
    /// of [`Self::files`] are returned.
    pub(super) fn stream(self, frames: usize, sift: &mut Sift, take: &mut Take) -> Result<Vec<String>> {
        let Self { header, data, separate_header } = self;
        let mut stream = FrameStream::new(data.content, &data.path, &header, frames)?;
        stream.hand_out(&data.feed, sift, take)?;
        if frames < header.frames {
            return Ok(Vec::new());
        }
        stream.read_to_end()?;
        let mut checksums = vec![data.feed.checksum()];
        if let Some(path) = separate_header {
            checksums.push(checksum::of_file(&path)?);
        }
        Ok(checksums)
    }

    fn into_volumes<const COUNT: usize>(self) -> Result<[Vec<f32>; COUNT]> {
        let mut volumes = [const { Vec::new() }; COUNT];
        self.stream(COUNT, &mut keep_all, &mut |number, frame| {
            volumes[number] = frame.to_vec();
            Ok(())
        })?;
        Ok(volumes)
    }
}

pub fn read_header(path: &Path) -> Result<Header> {
    Ok(Reader::open(path)?.header)
}

/// Reads an image that must be a single volume.
pub fn read_volume(path: &Path) -> Result<Volume> {
    let reader = Reader::open(path)?;
    let frames = reader.header.frames;
    ensure!(frames == 1, "{} holds {frames} volumes, but one was expected", path.display());
    let grid = reader.header.grid.clone();
    let [data] = reader.into_volumes()?;
    Ok(Volume { grid, data })
}

/// Reads a field with three components in each voxel.
pub fn read_vectors(path: &Path) -> Result<(Grid, [Vec<f32>; 3])> {
    let reader = Reader::open_image_or_vectors(path)?;
    ensure!(reader.header.is_vectors, "{} is not a field of vectors", path.display());
    let grid = reader.header.grid.clone();
    Ok((grid, reader.into_volumes()?))
}
