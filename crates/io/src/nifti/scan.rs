//! A time series in one 4D file or in many 3D files.

use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use restmap_core::domain::Domain;
use restmap_core::image::{Arena, Mask, Series, SeriesBuilder, Volume};
use restmap_core::units::Seconds;

use super::header::MAX_FRAMES;
use super::read::Reader;
use super::stream::{Part, Sift, Take, keep_all};
use super::{Frame, Header};

/// A scan whose headers have been read.
pub struct Scan {
    /// The first file's header, with the frames of all files.
    pub header: Header,
    /// Every file that is read, with both halves of a pair.
    pub files: Vec<PathBuf>,
    /// One path for each image, in the order of time.
    images: Vec<PathBuf>,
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
    pub fn open(images: &[PathBuf]) -> Result<Self> {
        let (first, later) = images.split_first().context("a scan needs at least one file")?;
        let first = Reader::open(first)?;
        let mut scan = Self { files: first.files(), header: first.header, images: images.to_vec() };
        for image in later {
            let reader = Reader::open(image)?;
            ensure!(
                reader.header.grid.matches(&scan.header.grid),
                "{} has {}, but the scan's first file has {}\n  help: reslice the volumes to one grid",
                image.display(),
                reader.header.grid,
                scan.header.grid
            );
            scan.header.frames += reader.header.frames;
            ensure!(
                scan.header.frames as i64 <= MAX_FRAMES,
                "with {}, the scan is past the limit of {MAX_FRAMES} frames",
                image.display()
            );
            scan.files.extend(reader.files());
        }
        Ok(scan)
    }

    /// Hands the first `frames` frames to `take` with their numbers, and returns the checksums of the files that
    /// were read whole.
    pub fn stream(
        &self,
        frames: usize,
        mut take: impl FnMut(usize, Frame) -> Result<()> + Send,
    ) -> Result<Vec<String>> {
        self.stream_sifted(frames, &mut keep_all, &mut take)
    }

    fn stream_sifted(&self, frames: usize, sift: &mut Sift, take: &mut Take) -> Result<Vec<String>> {
        let mut checksums = Vec::new();
        let mut done = 0;
        for image in &self.images {
            if done == frames {
                break;
            }
            let reader = Reader::open(image)?;
            ensure!(reader.header.grid.matches(&self.header.grid), "{} changed while it was read", image.display());
            let count = reader.header.frames.min(frames - done);
            // Each image numbers its frames from 0.
            checksums.extend(reader.stream(
                count,
                &mut |part, kept| sift(Part { frame: done + part.frame, ..part }, kept),
                &mut |number, frame| take(done + number, frame),
            )?);
            done += count;
        }
        ensure!(done == frames, "{} changed while it was read", self.images[0].display());
        Ok(checksums)
    }

    /// The mean of some early frames.
    pub fn preview(&self, frames: Range<usize>) -> Result<Volume> {
        let count = frames.len() as f64;
        let mut mean = Volume { grid: self.header.grid.clone(), data: Vec::new() };
        self.stream(frames.end, |number, frame| {
            if frames.contains(&number) {
                // Not before a whole frame has arrived, so that a wrong header allocates nothing.
                mean.data.resize(mean.grid.len(), 0.0);
                frame.decode(0, &mut mean.data, |mean, value| *mean += (value / count) as f32);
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
        let frames = self.header.frames;
        let stretches = MaskStretches::of(mask);
        let mut sums = vec![0.0_f32; mask.grid().len()];

        let mut sum_and_mask = |part: Part, kept: &mut Vec<u8>| {
            if part.frame >= skip {
                part.samples.add_to(&mut sums[part.first_voxel..][..part.samples.len()]);
                stretches.keep_inside(&part, kept);
            }
        };
        let checksums = self.stream_sifted(frames, &mut sum_and_mask, &mut |number, inside| {
            progress(number as f64 / frames as f64)?;
            if number < skip {
                return Ok(());
            }
            builder.push_with(|start, values| inside.decode(start, values, |target, value| *target = value))
        })?;

        let summed = (frames - skip) as f32;
        let data = sums.into_iter().map(|sum| if sum.is_finite() { sum / summed } else { 0.0 }).collect();
        Ok((Volume { grid: self.header.grid.clone(), data }, checksums))
    }
}

/// A mask as ascending stretches of adjacent voxels, each of which can be copied in one go.
struct MaskStretches(Vec<Range<usize>>);

impl MaskStretches {
    fn of(mask: &Mask) -> Self {
        let mut stretches: Vec<Range<usize>> = Vec::new();
        for index in mask.indices() {
            match stretches.last_mut() {
                Some(stretch) if stretch.end == index => stretch.end += 1,
                _ => stretches.push(index..index + 1),
            }
        }
        Self(stretches)
    }

    /// Adds the samples of a part that lie in the mask.
    fn keep_inside(&self, part: &Part, kept: &mut Vec<u8>) {
        let first = part.first_voxel;
        let end = first + part.samples.len();
        let passed = self.0.partition_point(|stretch| stretch.end <= first);
        for stretch in self.0[passed..].iter().take_while(|stretch| stretch.start < end) {
            let within_part = stretch.start.max(first) - first..stretch.end.min(end) - first;
            kept.extend_from_slice(part.samples.bytes_of(within_part));
        }
    }
}
