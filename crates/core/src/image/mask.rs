//! A set of voxels.

use std::sync::{Arc, OnceLock};

use super::{Grid, Point, Volume};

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
    pub fn from_fn(grid: &Grid, mut inside: impl FnMut(usize) -> bool) -> Self {
        Self::of(grid, (0..grid.len() as u32).filter(|&index| inside(index as usize)))
    }

    fn of(grid: &Grid, indices: impl Iterator<Item = u32>) -> Self {
        Self { grid: grid.clone(), indices: indices.collect(), columns: OnceLock::new() }
    }

    #[inline]
    fn columns(&self) -> &[u32] {
        self.columns.get_or_init(|| {
            let mut columns = Arc::from_iter(std::iter::repeat_n(OUTSIDE, self.grid.len()));
            let slots = Arc::make_mut(&mut columns);
            self.indices().zip(0..).for_each(|(index, column)| slots[index] = column);
            columns
        })
    }

    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    pub fn len(&self) -> usize {
        self.indices.len()
    }

    pub fn is_empty(&self) -> bool {
        self.indices.is_empty()
    }

    /// The grid index of each column.
    pub fn indices(&self) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.indices.iter().map(|&index| index as usize)
    }

    /// The grid index of one column.
    #[inline]
    pub fn index(&self, column: usize) -> usize {
        self.indices[column] as usize
    }

    #[inline]
    pub fn column(&self, index: usize) -> Option<usize> {
        Some(self.columns()[index]).filter(|&column| column != OUTSIDE).map(|column| column as usize)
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
        let same = self.grid.matches(&other.grid);
        let inside = |index| if same { other.contains(index) } else { other.covers(self.grid.centre(index)) };
        (0..self.len()).filter(|&column| inside(self.index(column))).collect()
    }

    /// The mask of the columns that pass a test.
    pub fn retain(&self, mut keep: impl FnMut(usize) -> bool) -> Self {
        Self::of(&self.grid, (0..self.len()).filter(|&column| keep(column)).map(|column| self.indices[column]))
    }

    /// The mask of some columns, given in ascending order.
    pub fn subset(&self, columns: &[usize]) -> Self {
        let mut wanted = columns.iter().peekable();
        self.retain(|column| wanted.next_if(|&&next| next == column).is_some())
    }

    /// The same region on another grid, by nearest neighbour.
    pub fn resampled(&self, grid: &Grid) -> Self {
        if self.grid.matches(grid) {
            return Self { grid: grid.clone(), ..self.clone() };
        }
        Self::from_fn(grid, |index| self.covers(grid.centre(index)))
    }

    /// A volume with one value a column, and 0 outside.
    pub fn unmask(&self, values: &[f32]) -> Volume {
        let mut data = vec![0.0; self.grid.len()];
        for (index, &value) in self.indices().zip(values) {
            data[index] = value;
        }
        Volume { grid: self.grid.clone(), data }
    }

    /// The first and last position along each axis; `None` for an empty mask.
    pub fn bounds(&self) -> Option<[[usize; 3]; 2]> {
        self.indices().map(|index| [self.grid.position(index); 2]).reduce(|[low, high], [at, _]| {
            [[0, 1, 2].map(|axis| low[axis].min(at[axis])), [0, 1, 2].map(|axis| high[axis].max(at[axis]))]
        })
    }
}
