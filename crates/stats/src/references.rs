//! The values of every estimator and correction, against references that were made without restmap.
//!
//! `references/make.py` simulates the inputs, and says where each expected value comes from. Every test uses all its
//! arrangements, so that no p-value depends on random numbers.

use std::collections::BTreeMap;

use ndarray::Array2;
use restmap_core::domain::{Domain, Space};
use restmap_core::image::{Grid, Mask};
use restmap_core::numeric::beside;

use crate::arrangements::Arrangements;
use crate::forest::Topology;
use crate::glm::Model;
use crate::inference::{Correction, MapResult, Problem};
use crate::motion::MotionEffect;
use crate::nbs::{NetworkResult, Search, Size, Subnetwork};
use crate::reliability::Reliability;

// As in `make.py`.
const DESIGNS: [&str; 8] =
    ["one_sample", "one_sample_age", "two_sample", "two_sample_age", "welch", "welch_age", "f", "f_age"];
const GRID: [usize; 3] = [10, 9, 8];
const NODES: usize = 12;
const FORMING_P: f64 = 0.02;
const NBS_THRESHOLDS: [f64; 2] = [2.0, 3.0];

/// The relative tolerance for what is computed in double precision: the references have eight digits.
const DOUBLE: f64 = 1e-7;

/// For what passes through single precision, with room for a sum of some hundred roundings.
const SINGLE: f64 = 1e-5;

/// For a p-value of random field theory, which is exponential in a smoothness from single precision.
const RANDOM_FIELD: f64 = 1e-4;

/// What a value that is exactly 0 can come out as.
const ZERO: f64 = 1e-12;

/// More than any of the designs has.
const ALL_ARRANGEMENTS: usize = 10_000;

/// The rows of a file in `references/`.
macro_rules! table {
    ($name:literal) => {
        parse(include_str!(concat!("../references/", $name, ".tsv")))
    };
}

fn parse(text: &'static str) -> Vec<Row> {
    let mut lines = text.lines();
    let header = lines.next().unwrap();
    lines.map(|line| Row(header.split('\t').zip(line.split('\t')).collect())).collect()
}

/// Cells by the names of their columns.
#[derive(Debug)]
struct Row(BTreeMap<&'static str, &'static str>);

impl Row {
    fn number(&self, column: &str) -> f64 {
        self.0[column].parse().unwrap()
    }

    fn whole(&self, column: &str) -> usize {
        self.0[column].parse().unwrap()
    }

    /// NaN is expected where the row has NaN.
    #[track_caller]
    fn assert_close(&self, column: &str, found: f64, tolerance: f64) {
        let expected = self.number(column);
        let is_close = (found - expected).abs() <= tolerance * expected.abs() + ZERO;
        assert!(is_close || (found.is_nan() && expected.is_nan()), "{column} is {found} for {self:?}");
    }

    /// A permutation p-value must count every arrangement that reaches the observed value. It may count those that
    /// single precision cannot tell from it, of which there are mostly none.
    #[track_caller]
    fn assert_counted(&self, name: &str, p: f64, arrangements: usize) {
        let counted = p * arrangements as f64;
        let allowed = self.number(&format!("{name}_reach"))..=self.number(&format!("{name}_near"));
        let is_whole = (counted - counted.round()).abs() < 1e-9;
        assert!(is_whole && allowed.contains(&counted.round()), "{name} counts {counted} for {self:?}");
    }
}

/// The rows for one design, of which there must be some.
fn of_design(design: &str, mut rows: Vec<Row>) -> Vec<Row> {
    rows.retain(|row| row.0["design"] == design);
    assert!(!rows.is_empty(), "{design} has no references");
    rows
}

fn model(design: &str) -> Model {
    let mut subjects = table!("input_subjects");
    if matches!(design, "two_sample_age" | "f_age") {
        subjects.truncate(7);
    }
    let count = subjects.len();
    let column = |name: &str| Array2::from_shape_fn((count, 1), |(subject, _)| subjects[subject].number(name));
    let constant = Array2::ones((count, 1));
    let patient = column("patient");
    let sites = Array2::from_shape_fn((count, 2), |(subject, k)| f64::from(subjects[subject].whole("site") == k + 1));
    let covariates = if design.ends_with("_age") { column("age") } else { Array2::zeros((count, 0)) };
    let nuisance = beside(&constant, &covariates);
    let is_patient = patient.iter().map(|&value| value > 0.0).collect();
    let model = match design.trim_end_matches("_age") {
        "one_sample" => Model::new(&constant, &covariates),
        "two_sample" => Model::new(&patient, &nuisance),
        "welch" => Model::new(&patient, &nuisance).unwrap().with_unequal_variances(is_patient),
        _ => Model::new(&sites, &nuisance),
    };
    model.unwrap()
}

