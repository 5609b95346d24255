//! A design matrix.

use crate::raster::{Palette, level};
use crate::svg::{Area, Svg, at, clipped};

const HEIGHT: f64 = 260.0;
/// The columns share at most this width.
const WIDEST: f64 = 600.0;
const COLUMN_WIDTH: f64 = 44.0;
/// The room for the columns' names, which are written at a slant.
const NAMES: f64 = 130.0;
const LEFT: f64 = 8.0;
/// Names are left out so that each of the others has this much width.
const NAME_WIDTH: f64 = 14.0;

/// `values` are row by row. Each column is scaled to its largest absolute value: red is positive, and blue negative.
pub fn draw(columns: &[String], values: &[f64]) -> String {
    let count = columns.len().max(1);
    let reach = |column: usize| {
        values.iter().skip(column).step_by(count).fold(f64::MIN_POSITIVE, |most, value| value.abs().max(most))
    };
    let reaches: Vec<f64> = (0..count).map(reach).collect();
    let pixels = values.iter().zip(reaches.iter().cycle()).map(|(&value, &reach)| level(value, [-reach, reach]));

    let cell = COLUMN_WIDTH.min(WIDEST / count as f64);
    let width = cell * count as f64;
    let mut svg = Svg::new(LEFT + WIDEST + NAMES, NAMES + HEIGHT);
    svg.image(
        Area { left: LEFT, top: NAMES, width, height: HEIGHT },
        &Palette::Diverging.png(count, &Vec::from_iter(pixels)),
    );
    for (column, name) in columns.iter().enumerate().step_by((NAME_WIDTH / cell).ceil() as usize) {
        svg.turned_text(at(LEFT + (column as f64 + 0.5) * cell, NAMES - 4.0), -50.0, "small", &clipped(name));
    }
    svg.finish()
}
