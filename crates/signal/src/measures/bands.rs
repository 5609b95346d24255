//! What regression does to each frequency band (Chen et al., 2017).
//!
//! Regressors that are fitted over the whole band get their weights from the slow signal, and can then add their own
//! fast noise to every voxel, in the pattern of a network. For each band this measure shows whether the variance grew,
//! and the seed maps of what regression left and removed: in the scan, and in a surrogate that has no fast networks at
//! all.

mod probe;

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use ndarray::{Array2, ArrayView1};
use rayon::prelude::*;
use restmap_core::artifact::{Artifact, Entity, Meaning, Purpose, Role, Table};
use restmap_core::figure::Figure;
use restmap_core::image::Series;
use restmap_core::image::region::Region;
use restmap_core::journal::{Journal, enumerate};
use restmap_core::numeric::band::Band;
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::summary::{correlation, mean};
use restmap_core::targets::Target;
use restmap_core::text::{capitalised, short};

use self::probe::{KEPT_UP_TO, Probe, Probed};
use super::{Measure, Product, Request, TargetKind};
use crate::method::{About, Cost, Results};
use crate::pipeline::DenoisedScan;
use crate::pipeline::regions::mean_series;
use crate::recipe::{Key, check_range};

const NAME: &str = "bands";

const BANDS: Key<BTreeMap<String, Band>> =
    Key::new("connectivity.diagnostic_bands", "A table of the bands to examine, by name", bands_of_the_paper)
        .checked(check_names);

/// A band whose variance grows by more than this has had noise put into it.
const TOLERATED_RATIO: f64 = 1.01;
/// A band that begins above this share of the Nyquist frequency holds next to nothing.
const HIGHEST_START: f64 = 0.98;
/// The weights are summarised over at most so many voxels.
const VOXELS_FOR_WEIGHTS: usize = 1000;
/// Each band holds several maps for each seed. restmap's own choice.
const MOST_BANDS: f64 = 50.0;

fn bands_of_the_paper() -> BTreeMap<String, Band> {
    Band::DIAGNOSTIC.map(|(name, band)| (name.into(), band)).into()
}

fn check_names(bands: &BTreeMap<String, Band>) -> Result<()> {
    let is_label = |name: &String| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric());
    ensure!(bands.keys().all(is_label), "the names of `diagnostic_bands` must be letters and digits");
    check_range("the number of `diagnostic_bands`", bands.len() as f64, 0.0..=MOST_BANDS)
}

pub struct BandDiagnostics;

impl Measure for BandDiagnostics {
    fn about(&self) -> About {
        About {
            names: &[NAME],
            summary: "What regression does to the variance and the seed maps of each frequency band",
            keys: &[&BANDS],
            ..About::DEFAULT
        }
    }

    fn uses(&self) -> Option<TargetKind> {
        Some(TargetKind::Seeds)
    }

    fn cost(&self, product: &Product) -> Cost {
        // For the paper's three bands, and three trials with two maps for each seed.
        Cost { series: 1, maps: 3 * (1 + 6 * product.request.seeds.len()), passes: 32 }
    }

    fn products(&self, request: &Request) -> Vec<Product> {
        if !request.wants(NAME) {
            return Vec::new();
        }
        let seeds = enumerate(request.seeds.iter().map(|seed| format!("{}: {}", seed.name, seed.definition)));
        vec![Product {
            key: NAME.into(),
            definition: format!("random seed {}; {seeds}", request.random_seed),
            request: Request { seeds: request.seeds.clone(), random_seed: request.random_seed, ..Request::default() },
        }]
    }

    fn compute(&self, scan: &DenoisedScan, products: &[Product]) -> Result<Vec<Results>> {
        products.iter().map(|product| Experiment::new(scan, &product.request)?.run()).collect()
    }
}

struct NamedBand {
    name: String,
    band: Band,
}

/// What is regressed from what, in the words of the file names and of the reports.
struct Trial {
    /// The `stat` of the maps of what was left, and of what was removed.
    stats: [&'static str; 2],
    /// What the sidecar calls it.
    subject: &'static str,
    /// The same in a figure's title.
    title: &'static str,
    /// Whether the two maps are worth drawing for a group.
    are_comparable: [bool; 2],
}

const OF_SCAN: Trial =
    Trial { stats: ["cleaned", "removed"], subject: "the scan", title: "the scan", are_comparable: [true, true] };
const OF_SURROGATE: Trial = Trial {
    stats: ["surrogate", "surrogateremoved"],
    subject: "the surrogate",
    title: "the surrogate",
    are_comparable: [true, false],
};
const OF_SCRAMBLED_REGRESSORS: Trial = Trial {
    stats: ["random", "randomremoved"],
    subject: "the surrogate with scrambled regressors",
    title: "the surrogate by scrambled regressors",
    are_comparable: [false, false],
};

/// What all bands are examined with.
struct Experiment<'a> {
    scan: &'a DenoisedScan<'a>,
    /// Those that are covered, and their regions.
    seeds: Vec<&'a Target>,
    regions: Vec<Region>,
    regressors: Array2<f64>,
    scrambled_regressors: Array2<f64>,
    /// None without seeds, since it serves only their maps.
    surrogate: Option<Series>,
    /// The grey matter, or the whole brain where the run has no map of it.
    summarised: Vec<usize>,
}

