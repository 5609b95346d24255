//! Carpet plots.

use ndarray::Array2;
use restmap_core::numeric::summary::variance;
use serde::{Deserialize, Serialize};

use crate::axes::{Axes, LEFT_MARGIN, Span, between_margins};
use crate::raster::{Palette, grey, mark};
use crate::svg::{Area, Svg, TO_BASELINE, WIDTH, at, colour};

/// From black to white are so many standard deviations of a voxel.
const DEVIATIONS_SHOWN: f64 = 4.0;
const CENSORED: u8 = mark(0);

/// Voxels by time, in grey. Output folders store it, so its fields keep their names.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Carpet {
    png: String,
    /// The time of the last frame.
    seconds: f64,
    /// The name and number of rows of each group of voxels.
    groups: Vec<(String, usize)>,
}

impl Carpet {
    /// Each column of `series` becomes a row, from -2 to 2 of its own standard deviation. NaN is marked.
    pub fn new(series: &Array2<f64>, groups: &[(String, usize)], tr_s: f64) -> Self {
        let mut pixels = Vec::with_capacity(series.len());
        for voxel in series.columns() {
            let deviation = variance(voxel.iter().copied()).sqrt();
            for value in voxel {
                pixels.push(if value.is_nan() { CENSORED } else { grey(0.5 + value / deviation / DEVIATIONS_SHOWN) });
            }
        }
        let frames = series.nrows();
        Self {
            png: Palette::Sequential.png(frames, &pixels),
            seconds: (frames - 1) as f64 * tr_s,
            groups: groups.to_vec(),
        }
    }

    pub fn draw(&self) -> String {
        let axes = Axes {
            area: between_margins(4.0, 220.0),
            x: Span { start: 0.0, end: self.seconds },
            y: Span::of_rows(self.groups.iter().map(|(_, rows)| rows).sum()),
        };
        let mut svg = Svg::new(WIDTH, 262.0);
        svg.image(axes.area, &self.png);
        axes.draw_x(&mut svg, "time (s)");

        let mut first_row = 0;
        for (number, (name, rows)) in self.groups.iter().enumerate() {
            let top = axes.place_y(first_row as f64);
            let bottom = axes.place_y((first_row + rows) as f64);
            svg.rect(Area { left: LEFT_MARGIN - 9.0, top, width: 7.0, height: bottom - top }, colour(number));
            svg.text(at(LEFT_MARGIN - 14.0, (top + bottom) / 2.0 + TO_BASELINE), "small end", name);
            first_row += rows;
        }
        svg.finish()
    }
}
