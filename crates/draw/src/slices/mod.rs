//! Rows of slices. They are cut in world coordinates, so left is on the left however an image is stored.

mod strip;

use restmap_core::image::{Grid, Mask, Point, Volume};
use restmap_core::numeric::summary::quantile;

pub use self::strip::Outlines;
use self::strip::{Plane, Strip};
use crate::axes::Span;
use crate::raster::{BLACK, Palette, grey, level, mark};
pub use crate::scale::Scale;

/// A figure has so many parallel slices, and then one in each other direction.
const PARALLEL_SLICES: usize = 6;
/// Where the first of them lies and how far they reach, as shares of the brain's extent. Its ends show little.
const FIRST_SLICE: f64 = 0.22;
const SLICES_REACH: f64 = 0.62;
/// Where the other two cross, unless a focus is given: beside the midline, where the fissure would show no tissue.
const USUAL_FOCUS: [f64; 3] = [0.53, 0.5, 0.5];

/// A map's slice has up to so many pixels a side. Outlines need more, to be thinner than a voxel.
const MOST_PIXELS: f64 = 150.0;
const OUTLINE_PIXELS: f64 = 1.4 * MOST_PIXELS;
const MOST_OUTLINE_ZOOM: f64 = 5.0;
/// The room around the brain, in a voxel's shortest side.
const MARGIN_VOXELS: f64 = 2.0;
/// Slices count as thick from about twice a voxel's shortest side.
const THICK_SLICE_RATIO: f64 = 1.9;
/// The brain's brightness where there is no underlay.
const PLAIN_BRAIN: f64 = 0.35;

/// The geometry and underlay that a set of figures share.
pub struct Stage<'a> {
    brain: &'a Mask,
    underlay: Option<Underlay<'a>>,
    /// The extent along each world axis, in whole voxels where the grid is upright.
    bounds: [Span; 3],
    /// As the header counts it.
    pixel_mm: f64,
    /// The world axis at right angles to the parallel slices: the vertical one, or that of thick slices.
    slice_axis: usize,
}

struct Underlay<'a> {
    image: &'a Volume,
    /// The value that is drawn white.
    white: f64,
}

impl<'a> Underlay<'a> {
    /// White is a little above nearly all of the brain, of which every seventh voxel is enough to tell.
    fn new(image: &'a Volume, brain: &Mask) -> Self {
        let sample = image.at(brain).into_iter().step_by(7);
        Self { image, white: 1.1 * quantile(sample, 0.98) }
    }
}

impl<'a> Stage<'a> {
    pub fn new(brain: &'a Mask, underlay: Option<&'a Volume>) -> Self {
        let shortest_side = brain.grid().voxel_mm().into_iter().fold(f64::INFINITY, f64::min);
        let bounds = world_bounds(brain, MARGIN_VOXELS * shortest_side);
        let longest_extent = bounds.iter().map(|span| span.length()).fold(0.0, f64::max);
        Self {
            brain,
            underlay: underlay.map(|image| Underlay::new(image, brain)),
            bounds,
            pixel_mm: shortest_side.max(longest_extent / MOST_PIXELS),
            slice_axis: axis_of_thick_slices(brain.grid(), shortest_side).unwrap_or(2),
        }
    }

    /// Where the largest of `values` lies, which has one for each voxel of the brain.
    pub fn peak(&self, values: &[f32]) -> Option<Point> {
        let column = (0..values.len()).max_by(|&a, &b| values[a].total_cmp(&values[b]))?;
        Some(self.brain.grid().centre(self.brain.index(column)))
    }

    /// A map within the brain, with two of the slices through `focus`.
    ///
    /// The underlay shows where the map is NaN. The outside is black, but for a thresholded map, which needs the whole
    /// underlay to be read.
    pub fn map(&self, map: &Volume, scale: &Scale, focus: Option<Point>) -> String {
        let strip = self.strip(focus, self.pixel_mm, scale.palette, |pixel| {
            let point = pixel.centre();
            match map.nearest(point).filter(|_| self.brain.covers(point)) {
                Some(value) if !value.is_nan() => level(value.into(), scale.range),
                None if scale.palette != Palette::Glow => BLACK,
                _ => self.background(point),
            }
        });
        strip.draw_with_bar(scale)
    }

    /// The borders of named masks over the underlay. Where they meet, the later mask's shows.
    pub fn outlines(&self, masks: &[(&str, &Mask)]) -> Outlines {
        let front_to_back = self.bounds[1].length();
        let zoom = (OUTLINE_PIXELS * self.pixel_mm / front_to_back).round().clamp(1.0, MOST_OUTLINE_ZOOM);
        let strip = self.strip(None, self.pixel_mm / zoom, Palette::Sequential, |pixel| {
            match masks.iter().rposition(|(_, mask)| pixel.is_on_border_of(mask)) {
                Some(number) => mark(number),
                None => self.background(pixel.centre()),
            }
        });
        Outlines { strip, names: masks.iter().map(|&(name, _)| name.into()).collect() }
    }

    fn background(&self, point: Point) -> u8 {
        match &self.underlay {
            Some(Underlay { image, white }) => {
                image.nearest(point).map_or(BLACK, |value| grey(f64::from(value) / white))
            }
            None if self.brain.covers(point) => grey(PLAIN_BRAIN),
            None => BLACK,
        }
    }

