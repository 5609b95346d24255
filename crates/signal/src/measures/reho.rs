//! Regional homogeneity, ReHo (Zang et al., 2004): how alike the series of a voxel and of its neighbours are.
//!
//! Each denoised series is replaced by its ranks over the kept frames, less their mean. With those ranks r, for the m
//! voxels j of a neighbourhood and the frames t, Kendall's coefficient of concordance is
//!
//! ```text
//! W = Σ_t (Σ_j r_jt)² / (m · Σ_j Σ_t r_jt²)
//! ```
//!
//! W is 1 where all rise and fall together, and about 1/m where they are unrelated. For n kept frames, textbooks write
//! m · (n³ − n) / 12 in place of Σ_j Σ_t r_jt². That is the same without ties, and the sum is right with ties too.
//!
//! The series are those denoised for connectivity: detrended, band-passed and freed of the recipe's regressors (see
//! [`Cleaner`]). They are taken before any `late_smooth_fwhm_mm`, which would make neighbours alike by itself, and the
//! map is not smoothed. `--measures reho` asks for it, and the recipe's `reho_neighbours` sets the neighbourhood.

use anyhow::{Result, ensure};
use rayon::prelude::*;
use restmap_core::artifact::{Artifact, Meaning};
use restmap_core::domain::{Contact, Neighbours};
use restmap_core::image::Series;
use restmap_core::journal::Journal;
use restmap_core::numeric::summary::ranks;

use super::{Measure, Product, single};
use crate::denoise::cleaner::Cleaner;
use crate::method::{About, Reference, Results};
use crate::pipeline::DenoisedScan;
use crate::recipe::Key;

/// The sizes count the voxel itself, as the paper does.
const NEIGHBOURHOOD_SIZE: Key<usize> =
    Key::new("connectivity.reho_neighbours", "The voxels of a neighbourhood, with its centre: 7, 19 or 27", || 27)
        .checked(check_size);

const ZANG_2004: Reference = Reference {
    key: "zang2004",
    author: "Zang, Y and Jiang, T and Lu, Y and He, Y and Tian, L",
    year: 2004,
    title: "Regional homogeneity approach to fMRI data analysis",
    journal: "NeuroImage",
    volume: 22,
    pages: "394-400",
};

fn check_size(size: &usize) -> Result<()> {
    ensure!([7, 19, 27].contains(size), "`reho_neighbours` must be 7, 19 or 27");
    Ok(())
}

pub struct Reho;

impl Measure for Reho {
    fn about(&self) -> About {
        About {
            names: &["reho"],
            summary: "Regional homogeneity: Kendall's W of each voxel with its neighbours",
            keys: &[&NEIGHBOURHOOD_SIZE],
            references: &[ZANG_2004],
            ..About::DEFAULT
        }
    }

    fn compute(&self, scan: &DenoisedScan, _: &[Product]) -> Result<Vec<Results>> {
        let size = scan.recipe.get(&NEIGHBOURHOOD_SIZE);
        let contact = match size {
            7 => Contact::Face,
            19 => Contact::Edge,
            _ => Contact::Corner,
        };
        let ranked = centred_ranks(scan.series, scan.cleaner()?)?;
        let map = concordance(&ranked, &scan.domain().neighbours(contact))?;

        let mut journal = Journal::default();
        journal.method(format!(
            "Regional homogeneity is Kendall's W, corrected for ties, of the denoised series of {size} neighbouring \
             voxels [@zang2004]."
        ));
        if scan.series.history().is_smoothed {
            journal.warn("ReHo was computed from a smoothed scan, which raises it everywhere");
        }
        let meaning = Meaning::new("Regional homogeneity", "Kendall's W");
        let description = "Kendall's W of each voxel with its neighbours in the mask; not smoothed";
        Ok(single(Artifact::map("reho", meaning, description, scan.domain(), map), journal))
    }
}

