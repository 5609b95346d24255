//! Studies of smooth Gaussian noise, with the hard case of each design.

use ndarray::Array2;
use restmap_core::domain::{Domain, Space};
use restmap_core::image::{Grid, Mask, Smoother, distance};
use restmap_core::numeric::random::Stream;

use super::{Scenario, Study};
use crate::design::tests::{design, factor, grouping, number, test};
use crate::design::{Design, Structure};
use crate::glm::Model;

const NODES: usize = 30;

/// Where the studies have values: a ball of voxels, and all edges between some nodes.
pub(super) struct Anatomy {
    /// A box around the ball, so that the noise is as smooth at its surface as within.
    surroundings: Mask,
    smoother: Smoother,
    ball: Domain,
    edges: Vec<[usize; 2]>,
}

/// How the values of one row come about.
#[derive(Default)]
struct Row {
    /// Sources of noise by their numbers, each with its weight. Rows that share one are correlated.
    sources: Vec<(usize, f64)>,
    /// The nuisance's part in every element.
    shift: f64,
    /// Whether it lacks a small ball of voxels, and a node.
    has_lesion: bool,
}

fn independent(row: usize, noise: f64, shift: f64) -> Row {
    Row { sources: vec![(row, noise)], shift, has_lesion: false }
}

fn letter(letters: &str, row: usize) -> usize {
    usize::from(letters.as_bytes()[row] - b'a')
}

impl Anatomy {
    pub(super) fn new() -> Self {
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

    pub(super) fn scenarios(&self) -> Vec<Scenario<'_>> {
        let sites = |name, has_blocks, has_groups| {
            Scenario::new(name, move |_, random| self.of_sites(has_blocks, has_groups, random))
        };
        vec![
            Scenario::new("one or two samples", |number, random| {
                self.plain(["mean", "group"][number % 2], false, random)
            }),
            Scenario::new("t and F with a covariate", |number, random| {
                self.plain(["mean", "group", "arm"][number % 3], true, random)
            }),
            Scenario::new("`--welch`", |number, random| self.of_unequal_groups(number % 2 == 1, random)),
            Scenario { is_warned_of: true, ..sites("sites, as a covariate alone", false, false) },
            sites("sites, `--blocks`", true, false),
            sites("sites, `--variance-groups`", false, true),
            sites("sites, both", true, true),
            Scenario::new("`--families`", |_, random| self.of_families(random)),
            Scenario::new("lesions in one group", |number, random| {
                self.of_lesions(["mean", "group"][number % 2], random)
            }),
            Scenario::new("visits with dropouts", |number, random| {
                self.of_visits(["group", "ses", "group:ses"][number % 3], [0.3, 1.5][number % 2], random)
            }),
        ]
    }

    /// Smooth voxels, and then edges of which those that share a node are correlated, as real ones are.
    fn draw_source(&self, random: &mut Stream) -> Vec<f64> {
        let noise = (0..self.surroundings.len()).map(|_| random.normal() as f32).collect();
        let smooth = self.ball.sample(&self.surroundings.unmask(&self.smoother.apply(noise)));
        let nodes: Vec<f64> = (0..NODES).map(|_| 0.4 * random.normal()).collect();
        let edges = self.edges.iter().map(|&[a, b]| nodes[a] + nodes[b] + random.normal());
        smooth.into_iter().map(|value| 10.0 * f64::from(value)).chain(edges).collect()
    }

