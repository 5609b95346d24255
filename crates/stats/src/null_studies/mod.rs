//! Every correction, on studies in which nothing is true, must reject no more often than it says.
//!
//! The same studies with a planted effect show the power. `RESTMAP_NULL_STUDIES` sets their number for each scenario,
//! and `RESTMAP_NULL_SCENARIO` runs only those whose names hold a text.

mod real;
mod simulated;

use std::collections::BTreeMap;
use std::env;

use ndarray::{Array2, Axis};
use rayon::prelude::*;
use restmap_core::domain::Domain;
use restmap_core::image::distance;
use restmap_core::numeric::random::Stream;
use statrs::function::beta::beta_reg;

use crate::arrangements::Arrangements;
use crate::forest::Topology;
use crate::glm::Model;
use crate::inference::{ALPHA, Correction, Problem};
use crate::nbs::{NetworkResult, Size};

/// With the observed arrangement they are 100, so that p can be exactly [`ALPHA`].
const PERMUTATIONS: usize = 99;
const FORMING_P: f64 = 0.001;
const NBS_THRESHOLD: f64 = 2.5;

/// The effect that is planted: each of its locations gets this t, but for chance. They are the voxels within a radius
/// of the middle one, and the edges among the first nodes.
const PLANTED_T: f64 = 3.0;
const PLANTED_RADIUS_VOXELS: f64 = 3.0;
const PLANTED_NODES: usize = 8;
/// One study in so many is run again with the effect.
const POWER_EVERY: usize = 5;

const CORRECTIONS: [&str; 11] = [
    "max",
    "FDR",
    "RFT peak",
    "RFT cluster",
    "cluster",
    "TFCE",
    "edge max",
    "edge FDR",
    "NBS extent",
    "NBS intensity",
    "threshold-free NBS",
];

/// Some data, with the model that tests them.
struct Study<'a> {
    model: Model,
    maps: Option<(Array2<f32>, &'a Domain)>,
    edges: Option<(Array2<f32>, &'a [[usize; 2]])>,
}

/// Makes a study, given its number, by which a scenario goes through several tests in turn.
type Draw<'a> = dyn Fn(usize, &mut Stream) -> Study<'a> + Sync + 'a;

/// A kind of study.
struct Scenario<'a> {
    /// It also names the random streams.
    name: &'static str,
    draw: Box<Draw<'a>>,
    /// Whether restmap warns of it, and so does not promise the level.
    is_warned_of: bool,
}

impl<'a> Scenario<'a> {
    fn new(name: &'static str, draw: impl Fn(usize, &mut Stream) -> Study<'a> + Sync + 'a) -> Self {
        Self { name, draw: Box::new(draw), is_warned_of: false }
    }
}

