//! A series frame by frame.

use anyhow::Result;
use rayon::prelude::*;

use super::{History, Series};
use crate::image::Smoother;
use crate::image::store::{TILE_COLUMNS, TILE_FRAMES, TILE_LEN};
use crate::numeric::parallel;

impl Series {
    /// How many frames [`Self::for_each_frames`] hands over at most.
    pub const FRAMES_AT_ONCE: usize = TILE_FRAMES;

    /// Hands over the demeaned frames in order, a few at a time, each with one value a column.
    pub fn for_each_frames(&self, mut take: impl FnMut(Vec<Vec<f32>>) -> Result<()>) -> Result<()> {
        for slab in 0..self.slab_count() {
            take(self.frames_of_slab(slab)?)?;
        }
        Ok(())
    }

    fn frames_of_slab(&self, slab: usize) -> Result<Vec<Vec<f32>>> {
        let samples = self.store.slab(slab)?;
        let samples: &[f32] = &samples;
        Ok(parallel::map(self.frames_in_slab(slab), |row| {
            let demeaned = |(&place, centre): (&u32, &f64)| {
                let tile = place as usize / TILE_COLUMNS;
                let lane = place as usize % TILE_COLUMNS;
                let sample = samples[tile * TILE_LEN + row * TILE_COLUMNS + lane];
                (f64::from(sample) - centre) as f32
            };
            self.places.iter().zip(&self.centres).map(demeaned).collect()
        }))
    }

    /// The series with each frame smoothed.
    pub fn smoothed(&self, smoother: &Smoother) -> Result<Self> {
        // Smoothing is in single precision, so the large means go through it apart from the small changes.
        let means = smoother.apply(self.means.iter().map(|&mean| mean as f32).collect());
        let mut builder = self.builder();
        self.for_each_frames(|frames| {
            let smoothed: Vec<Vec<f32>> = frames.into_par_iter().map(|frame| smoother.apply(frame)).collect();
            for frame in smoothed {
                let with_means: Vec<f64> =
                    frame.iter().zip(&means).map(|(&value, &mean)| f64::from(value) + f64::from(mean)).collect();
                builder.push(&with_means)?;
            }
            Ok(())
        })?;
        Ok(Self { history: History { is_smoothed: true, ..self.history.clone() }, ..builder.finish_whole()? })
    }
}