/// Subjects by elements, from a table with a row for each element.
fn data(elements: &[Row], subjects: usize) -> Array2<f32> {
    let value = |(subject, element): (usize, usize)| elements[element].number(&format!("subject_{subject}")) as f32;
    Array2::from_shape_fn((subjects, elements.len()), value)
}

fn edges() -> Vec<[usize; 2]> {
    table!("input_networks").iter().map(|edge| [edge.whole("from"), edge.whole("to")]).collect()
}

fn map_summary(design: &str) -> Row {
    of_design(design, table!("map_tests")).remove(0)
}

fn arrangement_count(design: &str) -> usize {
    map_summary(design).whole("arrangements")
}

fn test_map(design: &str, corrections: &[Correction]) -> MapResult {
    let voxels = table!("input_maps");
    let positions: Vec<[usize; 3]> = voxels.iter().map(|voxel| ["x", "y", "z"].map(|axis| voxel.whole(axis))).collect();
    let grid = Grid::axis_aligned(GRID, 1.0, [0.0; 3]).unwrap();
    let mask = Mask::from_fn(&grid, |index| positions.contains(&grid.position(index)));
    let model = model(design);
    let arrangements = Arrangements::new(&model, ALL_ARRANGEMENTS, 0, design);
    assert_eq!(arrangements.count(), arrangement_count(design), "{design}");
    let problem = Problem { model: &model, arrangements: &arrangements, data: &data(&voxels, model.rows()) };
    problem.map(&Domain::of_voxels(mask, Space::default()), corrections, FORMING_P)
}

fn test_network(design: &str, size: Size, threshold_free: bool) -> NetworkResult {
    let model = model(design);
    let arrangements = Arrangements::new(&model, ALL_ARRANGEMENTS, 0, design);
    let data = data(&table!("input_networks"), model.rows());
    let problem = Problem { model: &model, arrangements: &arrangements, data: &data };
    problem.network(&Topology::edges(&edges(), NODES), &NBS_THRESHOLDS, size, threshold_free)
}

#[test]
fn t_welch_f_and_z() {
    for design in DESIGNS {
        let fit = test_map(design, &[]).fit;
        let tested = fit.statistic.iter().filter(|statistic| !statistic.is_nan()).count();
        assert_eq!(tested, map_summary(design).whole("tested"), "{design}");
        for row in of_design(design, table!("voxels")) {
            let voxel = row.whole("element");
            row.assert_close("effect", fit.effect[voxel], DOUBLE);
            row.assert_close("sd", fit.sd[voxel], DOUBLE);
            row.assert_close("statistic", fit.statistic[voxel], DOUBLE);
            row.assert_close("p", fit.p[voxel], DOUBLE);
            row.assert_close("z", fit.z[voxel], DOUBLE);
        }
    }
}

#[test]
fn false_discovery_rate() {
    for design in DESIGNS {
        let p = test_map(design, &[Correction::Fdr]).p_fdr.unwrap();
        for row in of_design(design, table!("voxels")) {
            row.assert_close("p_fdr", p[row.whole("element")], DOUBLE);
        }
    }
}

#[test]
fn maximum_statistic() {
    for design in DESIGNS {
        let p = test_map(design, &[Correction::Max]).p_max.unwrap();
        for row in of_design(design, table!("voxels")) {
            row.assert_counted("max", p[row.whole("element")], arrangement_count(design));
        }
    }
}

#[test]
fn cluster_extent() {
    for design in DESIGNS {
        let result = test_map(design, &[Correction::Cluster]);
        map_summary(design).assert_close("height", result.height, DOUBLE);
        let rows = of_design(design, table!("clusters"));
        assert_eq!(result.clusters.len(), rows.len(), "{design}");
        for row in rows {
            let cluster = result.clusters.iter().find(|cluster| cluster.voxels[0] == row.whole("peak")).unwrap();
            assert_eq!(cluster.voxels.len(), row.whole("extent"), "{row:?}");
            row.assert_counted("extent", cluster.p_permutation, arrangement_count(design));
        }
    }
}

#[test]
fn threshold_free_cluster_enhancement() {
    for design in DESIGNS {
        let [scores, p] = test_map(design, &[Correction::Tfce]).tfce.unwrap();
        for row in of_design(design, table!("voxels")) {
            let voxel = row.whole("element");
            row.assert_close("tfce", scores[voxel], SINGLE);
            row.assert_counted("tfce", p[voxel], arrangement_count(design));
        }
    }
}

