//! The numbers that restmap exists for. A measure is one file, and one line below; [`reho`] is a good one to read
//! first.

mod request;

use anyhow::Result;
pub use request::{Product, Request};
use restmap_core::artifact::Artifact;
use restmap_core::journal::Journal;

use crate::method::{About, Cost, Results};
use crate::pipeline::DenoisedScan;

/// Declares each measure's module, and lists the measure in [`ALL`].
macro_rules! registry {
    ($($module:ident::$measure:ident,)*) => {
        $(pub mod $module;)*

        /// Every measure, in the order of `--measures` and of the columns of a region table.
        pub const ALL: &[&dyn Measure] = &[$(&$module::$measure),*];
    };
}

registry! {
    amplitude::Amplitude,
    control::PhaseControl,
    seed::SeedMaps,
    matrix::RegionMatrices,
    reho::Reho,
    vmhc::Vmhc,
    lag::Lag,
    bands::BandDiagnostics,
    denoised::DenoisedSeries,
}

/// Something that is computed from a denoised scan. Only [`about`](Self::about) and [`compute`](Self::compute) have to
/// be written; the rest suits one map that is made from the series as denoised for connectivity.
pub trait Measure: Sync {
    fn about(&self) -> About;

    /// The results of each of some of its [`products`](Self::products): those that the store does not hold yet.
    fn compute(&self, scan: &DenoisedScan, products: &[Product]) -> Result<Vec<Results>>;

    /// What it makes for a request. A product is what is kept or computed again as a whole.
    fn products(&self, request: &Request) -> Vec<Product> {
        let wanted = self.about().names.iter().filter(|name| request.wants(name));
        wanted.map(|name| Product::new(name)).collect()
    }

    fn denoising(&self) -> Denoising {
        Denoising::Connectivity
    }

    fn selection(&self) -> Selection {
        Selection::OnRequest
    }

    /// Which of the request's targets it uses. Targets that no wanted measure uses get a warning.
    fn uses(&self) -> Option<TargetKind> {
        None
    }

    /// Whether it reads the pipeline's other maps, and so comes after them and is computed again when they change.
    fn summarises_maps(&self) -> bool {
        false
    }

    /// Of one product.
    fn cost(&self, _product: &Product) -> Cost {
        Cost { series: 1, maps: 2, passes: 3 }
    }

    /// Whether the product with this key is one of its own.
    fn makes(&self, product: &str) -> bool {
        let kind = product.split(':').next().unwrap_or(product);
        self.about().names.contains(&kind)
    }
}

/// Which of a pipeline's two denoisings a measure rests on. That for connectivity is refused where it leaves no degrees
/// of freedom, and the measures that rest on it are then left out.
#[derive(Clone, Copy, PartialEq)]
pub enum Denoising {
    Amplitude,
    Connectivity,
}

/// How a measure comes to be computed.
#[derive(Clone, Copy, PartialEq)]
pub enum Selection {
    /// Also without `--measures`.
    ByDefault,
    /// When `--measures` names it.
    OnRequest,
    /// By a setting of its own. It is no value of `--measures`.
    ByOwnSetting,
}

#[derive(Clone, Copy, PartialEq)]
pub enum TargetKind {
    Seeds,
    Atlases,
}

/// The values of `--measures` that are selected in one of these ways.
pub fn names(selections: &[Selection]) -> Vec<&'static str> {
    let selected = ALL.iter().filter(|measure| selections.contains(&measure.selection()));
    selected.flat_map(|measure| measure.about().names).copied().collect()
}

/// The measure that makes a product. None for one that a stored record has from another build.
fn maker_of(product: &str) -> Option<&'static dyn Measure> {
    ALL.iter().copied().find(|measure| measure.makes(product))
}

/// Whether the product with this key rests on this denoising.
pub fn rests_on(product: &str, denoising: Denoising) -> bool {
    maker_of(product).is_some_and(|measure| measure.denoising() == denoising)
}

/// Whether the product with this key is made from the pipeline's other maps.
pub fn summarises_maps(product: &str) -> bool {
    maker_of(product).is_some_and(|measure| measure.summarises_maps())
}

/// A product's place among all, by the order of the registry.
pub fn rank_of(product: &str) -> usize {
    let kind = product.split(':').next().unwrap_or(product);
    let mut names = ALL.iter().flat_map(|measure| measure.about().names);
    names.position(|name| *name == kind).unwrap_or(usize::MAX)
}

/// What [`Measure::compute`] returns for a measure that has one product with one artifact.
pub fn single(artifact: Artifact, journal: Journal) -> Vec<Results> {
    vec![Results { artifacts: vec![artifact], journal, figures: Vec::new() }]
}
