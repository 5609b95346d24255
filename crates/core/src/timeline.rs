//! When the frames of a series were taken.
//!
//! Frames that stand next to each other need not be neighbours in time: a series of joined runs has a border wherever
//! one run ends. A method that treats each frame alike can ignore that. One that pairs frames asks
//! [`Timeline::shifted`], and a filter or a spectrum asks [`Timeline::unbroken`], so that none crosses a border.

use anyhow::{Result, ensure};

use crate::units::{Hertz, Seconds};

/// Frames that follow each other at one interval, with no gap.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Segment {
    pub frames: usize,
    pub repetition_time: Seconds,
}

impl Segment {
    pub fn new(frames: usize, repetition_time: Seconds) -> Self {
        Self { frames, repetition_time }
    }

    pub fn duration(self) -> Seconds {
        self.repetition_time.times(self.frames)
    }

    /// The distance between two bins of its spectrum.
    pub fn frequency_step(self) -> Hertz {
        self.duration().rate()
    }
}

/// One segment after another, all with the same repetition time.
#[derive(Clone, Debug, PartialEq)]
pub struct Timeline {
    frames: usize,
    repetition_time: Seconds,
    /// The first frame of each segment but the first, ascending. One run has none.
    borders: Vec<usize>,
}

impl Timeline {
    pub fn of_run(frames: usize, repetition_time: Seconds) -> Self {
        Self::with_borders(frames, repetition_time, Vec::new())
    }

    pub(crate) fn with_borders(frames: usize, repetition_time: Seconds, borders: Vec<usize>) -> Self {
        Self { frames, repetition_time, borders }
    }

    pub(crate) fn borders(&self) -> &[usize] {
        &self.borders
    }

    pub fn frames(&self) -> usize {
        self.frames
    }

    pub fn repetition_time(&self) -> Seconds {
        self.repetition_time
    }

    /// The whole as one segment; an error if it has several.
    pub fn unbroken(&self) -> Result<Segment> {
        ensure!(self.borders.is_empty(), "a filter or a spectrum cannot be taken across the border between two runs");
        Ok(Segment::new(self.frames, self.repetition_time))
    }

    /// The frame that was taken so many repetition times after this one, if their segment reaches that far.
    pub fn shifted(&self, frame: usize, steps: isize) -> Option<usize> {
        let segment_of = |frame: usize| self.borders.partition_point(|&border| border <= frame);
        frame.checked_add_signed(steps).filter(|&other| other < self.frames && segment_of(other) == segment_of(frame))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shift_stays_within_its_segment() {
        let joined = Timeline::with_borders(10, Seconds(2.0), vec![4]);
        let shifted = |frame| [-1, 1].map(|steps| joined.shifted(frame, steps));
        assert_eq!(shifted(0), [None, Some(1)]);
        assert_eq!(shifted(3), [Some(2), None]);
        assert_eq!(shifted(4), [None, Some(5)]);
        assert_eq!(shifted(9), [Some(8), None]);
    }

    #[test]
    fn only_one_run_has_a_spectrum() {
        assert_eq!(Timeline::of_run(250, Seconds(2.0)).unbroken().unwrap().frequency_step(), Hertz(0.002));
        assert!(Timeline::with_borders(250, Seconds(2.0), vec![100]).unbroken().is_err());
    }
}