#[test]
fn random_fields() {
    for design in DESIGNS {
        let result = test_map(design, &[Correction::Rft]);
        let summary = map_summary(design);
        let Some((field, p_peak)) = result.field else {
            assert!(summary.number("fwhm_0").is_nan(), "the theory applies to {design}");
            continue;
        };
        for (axis, fwhm) in field.fwhm_voxels.into_iter().enumerate() {
            summary.assert_close(&format!("fwhm_{axis}"), fwhm, SINGLE);
        }
        for (dimension, resels) in field.resels.into_iter().enumerate() {
            summary.assert_close(&format!("resels_{dimension}"), resels, SINGLE);
        }
        for row in of_design(design, table!("voxels")) {
            row.assert_close("p_peak", p_peak[row.whole("element")], RANDOM_FIELD);
        }
        for row in of_design(design, table!("clusters")) {
            let cluster = result.clusters.iter().find(|cluster| cluster.voxels[0] == row.whole("peak")).unwrap();
            row.assert_close("p_random_field", cluster.p_random_field, RANDOM_FIELD);
        }
    }
}

/// `name` is the size's in the references.
fn check_components(size: Size, name: &str) {
    for design in DESIGNS {
        let searches = test_network(design, size, false).searches;
        let rows = of_design(design, table!("components"));
        assert_eq!(searches.iter().map(|search| search.components.len()).sum::<usize>(), rows.len(), "{design}");
        for row in rows {
            let search = searches.iter().find(|search| {
                f64::from(search.sign) == row.number("sign") && search.threshold == row.number("threshold")
            });
            let Search { components, .. } = search.unwrap();
            let at_peak = components.iter().find(|each| each.component.elements[0] == row.whole("peak"));
            let Subnetwork { size: found, p, .. } = at_peak.unwrap();
            // An intensity is a difference, so it has the absolute error of the statistics that it comes from.
            let statistics = row.number(name) + row.number("extent") * row.number("threshold");
            row.assert_close(name, *found, SINGLE * statistics / row.number(name));
            row.assert_counted(name, *p, arrangement_count(design));
        }
    }
}

#[test]
fn nbs_by_extent() {
    check_components(Size::Extent, "extent");
}

#[test]
fn nbs_by_intensity() {
    check_components(Size::Intensity, "intensity");
}

#[test]
fn threshold_free_nbs_and_single_edges() {
    for design in DESIGNS {
        let result = test_network(design, Size::Extent, true);
        let p_threshold_free = result.p_threshold_free.unwrap();
        let rows = of_design(design, table!("edges"));
        assert_eq!(p_threshold_free.iter().filter(|p| !p.is_nan()).count(), rows.len(), "{design}");
        for row in rows {
            let edge = row.whole("element");
            row.assert_close("statistic", result.fit.statistic[edge], DOUBLE);
            row.assert_close("p_fdr", result.p_fdr[edge], DOUBLE);
            row.assert_counted("max", result.p_max[edge], arrangement_count(design));
            row.assert_counted("threshold_free", p_threshold_free[edge], arrangement_count(design));
        }
    }
}

#[test]
fn motion_in_connectivity() {
    let mean_fd: Vec<f64> = table!("input_subjects").iter().map(|subject| subject.number("mean_fd")).collect();
    let centres: Vec<_> =
        table!("input_nodes").iter().map(|node| ["x", "y", "z"].map(|axis| node.number(axis))).collect();
    let data = data(&table!("input_networks"), mean_fd.len());
    let effect = MotionEffect::new(&data, &mean_fd, &edges(), &centres).unwrap();
    let row = table!("motion").remove(0);
    row.assert_close("median", effect.median, DOUBLE);
    row.assert_close("median_by_chance", effect.median_by_chance, DOUBLE);
    row.assert_close("significant_share", effect.significant_share, DOUBLE);
    row.assert_close("distance_dependence", effect.distance_dependence, DOUBLE);
}

#[test]
fn intraclass_correlations() {
    let sessions = 3;
    let rows = table!("reliability");
    let values = |run: &Row| (0..rows.len()).map(|element| run.number(&format!("element_{element}")) as f32).collect();
    let runs: Vec<Vec<f32>> = table!("input_retests").iter().map(values).collect();
    let mut reliability = Reliability::new(rows.len(), Some(sessions));
    for subject in runs.chunks(sessions) {
        reliability.add_subject(subject);
    }
    let estimates = reliability.finish();
    let [agreement, consistency] = estimates.two_way.unwrap();
    for (element, row) in rows.iter().enumerate() {
        row.assert_close("variance", estimates.variance[element], DOUBLE);
        row.assert_close("icc_1_1", estimates.one_way[element], DOUBLE);
        row.assert_close("icc_2_1", agreement[element], DOUBLE);
        row.assert_close("icc_3_1", consistency[element], DOUBLE);
    }
}
