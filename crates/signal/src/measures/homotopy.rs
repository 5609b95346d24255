//! Voxel-mirrored homotopic connectivity (Zuo et al., 2010).

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::image::Series;
use restmap_core::numeric::summary::{column_squares, fisher_z};

use crate::denoise::cleaner::Cleaner;

/// Fisher's z of each voxel with the one nearest to its mirror image about x = 0 in the world. NaN where that is the
/// voxel itself or lies outside the mask.
pub fn vmhc(series: &Series, cleaner: &Cleaner) -> Result<Vec<f32>> {
    let (mask, kept) = (series.domain().voxels()?, cleaner.censoring.kept());
    let mirror = |column: usize| {
        let [x, y, z] = mask.grid().centre(mask.index(column));
        mask.column(mask.grid().nearest([-x, y, z])?).filter(|&other| other != column)
    };
    // On a symmetric grid each pair is met from both sides, and computed from one.
    let pairs: Vec<[usize; 2]> =
        (0..mask.len()).filter_map(|a| Some([a, mirror(a)?])).filter(|&[a, b]| a < b || mirror(b) != Some(a)).collect();
    let correlate = |pairs: &[[usize; 2]]| -> Result<Vec<f32>> {
        let read = |side: usize| {
            let mut block = series.read(&pairs.iter().map(|pair| pair[side]).collect::<Vec<_>>())?;
            cleaner.apply(&mut block);
            anyhow::Ok(block)
        };
        let (own, other) = (read(0)?, read(1)?);
        let [a, b, both] = [&own, &other, &(&own + &other)].map(|block| column_squares(block, kept.iter().copied()));
        Ok((0..pairs.len()).map(|i| fisher_z((both[i] - a[i] - b[i]) / 2.0 / (a[i] * b[i]).sqrt()) as f32).collect())
    };
    let mut map = vec![f32::NAN; mask.len()];
    for (&[a, b], z) in
        pairs.iter().zip(pairs.par_chunks(64).map(correlate).collect::<Result<Vec<_>>>()?.into_iter().flatten())
    {
        map[a] = z;
        if mirror(b) == Some(a) {
            map[b] = z;
        }
    }
    Ok(map)
}
