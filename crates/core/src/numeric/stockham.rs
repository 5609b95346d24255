//! The Fourier transform of several series side by side, one in each lane of a vector (Stockham's algorithm).
//!
//! A matrix of series is already laid out that way. Transforming one series at a time spends as long on turning the
//! matrix round as on the transform.

use std::f64::consts::TAU;

use ndarray::Array2;

use super::{flat, flat_mut, lanes, widest};

const LANES: usize = 8;

type Split = fn(&Stockham, usize, &[Samples], &mut [Samples]);

const fn radix<const P: usize>() -> (usize, Split) {
    (P, Stockham::split::<P>)
}

/// The factors that a length may have. Each is code of its own, and large ones are slow.
const RADICES: [(usize, Split); 7] =
    [radix::<4>(), radix::<2>(), radix::<3>(), radix::<5>(), radix::<7>(), radix::<11>(), radix::<13>()];

/// The real and the imaginary parts of one sample of each series.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Samples([[f64; LANES]; 2]);

impl Samples {
    /// `self + factor · other`.
    #[inline(always)]
    fn plus(mut self, factor: f64, other: Self) -> Self {
        for part in 0..2 {
            for lane in 0..LANES {
                self.0[part][lane] += factor * other.0[part][lane];
            }
        }
        self
    }

    #[inline(always)]
    fn times(mut self, [cos, sin]: [f64; 2]) -> Self {
        let [re, im] = &mut self.0;
        for lane in 0..LANES {
            (re[lane], im[lane]) = (re[lane] * cos - im[lane] * sin, re[lane] * sin + im[lane] * cos);
        }
        self
    }

    #[inline(always)]
    fn conjugate(mut self) -> Self {
        for im in &mut self.0[1] {
            *im = -*im;
        }
        self
    }

    #[inline(always)]
    fn times_i(self) -> Self {
        let [re, im] = self.conjugate().0;
        Self([im, re])
    }
}

/// e^(-2πik/n) for every k below n.
fn roots(n: usize) -> Vec<[f64; 2]> {
    (0..n).map(|k| (-TAU * k as f64 / n as f64).sin_cos()).map(|(sin, cos)| [cos, sin]).collect()
}

/// The transform of `P` samples. Those at j and P − j meet conjugate roots, and are taken together.
#[inline(always)]
fn butterfly<const P: usize>(x: &[Samples; P], roots: &[[f64; 2]; P], mut put: impl FnMut(usize, Samples)) {
    for k in 0..=P / 2 {
        let (mut even, mut odd) = (x[0], Samples::default());
        if P.is_multiple_of(2) {
            even = even.plus(if k.is_multiple_of(2) { 1.0 } else { -1.0 }, x[P / 2]);
        }
        let is_real = 2 * k % P == 0;
        for j in 1..P.div_ceil(2) {
            let [cos, sin] = if k == 0 { [1.0, 0.0] } else { roots[j * k % P] };
            even = even.plus(cos, x[j].plus(1.0, x[P - j]));
            odd = odd.plus(sin, x[j].plus(-1.0, x[P - j]));
        }
        if is_real {
            put(k, even);
        } else {
            put(k, even.plus(1.0, odd.times_i()));
            put(P - k, even.plus(-1.0, odd.times_i()));
        }
    }
}

pub(super) struct Stockham {
    frames: usize,
    radices: Vec<(usize, Split)>,
    /// As many as the complex transform is long.
    roots: Vec<[f64; 2]>,
    /// What makes each bin of the series from that of the complex transform and the conjugate of its mirror image.
    weights: Vec<[[f64; 2]; 2]>,
}

impl Stockham {
    /// `None` for a length with a large prime factor.
    pub(super) fn new(frames: usize) -> Option<Self> {
        // An even number of frames becomes half as many complex samples.
        let length = if frames.is_multiple_of(2) { frames / 2 } else { frames };
        let (mut radices, mut rest) = (Vec::new(), length);
        while rest != 1 {
            let (radix, split) = RADICES.into_iter().find(|&(radix, _)| rest >= radix && rest.is_multiple_of(radix))?;
            radices.push((radix, split));
            rest /= radix;
        }
        let scale = 1.0 / frames as f64;
        let weights = roots(frames).into_iter().skip(1).take(frames / 2).map(|[cos, sin]| {
            if length < frames { [[1.0 + sin, -cos], [1.0 - sin, cos]] } else { [[2.0, 0.0], [0.0; 2]] }
                .map(|weight| weight.map(|part| part * scale))
        });
        Some(Self { frames, radices, roots: roots(length), weights: weights.collect() })
    }

    /// Splits each of `count` interleaved transforms into `P` shorter ones.
    #[inline(never)]
    fn split<const P: usize>(&self, count: usize, from: &[Samples], to: &mut [Samples]) {
        let part = from.len() / P;
        let own: [_; P] = std::array::from_fn(|k| self.roots[k * part]);
        widest(
            #[inline(always)]
            || {
                for (start, to) in (0..part).step_by(count).zip(to.chunks_exact_mut(P * count)) {
                    for which in 0..count {
                        let mut x = [Samples::default(); P];
                        for j in 0..P {
                            x[j] = from[j * part + start + which];
                        }
                        butterfly(
                            &x,
                            &own,
                            #[inline(always)]
                            |k, sum| {
                                to[k * count + which] = if k == 0 { sum } else { sum.times(self.roots[k * start]) };
                            },
                        );
                    }
                }
            },
        );
    }

    #[inline(never)]
    fn unpack(&self, from: &[Samples], to: &mut [Samples]) {
        widest(
            #[inline(always)]
            || {
                for (bin, (target, [own, mirrored])) in (1..).zip(to.iter_mut().zip(&self.weights)) {
                    let (there, back) = (from[if bin == from.len() { 0 } else { bin }], from[from.len() - bin]);
                    *target = there.times(*own).plus(1.0, back.conjugate().times(*mirrored));
                }
            },
        );
    }

    /// Fills the spectra in the form of [`super::spectrum::Fourier`].
    pub(super) fn forward(&self, series: &Array2<f64>, spectra: &mut Array2<f64>) {
        let (width, length) = (series.ncols(), self.roots.len());
        let (mut samples, mut spare) = (vec![Samples::default(); length], vec![Samples::default(); length]);
        for start in (0..width).step_by(LANES) {
            widest(
                #[inline(always)]
                || {
                    for (Samples([re, im]), rows) in
                        samples.iter_mut().zip(flat(series).chunks_exact(width * self.frames / length))
                    {
                        let (first, second) = rows.split_at(width);
                        lanes::load(re, first, start);
                        if second.is_empty() { *im = [0.0; LANES] } else { lanes::load(im, second, start) }
                    }
                },
            );
            let mut count = 1;
            for &(radix, split) in &self.radices {
                split(self, count, &samples, &mut spare);
                std::mem::swap(&mut samples, &mut spare);
                count *= radix;
            }
            self.unpack(&samples, &mut spare);
            widest(
                #[inline(always)]
                || {
                    for (Samples([re, im]), rows) in spare.iter().zip(flat_mut(spectra).chunks_exact_mut(2 * width)) {
                        let (first, second) = rows.split_at_mut(width);
                        lanes::store(re, first, start);
                        lanes::store(im, second, start);
                    }
                },
            );
        }
    }
}
