//! Rows of slices. They are cut in world coordinates, so left is on the left however an image is stored.

use restmap_core::image::{Mask, Point, Volume};
use restmap_core::numeric::summary::quantile;
use serde::{Deserialize, Serialize};

use crate::chart::extent;
use crate::raster::{Palette, grey, level, mark, mark_colour};
use crate::svg::{Svg, WIDTH, short};

const SLICES: usize = 6;
const MOST_PIXELS: f64 = 150.0;
/// The room on the right for a colour bar.
const BAR: f64 = 92.0;

/// A plane at right angles to a world axis.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Plane {
    normal: usize,
    at: f64,
}

impl Plane {
    /// The world axes that run to the right and upwards in the picture.
    fn axes(self) -> [usize; 2] {
        [[1, 2], [0, 2], [0, 1]][self.normal]
    }
}

/// Slices side by side in one picture.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Strip {
    png: String,
    columns: usize,
    rows: usize,
    /// Each slice with its first column and the one after its last.
    planes: Vec<(Plane, [usize; 2])>,
}

impl Strip {
    /// The figure, with room on the right, and its height.
    fn draw(&self) -> (Svg, f64) {
        let (columns, rows) = (self.columns as f64, self.rows as f64);
        let unit = ((WIDTH - BAR) / columns).min(260.0 / rows);
        let height = (unit * rows).max(90.0) + 36.0;
        let mut svg = Svg::new(WIDTH, height);
        svg.rect([0.0, 0.0, WIDTH, height], "#000");
        svg.image([0.0, 17.0, columns * unit, rows * unit], &self.png);
        for (plane, edges) in &self.planes {
            let [left, right] = edges.map(|column| column as f64 * unit);
            let [from, to] = if plane.normal == 0 { ["P", "A"] } else { ["L", "R"] };
            svg.text([left + 12.0, 14.0], "small light", from);
            svg.text([right - 12.0, 14.0], "small light end", to);
            svg.text(
                [(left + right) / 2.0, height - 6.0],
                "small light middle",
                &format!("{} = {}", ["x", "y", "z"][plane.normal.min(2)], short(plane.at)),
            );
        }
        (svg, height)
    }
}

/// The borders of masks on slices, in a form that can be stored.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Outlines {
    strip: Strip,
    names: Vec<String>,
}

impl Outlines {
    pub fn draw(&self) -> String {
        let (mut svg, _) = self.strip.draw();
        for (number, name) in self.names.iter().enumerate() {
            svg.legend(
                [WIDTH - BAR + 8.0, 34.0 + 18.0 * number as f64],
                [(name.as_str(), mark_colour(number).as_str())],
                "light",
            );
        }
        svg.finish()
    }
}

/// How values become colours.
pub struct Scale {
    pub palette: Palette,
    pub range: [f64; 2],
    pub unit: String,
}

impl Scale {
    /// From the 2nd to the 98th percentile, or for signed values symmetric about zero.
    pub fn fitted(values: &[f32], signed: bool, unit: &str) -> Self {
        // An odd stride, so that it does not fall into step with the rows of an image.
        let sample = || values.iter().step_by((values.len() / 20_000) | 1).copied();
        let (palette, range) = if signed {
            let reach = quantile(sample().map(f32::abs), 0.995);
            (Palette::Diverging, extent([-reach, reach]))
        } else {
            (Palette::Sequential, extent([quantile(sample(), 0.02), quantile(sample(), 0.98)]))
        };
        Self { palette, range, unit: unit.into() }
    }
}

/// The geometry and underlay that a set of figures share.
pub struct Stage<'a> {
    brain: &'a Mask,
    underlay: Option<(&'a Volume, f64)>,
    /// The extent along each world axis, in whole voxels where the grid is upright.
    bounds: [[f64; 2]; 3],
    pixel_mm: f64,
    /// The axis across the row of slices: the vertical one, or that of thick slices.
    main: usize,
}

impl<'a> Stage<'a> {
    pub fn new(brain: &'a Mask, underlay: Option<&'a Volume>) -> Self {
        let (grid, size) = (brain.grid(), brain.grid().voxel_mm());
        let finest = size.into_iter().fold(f64::INFINITY, f64::min);
        let [low, high] = brain.bounds().unwrap_or([[0; 3], grid.dims().map(|n| n - 1)]);
        let corner = |c: usize| {
            grid.to_world()
                .apply([0, 1, 2].map(|a| if c >> a & 1 == 0 { low[a] as f64 - 0.5 } else { high[a] as f64 + 0.5 }))
        };
        let bounds = [0, 1, 2]
            .map(|axis| extent((0..8).map(|c| corner(c)[axis])))
            .map(|[a, b]| [a - 2.0 * finest, b + 2.0 * finest]);
        let longest = bounds.iter().map(|[low, high]| high - low).fold(0.0, f64::max);
        let along = |stored: usize| {
            (0..3).max_by(|&a, &b| grid.to_world().0[a][stored].abs().total_cmp(&grid.to_world().0[b][stored].abs()))
        };
        let main = (0..3).find(|&stored| size[stored] > 1.9 * finest).and_then(along).unwrap_or(2);
        let underlay = underlay.map(|image| (image, 1.1 * quantile(image.at(brain).into_iter().step_by(7), 0.98)));
        Self { brain, underlay, bounds, pixel_mm: finest.max(longest / MOST_PIXELS), main }
    }

