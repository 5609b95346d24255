//! Every correction, on studies in which nothing is true, must reject no more often than it says.

use std::env;

use ndarray::{Array2, s};
use rayon::prelude::*;
use restmap_core::domain::{Domain, Space};
use restmap_core::image::{Grid, Mask, Smoother, distance};
use restmap_core::numeric::beside;
use restmap_core::numeric::random::Stream;

use crate::arrangements::Arrangements;
use crate::forest::Topology;
use crate::glm::Model;
use crate::inference::{Correction, MapResult, Problem};
use crate::nbs::{NetworkResult, Size};

const SUBJECTS: usize = 24;
const NODES: usize = 30;
/// With the observed arrangement they are 100, so that p can be exactly [`ALPHA`].
const PERMUTATIONS: usize = 99;
const ALPHA: f64 = 0.05;
const FORMING_P: f64 = 0.001;
const NBS_THRESHOLD: f64 = 2.5;

/// By how many standard errors a rate may exceed [`ALPHA`]. It gives 95% confidence for all 27 rates together; at 95%
/// for each, half of all correct programs would fail.
const STANDARD_ERRORS: f64 = 2.9;

#[derive(Clone, Copy, PartialEq)]
enum Test {
    OneSample,
    TwoSample,
    Welch,
    F,
}

#[derive(Clone, Copy)]
struct Design {
    test: Test,
    has_covariate: bool,
}

/// Designs whose studies are counted together.
struct Family {
    name: &'static str,
    designs: &'static [Design],
}

const fn plain(test: Test) -> Design {
    Design { test, has_covariate: false }
}

const fn adjusted(test: Test) -> Design {
    Design { test, has_covariate: true }
}

const FAMILIES: [Family; 3] = [
    Family { name: "without covariates", designs: &[plain(Test::OneSample), plain(Test::TwoSample)] },
    Family {
        name: "with a covariate",
        designs: &[adjusted(Test::OneSample), adjusted(Test::TwoSample), adjusted(Test::F)],
    },
    Family { name: "unequal variances", designs: &[plain(Test::Welch), adjusted(Test::Welch)] },
];

/// How one subject's values come about.
struct Subject {
    noise_level: f64,
    /// The covariate's part in every element.
    shift: f64,
}

impl Design {
    /// It also names the design's random streams.
    fn name(self) -> String {
        let test = match self.test {
            Test::OneSample => "one-sample",
            Test::TwoSample => "two-sample",
            Test::Welch => "Welch",
            Test::F => "F",
        };
        if self.has_covariate { format!("{test}, covariate") } else { test.into() }
    }

    /// The hard case of each design: the covariate differs between the groups and acts strongly, and for Welch's test
    /// the smaller group is also the noisier.
    fn draw(self, random: &mut Stream) -> (Model, Vec<Subject>) {
        let constant = Array2::ones((SUBJECTS, 1));
        let groups = Array2::from_shape_fn((SUBJECTS, 2), |(subject, group)| f64::from(subject % 3 == group));
        let first = groups.slice(s![.., ..1]).to_owned();
        let in_first: Vec<bool> = first.iter().map(|&value| value > 0.0).collect();
        let age = first.mapv(|group| group + random.normal());
        let covariates = if self.has_covariate { &age - age.mean().unwrap() } else { Array2::zeros((SUBJECTS, 0)) };
        let nuisance = beside(&constant, &covariates);
        let model = match self.test {
            Test::OneSample => Model::new(&constant, &covariates),
            Test::TwoSample => Model::new(&first, &nuisance),
            Test::Welch => Model::new(&first, &nuisance).unwrap().with_unequal_variances(in_first.clone()),
            Test::F => Model::new(&groups, &nuisance),
        };
        let subject = |row: usize| Subject {
            noise_level: if self.test == Test::Welch && in_first[row] { 1.5 } else { 1.0 },
            shift: covariates.row(row).sum(),
        };
        (model.unwrap(), (0..SUBJECTS).map(subject).collect())
    }
}

/// Where the studies have values: a ball of voxels, and all edges between some nodes.
struct Anatomy {
    /// A box around the ball, so that the noise is as smooth at its surface as within.
    surroundings: Mask,
    smoother: Smoother,
    ball: Domain,
    edges: Vec<[usize; 2]>,
}

impl Anatomy {
    fn new() -> Self {
        let grid = Grid::axis_aligned([22; 3], 1.0, [-10.5; 3]).unwrap();
        let surroundings = Mask::from_fn(&grid, |_| true);
        let ball = Mask::from_fn(&grid, |index| distance(grid.centre(index), [0.0; 3]) < 8.0);
        Self {
            smoother: Smoother::new(&surroundings, 3.0),
            surroundings,
            ball: Domain::of_voxels(ball, Space::default()),
            edges: (0..NODES).flat_map(|a| (0..a).map(move |b| [a, b])).collect(),
        }
    }

    fn draw_map(&self, subject: &Subject, random: &mut Stream) -> Vec<f32> {
        let noise = (0..self.surroundings.len()).map(|_| random.normal() as f32).collect();
        let smooth = self.ball.sample(&self.surroundings.unmask(&self.smoother.apply(noise)));
        smooth.into_iter().map(|value| (10.0 * subject.noise_level * f64::from(value) + subject.shift) as f32).collect()
    }

    /// Edges that share a node are correlated, as real ones are.
    fn draw_edges(&self, subject: &Subject, random: &mut Stream) -> Vec<f32> {
        let nodes: Vec<f64> = (0..NODES).map(|_| 0.4 * random.normal()).collect();
        let edge = |&[a, b]: &[usize; 2]| subject.noise_level * (nodes[a] + nodes[b] + random.normal()) + subject.shift;
        self.edges.iter().map(edge).map(|value| value as f32).collect()
    }
}

