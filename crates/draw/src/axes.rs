//! From data to positions, and the ticks and labels that say how.

use crate::svg::{Area, Position, Svg, TO_BASELINE, WIDTH, at, short};

/// The margins that all charts over time share, so that their axes line up.
pub(crate) const LEFT_MARGIN: f64 = 70.0;
pub(crate) const RIGHT_MARGIN: f64 = 16.0;

pub(crate) const AXIS_COLOUR: &str = "#666";
const GRID_COLOUR: &str = "#e4e7eb";

/// The share of a span that is added at each end, so that no value lies on the frame.
const PADDING: f64 = 0.06;
/// A logarithmic axis of more decades than this is marked only at the powers of ten.
const MOST_DECADES_WITH_STEPS: f64 = 2.5;
/// Round numbers are these times a power of ten.
const ROUND_FACTORS: [f64; 3] = [1.0, 2.0, 5.0];

/// The values at the two ends of an axis. An axis that counts rows from the top has the larger at its start.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub(crate) start: f64,
    pub(crate) end: f64,
}

impl Span {
    /// From the smallest to the largest finite value, kept apart so that an axis can be drawn.
    pub(crate) fn covering(values: impl IntoIterator<Item = f64>) -> Self {
        let mut finite = values.into_iter().filter(|value| value.is_finite());
        let Some(first) = finite.next() else { return Self { start: 0.0, end: 1.0 } };
        let mut low = first;
        let mut high = first;
        for value in finite {
            low = low.min(value);
            high = high.max(value);
        }
        let differ_beyond_rounding = high - low > 1e-9 * high.abs();
        let slack = if differ_beyond_rounding { 0.0 } else { (0.05 * high.abs()).max(1e-3) };
        Self { start: low - slack, end: high + slack }
    }

    /// For so many rows, of which the first is at the top.
    pub(crate) fn of_rows(count: usize) -> Self {
        Self { start: count as f64, end: 0.0 }
    }

    /// With some room at both ends, but not below a start at zero.
    pub(crate) fn padded(self) -> Self {
        let room = PADDING * self.length();
        let start = if self.start == 0.0 { 0.0 } else { self.start - room };
        Self { start, end: self.end + room }
    }

    pub(crate) fn length(self) -> f64 {
        self.end - self.start
    }

    /// The value at a share of the way from the start to the end.
    pub(crate) fn part_way(self, share: f64) -> f64 {
        self.start + share * self.length()
    }

    /// Round values within it, about `count` of them.
    fn ticks(self, count: f64) -> Vec<f64> {
        let rough_step = self.length() / count;
        let power = 10.0_f64.powf(rough_step.log10().floor());
        let factor = ROUND_FACTORS.into_iter().find(|factor| factor * power >= rough_step).unwrap_or(10.0);
        let step = factor * power;
        let first = (self.start / step).ceil();
        // Bounded, since a step can be lost in rounding beside a large start.
        let multiples = (0..=20).map(|number| (first + f64::from(number)) * step);
        multiples.take_while(|&tick| tick <= self.end).collect()
    }

    /// The logarithms of round values, within a span of logarithms.
    fn logarithmic_ticks(self) -> Vec<f64> {
        let factors = if self.length() > MOST_DECADES_WITH_STEPS { &ROUND_FACTORS[..1] } else { &ROUND_FACTORS[..] };
        let mut ticks = Vec::new();
        for power in -12..=12 {
            ticks.extend(factors.iter().map(|factor| f64::from(power) + factor.log10()));
        }
        ticks.retain(|tick| (self.start..=self.end).contains(tick));
        ticks
    }
}

/// The area between the margins that charts share.
pub(crate) fn between_margins(top: f64, height: f64) -> Area {
    Area { left: LEFT_MARGIN, top, width: WIDTH - LEFT_MARGIN - RIGHT_MARGIN, height }
}

/// A plotting area with the data at its edges.
pub(crate) struct Axes {
    pub(crate) area: Area,
    /// From left to right.
    pub(crate) x: Span,
    /// From bottom to top.
    pub(crate) y: Span,
}

impl Axes {
    pub(crate) fn place_x(&self, x: f64) -> f64 {
        self.area.left + self.area.width * (x - self.x.start) / self.x.length()
    }

    pub(crate) fn place_y(&self, y: f64) -> f64 {
        self.area.top + self.area.height * (self.y.end - y) / self.y.length()
    }

    pub(crate) fn place(&self, x: f64, y: f64) -> Position {
        at(self.place_x(x), self.place_y(y))
    }

    /// The ends of a line across the whole width.
    pub(crate) fn horizontal(&self, y: f64) -> [Position; 2] {
        [self.place(self.x.start, y), self.place(self.x.end, y)]
    }

    /// The ends of a line over the whole height.
    pub(crate) fn vertical(&self, x: f64) -> [Position; 2] {
        [self.place(x, self.y.start), self.place(x, self.y.end)]
    }

    /// A line under the area, with ticks.
    pub(crate) fn draw_x(&self, svg: &mut Svg, label: &str) {
        let Area { left, top, width, height } = self.area;
        let bottom = top + height;
        svg.line(&[at(left, bottom), at(left + width, bottom)], AXIS_COLOUR, "thin");
        for tick in self.x.ticks((width / 70.0).min(12.0)) {
            let x = self.place_x(tick);
            svg.line(&[at(x, bottom), at(x, bottom + 4.0)], AXIS_COLOUR, "thin");
            svg.text(at(x, bottom + 16.0), "small middle", &short(tick));
        }
        svg.text(at(left + width / 2.0, bottom + 32.0), "middle", label);
    }

    /// Grid lines across the area. If `is_logarithmic`, the span of y holds logarithms to the base of ten.
    pub(crate) fn draw_y(&self, svg: &mut Svg, label: &str, is_logarithmic: bool) {
        let Area { left, top, width, height } = self.area;
        let ticks = if is_logarithmic { self.y.logarithmic_ticks() } else { self.y.ticks((height / 26.0).min(8.0)) };
        for tick in ticks {
            let y = self.place_y(tick);
            let value = if is_logarithmic { 10.0_f64.powf(tick) } else { tick };
            svg.line(&[at(left, y), at(left + width, y)], GRID_COLOUR, "thin");
            svg.text(at(left - 6.0, y + TO_BASELINE), "small end", &short(value));
        }
        svg.turned_text(at(left - 52.0, top + height / 2.0), -90.0, "middle", label);
    }

    /// Shades a range of x over the whole height, wide enough to be seen.
    pub(crate) fn shade(&self, svg: &mut Svg, range: [f64; 2], fill: &str) {
        let [left, right] = range.map(|x| self.place_x(x.clamp(self.x.start, self.x.end)));
        svg.rect(Area { left, width: (right - left).max(1.0), ..self.area }, fill);
    }
}