    fn planes(&self, focus: Option<Point>) -> Vec<Plane> {
        let grid = self.brain.grid();
        let between =
            |axis: usize, share: f64| self.bounds[axis][0] + share * (self.bounds[axis][1] - self.bounds[axis][0]);
        // Beside the midline, where the fissure would show no tissue.
        let focus = focus.unwrap_or([between(0, 0.53), between(1, 0.5), between(2, 0.5)]);
        let snapped = |point: Point, normal: usize| Plane {
            normal,
            at: grid.nearest(point).map_or(point, |index| grid.centre(index))[normal],
        };
        let through = |slice: usize| {
            let mut point = focus;
            point[self.main] = between(self.main, 0.22 + 0.62 * slice as f64 / (SLICES - 1) as f64);
            snapped(point, self.main)
        };
        (0..SLICES)
            .map(through)
            .chain((0..3).rev().filter(|&axis| axis != self.main).map(|axis| snapped(focus, axis)))
            .collect()
    }

    fn background(&self, point: Point) -> u8 {
        match self.underlay {
            Some((image, white)) => grey(image.nearest(point).map_or(0.0, |value| f64::from(value) / white)),
            None => grey(if self.brain.covers(point) { 0.35 } else { 0.0 }),
        }
    }

    /// `paint` gets a pixel's position and those of its four neighbours.
    fn strip(
        &self,
        focus: Option<Point>,
        zoom: f64,
        palette: Palette,
        paint: impl Fn(Point, [Point; 4]) -> u8,
    ) -> Strip {
        let (planes, pixel) = (self.planes(focus), self.pixel_mm / zoom);
        let count = |axis: usize| ((self.bounds[axis][1] - self.bounds[axis][0]) / pixel).round().max(1.0) as usize;
        let tallest = planes.iter().map(|plane| count(plane.axes()[1])).max().unwrap_or(1);
        let columns: usize = planes.iter().map(|plane| count(plane.axes()[0])).sum();
        let (mut pixels, mut first) = (vec![grey(0.0); columns * tallest], 0);
        let mut labels = Vec::new();
        for plane in &planes {
            let [across, up] = plane.axes();
            // The same sum for every axis is several times faster than setting two of three.
            let along = |axis: usize, length: f64| [0, 1, 2].map(|own| if own == axis { length } else { 0.0 });
            let (mut corner, right, down) = ([plane.at; 3], along(across, pixel), along(up, -pixel));
            (corner[across], corner[up]) = (self.bounds[across][0], self.bounds[up][1]);
            let point = |column: f64, row: f64| {
                [0, 1, 2].map(|a| corner[a] + (column + 0.5) * right[a] + (row + 0.5) * down[a])
            };
            for row in 0..count(up) {
                for column in 0..count(across) {
                    let (x, y) = (column as f64, row as f64);
                    let around = [point(x - 1.0, y), point(x + 1.0, y), point(x, y - 1.0), point(x, y + 1.0)];
                    pixels[(row + (tallest - count(up)) / 2) * columns + first + column] = paint(point(x, y), around);
                }
            }
            labels.push((*plane, [first, first + count(across)]));
            first += count(across);
        }
        Strip { png: palette.png(columns, &pixels), columns, rows: tallest, planes: labels }
    }

    /// A map within the brain. The underlay shows where it is NaN; without one, the outside is black.
    pub fn map(&self, map: &Volume, scale: &Scale, focus: Option<Point>) -> String {
        let strip = self.strip(focus, 1.0, scale.palette, |point, _| {
            match map.nearest(point).filter(|_| self.brain.covers(point)) {
                Some(value) if !value.is_nan() => level(value.into(), scale.range),
                None if scale.palette != Palette::Glow => grey(0.0),
                _ => self.background(point),
            }
        });
        let (mut svg, height) = strip.draw();
        svg.colour_bar([WIDTH - BAR + 10.0, 17.0, height - 36.0], scale.palette, scale.range, &scale.unit, "light");
        svg.finish()
    }

    /// The borders of masks over the underlay.
    pub fn outlines(&self, masks: &[(&str, &Mask)]) -> Outlines {
        let zoom =
            (1.4 * MOST_PIXELS * self.pixel_mm / (self.bounds[1][1] - self.bounds[1][0])).round().clamp(1.0, 5.0);
        let strip = self.strip(None, zoom, Palette::Sequential, |point, around| {
            let on_border =
                |(_, mask): &(&str, &Mask)| mask.covers(point) && around.iter().any(|&next| !mask.covers(next));
            masks.iter().rposition(on_border).map_or_else(|| self.background(point), mark)
        });
        Outlines { strip, names: masks.iter().map(|(name, _)| (*name).into()).collect() }
    }
}
