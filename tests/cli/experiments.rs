//! The experiments of Woletz et al. and Chen et al., on simulated data.

use std::fs;

use crate::support::{Image, Scratch, Sheet, json};

#[test]
fn the_woletz_set_is_compared_at_the_group_level_beside_its_control() {
    let scratch = Scratch::empty();
    scratch.ok("simulate bids --subjects 4 --sessions 2 --voxel-size 10 --frames 100");
    scratch.ok("bids out participant --pipeline woletz --measures alff --phase-control 3");
    assert_eq!(scratch.count("out", "stat-malff boldmap.nii.gz"), 8 * 16);
    assert_eq!(scratch.count("out", "control.nii.gz"), 8 * 16);
    scratch.ok("bids out group --n-permutations 10 --maps malff");
    let pipelines = Sheet::read(&scratch.path("out/group/pipelines.tsv"));
    let of = |pipeline: &str, column: &str| {
        pipelines.numbers(column)[pipelines.texts("pipeline").iter().position(|name| *name == pipeline).unwrap()]
    };
    assert_eq!(pipelines.rows.len(), 16);
    assert_eq!(of("none", "t_change_percent"), 0.0);
    assert_eq!(of("none", "control_t_change_percent"), 0.0);
    let real = of("DetrRpWmCsf", "t_change_percent");
    let control = of("DetrRpWmCsf", "control_t_change_percent");
    assert!(control != 0.0 && (real - control).abs() > 0.1, "the control is computed, and from other regressors");
    let runs = Sheet::read(&scratch.path("out/group/qc.tsv"));
    let mean_dof = |pipeline: &str| {
        let rows = runs.texts("pipeline").into_iter().zip(runs.numbers("dof"));
        let values: Vec<f64> = rows.filter(|(name, _)| *name == pipeline).map(|(_, dof)| dof).collect();
        values.iter().sum::<f64>() / values.len() as f64
    };
    let cost = of("RpWm", "dof_lost") - of("none", "dof_lost");
    assert!(cost > 0.0 && (cost - (mean_dof("none") - mean_dof("RpWm"))).abs() < 1e-4);
    let blocks = Sheet::read(&scratch.path("out/group/blocks.tsv"));
    assert_eq!(blocks.texts("block"), ["Csf", "Detr", "Rp", "Wm"]);
    assert_eq!(blocks.numbers("n_pairs"), [8.0; 4]);
    assert!(scratch.text("out/group.html").contains("Each block&#x27;s effect"));
}

/// The mean of some values, and its squared standard error.
struct Estimate {
    mean: f32,
    variance: f32,
}

impl Estimate {
    fn of(values: &[f32]) -> Self {
        let count = values.len() as f32;
        let mean = values.iter().sum::<f32>() / count;
        let squares: f32 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Self { mean, variance: squares / (count - 1.0) / count }
    }
}

/// Welch's t of the surrogate's z at the default network's nodes, far from the seed, against that at the other nodes.
fn network_above_0_2_hz(scratch: &Scratch, pipeline: &str) -> f32 {
    let map = Image::read(&scratch.find("out", &format!("band-high1_stat-surrogate_desc-{pipeline}_ .nii.gz")));
    let truth = json(&scratch.path("bids/sourcedata/truth/truth.json"));
    let mut inside = Vec::new();
    let mut outside = Vec::new();
    for node in truth["nodes"].as_array().unwrap() {
        let [x, y, z] = [0, 1, 2].map(|axis| node["centre"][axis].as_f64().unwrap() as f32);
        if x.hypot(y + 56.0).hypot(z - 26.0) > 25.0 {
            let values = if node["network"] == "default" { &mut inside } else { &mut outside };
            values.push(map.at([x, y, z]));
        }
    }
    let inside = Estimate::of(&inside);
    let outside = Estimate::of(&outside);
    (inside.mean - outside.mean) / (inside.variance + outside.variance).sqrt()
}

#[test]
fn whole_band_regression_makes_a_network_above_0_2_hz_and_matched_band_does_not() {
    let scratch = Scratch::empty();
    scratch.ok("simulate bids --subjects 1 --sessions 1 --voxel-size 8 --frames 1000 --repetition-time 0.35");
    let log = scratch
        .ok("bids out participant --pipeline chenMot24CombWhole chenMot24CombMatched --measures bands --seed PCC")
        .stderr;
    assert!(log.contains("regression adds variance to the band 0.4 Hz to Nyquist"), "{log}");
    let whole = network_above_0_2_hz(&scratch, "chenMot24CombWhole");
    let matched = network_above_0_2_hz(&scratch, "chenMot24CombMatched");
    assert!(whole > 3.1 && matched < 1.65, "whole-band {whole}, matched-band {matched}");

    let ratios = |pipeline: &str| {
        Sheet::read(&scratch.find("out", &format!("stat-variance_desc-{pipeline}_ .tsv"))).numbers("variance_ratio")
    };
    let whole = ratios("chenMot24CombWhole");
    let matched = ratios("chenMot24CombMatched");
    assert!(whole[0] < 1.0 && whole[1] > 1.0, "{whole:?}");
    assert!(matched.iter().all(|&ratio| ratio < 1.0), "{matched:?}");
}

