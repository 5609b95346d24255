//! A set of voxels.

use std::iter;
use std::sync::{Arc, OnceLock};

use anyhow::Result;

use super::{AXES, Grid, Point, Volume};

/// In place of the column of a voxel that has none.
const OUTSIDE: u32 = u32::MAX;

/// Voxels of a grid, in storage order. A voxel's place in that order is its *column*: arrays of in-mask values and the
/// matrix of a scan are indexed by it.
#[derive(Clone)]
pub struct Mask {
    grid: Grid,
    indices: Vec<u32>,
    /// Each voxel's column. It is as large as an image, so it is made only when asked for, and copies share it.
    columns: OnceLock<Arc<[u32]>>,
}

impl Mask {
    /// The voxels whose index passes a test.
    pub fn from_fn(grid: &Grid, mut inside: impl FnMut(usize) -> bool) -> Self {
        let indices = (0..grid.len() as u32).filter(|&index| inside(index as usize));
        Self::from_indices(grid, indices.collect())
    }

    /// Every voxel of a grid.
    pub fn whole(grid: &Grid) -> Self {
        Self::from_fn(grid, |_| true)
    }

    fn from_indices(grid: &Grid, indices: Vec<u32>) -> Self {
        Self { grid: grid.clone(), indices, columns: OnceLock::new() }
    }

    #[inline]
    fn columns(&self) -> &[u32] {
        self.columns.get_or_init(|| self.list_columns())
    }

    fn list_columns(&self) -> Arc<[u32]> {
        // Filled where it lies, since making it from a `Vec` would copy it.
        let mut columns: Arc<[u32]> = iter::repeat_n(OUTSIDE, self.grid.len()).collect();
        let slots = Arc::make_mut(&mut columns);
        for (column, index) in (0..).zip(self.indices()) {
            slots[index] = column;
        }
        columns
    }

    #[inline]
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.indices.len()
    }

    pub fn is_empty(&self) -> bool {
        self.indices.is_empty()
    }

    /// The grid index of each column.
    #[inline]
    pub fn indices(&self) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.indices.iter().map(|&index| index as usize)
    }

    /// The grid index of one column.
    #[inline]
    pub fn index(&self, column: usize) -> usize {
        self.indices[column] as usize
    }

    /// The column of a grid index, if that voxel is in the mask.
    #[inline]
    pub fn column(&self, index: usize) -> Option<usize> {
        let column = self.columns()[index];
        if column == OUTSIDE { None } else { Some(column as usize) }
    }

    #[inline]
    pub fn contains(&self, index: usize) -> bool {
        self.columns()[index] != OUTSIDE
    }

    /// Whether a world position lies in one of the voxels.
    #[inline]
    pub fn covers(&self, point: Point) -> bool {
        self.grid.nearest(point).is_some_and(|index| self.contains(index))
    }

    /// The columns whose voxels lie in `other`, which may be on any grid.
    pub fn columns_within(&self, other: &Self) -> Vec<usize> {
        let is_same_grid = self.grid.matches(&other.grid);
        let is_within =
            |index| if is_same_grid { other.contains(index) } else { other.covers(self.grid.centre(index)) };
        (0..self.len()).filter(|&column| is_within(self.index(column))).collect()
    }

    /// The mask of the columns that pass a test.
    pub fn retain(&self, mut keep: impl FnMut(usize) -> bool) -> Self {
        let kept = (0..self.len()).filter(|&column| keep(column));
        Self::from_indices(&self.grid, kept.map(|column| self.indices[column]).collect())
    }

    /// The mask of some columns, given in ascending order.
    pub fn subset(&self, columns: &[usize]) -> Self {
        let mut wanted = columns.iter().peekable();
        self.retain(|column| wanted.next_if_eq(&&column).is_some())
    }

    /// The same region on another grid, by nearest neighbour.
    pub fn resampled(&self, grid: &Grid) -> Self {
        if self.grid.matches(grid) {
            return Self { grid: grid.clone(), ..self.clone() };
        }
        Self::from_fn(grid, |index| self.covers(grid.centre(index)))
    }

    /// The same region on another grid, with a smooth border; `to_source` is as for [`Volume::resampled`].
    pub fn carried(&self, grid: &Grid, to_source: impl Fn(Point) -> Point + Sync) -> Self {
        self.indicator().resampled(grid, to_source).select(|share| share >= 0.5)
    }

    /// A volume with one value a column, and 0 outside.
    pub fn unmask(&self, values: &[f32]) -> Volume {
        let mut data = vec![0.0; self.grid.len()];
        for (index, &value) in self.indices().zip(values) {
            data[index] = value;
        }
        Volume { grid: self.grid.clone(), data }
    }

    /// 1 inside and 0 outside.
    pub fn indicator(&self) -> Volume {
        self.unmask(&vec![1.0; self.len()])
    }

    /// The world position of the centre of mass.
    pub fn centroid(&self) -> Point {
        let mut centroid = [0.0; 3];
        for index in self.indices() {
            let point = self.grid.centre(index);
            centroid = AXES.map(|axis| centroid[axis] + point[axis] / self.len() as f64);
        }
        centroid
    }

    /// The first and last position along each axis; `None` for an empty mask.
    pub fn bounds(&self) -> Option<[[usize; 3]; 2]> {
        let mut positions = self.indices().map(|index| self.grid.position(index));
        let mut low = positions.next()?;
        let mut high = low;
        for position in positions {
            low = AXES.map(|axis| low[axis].min(position[axis]));
            high = AXES.map(|axis| high[axis].max(position[axis]));
        }
        Some([low, high])
    }

    /// The box of this grid's voxels around the mask with a margin, which may reach beyond the grid.
    pub fn surroundings(&self, margin_mm: f64) -> Result<Grid> {
        let [low, high] = self.bounds().unwrap_or_default();
        let margin = self.grid.voxel_mm().map(|size| (margin_mm / size).ceil() as i64);
        let first = AXES.map(|axis| low[axis] as i64 - margin[axis]);
        let last = AXES.map(|axis| high[axis] as i64 + margin[axis]);
        self.grid.part(first, last)
    }
}