/// What regression did to a band's variance in the summarised locations.
struct VarianceChange {
    mean_ratio: f64,
    share_raised: f64,
}

impl<'a> Experiment<'a> {
    fn new(scan: &'a DenoisedScan, request: &'a Request) -> Result<Self> {
        let mut seeds = Vec::new();
        let mut regions = Vec::new();
        for seed in &request.seeds {
            let region = scan.place(seed)?.regions[0].clone();
            if region.is_covered() {
                seeds.push(seed);
                regions.push(region);
            }
        }
        let mut surrogate = None;
        if !seeds.is_empty() {
            surrogate = Some(probe::surrogate_scan(scan.series, request.random_seed, &scan.run.name)?);
        }
        let regressors = scan.regressors.matrix(scan.series.frames());
        let mut random = Stream::new(request.random_seed, &format!("regressors {}", scan.run.name), 0);
        let scrambled_regressors = probe::scrambled(&regressors, &mut random);
        let summarised = scan.grey_matter("the band diagnostics").unwrap_or_else(|_| scan.domain().all());
        Ok(Self { scan, seeds, regions, regressors, scrambled_regressors, surrogate, summarised })
    }

    fn run(&self) -> Result<Results> {
        let mut results = Results::default();
        let bands = self.bands(&mut results.journal)?;
        let mut changes = Vec::new();
        for band in &bands {
            changes.push(self.examine(band, &mut results)?);
        }
        results.add(self.variance_table(&bands, &changes)?);
        results.add(self.weights_table(&bands)?);
        results.figures.push(summary_figure(&bands, &changes));
        Ok(results)
    }

    /// The recipe's bands that the scan can show, from low to high.
    fn bands(&self, journal: &mut Journal) -> Result<Vec<NamedBand>> {
        let repetition_time = self.scan.series.repetition_time();
        let nyquist = repetition_time.nyquist();
        let mut bands = Vec::new();
        for (name, band) in self.scan.recipe.get(&BANDS) {
            if band.low().0 >= HIGHEST_START * nyquist.0 {
                journal.note(format!(
                    "the diagnostic band {name} ({band}) was left out, since the scan ends at {nyquist:.3} Hz"
                ));
            } else if band.reaches_nyquist(repetition_time) {
                bands.push(NamedBand { name, band: Band::new(band.low().0, f64::INFINITY)? });
            } else {
                bands.push(NamedBand { name, band });
            }
        }
        bands.sort_by(|a, b| a.band.low().0.total_cmp(&b.band.low().0));
        journal.method(format!(
            "The effect of regression was examined with ideal filters from {}: on the variance, on the seed maps, and \
             on those of a surrogate whose phases above {KEPT_UP_TO} Hz were scrambled voxel by voxel [@chen2017].",
            enumerate(bands.iter().map(|named| named.band))
        ));
        Ok(bands)
    }

    /// Adds one band's maps.
    fn examine(&self, named: &NamedBand, results: &mut Results) -> Result<VarianceChange> {
        let NamedBand { name, band } = named;
        let true_probe = Probe::new(self.scan, *band, &self.regressors)?;
        let of_scan = self.apply(&true_probe, self.scan.series)?;

        let ratios = || self.summarised.iter().map(|&location| of_scan.variance_ratio[location]);
        let change = VarianceChange {
            mean_ratio: mean(ratios()),
            share_raised: mean(ratios().map(|ratio| f64::from(ratio > 1.0))),
        };
        if change.mean_ratio > TOLERATED_RATIO {
            results.journal.warn(format!(
                "regression adds variance to the band {band}: {} times as much as before, so connectivity there can \
                 be spurious",
                short(change.mean_ratio)
            ));
        }
        let title = format!("Variance after over before regression, band {}", name.to_lowercase());
        let meaning = Meaning::new(title, "ratio").null_at(1.0).purpose(Purpose::Diagnostic);
        let description = format!("Variance from {band} after regression over that before");
        let map = Artifact::map("varratio", meaning, description, self.scan.domain(), of_scan.variance_ratio.clone());
        results.add(
            map.entity(Entity::Band, name)
                .entity(Entity::Statistic, "varratio")
                .role(Role::Map { measure: format!("varratio{}", capitalised(name)) }),
        );

        results.artifacts.extend(self.seed_maps(named, &OF_SCAN, of_scan));
        if let Some(surrogate) = &self.surrogate {
            results.artifacts.extend(self.seed_maps(named, &OF_SURROGATE, self.apply(&true_probe, surrogate)?));
            let scrambled_probe = Probe::new(self.scan, *band, &self.scrambled_regressors)?;
            let probed = self.apply(&scrambled_probe, surrogate)?;
            results.artifacts.extend(self.seed_maps(named, &OF_SCRAMBLED_REGRESSORS, probed));
        }
        Ok(change)
    }