    fn study(&self, model: Model, rows: &[Row], random: &mut Stream) -> Study<'_> {
        let source_count = rows.iter().flat_map(|row| &row.sources).map(|(source, _)| source + 1).max().unwrap();
        let sources: Vec<Vec<f64>> = (0..source_count).map(|_| self.draw_source(random)).collect();
        let value = |row: &Row, element: usize| {
            (row.shift + row.sources.iter().map(|&(source, weight)| weight * sources[source][element]).sum::<f64>())
                as f32
        };
        let voxels = self.ball.len();
        let mut maps = Array2::from_shape_fn((rows.len(), voxels), |(row, voxel)| value(&rows[row], voxel));
        let mut edges =
            Array2::from_shape_fn((rows.len(), self.edges.len()), |(row, edge)| value(&rows[row], voxels + edge));
        for row in (0..rows.len()).filter(|&row| rows[row].has_lesion) {
            let centre = self.ball.position(random.uniform(0.0, voxels as f64) as usize);
            for voxel in (0..voxels).filter(|&voxel| distance(self.ball.position(voxel), centre) < 5.0) {
                maps[[row, voxel]] = f32::NAN;
            }
            let node = random.uniform(0.0, NODES as f64) as usize;
            for edge in (0..self.edges.len()).filter(|&edge| self.edges[edge].contains(&node)) {
                edges[[row, edge]] = f32::NAN;
            }
        }
        Study { model, maps: Some((maps, &self.ball)), edges: Some((edges, &self.edges)) }
    }

    /// 24 subjects. The covariate differs between the groups, and acts strongly.
    fn plain_model(tested: &str, has_covariate: bool, random: &mut Stream) -> (Model, Vec<f64>) {
        let groups = "abb".repeat(8);
        let age: Vec<f64> = (0..24).map(|row| random.normal() - letter(&groups, row) as f64).collect();
        let formula =
            [if tested == "mean" { "1" } else { tested }, if has_covariate { "age" } else { "1" }].join(" + ");
        let variables = vec![factor("group", &groups), factor("arm", &"abc".repeat(8)), number("age", &age)];
        let test = test(&design(&formula, 24, variables), tested).unwrap();
        let shifts =
            if has_covariate { test.matrix.columns().into_iter().next_back().unwrap().to_vec() } else { vec![0.0; 24] };
        (test.model, shifts)
    }

    fn plain(&self, tested: &str, has_covariate: bool, random: &mut Stream) -> Study<'_> {
        let (model, shifts) = Self::plain_model(tested, has_covariate, random);
        self.study(model, &Vec::from_iter((0..24).map(|row| independent(row, 1.0, shifts[row]))), random)
    }

    /// The smaller group is the noisier.
    fn of_unequal_groups(&self, has_covariate: bool, random: &mut Stream) -> Study<'_> {
        let (model, shifts) = Self::plain_model("group", has_covariate, random);
        let model = model.with_unequal_variances((0..24).map(|row| row % 3 == 0).collect()).unwrap();
        let rows = (0..24).map(|row| independent(row, if row % 3 == 0 { 1.5 } else { 1.0 }, shifts[row]));
        self.study(model, &Vec::from_iter(rows), random)
    }

    /// Most of what tells the groups apart comes from the two small and noisy sites.
    fn of_sites(&self, has_blocks: bool, has_groups: bool, random: &mut Stream) -> Study<'_> {
        let sites = ["a".repeat(24), "b".repeat(12), "c".repeat(8)].concat();
        let groups = ["aaaaaaab".repeat(3), "abb".repeat(4), "ab".repeat(4)].concat();
        let structure = Structure {
            blocks: has_blocks.then(|| grouping("site", &sites)),
            variance_groups: has_groups.then(|| grouping("site", &sites)),
            ..Structure::default()
        };
        let design = design("group + site", 44, vec![factor("group", &groups), factor("site", &sites)]);
        let rows =
            (0..44).map(|row| independent(row, [1.0, 1.5, 2.0][letter(&sites, row)], letter(&sites, row) as f64));
        self.study(test(&Design { structure, ..design }, "group").unwrap().model, &Vec::from_iter(rows), random)
    }

    /// Eighteen families of one to three, each in one group. Relatives correlate by one half.
    fn of_families(&self, random: &mut Stream) -> Study<'_> {
        let families: String =
            ('a'..='r').zip([1, 2, 3].iter().cycle()).map(|(name, &size)| name.to_string().repeat(size)).collect();
        let groups: String = (0..36).map(|row| ['a', 'b'][letter(&families, row) % 2]).collect();
        let structure = Structure { families: Some(grouping("family", &families)), ..Structure::default() };
        let design = Design { structure, ..design("group", 36, vec![factor("group", &groups)]) };
        let rows =
            (0..36).map(|row| Row { sources: vec![(row, 1.0), (36 + letter(&families, row), 1.0)], ..Row::default() });
        self.study(test(&design, "group").unwrap().model, &Vec::from_iter(rows), random)
    }

    /// Each of 15 patients lacks about a sixth of the voxels, and 15 controls lack none.
    fn of_lesions(&self, tested: &str, random: &mut Stream) -> Study<'_> {
        let design = Design { min_coverage: 0.8, ..design("group", 30, vec![factor("group", &"ab".repeat(15))]) };
        let rows = (0..30).map(|row| Row { has_lesion: row % 2 == 0, ..independent(row, 1.0, 0.0) });
        self.study(test(&design, tested).unwrap().model, &Vec::from_iter(rows), random)
    }

    /// Three visits of 24 subjects, of whom the first group drops out more often. `between` is the intercepts' deviation.
    fn of_visits(&self, tested: &str, between: f64, random: &mut Stream) -> Study<'_> {
        let mut letters = [String::new(), String::new(), String::new()];
        let mut rows = Vec::new();
        for (subject, name) in ('a'..='x').enumerate() {
            let visits = [3, 3, 2, 3, 1, 3, 3, 2][subject % 8];
            for visit in ('a'..='c').take(visits) {
                for (letters, letter) in letters.iter_mut().zip([name, ['a', 'b'][subject % 2], visit]) {
                    letters.push(letter);
                }
                rows.push(Row { sources: vec![(subject, between), (24 + rows.len(), 1.0)], ..Row::default() });
            }
        }
        let [subjects, groups, visits] = &letters;
        let structure = Structure { random_intercept: Some(grouping("participant", subjects)), ..Structure::default() };
        let design = design("group * ses", rows.len(), vec![factor("group", groups), factor("ses", visits)]);
        self.study(test(&Design { structure, ..design }, tested).unwrap().model, &rows, random)
    }
}