#[test]
fn retroicor_removes_the_planted_pulse_with_recordings_from_the_raw_dataset() {
    let scratch = Scratch::study(1, 1);
    for file in scratch.files("bids").iter().filter(|file| file.contains("physio")) {
        scratch.write(&format!("raw/{file}"), fs::read(scratch.path("bids").join(file)).unwrap());
        fs::remove_file(scratch.path("bids").join(file)).unwrap();
    }
    scratch
        .run("bids out participant --pipeline none chenMot6CombWhole")
        .exits(3)
        .says("no _physio.tsv.gz with a `cardiac` column");
    scratch
        .ok("raw after participant --derivatives bids --pipeline none --retroicor")
        .says("the cardiac recording has");
    let [before, after] =
        ["out", "after"].map(|folder| Image::read(&scratch.find(folder, "stat-tsnr_desc-none .nii.gz")));
    let gain = |point| after.at(point) / before.at(point);
    let ventricle = gain([8.0, -12.0, 18.0]);
    let white_matter = gain([24.0, -12.0, 34.0]);
    assert!(ventricle > 1.1 && white_matter < 1.08, "ventricle {ventricle}, white matter {white_matter}");
    assert!(scratch.text("after/sub-01.html").contains("Pulse: the first beats"));
}

#[test]
fn named_bands_are_variants_of_each_pipeline() {
    let scratch = Scratch::study(1, 1);
    scratch.ok("bids out participant --pipeline none --measures falff matrix --bands slow5 slow-4 rest=0.0731,0.1");
    let [all, a, b, c] = ["none", "noneSlow5", "noneSlow4", "noneRest"]
        .map(|label| Image::read(&scratch.find("out", &format!("stat-falff_desc-{label}_ .nii.gz"))));
    assert!(
        (0..all.data.len()).all(|i| (a.data[i] + b.data[i] + c.data[i] - all.data[i]).abs() < 1e-5),
        "the parts add up"
    );
    assert_eq!(scratch.count("out", "relmat.tsv"), 4);
    scratch
        .run("bids bad participant --pipeline none --bands fast=0.2,0.4")
        .exits(3)
        .says("beyond the Nyquist frequency");
    scratch.run("bids bad participant --pipeline none --bands thin=0.0111,0.0112").exits(3).says("holds no frequency");
}

#[test]
fn the_afxrs_measures_reach_the_group_level_and_respect_lesions() {
    let scratch = Scratch::study(3, 1);
    let grid = Image::read(&scratch.find("bids", "sub-01 label-GM"));
    let lesion = grid.painted(|[x, y, z]| ((x - 40.0).hypot(y + 20.0).hypot(z - 30.0) < 15.0).into());
    lesion.write(&scratch.path("bids/sub-01/anat/sub-01_space-MNI152NLin2009cAsym_label-lesion_roi.nii.gz"));
    lesion.write(&scratch.path("bids/sub-02/anat/sub-02_label-lesion_roi.nii.gz"));
    let ran = scratch.ok("bids out participant --pipeline afxrsMeans --measures falff reho vmhc lag");
    ran.says("lie in the lesion").says("is not in the scan's space").says("symmetric template").says("under the 300 s");
    let map = |name: &str| Image::read(&scratch.find("out", &format!("sub-01_ stat-{name}_ .nii.gz")));
    let in_lesion = [40.0, -20.0, 30.0];
    let mirrored = [-40.0, -20.0, 30.0];
    assert_eq!(map("reho").at(in_lesion), 0.0);
    assert!(map("vmhc").at(mirrored).is_nan());
    assert!(map("reho").at(mirrored) > 0.0);
    scratch.run("bids out group").exits(1).says("under 300 s");
    scratch.ok("bids out group --min-seconds 0");
    for measure in ["zfalff", "reho", "vmhc", "lag"] {
        assert_eq!(scratch.count("out/group", &format!("meas-{measure}_stat-t_ .nii.gz")), 1);
    }
}
