//! Axes, and the charts that are drawn in them.

pub use restmap_core::figure::{Lines, Trace};

use crate::svg::{Area, Svg, WIDTH, colour, short};

/// The margins that all charts over time share, so that their axes line up.
pub const LEFT: f64 = 70.0;
pub const RIGHT: f64 = 16.0;

/// The smallest and largest finite value, kept apart so that an axis can be drawn.
pub fn extent(values: impl IntoIterator<Item = f64>) -> [f64; 2] {
    let finite = values.into_iter().filter(|value| value.is_finite());
    let [low, high] =
        finite.map(|value| [value; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).unwrap_or([0.0, 1.0]);
    let slack = if high - low > 1e-9 * high.abs() { 0.0 } else { (0.05 * high.abs()).max(1e-3) };
    [low - slack, high + slack]
}

/// A range with some room at both ends, but not across zero.
pub fn padded([low, high]: [f64; 2]) -> [f64; 2] {
    let room = 0.06 * (high - low);
    [if low == 0.0 { 0.0 } else { low - room }, high + room]
}

/// Round values in a range, about `count` of them.
fn ticks([low, high]: [f64; 2], count: f64) -> Vec<f64> {
    let rough = (high - low) / count;
    let power = 10.0_f64.powf(rough.log10().floor());
    let step = [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= rough).unwrap_or(10.0) * power;
    (0..=20).map(|i| ((low / step).ceil() + f64::from(i)) * step).take_while(|&tick| tick <= high).collect()
}

/// A plotting area with its data ranges.
#[derive(Clone, Copy)]
pub struct Axes {
    pub area: Area,
    pub x: [f64; 2],
    pub y: [f64; 2],
}

impl Axes {
    pub fn at(&self, x: f64, y: f64) -> [f64; 2] {
        let [left, top, width, height] = self.area;
        [
            left + width * (x - self.x[0]) / (self.x[1] - self.x[0]),
            top + height * (self.y[1] - y) / (self.y[1] - self.y[0]),
        ]
    }

    pub fn draw_x(&self, svg: &mut Svg, label: &str) {
        let [left, top, width, height] = self.area;
        let base = top + height;
        svg.line([[left, base], [left + width, base]], "#666", "thin");
        for tick in ticks(self.x, (width / 70.0).min(12.0)) {
            let [x, _] = self.at(tick, 0.0);
            svg.line([[x, base], [x, base + 4.0]], "#666", "thin");
            svg.text([x, base + 16.0], "small middle", &short(tick));
        }
        svg.text([left + width / 2.0, base + 32.0], "middle", label);
    }

    /// With `logarithmic`, the range holds powers of ten.
    pub fn draw_y(&self, svg: &mut Svg, label: &str, logarithmic: bool) {
        let [left, top, width, height] = self.area;
        let mut marks = ticks(self.y, (height / 26.0).min(8.0));
        if logarithmic {
            let factors: &[f64] = if self.y[1] - self.y[0] > 2.5 { &[1.0] } else { &[1.0, 2.0, 5.0] };
            let all = (-12..=12).flat_map(|power| factors.iter().map(move |factor| f64::from(power) + factor.log10()));
            marks = all.filter(|mark| (self.y[0]..=self.y[1]).contains(mark)).collect();
        }
        for mark in marks {
            let [_, y] = self.at(0.0, mark);
            svg.line([[left, y], [left + width, y]], "#e4e7eb", "thin");
            svg.text([left - 6.0, y + 4.0], "small end", &short(if logarithmic { 10.0_f64.powf(mark) } else { mark }));
        }
        svg.turned_text([left - 52.0, top + height / 2.0], -90.0, "middle", label);
    }

    /// Shades a range of x over the whole height.
    pub fn shade(&self, svg: &mut Svg, range: [f64; 2], fill: &str) {
        let [from, to] = range.map(|x| self.at(x.clamp(self.x[0], self.x[1]), 0.0)[0]);
        svg.rect([from, self.area[1], (to - from).max(1.0), self.area[3]], fill);
    }
}

pub fn draw(lines: &Lines) -> String {
    const SHADE: &str = "#f6dcc8";
    let height = if lines.tall { 230.0 } else { 105.0 };
    let scale = |y: f64| if lines.logarithmic { y.log10() } else { y };
    let points = |trace: &Trace| -> Vec<(f64, f64)> {
        trace.x.iter().zip(&trace.y).map(|(&x, y)| (x.into(), y.map_or(f64::NAN, |y| scale(y.into())))).collect()
    };
    let all: Vec<_> = lines.traces.iter().flat_map(points).collect();
    let fixed = lines.level.iter().map(|(_, level)| scale(*level)).chain(lines.from_zero.then_some(0.0));
    let (x, mut y) =
        (extent(all.iter().map(|point| point.0)), padded(extent(all.iter().map(|point| point.1).chain(fixed))));
    if lines.logarithmic {
        y[0] = y[0].max(y[1] - 4.0);
    }
    let scattered = lines.traces.iter().all(|trace| trace.dots);
    let axes = Axes { area: [LEFT, 22.0, WIDTH - LEFT - RIGHT, height], x: if scattered { padded(x) } else { x }, y };
    let mut svg = Svg::new(WIDTH, height + 60.0);
    lines.shaded.iter().for_each(|&range| axes.shade(&mut svg, range, SHADE));
    axes.draw_y(&mut svg, &lines.y_label, lines.logarithmic);
    axes.draw_x(&mut svg, &lines.x_label);
    let mut legend = Vec::new();
    for (number, trace) in lines.traces.iter().enumerate() {
        let placed = points(trace).into_iter().map(|(x, value)| axes.at(x, if value < y[0] { y[0] } else { value }));
        if trace.dots {
            let radius = if trace.x.len() > 500 { 1.3 } else { 3.0 };
            placed.filter(|at| at[1].is_finite()).for_each(|at| svg.dot(at, radius, colour(number), ""));
        } else {
            svg.line(placed, colour(number), "");
        }
        legend.push((trace.name.as_str(), colour(number)));
    }
    if let Some((name, level)) = &lines.level {
        svg.line(axes.x.map(|x| axes.at(x, scale(*level))), "#b3261e", "dashed");
        legend.push((name, "#b3261e"));
    }
    legend.extend((!lines.shaded.is_empty()).then_some((lines.shaded_name.as_str(), SHADE)));
    svg.legend([LEFT, 13.0], legend.into_iter().filter(|(name, _)| !name.is_empty()), "");
    svg.finish()
}