/// Each denoised series as its ranks over the kept frames, less their mean. Censored frames get 0, and so add nothing
/// to any sum.
fn centred_ranks(series: &Series, cleaner: &Cleaner) -> Result<Series> {
    let kept = cleaner.censoring.kept();
    let mean_rank = (kept.len() + 1) as f64 / 2.0;
    series.map(|_, block| {
        cleaner.apply(block);
        for mut voxel in block.columns_mut() {
            let kept_values: Vec<f64> = kept.iter().map(|&frame| voxel[frame]).collect();
            voxel.fill(0.0);
            for (&frame, rank) in kept.iter().zip(ranks(&kept_values)) {
                voxel[frame] = rank - mean_rank;
            }
        }
    })
}

/// One voxel's two sums over the frames.
#[derive(Clone, Copy, Default)]
struct Squares {
    /// Σ_t r_t² of the voxel alone.
    of_voxel: f64,
    /// Σ_t (Σ_j r_jt)² of its neighbourhood.
    of_neighbourhood: f64,
}

/// W at each voxel, among those of its neighbours that lie in the mask; NaN for a voxel that has none.
fn concordance(ranked: &Series, neighbours: &Neighbours) -> Result<Vec<f32>> {
    let mut squares = vec![Squares::default(); ranked.domain().len()];
    // A neighbourhood reaches across the brain's slices, so the scan is taken a few whole frames at a time.
    ranked.for_each_frames(|frames| {
        add_frames(&frames, neighbours, &mut squares);
        Ok(())
    })?;

    let kendalls_w = |voxel: usize| {
        let mut members = 1.0;
        let mut squares_of_members = squares[voxel].of_voxel;
        for neighbour in neighbours.of(voxel) {
            members += 1.0;
            squares_of_members += squares[neighbour].of_voxel;
        }
        if members == 1.0 {
            return f32::NAN;
        }
        (squares[voxel].of_neighbourhood / (members * squares_of_members)) as f32
    };
    Ok((0..squares.len()).into_par_iter().map(kendalls_w).collect())
}

/// One voxel's ranks in a few frames. Side by side in an array, they are added in one instruction.
type Ranks = [f32; Series::FRAMES_AT_ONCE];

/// Adds some frames, each with a rank for every voxel, to every voxel's sums.
fn add_frames(frames: &[Vec<f32>], neighbours: &Neighbours, squares: &mut [Squares]) {
    // The last group of frames can be short, and is filled with zeros.
    let ranks_of = |voxel: usize| std::array::from_fn(|slot| frames.get(slot).map_or(0.0, |frame| frame[voxel]));
    let by_voxel: Vec<Ranks> = (0..squares.len()).into_par_iter().map(ranks_of).collect();

    squares.par_iter_mut().enumerate().for_each(|(voxel, squares)| {
        let mut rank_sums = by_voxel[voxel];
        for neighbour in neighbours.of(voxel) {
            for (sum, rank) in rank_sums.iter_mut().zip(&by_voxel[neighbour]) {
                *sum += rank;
            }
        }
        squares.of_voxel += sum_of_squares(&by_voxel[voxel]);
        squares.of_neighbourhood += sum_of_squares(&rank_sums);
    });
}

fn sum_of_squares(ranks: &Ranks) -> f64 {
    ranks.iter().map(|&rank| f64::from(rank).powi(2)).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{TestScan, noise};

    /// In a row of voxels, a neighbourhood is a voxel and the one on either side.
    #[test]
    fn series_that_agree_give_1_and_one_that_runs_against_two_others_gives_a_ninth() {
        let signs = [1.0, 1.0, 1.0, -1.0];
        let course = noise(90);
        let map = TestScan::new(90, signs.len(), |frame, voxel| signs[voxel] * course[frame]).map(&Reho);
        // Of the third voxel's three series one is reversed: W = (1 + 1 − 1)² / 3². The last two cancel.
        assert_eq!(map, [1.0, 1.0, 1.0 / 9.0, 0.0]);
    }

    #[test]
    fn a_voxel_without_neighbours_has_no_value() {
        let course = noise(90);
        assert!(TestScan::new(90, 1, |frame, _| course[frame]).map(&Reho)[0].is_nan());
    }
}
