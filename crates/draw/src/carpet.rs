//! Carpet plots.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::chart::{Axes, LEFT, RIGHT};
use crate::raster::{Palette, grey, mark};
use crate::svg::{Svg, WIDTH, colour};

/// Voxels by time, in grey.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Carpet {
    png: String,
    seconds: f64,
    /// The name and number of rows of each group of voxels.
    groups: Vec<(String, usize)>,
}

impl Carpet {
    /// Each column of `series` becomes a row, from -2 to 2 of its own standard deviation. NaN is marked.
    pub fn new(series: &Array2<f64>, groups: &[(String, usize)], tr_s: f64) -> Self {
        let mut pixels = Vec::with_capacity(series.len());
        for voxel in series.columns() {
            let spread = restmap_core::numeric::summary::variance(voxel.iter().copied()).sqrt();
            pixels.extend(
                voxel.iter().map(|value| if value.is_nan() { mark(0) } else { grey(0.5 + value / spread / 4.0) }),
            );
        }
        let frames = series.nrows();
        Self {
            png: Palette::Sequential.png(frames, &pixels),
            seconds: (frames - 1) as f64 * tr_s,
            groups: groups.to_vec(),
        }
    }

    pub fn draw(&self) -> String {
        let rows: usize = self.groups.iter().map(|(_, rows)| rows).sum();
        let axes =
            Axes { area: [LEFT, 4.0, WIDTH - LEFT - RIGHT, 220.0], x: [0.0, self.seconds], y: [rows as f64, 0.0] };
        let mut svg = Svg::new(WIDTH, 262.0);
        svg.image(axes.area, &self.png);
        axes.draw_x(&mut svg, "time (s)");
        let mut first = 0;
        for (number, (name, count)) in self.groups.iter().enumerate() {
            let [top, bottom] = [first, first + count].map(|row| axes.at(0.0, row as f64)[1]);
            svg.rect([LEFT - 9.0, top, 7.0, bottom - top], colour(number));
            svg.text([LEFT - 14.0, (top + bottom) / 2.0 + 4.0], "small end", name);
            first += count;
        }
        svg.finish()
    }
}
