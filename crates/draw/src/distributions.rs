//! Charts of how values are spread.

use std::collections::BTreeMap;

use restmap_core::numeric::summary::quantile;

use crate::axes::{AXIS_COLOUR, Axes, LEFT_MARGIN, RIGHT_MARGIN, Span, between_margins};
use crate::svg::{Area, LegendEntry, Svg, TO_BASELINE, WIDTH, at, clipped, colour, short};

const HISTOGRAM_BINS: f64 = 80.0;

/// The room on the left for the names of rows, and where those names end.
const NAMES_WIDTH: f64 = 150.0;
const NAMES_END: f64 = 140.0;

const STRIP_HEIGHT: f64 = 48.0;
const MEDIAN_COLOUR: &str = "#1c2430";
/// More dots in a strip than this are drawn small.
const MOST_LARGE_DOTS: usize = 200;
/// Steps of this share of a strip's height spread its dots evenly without random numbers.
const GOLDEN_RATIO: f64 = 0.618;

const BAR_PAIR_HEIGHT: f64 = 32.0;

/// A histogram, with a line at the `observed` value.
pub fn histogram(values: &[f64], label: &str, observed: Option<f64>) -> String {
    let span = Span::covering(values.iter().copied().chain(observed));
    let mut bin_width = span.length() / HISTOGRAM_BINS;
    let mut start = span.start;
    // Whole numbers get bins of a whole width, or some bins would hold more of them than others.
    if values.iter().all(|value| value.fract() == 0.0) {
        bin_width = bin_width.ceil().max(1.0);
        start -= 0.5;
    }
    let bin_of = |value: f64| ((value - span.start) / bin_width) as usize;
    let mut counts = vec![0.0; bin_of(span.end) + 1];
    for &value in values.iter().filter(|value| value.is_finite()) {
        counts[bin_of(value)] += 1.0;
    }

    let axes = Axes {
        area: between_margins(22.0, 130.0),
        x: Span { start, end: span.end + 2.0 * bin_width },
        y: span_with_zero(counts.iter().copied()),
    };
    let mut svg = Svg::new(WIDTH, 192.0);
    axes.draw_y(&mut svg, "count", false);
    axes.draw_x(&mut svg, label);
    for (bin, &count) in counts.iter().enumerate() {
        if count > 0.0 {
            let edges = Span { start: start + bin as f64 * bin_width, end: start + (bin + 1) as f64 * bin_width };
            svg.rect(column(&axes, edges, count), colour(0));
        }
    }
    if let Some(observed) = observed {
        let name = format!("observed, {}", short(observed));
        svg.line(&axes.vertical(observed), colour(1), "thick");
        svg.legend(at(LEFT_MARGIN, 13.0), &[LegendEntry { name: &name, colour: colour(1) }], "");
    }
    svg.finish()
}

/// A column of a histogram, with a gap to the next, and never too small to be seen.
fn column(axes: &Axes, edges: Span, count: f64) -> Area {
    let left = axes.place_x(edges.start);
    let right = axes.place_x(edges.end);
    let top = axes.place_y(count);
    let bottom = axes.place_y(0.0);
    Area { left, top: top.min(bottom - 1.0), width: (right - left - 1.0).max(1.0), height: (bottom - top).max(1.0) }
}

/// A row of named dots for each group, with its median.
pub fn strips(groups: &BTreeMap<&str, Vec<(String, f64)>>, label: &str) -> String {
    let axes = Axes {
        area: beside_names(4.0, STRIP_HEIGHT * groups.len() as f64),
        x: span_with_zero(groups.values().flatten().map(|(_, value)| *value)),
        y: Span::of_rows(groups.len()),
    };
    let mut svg = Svg::new(WIDTH, axes.area.height + 44.0);
    axes.draw_x(&mut svg, label);
    for (row, (name, dots)) in groups.iter().enumerate() {
        let middle = row as f64 + 0.5;
        svg.text(at(NAMES_END, axes.place_y(middle) + TO_BASELINE), "end", &clipped(name));

        let radius = if dots.len() > MOST_LARGE_DOTS { 2.0 } else { 4.0 };
        for (number, (title, value)) in dots.iter().enumerate() {
            let offset = 0.6 * ((number as f64 * GOLDEN_RATIO).fract() - 0.5);
            svg.dot(axes.place(*value, middle + offset), radius, colour(row), title);
        }
        let median = quantile(dots.iter().map(|(_, value)| *value), 0.5);
        svg.line(&[axes.place(median, middle - 0.42), axes.place(median, middle + 0.42)], MEDIAN_COLOUR, "thick");
    }
    svg.finish()
}

/// Two bars for each name. `legend` says what the first and the second are.
pub fn bars(rows: &[(String, [f64; 2])], legend: &[&str], label: &str) -> String {
    let colours = [colour(0), colour(4)];
    let axes = Axes {
        area: beside_names(20.0, BAR_PAIR_HEIGHT * rows.len() as f64),
        x: span_with_zero(rows.iter().flat_map(|(_, values)| *values)),
        y: Span::of_rows(rows.len()),
    };
    let mut svg = Svg::new(WIDTH, axes.area.height + 60.0);
    axes.draw_x(&mut svg, label);
    let entries: Vec<_> = legend.iter().zip(colours).map(|(name, colour)| LegendEntry { name, colour }).collect();
    svg.legend(at(NAMES_WIDTH, 12.0), &entries, "");

    let zero = axes.place_x(0.0);
    for (row, (name, values)) in rows.iter().enumerate() {
        let top_of_pair = axes.place_y(row as f64 + 0.12);
        svg.text(at(NAMES_END, top_of_pair + 16.0), "end", &clipped(name));
        for (bar, &value) in values.iter().enumerate() {
            if value.is_finite() {
                let end = axes.place_x(value);
                let top = top_of_pair + 12.0 * bar as f64;
                let width = (end - zero).abs().max(1.0);
                svg.rect(Area { left: zero.min(end), top, width, height: 11.0 }, colours[bar]);
            }
        }
    }
    svg.line(&axes.vertical(0.0), AXIS_COLOUR, "thin");
    svg.finish()
}

fn span_with_zero(values: impl Iterator<Item = f64>) -> Span {
    Span::covering(values.chain([0.0])).padded()
}

fn beside_names(top: f64, height: f64) -> Area {
    Area { left: NAMES_WIDTH, top, width: WIDTH - NAMES_WIDTH - RIGHT_MARGIN, height }
}
