//! Voxel-mirrored homotopic connectivity, VMHC (Zuo et al., 2010): Fisher's z of the correlation, over the kept frames,
//! between each denoised voxel and its twin in the other hemisphere.

use anyhow::Result;
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::artifact::{Artifact, Meaning};
use restmap_core::domain::Domain;
use restmap_core::image::Series;
use restmap_core::journal::Journal;
use restmap_core::numeric::summary::{column_squares, fisher_z};

use super::{Measure, Product, single};
use crate::denoise::cleaner::Cleaner;
use crate::method::{About, Cost, Reference, Results};
use crate::pipeline::DenoisedScan;

const ZUO_2010: Reference = Reference {
    key: "zuo2010",
    author: "Zuo, XN and Kelly, C and Di Martino, A and others",
    year: 2010,
    title: "Growing together and growing apart: Regional and sex differences in the lifespan developmental \
            trajectories of functional homotopy",
    journal: "Journal of Neuroscience",
    volume: 30,
    pages: "15034-15043",
};

/// As wide as the blocks of a pass over the scan, which stay in the cache.
const PAIRS_AT_ONCE: usize = 64;

pub struct Vmhc;

impl Measure for Vmhc {
    fn about(&self) -> About {
        About {
            names: &["vmhc"],
            summary: "Homotopic connectivity: each voxel's correlation with its mirror image",
            references: &[ZUO_2010],
            ..About::DEFAULT
        }
    }

    fn cost(&self, _: &Product) -> Cost {
        Cost { series: 0, maps: 4, passes: 3 }
    }

    fn compute(&self, scan: &DenoisedScan, _: &[Product]) -> Result<Vec<Results>> {
        let map = homotopic_connectivity(scan.voxel_series, scan.cleaner()?)?;

        let mut journal = Journal::default();
        journal
            .method("Homotopic connectivity is Fisher's z of each voxel with its mirror image about x = 0 [@zuo2010].");
        let space = scan.domain().space();
        if !space.is_symmetric() {
            journal.warn(format!("VMHC needs a symmetric template, and {space} is not known to be one"));
        }
        let meaning = Meaning::new("Homotopic connectivity", "Fisher z").signed();
        let description =
            "Fisher's z with the mirrored voxel; NaN on the midline and where the mirror image is outside the mask";
        Ok(single(Artifact::map("vmhc", meaning, description, scan.domain(), map), journal))
    }
}

struct Pair {
    voxel: usize,
    twin: usize,
    /// Whether the twin's twin is the voxel. It need not be, on a grid that is not symmetric.
    is_mutual: bool,
}

/// A mutual pair is listed once.
fn pairs(domain: &Domain) -> Vec<Pair> {
    let mut pairs = Vec::new();
    for voxel in 0..domain.len() {
        let Some(twin) = domain.mirror(voxel) else { continue };
        let is_mutual = domain.mirror(twin) == Some(voxel);
        if !is_mutual || voxel < twin {
            pairs.push(Pair { voxel, twin, is_mutual });
        }
    }
    pairs
}

/// NaN for a voxel without a twin.
fn homotopic_connectivity(series: &Series, cleaner: &Cleaner) -> Result<Vec<f32>> {
    let pairs = pairs(series.domain());
    let by_block = pairs.par_chunks(PAIRS_AT_ONCE).map(|pairs| correlate(series, cleaner, pairs));
    let by_block = by_block.collect::<Result<Vec<_>>>()?;

    let mut map = vec![f32::NAN; series.domain().len()];
    for (pair, z) in pairs.iter().zip(by_block.into_iter().flatten()) {
        map[pair.voxel] = z;
        if pair.is_mutual {
            map[pair.twin] = z;
        }
    }
    Ok(map)
}

/// Fisher's z of each pair.
fn correlate(series: &Series, cleaner: &Cleaner, pairs: &[Pair]) -> Result<Vec<f32>> {
    let read_denoised = |side: fn(&Pair) -> usize| -> Result<Array2<f64>> {
        let mut block = series.read(&pairs.iter().map(side).collect::<Vec<_>>())?;
        cleaner.apply(&mut block);
        Ok(block)
    };
    let voxels = read_denoised(|pair| pair.voxel)?;
    let twins = read_denoised(|pair| pair.twin)?;

    // Denoised series have mean zero, and Σab = (Σ(a + b)² − Σa² − Σb²) / 2.
    let squares = |block: &Array2<f64>| column_squares(block, cleaner.censoring.kept().iter().copied());
    let of_voxels = squares(&voxels);
    let of_twins = squares(&twins);
    let of_sums = squares(&(&voxels + &twins));
    let z = |pair: usize| {
        let product = (of_sums[pair] - of_voxels[pair] - of_twins[pair]) / 2.0;
        fisher_z(product / (of_voxels[pair] * of_twins[pair]).sqrt()) as f32
    };
    Ok((0..pairs.len()).map(z).collect())
}