    fn apply(&self, probe: &Probe, series: &Series) -> Result<Probed> {
        probe.run(series, mean_series(series, &self.regions)?)
    }

    fn seed_maps(&self, named: &NamedBand, trial: &Trial, probed: Probed) -> Vec<Artifact> {
        let NamedBand { name, band } = named;
        let mut artifacts = Vec::new();
        for (part, (verb, maps)) in [("left of", probed.left), ("removed from", probed.removed)].into_iter().enumerate()
        {
            let stat = trial.stats[part];
            artifacts.par_extend(self.seeds.par_iter().zip(maps).map(|(seed, map)| {
                let seed = &seed.name;
                let title = format!("Seed {seed}, band {}: what is {verb} {}", name.to_lowercase(), trial.title);
                let meaning = Meaning::new(title, "Fisher z")
                    .signed()
                    .comparable(trial.are_comparable[part])
                    .purpose(Purpose::Diagnostic);
                let description =
                    format!("Fisher's z with the seed {seed} from {band}, in what regression {verb} {}", trial.subject);
                let measure = format!("band{}{}{}", capitalised(name), capitalised(stat), capitalised(seed));
                Artifact::map(stat, meaning, description, self.scan.domain(), self.scan.smooth(map))
                    .entity(Entity::Seed, seed)
                    .entity(Entity::Band, name)
                    .entity(Entity::Statistic, stat)
                    .role(Role::Map { measure })
            }));
        }
        artifacts
    }

    fn variance_table(&self, bands: &[NamedBand], changes: &[VarianceChange]) -> Result<Artifact> {
        let mut table = Table::new(["band", "low_hz", "high_hz", "variance_ratio", "share_raised"]);
        for (NamedBand { name, band }, change) in bands.iter().zip(changes) {
            table.push(vec![
                name.as_str().into(),
                band.low().0.into(),
                band.high(self.scan.series.repetition_time())?.0.into(),
                change.mean_ratio.into(),
                change.share_raised.into(),
            ]);
        }
        let description =
            "Variance after over before regression: its mean over grey matter, and the share of voxels above 1";
        Ok(Artifact::table("bands", description, table).entity(Entity::Statistic, "variance"))
    }

    /// Where a band's own weights differ from those of the whole band, the whole band's fit is wrong for it.
    fn weights_table(&self, bands: &[NamedBand]) -> Result<Artifact> {
        let step = self.summarised.len().div_ceil(VOXELS_FOR_WEIGHTS);
        let sample = self.scan.series.read(&self.summarised.iter().copied().step_by(step).collect::<Vec<_>>())?;
        let weights_in = |band: Band| Probe::new(self.scan, band, &self.regressors)?.weights(&self.regressors, &sample);
        let root_mean_square = |weights: ArrayView1<f64>| mean(weights.iter().map(|weight| weight * weight)).sqrt();

        let in_whole_band = weights_in(Band::new(0.0, f64::INFINITY)?)?;
        let mut table = Table::new(["band", "regressor", "rms_weight", "rms_weight_whole_band", "r_with_whole_band"]);
        for NamedBand { name, band } in bands {
            let in_band = weights_in(*band)?;
            for (row, regressor) in self.scan.regressors.names.iter().enumerate() {
                table.push(vec![
                    name.as_str().into(),
                    regressor.as_str().into(),
                    root_mean_square(in_band.row(row)).into(),
                    root_mean_square(in_whole_band.row(row)).into(),
                    correlation(&in_band.row(row).to_vec(), &in_whole_band.row(row).to_vec()).into(),
                ]);
            }
        }
        let description = format!(
            "The weights of a fit within each band, over up to {VOXELS_FOR_WEIGHTS} grey-matter voxels, beside those \
             of the whole band"
        );
        Ok(Artifact::table("bands", description, table).entity(Entity::Statistic, "weights"))
    }
}

fn summary_figure(bands: &[NamedBand], changes: &[VarianceChange]) -> Figure {
    let row = |(NamedBand { name, band }, change): (&NamedBand, &VarianceChange)| {
        vec![name.clone(), band.to_string(), short(change.mean_ratio), format!("{:.0}%", 100.0 * change.share_raised)]
    };
    let header = ["band", "frequencies", "variance after / before", "voxels above 1"];
    Figure::table("What regression does to each band", &header, bands.iter().zip(changes).map(row).collect())
}
