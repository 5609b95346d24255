//! Charts of how values are spread.

use std::collections::BTreeMap;

use restmap_core::numeric::summary::quantile;

use crate::chart::{Axes, LEFT, RIGHT, extent, padded};
use crate::matrix::clipped;
use crate::svg::{Svg, WIDTH, colour, short};

/// A histogram, with a line at the `observed` value.
pub fn histogram(values: &[f64], label: &str, observed: Option<f64>) -> String {
    let [low, high] = extent(values.iter().copied().chain(observed));
    let are_counts = values.iter().all(|value| value.fract() == 0.0);
    let step = if are_counts { ((high - low) / 80.0).ceil().max(1.0) } else { (high - low) / 80.0 };
    let mut counts = vec![0.0_f64; ((high - low) / step) as usize + 1];
    values.iter().filter(|value| value.is_finite()).for_each(|value| counts[((value - low) / step) as usize] += 1.0);
    let start = low - if are_counts { 0.5 } else { 0.0 };
    let axes = Axes {
        area: [LEFT, 22.0, WIDTH - LEFT - RIGHT, 130.0],
        x: [start, high + 2.0 * step],
        y: padded(extent(counts.iter().copied().chain([0.0]))),
    };
    let mut svg = Svg::new(WIDTH, 192.0);
    axes.draw_y(&mut svg, "count", false);
    axes.draw_x(&mut svg, label);
    for (bin, &count) in counts.iter().enumerate().filter(|(_, count)| **count > 0.0) {
        let ([left, top], [right, base]) =
            (axes.at(start + bin as f64 * step, count), axes.at(start + (bin + 1) as f64 * step, 0.0));
        svg.rect([left, top.min(base - 1.0), (right - left - 1.0).max(1.0), (base - top).max(1.0)], colour(0));
    }
    if let Some(observed) = observed {
        svg.line(axes.y.map(|y| axes.at(observed, y)), colour(1), "thick");
        svg.legend([LEFT, 13.0], [(format!("observed, {}", short(observed)).as_str(), colour(1))], "");
    }
    svg.finish()
}

/// A row of named dots for each group, with its median.
pub fn strips(groups: &BTreeMap<&str, Vec<(String, f64)>>, label: &str) -> String {
    let (rows, values) = (groups.len() as f64, groups.values().flatten().map(|(_, value)| *value));
    let axes = Axes {
        area: [150.0, 4.0, WIDTH - 150.0 - RIGHT, 48.0 * rows],
        x: padded(extent(values.chain([0.0]))),
        y: [rows, 0.0],
    };
    let mut svg = Svg::new(WIDTH, 48.0 * rows + 44.0);
    axes.draw_x(&mut svg, label);
    for (row, (name, dots)) in groups.iter().enumerate() {
        let (middle, median) = (row as f64 + 0.5, quantile(dots.iter().map(|(_, value)| *value), 0.5));
        svg.text([140.0, axes.at(0.0, middle)[1] + 4.0], "end", &clipped(name));
        for (number, (title, value)) in dots.iter().enumerate() {
            // The golden ratio spreads the dots evenly without random numbers.
            let offset = 0.6 * ((number as f64 * 0.618).fract() - 0.5);
            svg.dot(axes.at(*value, middle + offset), if dots.len() > 200 { 2.0 } else { 4.0 }, colour(row), title);
        }
        svg.line([-0.42, 0.42].map(|offset| axes.at(median, middle + offset)), "#1c2430", "thick");
    }
    svg.finish()
}

/// Two bars for each name.
pub fn bars(rows: &[(String, [f64; 2])], legend: &[&str], label: &str) -> String {
    let (count, [low, high]) = (rows.len() as f64, extent(rows.iter().flat_map(|(_, values)| *values).chain([0.0])));
    let axes =
        Axes { area: [150.0, 20.0, WIDTH - 150.0 - RIGHT, 32.0 * count], x: padded([low, high]), y: [count, 0.0] };
    let mut svg = Svg::new(WIDTH, 32.0 * count + 60.0);
    axes.draw_x(&mut svg, label);
    svg.legend([150.0, 12.0], legend.iter().copied().zip([colour(0), colour(4)]), "");
    for (row, (name, values)) in rows.iter().enumerate() {
        let [zero, top] = axes.at(0.0, row as f64 + 0.12);
        svg.text([140.0, top + 16.0], "end", &clipped(name));
        for (slot, &value) in values.iter().enumerate().filter(|(_, value)| value.is_finite()) {
            let end = axes.at(value, 0.0)[0];
            svg.rect([zero.min(end), top + 12.0 * slot as f64, (end - zero).abs().max(1.0), 11.0], colour(4 * slot));
        }
    }
    svg.line(axes.y.map(|y| axes.at(0.0, y)), "#666", "thin");
    svg.finish()
}
