//! Shrinking and growing masks, and their connected parts.

use super::{Grid, Mask, Volume, distance};
use crate::numeric::summary::quantile;

/// The steps to a voxel's 6, 18 or 26 neighbours: those that differ along at most `axes` axes.
pub fn neighbours(axes: i64) -> Vec<[i64; 3]> {
    let all = (0..27).map(|i| [i % 3 - 1, i / 3 % 3 - 1, i / 9 - 1]);
    all.filter(|step| (1..=axes).contains(&step.iter().map(|i: &i64| i.abs()).sum())).collect()
}

/// The steps from a voxel to all voxels whose centres lie within `radius_mm`, as far as the grid can hold them.
fn ball(grid: &Grid, radius_mm: f64) -> Vec<[i64; 3]> {
    let radius_mm = radius_mm * (1.0 + 1e-6);
    let reach = [0, 1, 2].map(|axis| ((radius_mm / grid.voxel_mm()[axis]) as i64).min(grid.dims()[axis] as i64));
    let origin = grid.centre(0);
    let mut steps = Vec::new();
    for z in -reach[2]..=reach[2] {
        for y in -reach[1]..=reach[1] {
            let row = (-reach[0]..=reach[0]).map(|x| [x, y, z]);
            steps.extend(
                row.filter(|step| distance(grid.to_world().apply(step.map(|i| i as f64)), origin) <= radius_mm),
            );
        }
    }
    steps
}

/// Keeps the voxels that have no voxel outside the mask within `radius_mm`. The edge of the image does not erode, so
/// that thin slabs keep their outer slices.
pub fn erode(mask: &Mask, radius_mm: f64) -> Mask {
    let (grid, steps) = (mask.grid(), ball(mask.grid(), radius_mm));
    mask.retain(|column| {
        let from = grid.position(mask.index(column));
        steps.iter().all(|&step| grid.step(from, step).is_none_or(|index| mask.contains(index)))
    })
}

fn complement(mask: &Mask) -> Mask {
    Mask::from_fn(mask.grid(), |index| !mask.contains(index))
}

/// Adds the voxels that lie within `radius_mm` of the mask.
pub fn dilate(mask: &Mask, radius_mm: f64) -> Mask {
    complement(&erode(&complement(mask), radius_mm))
}

/// The connected parts as lists of columns, largest first.
pub fn parts(mask: &Mask, steps: &[[i64; 3]]) -> Vec<Vec<usize>> {
    let (grid, mut seen, mut parts) = (mask.grid(), vec![false; mask.len()], Vec::new());
    for start in 0..mask.len() {
        if std::mem::replace(&mut seen[start], true) {
            continue;
        }
        let (mut part, mut next) = (vec![start], 0);
        while let Some(&column) = part.get(next) {
            let from = grid.position(mask.index(column));
            let around = steps.iter().filter_map(|&step| mask.column(grid.step(from, step)?));
            part.extend(around.filter(|&other| !std::mem::replace(&mut seen[other], true)));
            next += 1;
        }
        part.sort_unstable();
        parts.push(part);
    }
    parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
    parts
}

pub fn largest_part(mask: &Mask) -> Mask {
    mask.subset(parts(mask, &neighbours(1)).first().map_or(&[], Vec::as_slice))
}

/// Adds the parts of the outside that do not reach the edge of the image.
pub fn fill_holes(mask: &Mask) -> Mask {
    let (grid, outside) = (mask.grid(), complement(mask));
    let at_edge = |&column: &usize| {
        grid.position(outside.index(column)).iter().zip(grid.dims()).any(|(&i, n)| i == 0 || i + 1 == n)
    };
    let mut open = parts(&outside, &neighbours(1))
        .into_iter()
        .filter(|part| part.iter().any(at_edge))
        .flatten()
        .collect::<Vec<_>>();
    open.sort_unstable();
    complement(&outside.subset(&open))
}

/// The level that splits an image's values in two, found by moving it to the middle between the means of both
/// sides. The brightest hundredth counts as no brighter than the rest.
pub fn split_level(values: &[f32]) -> f32 {
    let top = quantile(values.iter().copied().filter(|&value| value > 0.0), 0.99) as f32;
    let mut level = top / 3.0;
    for _ in 0..20 {
        let side = |above: bool| {
            crate::numeric::summary::mean(
                values.iter().filter(|&&value| (value > level) == above).map(|value| value.min(top)),
            )
        };
        level = ((side(false) + side(true)) / 2.0) as f32;
    }
    if level.is_finite() { level } else { top / 3.0 }
}

/// The bright object in an image: its largest part once thin bridges are cut, with holes filled.
pub fn foreground(image: &Volume) -> Mask {
    let level = 0.7 * split_level(&image.data);
    let bright = image.select(|value| value > level);
    let reach = image.grid.voxel_mm().into_iter().fold(f64::INFINITY, f64::min);
    let core = dilate(&largest_part(&erode(&bright, reach)), 2.0 * reach);
    fill_holes(&bright.retain(|column| core.contains(bright.index(column))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn erosion_counts_millimetres_not_voxels() {
        for (voxel_mm, side) in [(1.0, 3), (2.0, 5), (3.0, 7)] {
            let grid = Grid::axis_aligned([9; 3], voxel_mm, [0.0; 3]).unwrap();
            let cube = Mask::from_fn(&grid, |index| grid.position(index).iter().all(|i| (1..8).contains(i)));
            assert_eq!(erode(&cube, 2.0).len(), side * side * side);
        }
    }
}