/// For each correction that gives p-values, whether it rejected anything of interest.
#[derive(Default)]
struct Verdicts(BTreeMap<&'static str, bool>);

impl Verdicts {
    fn of_elements(&mut self, correction: &'static str, p: &[f64], counts: &[bool]) {
        self.0.insert(correction, p.iter().zip(counts).any(|(&p, &counts)| counts && p <= ALPHA));
    }

    fn of_sets<'a>(
        &mut self,
        correction: &'static str,
        sets: impl Iterator<Item = (f64, &'a Vec<usize>)>,
        counts: &[bool],
    ) {
        let mut significant = sets.filter(|(p, _)| *p <= ALPHA).flat_map(|(_, elements)| elements);
        self.0.insert(correction, significant.any(|&element| counts[element]));
    }

    fn of_map(&mut self, problem: Problem, domain: &Domain, counts: &[bool]) {
        let corrections = [Correction::Max, Correction::Fdr, Correction::Rft, Correction::Cluster, Correction::Tfce];
        let map = problem.map(domain, &corrections, FORMING_P);
        self.of_elements("max", map.p_max.as_ref().unwrap(), counts);
        self.of_elements("FDR", map.p_fdr.as_ref().unwrap(), counts);
        if let Some((_, p_peak)) = &map.field {
            self.of_elements("RFT peak", p_peak, counts);
            self.of_sets(
                "RFT cluster",
                map.clusters.iter().map(|found| (map.p_by_field(found), &found.voxels)),
                counts,
            );
        }
        self.of_sets("cluster", map.clusters.iter().map(|found| (found.p_permutation, &found.voxels)), counts);
        self.of_elements("TFCE", &map.tfce.unwrap()[1], counts);
    }

    fn of_network(&mut self, problem: Problem, edges: &[[usize; 2]], counts: &[bool]) {
        let topology = Topology::edges(edges, edges.iter().flatten().max().unwrap() + 1);
        let mut of_components = |correction, network: &NetworkResult| {
            let all = network.searches.iter().flat_map(|search| &search.components);
            self.of_sets(correction, all.map(|found| (found.p_two_sided, &found.component.elements)), counts);
        };
        let network = problem.network(&topology, &[NBS_THRESHOLD], Size::Extent, true);
        of_components("NBS extent", &network);
        of_components("NBS intensity", &problem.network(&topology, &[NBS_THRESHOLD], Size::Intensity, false));
        self.of_elements("edge max", &network.p_max, counts);
        self.of_elements("edge FDR", &network.p_fdr, counts);
        self.of_elements("threshold-free NBS", &network.p_threshold_free_two_sided.unwrap(), counts);
    }
}

/// Adds the first column of the effect to some elements, in units of each one's standard error.
fn plant(model: &Model, data: &mut Array2<f32>, is_planted: &[bool]) {
    let pattern = model.columns.column(0);
    let planted: Vec<usize> = (0..is_planted.len()).filter(|&element| is_planted[element]).collect();
    let values = data.select(Axis(1), &planted);
    // An effect of ten residual deviations leaves chance no say in the standard error that it shows.
    let sizes: Vec<f64> = model.fit(&values).sd.iter().map(|sd| 10.0 * sd).collect();
    let with_effect = |(row, place): (usize, usize)| values[[row, place]] + (sizes[place] * pattern[row]) as f32;
    let strong = model.fit(&Array2::from_shape_fn(values.dim(), with_effect));
    for ((&element, size), statistic) in planted.iter().zip(sizes).zip(strong.statistic) {
        let t = if model.is_t() { statistic } else { (statistic * model.effect_df()).sqrt() };
        data.column_mut(element)
            .zip_mut_with(&pattern, |value, weight| *value += (size * PLANTED_T / t * weight) as f32);
    }
}

/// With an effect, only what is found in it counts.
fn judge(scenario: &Scenario, number: usize, has_effect: bool) -> Verdicts {
    let Study { model, maps, edges } = (scenario.draw)(number, &mut Stream::new(0, scenario.name, number));
    let arrangements = Arrangements::new(&model, PERMUTATIONS, 1 + number as u64, scenario.name);
    let prepared = |mut data: Array2<f32>, is_planted: Vec<bool>| {
        if has_effect {
            plant(&model, &mut data, &is_planted);
        }
        (data, Vec::from_iter(is_planted.iter().map(|&is_planted| is_planted || !has_effect)))
    };
    let mut verdicts = Verdicts::default();
    if let Some((data, domain)) = maps {
        let mask = domain.voxels().unwrap();
        let place = |location: usize| mask.grid().position(mask.index(location)).map(|index| index as f64);
        let middle = mask.grid().dims().map(|length| (length / 2) as f64);
        let (data, counts) =
            prepared(data, (0..domain.len()).map(|at| distance(place(at), middle) <= PLANTED_RADIUS_VOXELS).collect());
        verdicts.of_map(Problem { model: &model, arrangements: &arrangements, data: &data }, domain, &counts);
    }
    if let Some((data, edges)) = edges {
        let (data, counts) =
            prepared(data, edges.iter().map(|ends| ends.iter().all(|&node| node < PLANTED_NODES)).collect());
        verdicts.of_network(Problem { model: &model, arrangements: &arrangements, data: &data }, edges, &counts);
    }
    verdicts
}

/// Of each correction, in how many studies it rejected and in how many it gave p-values.
fn tally(scenario: &Scenario, studies: usize, has_effect: bool) -> [(usize, usize); CORRECTIONS.len()] {
    let all: Vec<Verdicts> = (0..studies).into_par_iter().map(|number| judge(scenario, number, has_effect)).collect();
    CORRECTIONS.map(|correction| {
        let verdicts = all.iter().filter_map(|verdicts| verdicts.0.get(correction));
        (verdicts.clone().filter(|&&rejects| rejects).count(), verdicts.count())
    })
}

/// Prints each correction's rate of rejection and its power in each scenario, and fails where a rate is too high.
/// Returns the corrections that never found the effect.
fn check(scenarios: &[Scenario], studies: usize) -> Vec<&'static str> {
    // A correct program fails with this chance at most. At 95% confidence for each rate, nearly all would fail.
    let chance = ALPHA / (scenarios.len() * CORRECTIONS.len()) as f64;
    let mut too_high = Vec::new();
    let mut powerless = CORRECTIONS.to_vec();
    println!("| {studies} studies | {} |", CORRECTIONS.join(" | "));
    let wanted = env::var("RESTMAP_NULL_SCENARIO").unwrap_or_default();
    for scenario in scenarios.iter().filter(|scenario| scenario.name.contains(&wanted)) {
        let mut row = format!("| {} |", scenario.name);
        let with_effect = tally(scenario, studies.div_ceil(POWER_EVERY), true);
        for ((correction, (rejected, tested)), (found, tried)) in
            CORRECTIONS.into_iter().zip(tally(scenario, studies, false)).zip(with_effect)
        {
            if tested > 0 {
                row += &format!(
                    " {:.1} ({:.0})",
                    100.0 * rejected as f64 / tested as f64,
                    100.0 * found as f64 / tried as f64
                );
            }
            row += " |";
            powerless.retain(|&other| other != correction || found == 0);
            // The upper tail of the binomial distribution.
            let is_too_high = rejected > 0 && beta_reg(rejected as f64, (tested - rejected + 1) as f64, ALPHA) < chance;
            if is_too_high && !scenario.is_warned_of {
                too_high.push(format!("{correction}, {}: {rejected} of {tested}", scenario.name));
            }
        }
        println!("{row}");
    }
    assert!(too_high.is_empty(), "{too_high:?}");
    powerless
}

fn study_count(usual: usize) -> usize {
    env::var("RESTMAP_NULL_STUDIES").map_or(usual, |number| number.parse().unwrap())
}

#[test]
fn a_few() {
    let powerless = check(&simulated::Anatomy::new().scenarios(), 20);
    assert!(powerless.is_empty(), "a check that never rejects shows nothing: {powerless:?}");
}

#[test]
#[ignore = "takes minutes"]
fn many_simulated() {
    check(&simulated::Anatomy::new().scenarios(), study_count(1000));
}

#[test]
#[ignore = "needs the real data, and takes minutes"]
fn many_real() {
    check(&real::Cohorts::read().scenarios(), study_count(1000) / 2);
}
