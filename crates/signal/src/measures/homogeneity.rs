//! Regional homogeneity: Kendall's W of a voxel and its neighbours (Zang et al., 2004).

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::image::Series;
use restmap_core::image::morphology::neighbours;
use restmap_core::numeric::summary::ranks;

use crate::denoise::cleaner::Cleaner;

/// W over the kept frames, among those of the 7, 19 or 27 voxels that lie in the mask; NaN for a voxel without
/// neighbours.
///
/// With ranks r centred on their mean, W = Σ_t (Σ_j r)² / (m · Σ_j Σ_t r²), which has the correction for ties built in.
pub fn reho(series: &Series, cleaner: &Cleaner, neighbourhood: usize) -> Result<Vec<f32>> {
    let (mask, kept) = (series.domain().voxels()?, cleaner.censoring.kept());
    let ranked = series.map(|_, block| {
        cleaner.apply(block);
        for mut voxel in block.columns_mut() {
            let ranks = ranks(&kept.iter().map(|&t| voxel[t]).collect::<Vec<_>>());
            voxel.fill(0.0);
            kept.iter().zip(ranks).for_each(|(&t, rank)| voxel[t] = rank - (kept.len() + 1) as f64 / 2.0);
        }
    })?;
    let steps = [
        vec![[0; 3]],
        neighbours([7, 19].iter().position(|&size| size == neighbourhood).map_or(3, |axes| axes as i64 + 1)),
    ]
    .concat();
    let around = |column: usize| {
        let from = mask.grid().position(mask.index(column));
        steps.iter().filter_map(move |&step| mask.column(mask.grid().step(from, step)?))
    };
    // For each voxel, the squares of its own ranks and of its neighbourhood's sums.
    let mut squares = vec![[0.0_f64; 2]; mask.len()];
    ranked.for_each_frames(|frames| {
        let by_voxel = |column: usize| std::array::from_fn(|t| frames.get(t).map_or(0.0, |frame| frame[column]));
        let voxels: Vec<[f32; Series::FRAMES_AT_ONCE]> = (0..mask.len()).into_par_iter().map(by_voxel).collect();
        squares.par_iter_mut().enumerate().for_each(|(column, [own, shared])| {
            let sums = around(column)
                .fold([0.0; Series::FRAMES_AT_ONCE], |sums, other| std::array::from_fn(|t| sums[t] + voxels[other][t]));
            let energy = |ranks: &[f32]| ranks.iter().map(|&rank| f64::from(rank).powi(2)).sum::<f64>();
            *own += energy(&voxels[column]);
            *shared += energy(&sums);
        });
        Ok(())
    })?;
    let concordance = |column: usize| {
        let (count, total) =
            around(column).fold((0.0, 0.0), |(count, total), other| (count + 1.0, total + squares[other][0]));
        if count > 1.0 { (squares[column][1] / (count * total)) as f32 } else { f32::NAN }
    };
    Ok((0..mask.len()).into_par_iter().map(concordance).collect())
}
