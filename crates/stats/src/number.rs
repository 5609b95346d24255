//! Arithmetic that is written once, for one number or for those of many arrangements side by side.
//!
//! All of it is inlined, so that it is compiled for the processor's wider instructions along with its caller.

use std::ops::{Add, Div, Mul, Sub};

/// The arrangements that are worked on side by side: a multiple of every vector width, and enough for a fast matrix
/// product.
pub(crate) const LANES: usize = 48;

pub(crate) trait Number:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    /// A share of a sum that is within the rounding of some dozens of operations.
    const ROUNDING: f64;

    fn of(value: f64) -> Self;

    /// `floor` also for NaN.
    fn at_least(self, floor: f64) -> Self;

    /// Its reciprocal, or 0 unless it is above `floor`.
    fn reciprocal_above(self, floor: Self) -> Self;
}

impl Number for f64 {
    const ROUNDING: f64 = 1e-13;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn at_least(self, floor: f64) -> Self {
        self.max(floor)
    }

    #[inline(always)]
    fn reciprocal_above(self, floor: Self) -> Self {
        if self > floor { self.recip() } else { 0.0 }
    }
}

/// One number in each of [`LANES`] arrangements.
#[derive(Clone, Copy)]
pub(crate) struct Lanes(pub(crate) [f32; LANES]);

impl Lanes {
    /// A row of a matrix, whose length is a multiple of [`LANES`].
    #[inline(always)]
    pub(crate) fn in_row(row: &[f32]) -> impl Iterator<Item = Self> {
        row.as_chunks().0.iter().copied().map(Self)
    }

    #[inline(always)]
    fn combine(mut self, other: Self, operation: impl Fn(f32, f32) -> f32) -> Self {
        for lane in 0..LANES {
            self.0[lane] = operation(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub(crate) fn with_sign_of(self, other: Self) -> Self {
        self.combine(other, f32::copysign)
    }

    /// Whether none is farther than this from 0.
    #[inline(always)]
    pub(crate) fn are_within(self, limit: f32) -> bool {
        self.0.iter().fold(true, |all, value| all & (value.abs() <= limit))
    }
}

macro_rules! lane_by_lane {
    ($trait:ident, $method:ident) => {
        impl $trait for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.combine(other, f32::$method)
            }
        }
    };
}

lane_by_lane!(Add, add);
lane_by_lane!(Sub, sub);
lane_by_lane!(Mul, mul);
lane_by_lane!(Div, div);

impl Number for Lanes {
    const ROUNDING: f64 = 1e-5;

    #[inline(always)]
    fn of(value: f64) -> Self {
        Self([value as f32; LANES])
    }

    #[inline(always)]
    fn at_least(self, floor: f64) -> Self {
        self.combine(Self::of(floor), |value, floor| if value > floor { value } else { floor })
    }

    #[inline(always)]
    fn reciprocal_above(self, floor: Self) -> Self {
        self.combine(floor, |value, floor| if value > floor { value.recip() } else { 0.0 })
    }
}