/// What all corrections make of one study.
struct Results {
    map: MapResult,
    by_extent: NetworkResult,
    by_intensity: NetworkResult,
}

fn run_study(anatomy: &Anatomy, design: Design, number: usize) -> Results {
    let mut random = Stream::new(0, &design.name(), number);
    let (model, subjects) = design.draw(&mut random);
    let mut maps = Vec::new();
    let mut edges = Vec::new();
    for subject in &subjects {
        maps.extend(anatomy.draw_map(subject, &mut random));
        edges.extend(anatomy.draw_edges(subject, &mut random));
    }
    let maps = Array2::from_shape_vec((SUBJECTS, anatomy.ball.len()), maps).unwrap();
    let edges = Array2::from_shape_vec((SUBJECTS, anatomy.edges.len()), edges).unwrap();

    let arrangements = Arrangements::new(&model, PERMUTATIONS, number as u64, &design.name());
    let on_maps = Problem { model: &model, arrangements: &arrangements, data: &maps };
    let on_edges = Problem { data: &edges, ..on_maps };
    let corrections = [Correction::Max, Correction::Fdr, Correction::Rft, Correction::Cluster, Correction::Tfce];
    let topology = Topology::edges(&anatomy.edges, NODES);
    Results {
        map: on_maps.map(&anatomy.ball, &corrections, FORMING_P),
        by_extent: on_edges.network(&topology, &[NBS_THRESHOLD], Size::Extent, true),
        by_intensity: on_edges.network(&topology, &[NBS_THRESHOLD], Size::Intensity, false),
    }
}

/// Whether one correction rejected anything in one study.
struct Verdict {
    correction: &'static str,
    rejects: bool,
}

fn verdict(correction: &'static str, p: impl IntoIterator<Item = f64>) -> Verdict {
    Verdict { correction, rejects: p.into_iter().any(|p| p <= ALPHA) }
}

/// The NBS is one-sided, so one direction is one test. Random fields give no verdict on an F test.
fn verdicts(design: Design, Results { map, by_extent, by_intensity }: Results) -> Vec<Verdict> {
    let mut verdicts = vec![verdict("max", map.p_max.clone().unwrap()), verdict("FDR", map.p_fdr.clone().unwrap())];
    if design.test != Test::F {
        verdicts.push(verdict("RFT cluster", map.clusters.iter().map(|cluster| map.p_by_field(cluster))));
        let (_, p_peak) = map.field.unwrap();
        verdicts.push(verdict("RFT peak", p_peak));
    }
    verdicts.push(verdict("cluster", map.clusters.iter().map(|cluster| cluster.p_permutation)));
    let [_, p_tfce] = map.tfce.unwrap();
    verdicts.push(verdict("TFCE", p_tfce));

    verdicts.push(verdict("NBS extent", by_extent.searches[0].components.iter().map(|found| found.p)));
    verdicts.push(verdict("NBS intensity", by_intensity.searches[0].components.iter().map(|found| found.p)));
    let edges = by_extent.p_threshold_free.unwrap().into_iter().zip(by_extent.fit.statistic);
    verdicts.push(verdict("threshold-free NBS", edges.filter(|&(_, t)| t > 0.0).map(|(p, _)| p)));
    verdicts
}

const CORRECTIONS: [&str; 9] =
    ["max", "FDR", "RFT peak", "RFT cluster", "cluster", "TFCE", "NBS extent", "NBS intensity", "threshold-free NBS"];

/// Prints each correction's rate of rejection in each family of designs, and fails where one is too high.
fn check(studies_per_design: usize) {
    let anatomy = Anatomy::new();
    let mut too_high: Vec<String> = Vec::new();
    let mut never_rejected = CORRECTIONS.to_vec();
    println!("| designs | studies | {} |", CORRECTIONS.join(" | "));
    for Family { name, designs } in FAMILIES {
        let mut all: Vec<Verdict> = Vec::new();
        for &design in designs {
            let judge = |number| verdicts(design, run_study(&anatomy, design, number));
            all.par_extend((0..studies_per_design).into_par_iter().flat_map_iter(judge));
        }
        let mut row = format!("| {name} | {} |", designs.len() * studies_per_design);
        for correction in CORRECTIONS {
            let its_verdicts = all.iter().filter(|verdict| verdict.correction == correction);
            let studies = its_verdicts.clone().count() as f64;
            let rate = its_verdicts.filter(|verdict| verdict.rejects).count() as f64 / studies;
            row += &format!(" {rate:.3} |");
            if rate > 0.0 {
                never_rejected.retain(|&other| other != correction);
            }
            // This is where Wilson's interval lies wholly above the level.
            if rate > ALPHA + STANDARD_ERRORS * (ALPHA * (1.0 - ALPHA) / studies).sqrt() {
                too_high.push(format!("{correction}, {name}: {rate}"));
            }
        }
        println!("{row}");
    }
    assert!(never_rejected.is_empty(), "a check that never rejects shows nothing: {never_rejected:?}");
    assert!(too_high.is_empty(), "{too_high:?}");
}

#[test]
fn a_few() {
    check(40);
}

/// `RESTMAP_NULL_STUDIES` sets the number for each design.
#[test]
#[ignore = "takes a minute"]
fn many() {
    check(env::var("RESTMAP_NULL_STUDIES").map_or(250, |number| number.parse().unwrap()));
}
