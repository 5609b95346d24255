//! A time series in one 4D file or in many 3D files.

use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use restmap_core::domain::Domain;
use restmap_core::image::{Arena, Mask, Series, SeriesBuilder, Volume};
use restmap_core::units::Seconds;

use super::read::{Part, Reader, Sift, keep_all};
use super::{Frame, Header};

/// A scan whose headers have been read.
pub struct Scan {
    /// The first file's header, with the frames of all files.
    pub header: Header,
    /// Every file that is read, with both halves of a pair.
    pub files: Vec<PathBuf>,
    parts: Vec<PathBuf>,
}

/// What one read of a scan gives.
pub struct Loaded {
    pub series: Series,
    /// The mean of the whole field of view.
    pub mean: Volume,
    /// One for each of [`Scan::files`].
    pub checksums: Vec<String>,
}

impl Scan {
    pub fn open(parts: &[PathBuf]) -> Result<Self> {
        let first = Reader::open(parts.first().context("a scan needs at least one file")?)?;
        let mut scan = Self { files: first.files(), header: first.header, parts: parts.to_vec() };
        for part in &parts[1..] {
            let reader = Reader::open(part)?;
            ensure!(
                reader.header.grid.matches(&scan.header.grid),
                "{} has {}, but the scan's first file has {}\n  help: reslice the volumes to one grid",
                part.display(),
                reader.header.grid,
                scan.header.grid
            );
            scan.header.frames += reader.header.frames;
            scan.files.extend(reader.files());
        }
        Ok(scan)
    }

    /// Hands the first `frames` frames to `take` with their numbers, and returns the checksums of the files that
    /// were read whole.
    pub fn stream(&self, frames: usize, take: impl FnMut(usize, Frame) -> Result<()> + Send) -> Result<Vec<String>> {
        self.stream_sifted(frames, &mut keep_all, take)
    }

    fn stream_sifted(
        &self,
        frames: usize,
        sift: &mut Sift,
        mut take: impl FnMut(usize, Frame) -> Result<()> + Send,
    ) -> Result<Vec<String>> {
        let (mut number, mut checksums) = (0, Vec::new());
        for part in &self.parts {
            if number == frames {
                break;
            }
            let reader = Reader::open(part)?;
            ensure!(reader.header.grid.matches(&self.header.grid), "{} changed while it was read", part.display());
            let (before, count) = (number, reader.header.frames.min(frames - number));
            let mut sift = |part: Part, kept: &mut Vec<u8>| sift(Part { number: before + part.number, ..part }, kept);
            checksums.extend(reader.stream(count, &mut sift, &mut |frame| {
                number += 1;
                take(number - 1, frame)
            })?);
        }
        ensure!(number == frames, "{} changed while it was read", self.parts[0].display());
        Ok(checksums)
    }

    /// The mean of some early frames.
    pub fn preview(&self, frames: Range<usize>) -> Result<Volume> {
        let mut mean = Volume { grid: self.header.grid.clone(), data: Vec::new() };
        self.stream(frames.end, |number, frame| {
            if frames.contains(&number) {
                mean.data.resize(mean.grid.len(), 0.0);
                frame.decode(0, &mut mean.data, |mean, value| *mean += (value / frames.len() as f64) as f32);
            }
            Ok(())
        })?;
        Ok(mean)
    }

    /// Reads the scan once, from frame `skip` on, into a domain of voxels on its grid.
    pub fn load(
        &self,
        domain: &Domain,
        repetition_time: Seconds,
        skip: usize,
        arena: &Arena,
        progress: &(dyn Fn(f64) -> Result<()> + Sync),
    ) -> Result<Loaded> {
        let mut builder = SeriesBuilder::new(domain.clone(), repetition_time, arena);
        let (mean, checksums) = self.read_into(&mut builder, domain.voxels()?, skip, progress)?;
        Ok(Loaded { series: builder.finish()?, mean, checksums })
    }

    /// Reads another version of a scan that is in memory: into the same locations, even those that are constant here.
    pub fn load_like(&self, like: &Series, skip: usize) -> Result<Series> {
        let mut builder = like.builder();
        self.read_into(&mut builder, like.domain().voxels()?, skip, &|_| Ok(()))?;
        builder.finish_whole()
    }

    /// Returns the mean of the whole field of view, and the files' checksums.
    fn read_into(
        &self,
        builder: &mut SeriesBuilder,
        mask: &Mask,
        skip: usize,
        progress: &(dyn Fn(f64) -> Result<()> + Sync),
    ) -> Result<(Volume, Vec<String>)> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for index in mask.indices() {
            match runs.last_mut().filter(|run| run.end == index) {
                Some(run) => run.end += 1,
                None => runs.push(index..index + 1),
            }
        }
        let mut sums = vec![0.0_f32; mask.grid().len()];
        let mut sift = |Part { number, first, samples }: Part, inside: &mut Vec<u8>| {
            if number >= skip {
                let end = first + samples.len();
                samples.add_to(&mut sums[first..end]);
                for run in runs[runs.partition_point(|run| run.end <= first)..].iter().take_while(|run| run.start < end)
                {
                    inside.extend_from_slice(samples.bytes_of(run.start.max(first) - first..run.end.min(end) - first));
                }
            }
        };
        let checksums = self.stream_sifted(self.header.frames, &mut sift, |number, inside| {
            progress(number as f64 / self.header.frames as f64)?;
            if number < skip {
                return Ok(());
            }
            builder.push_with(|start, values| inside.decode(start, values, |target, value| *target = value))
        })?;
        let frames = (self.header.frames - skip) as f32;
        let data = sums.into_iter().map(|sum| if sum.is_finite() { sum / frames } else { 0.0 }).collect();
        Ok((Volume { grid: self.header.grid.clone(), data }, checksums))
    }
}
