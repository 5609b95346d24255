//! Every kernel against the slow way: rearrange the study, and fit the model again.

use ndarray::{Array1, Array2, Axis, s};
use restmap_core::numeric::beside;
use restmap_core::numeric::linalg::{Svd, product};
use restmap_core::numeric::random::Stream;

use super::*;
use crate::arrangements::{Arrangements, Assignment, Exchangeability};
use crate::glm::{Coverage, Model};

const ROWS: usize = 24;
/// More than one block, and more than one batch.
const ELEMENTS: usize = 530;
const WANTED: usize = 50;
/// The elements that are fitted again.
const CHECKED: [usize; 8] = [0, 1, 2, 3, 7, 512, 513, 529];

/// Three groups, three sites across them, and clusters of one to four rows.
const CLUSTERS: [usize; ROWS] = [0, 0, 0, 1, 1, 2, 3, 3, 3, 3, 4, 4, 5, 5, 5, 6, 7, 7, 8, 8, 8, 9, 9, 10];

fn site(row: usize) -> usize {
    row / 8
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Equal,
    Welch,
    Groups,
    GroupsInBlocks,
    Mixed,
}

struct Study {
    kind: Kind,
    effect: Array2<f64>,
    nuisance: Array2<f64>,
}

impl Study {
    fn model(&self, rows: &[usize]) -> Model {
        let sites: Vec<usize> = (0..ROWS).map(site).collect();
        let model = Model::new(&self.effect.select(Axis(0), rows), &self.nuisance.select(Axis(0), rows)).unwrap();
        let model = match self.kind {
            Kind::Equal => Ok(model),
            Kind::Welch => model.with_unequal_variances((0..ROWS).map(|row| row % 3 == 0).collect()),
            Kind::Groups => model.with_variance_groups(sites),
            Kind::GroupsInBlocks => model
                .with_exchangeability(Exchangeability { blocks: Some(sites.clone()), families: None })
                .with_variance_groups(sites),
            Kind::Mixed => model.with_random_intercept(CLUSTERS.to_vec()),
        };
        model.unwrap().with_coverage(Coverage { subjects: (0..ROWS).collect(), least_share: 0.8 })
    }

    /// What the nuisance leaves of one element, by generalised least squares on the rows that have it.
    fn residuals(&self, values: &Array1<f64>, variance_ratio: f64) -> Array1<f64> {
        let present: Vec<usize> = (0..ROWS).filter(|&row| values[row].is_finite()).collect();
        let covariance = Array2::from_shape_fn([present.len(); 2], |(a, b)| {
            f64::from(a == b) + variance_ratio * f64::from(CLUSTERS[present[a]] == CLUSTERS[present[b]])
        });
        let inverse = |matrix: &Array2<f64>| {
            let svd = Svd::new(matrix.view(), 1e-12).unwrap();
            product(svd.whitener().view(), svd.u.t())
        };
        let nuisance = self.nuisance.select(Axis(0), &present);
        let weighted = product(nuisance.t(), inverse(&covariance).view());
        let products = weighted.dot(&values.select(Axis(0), &present));
        values - &self.nuisance.dot(&inverse(&product(weighted.view(), nuisance.view())).dot(&products))
    }
}

fn studies(random: &mut Stream) -> Vec<Study> {
    let age = Array2::from_shape_simple_fn((ROWS, 1), || random.normal());
    let constant = Array2::ones((ROWS, 1));
    let with_age = beside(&constant, &age);
    let groups = Array2::from_shape_fn((ROWS, 2), |(row, group)| f64::from(row % 3 == group));
    let first = groups.slice(s![.., ..1]).to_owned();
    let of_clusters = Array2::from_shape_fn((ROWS, 1), |(row, _)| f64::from(CLUSTERS[row].is_multiple_of(2)));
    let study = |kind, effect: &Array2<f64>, nuisance: &Array2<f64>| Study {
        kind,
        effect: effect.clone(),
        nuisance: nuisance.clone(),
    };
    vec![
        study(Kind::Equal, &constant, &age),
        study(Kind::Equal, &first, &constant),
        study(Kind::Equal, &groups, &with_age),
        study(Kind::Welch, &first, &constant),
        study(Kind::Welch, &first, &with_age),
        study(Kind::Groups, &first, &with_age),
        study(Kind::GroupsInBlocks, &groups, &with_age),
        study(Kind::Mixed, &constant, &Array2::zeros((ROWS, 0))),
        study(Kind::Mixed, &of_clusters, &with_age),
        study(Kind::Mixed, &groups, &with_age),
    ]
}

