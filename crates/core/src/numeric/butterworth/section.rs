//! The second-order sections that a Butterworth filter is a chain of.

use std::f64::consts::PI;

use crate::numeric::spectrum::Complex64;

/// Series filtered side by side: enough to hide the latency of the recursion, few enough to stay in registers.
pub(super) const LANES: usize = 16;

/// One sample of each of those series.
pub(super) type Lanes = [f64; LANES];

/// What a section remembers of earlier samples: the two delays of the transposed direct form II.
#[derive(Clone, Copy, Default)]
pub(super) struct State {
    pub(super) first: Lanes,
    pub(super) second: Lanes,
}

/// The filter (b₀ + b₁/z + b₂/z²) / (1 + a₀/z + a₁/z²).
#[derive(Clone, Copy)]
pub(super) struct Section {
    b: [f64; 3],
    a: [f64; 2],
}

impl Section {
    pub(super) const IDENTITY: Self = Self { b: [1.0, 0.0, 0.0], a: [0.0; 2] };

    /// The section with one or two poles, given in the s-plane, as many of the zeros, given in the z-plane, and gain 1
    /// at the point `pass` of the unit circle.
    fn new(poles: &[Complex64], zeros: [f64; 2], pass: Complex64) -> Self {
        // A pole and a zero at the origin cancel, which leaves a section of first order.
        let mut z_poles = [Complex64::ZERO; 2];
        let mut z_zeros = [0.0; 2];
        for (number, pole) in poles.iter().enumerate() {
            z_poles[number] = (1.0 + pole) / (1.0 - pole);
            z_zeros[number] = zeros[number];
        }
        let a = [-(z_poles[0] + z_poles[1]).re, (z_poles[0] * z_poles[1]).re];
        let b = [1.0, -(z_zeros[0] + z_zeros[1]), z_zeros[0] * z_zeros[1]];
        let numerator = pass * pass + b[1] * pass + b[2];
        let denominator = pass * pass + a[0] * pass + a[1];
        let gain = (numerator / denominator).norm();
        Self { b: b.map(|value| value / gain), a }
    }

    /// The state after a sample that has been there for ever.
    pub(super) fn steady_state(self, sample: Lanes) -> State {
        let Self { b, a } = self;
        let dc_gain = (b[0] + b[1] + b[2]) / (1.0 + a[0] + a[1]);
        State {
            first: sample.map(|input| input * (dc_gain - b[0])),
            second: sample.map(|input| input * (b[2] - a[1] * dc_gain)),
        }
    }

    /// Filters a sample in place.
    #[inline(always)]
    pub(super) fn step(self, state: &mut State, sample: &mut Lanes) {
        let Self { b, a } = self;
        let State { first, second } = state;
        for lane in 0..LANES {
            let input = sample[lane];
            let output = b[0] * input + first[lane];
            first[lane] = (b[1] * input + second[lane]) - a[0] * output;
            second[lane] = b[2] * input - a[1] * output;
            sample[lane] = output;
        }
    }
}

/// The poles of the analogue low-pass with cut-off 1 that go into one section.
#[derive(Clone, Copy)]
pub(super) struct Prototype {
    pole: Complex64,
    /// A real pole stands alone. Any other comes with its conjugate.
    is_real: bool,
}

impl Prototype {
    /// All those of a filter. Its poles lie evenly on the left half of the unit circle.
    pub(super) fn of_order(order: usize) -> impl Iterator<Item = Self> {
        (0..order.div_ceil(2)).map(move |number| {
            let angle = PI * (2 * number + order + 1) as f64 / (2 * order) as f64;
            Self { pole: Complex64::from_polar(1.0, angle), is_real: 2 * number + 1 == order }
        })
    }

    pub(super) fn low_pass(self, cut_off: f64) -> Section {
        self.section_at(self.pole * cut_off, [-1.0; 2], Complex64::ONE)
    }

    pub(super) fn high_pass(self, cut_off: f64) -> Section {
        self.section_at(cut_off / self.pole, [1.0; 2], -Complex64::ONE)
    }

    fn section_at(self, pole: Complex64, zeros: [f64; 2], pass: Complex64) -> Section {
        if self.is_real { Section::new(&[pole], zeros, pass) } else { Section::new(&[pole, pole.conj()], zeros, pass) }
    }

    /// Each pole becomes the two roots of s² − pole·(high − low)·s + low·high.
    pub(super) fn band_pass(self, low: f64, high: f64) -> Vec<Section> {
        let middle = self.pole * (high - low) / 2.0;
        let offset = (middle * middle - low * high).sqrt();
        let roots = [middle + offset, middle - offset];
        let centre_of_band = Complex64::from_polar(1.0, 2.0 * (low * high).sqrt().atan());
        let section = |poles: [Complex64; 2]| Section::new(&poles, [1.0, -1.0], centre_of_band);
        if self.is_real { vec![section(roots)] } else { roots.map(|root| section([root, root.conj()])).to_vec() }
    }
}