    fn planes(&self, focus: Option<Point>) -> Vec<Plane> {
        let focus = focus.unwrap_or([0, 1, 2].map(|axis| self.bounds[axis].part_way(USUAL_FOCUS[axis])));
        let mut planes = Vec::new();
        for slice in 0..PARALLEL_SLICES {
            let share = FIRST_SLICE + SLICES_REACH * slice as f64 / (PARALLEL_SLICES - 1) as f64;
            let mut point = focus;
            point[self.slice_axis] = self.bounds[self.slice_axis].part_way(share);
            planes.push(self.plane_near(point, self.slice_axis));
        }
        for normal in [2, 1, 0] {
            if normal != self.slice_axis {
                planes.push(self.plane_near(focus, normal));
            }
        }
        planes
    }

    /// Through the centre of the voxel that holds a point, so that its label is a coordinate of the grid.
    fn plane_near(&self, point: Point, normal: usize) -> Plane {
        let grid = self.brain.grid();
        let centre = grid.nearest(point).map_or(point, |index| grid.centre(index));
        Plane { normal, at: centre[normal] }
    }

    /// `paint` gives a pixel's colour index.
    fn strip(&self, focus: Option<Point>, pixel_mm: f64, palette: Palette, paint: impl Fn(Pixel) -> u8) -> Strip {
        let slices: Vec<Slice> =
            self.planes(focus).into_iter().map(|plane| Slice::new(plane, &self.bounds, pixel_mm)).collect();
        let columns: usize = slices.iter().map(|slice| slice.columns).sum();
        let rows = slices.iter().map(|slice| slice.rows).max().unwrap_or(1);

        let mut pixels = vec![BLACK; columns * rows];
        let mut planes = Vec::new();
        let mut left = 0;
        for slice in &slices {
            let top = (rows - slice.rows) / 2;
            for row in 0..slice.rows {
                for column in 0..slice.columns {
                    let pixel = Pixel { slice, column: column as f64, row: row as f64 };
                    pixels[(top + row) * columns + left + column] = paint(pixel);
                }
            }
            planes.push((slice.plane, [left, left + slice.columns]));
            left += slice.columns;
        }
        Strip { png: palette.png(columns, &pixels), columns, rows, planes }
    }
}

/// The box along the world axes that holds the brain's voxels, with a margin.
fn world_bounds(brain: &Mask, margin: f64) -> [Span; 3] {
    let grid = brain.grid();
    let whole_grid = [[0; 3], grid.dims().map(|count| count - 1)];
    let [first, last] = brain.bounds().unwrap_or(whole_grid);
    let faces = |axis: usize| [first[axis] as f64 - 0.5, last[axis] as f64 + 0.5];
    let mut corners = Vec::new();
    for k in faces(2) {
        for j in faces(1) {
            corners.extend(faces(0).map(|i| grid.to_world().apply([i, j, k])));
        }
    }
    [0, 1, 2].map(|axis| {
        let span = Span::covering(corners.iter().map(|corner| corner[axis]));
        Span { start: span.start - margin, end: span.end + margin }
    })
}

/// The world axis nearest to that along which a grid's voxels are long, if there is one.
fn axis_of_thick_slices(grid: &Grid, shortest_side: f64) -> Option<usize> {
    let stored_axis = grid.voxel_mm().iter().position(|&side| side > THICK_SLICE_RATIO * shortest_side)?;
    let step_along = |world_axis: usize| grid.to_world().0[world_axis][stored_axis].abs();
    (0..3).max_by(|&a, &b| step_along(a).total_cmp(&step_along(b)))
}

/// A plane, divided into pixels.
struct Slice {
    plane: Plane,
    columns: usize,
    rows: usize,
    top_left: Point,
    /// From one pixel to the next.
    right: Point,
    down: Point,
}

impl Slice {
    fn new(plane: Plane, bounds: &[Span; 3], pixel_mm: f64) -> Self {
        let across = plane.across();
        let up = plane.up();
        let pixels_along = |axis: usize| (bounds[axis].length() / pixel_mm).round().max(1.0) as usize;

        let mut top_left = [plane.at; 3];
        top_left[across] = bounds[across].start;
        top_left[up] = bounds[up].end;
        let mut right = [0.0; 3];
        right[across] = pixel_mm;
        let mut down = [0.0; 3];
        down[up] = -pixel_mm;
        Self { plane, columns: pixels_along(across), rows: pixels_along(up), top_left, right, down }
    }

    fn centre_of(&self, column: f64, row: f64) -> Point {
        // The same sum for every axis is several times faster than setting two of three.
        [0, 1, 2].map(|axis| self.top_left[axis] + (column + 0.5) * self.right[axis] + (row + 0.5) * self.down[axis])
    }
}

#[derive(Clone, Copy)]
struct Pixel<'a> {
    slice: &'a Slice,
    column: f64,
    row: f64,
}

impl Pixel<'_> {
    fn centre(self) -> Point {
        self.slice.centre_of(self.column, self.row)
    }

    /// Whether it is in a mask, and one of its four neighbours is not.
    fn is_on_border_of(self, mask: &Mask) -> bool {
        let is_inside = |right: f64, down: f64| mask.covers(self.slice.centre_of(self.column + right, self.row + down));
        is_inside(0.0, 0.0)
            && !(is_inside(-1.0, 0.0) && is_inside(1.0, 0.0) && is_inside(0.0, -1.0) && is_inside(0.0, 1.0))
    }
}
