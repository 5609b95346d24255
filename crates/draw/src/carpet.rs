//! Carpet plots.

use restmap_core::figure;
use restmap_core::numeric::summary::variance;
use restmap_core::units::Seconds;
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
    seconds: Seconds,
    /// The name and number of rows of each group of voxels.
    groups: Vec<(String, usize)>,
}

impl Carpet {
    /// Each location becomes a row, from -2 to 2 of its own standard deviation. NaN is marked.
    pub fn new(carpet: &figure::Carpet) -> Self {
        let series = &carpet.series;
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
            seconds: carpet.repetition_time.times(frames - 1),
            groups: carpet.groups.clone(),
        }
    }

    pub fn draw(&self) -> String {
        let axes = Axes {
            area: between_margins(4.0, 220.0),
            x: Span { start: 0.0, end: self.seconds.0 },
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
