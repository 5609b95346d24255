//! Studies of real noise, in which groups, signs or the order of sessions are drawn at random.
//!
//! `RESTMAP_DATA` is the folder of `cohort-maps`, with one task contrast of each of 30 people, and of `cohort-sessions`,
//! with the regions' series of 55 patients in one or two sessions.

use std::env;
use std::path::{Path, PathBuf};

use ndarray::{Array2, Axis};
use restmap_core::domain::{Domain, Space};
use restmap_core::image::Mask;
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::summary::correlation_matrix;
use restmap_io::table::Table;
use restmap_io::{file_name, nifti};

use super::{Scenario, Study};
use crate::design::tests::{design, factor, number, test};
use crate::design::{Design, Grouping, Structure};
use crate::edges::Edges;
use crate::glm::Model;

/// The maps have no mask. They are tested in an ellipsoid with these shares of the image's sides, which reaches down to
/// the slices that some people lack.
const ELLIPSOID: [f64; 3] = [0.7, 0.7, 1.1];

pub(super) struct Cohorts {
    domain: Domain,
    maps: Array2<f32>,
    /// A score of each person with a map.
    scores: Vec<f64>,
    edges: Edges,
    /// Fisher's z in each session, and whose those are.
    sessions: Array2<f32>,
    subjects: Grouping,
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| file_name(path).starts_with("sub-"));
    paths.sort();
    paths
}

fn stacked(rows: &[Vec<f32>]) -> Array2<f32> {
    Array2::from_shape_vec((rows.len(), rows[0].len()), rows.concat()).unwrap()
}

/// So many of each letter from `a` on, in random order.
fn split(sizes: &[usize], random: &mut Stream) -> Vec<char> {
    let mut letters: Vec<char> = ('a'..).zip(sizes).flat_map(|(letter, &size)| vec![letter; size]).collect();
    random.shuffle(&mut letters);
    letters
}

fn flipped(mut data: Array2<f32>, random: &mut Stream) -> Array2<f32> {
    for mut row in data.rows_mut() {
        row *= random.uniform(-1.0, 1.0).signum() as f32;
    }
    data
}

fn model(design: Design, tested: &str) -> Model {
    test(&Design { min_coverage: 0.9, ..design }, tested).unwrap().model
}

impl Cohorts {
    pub(super) fn read() -> Self {
        let data = PathBuf::from(env::var("RESTMAP_DATA").expect("RESTMAP_DATA names the real data"));
        let volumes =
            Vec::from_iter(files(&data.join("cohort-maps")).iter().map(|path| nifti::read_volume(path).unwrap()));
        let grid = &volumes[0].grid;
        let radius = |index: usize, axis: usize| {
            (2.0 * (grid.position(index)[axis] as f64 + 0.5) / grid.dims()[axis] as f64 - 1.0) / ELLIPSOID[axis]
        };
        let mask = Mask::from_fn(grid, |index| (0..3).map(|axis| radius(index, axis).powi(2)).sum::<f64>() < 1.0);
        let people = Table::read(&data.join("cohort-maps/participants.tsv")).unwrap();

        let paths = files(&data.join("cohort-sessions"));
        let series = Vec::from_iter(paths.iter().map(|path| Table::read(path).unwrap().matrix(0).unwrap()));
        let edges = Edges::between(series[0].ncols());
        let z = |series: &Array2<f64>| edges.fisher_z(&correlation_matrix(series, &Vec::from_iter(0..series.nrows())));
        let names = Vec::from_iter(paths.iter().map(|path| file_name(path)));
        Self {
            maps: stacked(&Vec::from_iter(volumes.iter().map(|volume| volume.at(&mask)))),
            domain: Domain::of_voxels(mask, Space::default()),
            scores: people.numbers(people.require("Y_Reappraisal_Success").unwrap()).unwrap(),
            sessions: stacked(&Vec::from_iter(series.iter().map(z))),
            edges,
            subjects: Grouping::new("participant", names.iter().filter_map(|name| name.split('_').next())),
        }
    }

    pub(super) fn scenarios(&self) -> Vec<Scenario<'_>> {
        let of_maps = |model, maps| Study { model, maps: Some((maps, &self.domain)), edges: None };
        let of_edges = |model, edges| Study { model, maps: None, edges: Some((edges, self.edges.pairs())) };
        let of_groups = |formula: &str, sizes: &[usize], random: &mut Stream| {
            let groups = factor("group", &String::from_iter(split(sizes, random)));
            model(design(formula, sizes.iter().sum(), vec![groups, number("score", &self.scores)]), "group")
        };
        let of_mean = |rows| model(design("1", rows, Vec::new()), "mean");
        vec![
            Scenario::new("maps, split in two", move |number, random| {
                let (formula, sizes) = [("group", [15, 15]), ("group + score", [10, 20])][number % 2];
                of_maps(of_groups(formula, &sizes, random), self.maps.clone())
            }),
            Scenario::new("maps, sign flips", move |_, random| {
                of_maps(of_mean(30), flipped(self.maps.clone(), random))
            }),
            Scenario::new("sessions, split in two", move |number, random| {
                let sizes = [[27, 28], [15, 40]][number % 2];
                of_edges(of_groups("group", &sizes, random), self.of_each_subject(|rows| rows.mean_axis(Axis(0))))
            }),
            Scenario::new("sessions, paired sign flips", move |_, random| {
                let changes = self.of_each_subject(|rows| (rows.nrows() == 2).then(|| &rows.row(1) - &rows.row(0)));
                of_edges(of_mean(changes.nrows()), flipped(changes, random))
            }),
            Scenario::new("sessions, random intercept", move |number, random| {
                of_edges(
                    model(self.of_visits(random), ["group", "ses", "group:ses"][number % 3]),
                    self.sessions.clone(),
                )
            }),
        ]
    }

    /// A row for each subject of whose sessions something is made.
    fn of_each_subject(&self, make: impl Fn(Array2<f32>) -> Option<ndarray::Array1<f32>>) -> Array2<f32> {
        let subjects = crate::glm::rows_by_label(&self.subjects.labels).into_values();
        stacked(&Vec::from_iter(subjects.filter_map(|rows| Some(make(self.sessions.select(Axis(0), &rows))?.to_vec()))))
    }

    /// Each subject gets a group, and a session to come first.
    fn of_visits(&self, random: &mut Stream) -> Design {
        let labels = &self.subjects.labels;
        let groups = split(&[27, 28], random);
        let firsts = split(&[27, 28], random);
        let visit = |row: usize| {
            let is_second = row > 0 && labels[row - 1] == labels[row];
            if is_second == (firsts[labels[row]] == 'a') { 'b' } else { 'a' }
        };
        let groups = factor("group", &String::from_iter(labels.iter().map(|&subject| groups[subject])));
        let visits = factor("ses", &String::from_iter((0..labels.len()).map(visit)));
        let structure = Structure { random_intercept: Some(self.subjects.clone()), ..Structure::default() };
        Design { structure, ..design("group * ses", labels.len(), vec![groups, visits]) }
    }
}
