//! Charts of curves and dots.

pub use restmap_core::figure::{Lines, Trace};

use crate::axes::{Axes, LEFT_MARGIN, Span, between_margins};
use crate::svg::{LegendEntry, Position, Svg, WIDTH, at, colour};

const SHADE_COLOUR: &str = "#f6dcc8";
const LEVEL_COLOUR: &str = "#b3261e";

/// Of the plotting area.
const USUAL_HEIGHT: f64 = 105.0;
const TALL_HEIGHT: f64 = 230.0;
/// A logarithmic axis reaches so far below its top. Lower values are drawn on its bottom.
const MOST_DECADES: f64 = 4.0;
/// More dots than this are drawn small.
const MOST_LARGE_DOTS: usize = 500;

pub fn draw(lines: &Lines) -> String {
    let axes = axes_for(lines);
    let mut svg = Svg::new(WIDTH, axes.area.height + 60.0);
    for &range in &lines.shaded {
        axes.shade(&mut svg, range, SHADE_COLOUR);
    }
    axes.draw_y(&mut svg, &lines.y_label, lines.logarithmic);
    axes.draw_x(&mut svg, &lines.x_label);

    let mut legend = Vec::new();
    for (number, trace) in lines.traces.iter().enumerate() {
        draw_trace(&mut svg, trace, &positions(lines, trace, &axes), colour(number));
        legend.push(LegendEntry { name: &trace.name, colour: colour(number) });
    }
    if let Some((name, level)) = &lines.level {
        svg.line(&axes.horizontal(on_axis(lines, *level)), LEVEL_COLOUR, "dashed");
        legend.push(LegendEntry { name, colour: LEVEL_COLOUR });
    }
    if !lines.shaded.is_empty() {
        legend.push(LegendEntry { name: &lines.shaded_name, colour: SHADE_COLOUR });
    }
    legend.retain(|entry| !entry.name.is_empty());
    svg.legend(at(LEFT_MARGIN, 13.0), &legend, "");
    svg.finish()
}

/// A value as the y axis counts it.
fn on_axis(lines: &Lines, value: f64) -> f64 {
    if lines.logarithmic { value.log10() } else { value }
}

/// A trace's x and y as the axes count them, with NaN for a gap.
fn points(lines: &Lines, trace: &Trace) -> impl Iterator<Item = (f64, f64)> {
    let heights = trace.y.iter().map(|y| y.map_or(f64::NAN, |y| on_axis(lines, y.into())));
    trace.x.iter().map(|&x| f64::from(x)).zip(heights)
}

fn axes_for(lines: &Lines) -> Axes {
    let (xs, mut ys): (Vec<f64>, Vec<f64>) = lines.traces.iter().flat_map(|trace| points(lines, trace)).unzip();
    if let Some((_, level)) = lines.level {
        ys.push(on_axis(lines, level));
    }
    if lines.from_zero {
        ys.push(0.0);
    }

    let mut x = Span::covering(xs);
    if lines.traces.iter().all(|trace| trace.dots) {
        x = x.padded();
    }
    let mut y = Span::covering(ys).padded();
    if lines.logarithmic {
        y.start = y.start.max(y.end - MOST_DECADES);
    }
    let height = if lines.tall { TALL_HEIGHT } else { USUAL_HEIGHT };
    Axes { area: between_margins(22.0, height), x, y }
}

fn positions(lines: &Lines, trace: &Trace, axes: &Axes) -> Vec<Position> {
    let bottom = axes.y.start;
    // Not `max`, which would close the gaps.
    points(lines, trace).map(|(x, y)| axes.place(x, if y < bottom { bottom } else { y })).collect()
}

fn draw_trace(svg: &mut Svg, trace: &Trace, positions: &[Position], colour: &str) {
    if !trace.dots {
        svg.line(positions, colour, "");
        return;
    }
    let radius = if trace.x.len() > MOST_LARGE_DOTS { 1.3 } else { 3.0 };
    for &position in positions.iter().filter(|position| position.y.is_finite()) {
        svg.dot(position, radius, colour, "");
    }
}