/// Every other element lacks one or two rows, and the eighth too many.
fn data(random: &mut Stream) -> Array2<f32> {
    let intercepts = Array2::from_shape_simple_fn((ROWS, ELEMENTS), || random.normal());
    Array2::from_shape_fn((ROWS, ELEMENTS), |(row, element)| {
        let is_gap = element % 2 == 1 && (row == element % 5 || row == 6 * (element % 4)) || element == 7 && row < 9;
        if is_gap { f32::NAN } else { (5.0 + intercepts[[CLUSTERS[row], element]] + random.normal()) as f32 }
    })
}

#[test]
fn the_kernels_give_what_refitting_gives() {
    let mut random = Stream::new(3, "", 0);
    let data = data(&mut random);
    let topology = Topology::edges(&[], 0);
    for study in studies(&mut random) {
        let model = study.model(&Vec::from_iter(0..ROWS));
        let arrangements = Arrangements::new(&model, WANTED, 1, "");
        let problem = Problem { model: &model, arrangements: &arrangements, data: &data };
        let fit = model.fit(&data);
        let whole_maps = || Some(Summariser { topology: &topology, summarise: &|_, map| map.to_vec() });
        let resampled = problem.resample(&fit, whole_maps());
        let maps = &resampled.summaries;
        assert_eq!(maps.len(), WANTED + 1);
        assert_eq!(problem.resample_in_rounds(&fit, whole_maps(), 1).summaries, *maps);
        assert_eq!(problem.resample::<()>(&fit, None).maxima, resampled.maxima);
        assert!(maps.iter().all(|map| map[7] == 0.0));

        for element in CHECKED.into_iter().filter(|&element| element != 7) {
            // The kernels say what they approximate: the variance ratio, and the groups' degrees of freedom.
            let moves_gaps_in_groups = study.kind == Kind::GroupsInBlocks && fit.rescaling[element].is_some();
            let tolerance = if study.kind == Kind::Mixed || moves_gaps_in_groups { 1e-2 } else { 1e-4 };
            let residuals = study.residuals(&data.column(element).mapv(f64::from), fit.variance_ratio[element]);
            for (number, map) in maps.iter().enumerate() {
                let expected = refit(&study, &residuals, &arrangements.get(number), fit.rescaling[element]);
                let error = (map[element] - expected).abs() / expected.abs().max(1.0);
                assert!(error < tolerance, "{:?}, element {element}, arrangement {number}: {error}", study.kind);
            }
            let reached = maps.iter().filter(|map| map[element].abs() >= 0.9999 * maps[0][element].abs()).count();
            assert_eq!(resampled.uncorrected_p(&fit)[element], reached as f64 / maps.len() as f64);
        }
        for (map, &maximum) in maps.iter().zip(&resampled.maxima) {
            assert_eq!(maximum, f64::from(map.iter().map(|height| height.abs()).fold(0.0, f32::max)));
        }
    }
}

/// The height of one element in the study whose subjects have other rows of the design, or other signs.
fn refit(study: &Study, residuals: &Array1<f64>, arrangement: &[Assignment], rescaling: Option<Rescaling>) -> f32 {
    let model = study.model(&Vec::from_iter(arrangement.iter().map(|assignment| assignment.row)));
    let values = Array2::from_shape_fn((ROWS, 1), |(row, _)| (arrangement[row].sign * residuals[row]) as f32);
    let statistic = model.fit(&values).statistic[0] as f32;
    let squared = if model.is_t() { statistic * statistic.abs() } else { statistic };
    unsquared(rescaling.map_or(squared, |rescaling| rescaling.apply(squared)), model.is_t())
}
