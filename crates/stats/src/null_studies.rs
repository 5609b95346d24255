//! Every correction, on studies in which nothing is true, must reject no more often than it says.

use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::image::{Grid, Mask, Smoother};
use restmap_core::numeric::beside;
use restmap_core::numeric::random::Stream;

use super::arrangements::Arrangements;
use super::forest::Topology;
use super::glm::Model;
use super::inference::{Correction, Problem, Size};

const SUBJECTS: usize = 24;
const NODES: usize = 30;
const FAMILIES: [(&str, &[&str]); 3] = [
    ("without covariates", &["one-sample", "two-sample"]),
    ("with a covariate", &["one-sample, covariate", "two-sample, covariate", "F, covariate"]),
    ("unequal variances", &["Welch", "Welch, covariate"]),
];
const KINDS: [&str; 9] =
    ["max", "FDR", "RFT peak", "RFT cluster", "cluster", "TFCE", "NBS extent", "NBS intensity", "threshold-free NBS"];

/// The model, and for each subject its noise level and the covariate's part in its data. The covariate differs between
/// the groups and acts strongly; for Welch's test, the smaller group is also the noisier.
fn design(name: &str, random: &mut Stream) -> (Model, Vec<[f64; 2]>) {
    let (ones, groups) =
        (Array2::ones((SUBJECTS, 1)), Array2::from_shape_fn((SUBJECTS, 2), |(i, k)| f64::from(i % 3 == k)));
    let first = Array2::from_shape_fn((SUBJECTS, 1), |at| groups[at]);
    let age = first.mapv(|group| group + random.normal());
    let age = &age - age.mean().unwrap();
    let covariates = if name.contains("covariate") { age } else { Array2::zeros((SUBJECTS, 0)) };
    let is_first: Vec<bool> = first.iter().map(|&value| value > 0.0).collect();
    let model = match name.split(',').next().unwrap() {
        "one-sample" => Model::new(&ones, &covariates),
        "two-sample" => Model::new(&first, &beside(&ones, &covariates)),
        "Welch" => Model::new(&first, &beside(&ones, &covariates))
            .and_then(|model| model.with_unequal_variances(is_first.clone())),
        _ => Model::new(&groups, &beside(&ones, &covariates)),
    };
    let subject =
        |i: usize| [if name.starts_with("Welch") && is_first[i] { 1.5 } else { 1.0 }, covariates.row(i).sum()];
    (model.unwrap(), (0..SUBJECTS).map(subject).collect())
}

/// Whether each kind of correction rejects anything in one study.
fn rejections(name: &str, study: usize) -> [bool; 9] {
    let mut random = Stream::new(0, name, study);
    let (model, subjects) = design(name, &mut random);
    let whole = Mask::from_fn(&Grid::axis_aligned([22; 3], 1.0, [-10.5; 3]).unwrap(), |_| true);
    let brain = whole.retain(|index| restmap_core::image::distance(whole.grid().centre(index), [0.0; 3]) < 8.0);
    let edges: Vec<[usize; 2]> = (0..NODES).flat_map(|a| (0..a).map(move |b| [a, b])).collect();
    let (smoother, mut maps, mut matrices) = (Smoother::new(&whole, 3.0), Vec::new(), Vec::new());
    for [noise, shift] in subjects {
        let map = whole.unmask(&smoother.apply((0..whole.len()).map(|_| random.normal() as f32).collect())).at(&brain);
        maps.extend(map.into_iter().map(|value| (10.0 * noise * f64::from(value) + shift) as f32));
        let nodes: Vec<f64> = (0..NODES).map(|_| 0.4 * random.normal()).collect();
        matrices.extend(edges.iter().map(|&[a, b]| (noise * (nodes[a] + nodes[b] + random.normal()) + shift) as f32));
    }
    let [maps, matrices] =
        [maps, matrices].map(|values| Array2::from_shape_vec((SUBJECTS, values.len() / SUBJECTS), values).unwrap());
    let arrangements = Arrangements::new(&model, 99, study as u64, name);
    let all = [Correction::Max, Correction::Fdr, Correction::Rft, Correction::Cluster, Correction::Tfce];
    let map = Problem { model: &model, arrangements: &arrangements, data: &maps }.map(&brain, &all, 0.001);
    let (problem, topology) =
        (Problem { model: &model, arrangements: &arrangements, data: &matrices }, Topology::edges(&edges, NODES));
    let [extent, intensity] =
        [Size::Extent, Size::Intensity].map(|size| problem.network(&topology, &[2.5], size, size == Size::Extent));
    // NBS is one-sided, so one direction is one test.
    let positive =
        extent.p_threshold_free.iter().flatten().zip(&extent.fit.statistic).filter(|(_, t)| **t > 0.0).map(|(p, _)| *p);
    [
        map.p_max.unwrap(),
        map.p_fdr.unwrap(),
        map.field.map(|(_, p)| p).unwrap_or_default(),
        map.clusters.iter().map(|cluster| cluster.p_random_field).collect(),
        map.clusters.iter().map(|cluster| cluster.p_permutation).collect(),
        map.tfce.map(|[_, p]| p).unwrap(),
        extent.searches[0].components.iter().map(|component| component.2).collect(),
        intensity.searches[0].components.iter().map(|component| component.2).collect(),
        positive.collect(),
    ]
    .map(|p| p.iter().any(|&p| p <= 0.05))
}

/// Prints each kind's rate in each family of designs, and fails where Wilson's
/// interval, [`Z`] standard errors wide, lies wholly above 0.05.
fn check(studies_per_design: usize) {
    let (mut too_high, mut ever) = (Vec::new(), [false; KINDS.len()]);
    println!("| designs | studies | {} |", KINDS.join(" | "));
    for (family, designs) in FAMILIES {
        let designs = designs.iter();
        let studies: Vec<_> =
            designs.flat_map(|name| (0..studies_per_design).map(move |study| (name, study))).collect();
        let results: Vec<_> = studies.par_iter().map(|(name, study)| rejections(name, *study)).collect();
        let mut row = format!("| {family} | {} |", studies.len());
        for (kind, name) in KINDS.iter().enumerate() {
            // Random fields are for t tests only.
            let applies =
                |((design, _), _): &(&(&&str, usize), _)| !(name.starts_with("RFT") && design.starts_with('F'));
            let outcomes: Vec<f64> =
                studies.iter().zip(&results).filter(applies).map(|(_, result)| result[kind].into()).collect();
            let rate = outcomes.iter().sum::<f64>() / outcomes.len() as f64;
            ever[kind] |= rate > 0.0;
            row += &format!(" {rate:.3} |");
            if rate > 0.05 + Z * (0.05 * 0.95 / outcomes.len() as f64).sqrt() {
                too_high.push(format!("{name}, {family}: {rate}"));
            }
        }
        println!("{row}");
    }
    assert!(!ever.contains(&false), "a check that never rejects shows nothing");
    assert_eq!(too_high, Vec::<String>::new());
}

/// With 95% confidence for all 27 rates together. At 95% for each, half of all correct programs would fail.
const Z: f64 = 2.9;

#[test]
fn a_few() {
    check(40);
}

/// `RESTMAP_NULL_STUDIES` sets the number for each design.
#[test]
#[ignore = "takes a minute"]
fn many() {
    check(std::env::var("RESTMAP_NULL_STUDIES").map_or(250, |number| number.parse().unwrap()));
}
