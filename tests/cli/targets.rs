//! The user's seeds and atlases.

use std::fs;

use crate::support::image::SROW;
use crate::support::{Image, Scratch, Sheet};

fn within(point: [f32; 3], centre: [f32; 3], radius: f32) -> bool {
    (0..3).map(|axis| (point[axis] - centre[axis]).powi(2)).sum::<f32>() <= radius * radius
}

/// An atlas of three spheres, of which the one with the label 9 lies outside the brain.
fn label_at(point: [f32; 3]) -> f32 {
    for (label, centre) in [(3.0, [-40.0, -20.0, 30.0]), (70.0, [40.0, -20.0, 30.0]), (9.0, [80.0, 80.0, 90.0])] {
        if within(point, centre, 14.0) {
            return label;
        }
    }
    0.0
}

/// A study analysed with that atlas, which is on a finer grid than the scan and stored from right to left. Its table
/// is out of order, and has a name that a spreadsheet or a browser would act on.
fn analysed_with_spheres() -> Scratch {
    let scratch = Scratch::study(1, 1);
    let fine = Image::read(&scratch.find("bids", "label-GM"));
    fine.painted(label_at).mirrored().write(&scratch.path("parts.nii.gz"));
    scratch.write("parts.tsv", "index\tname\n70\t=right<b>\n0\tnothing\n9\toutside\n3\tleft\n");
    fine.painted(|[x, ..]| f32::from(x.abs() < 20.0)).write(&scratch.path("slab.nii.gz"));
    scratch.ok("bids out participant --atlas parts.nii.gz power264 middle=slab.nii.gz").says("are n/a: outside");
    scratch
}

#[track_caller]
fn assert_names_are_joined_by_label_and_stay_text(scratch: &Scratch) {
    let regions = Sheet::read(&scratch.find("out", "atlas-parts regions.tsv"));
    assert_eq!(regions.texts("index"), ["3", "9", "70"]);
    assert_eq!(regions.texts("name"), ["left", "outside", "'=right<b>"]);
    assert!(!scratch.text("out/sub-01.html").contains("<b>"));
}

#[track_caller]
fn assert_region_means_are_those_of_the_map(scratch: &Scratch) {
    let regions = Sheet::read(&scratch.find("out", "atlas-parts regions.tsv"));
    let alff = Image::read(&scratch.find("out", "stat-alff .nii.gz"));
    for (row, label) in [(0, 3.0), (2, 70.0)] {
        let voxels = (0..alff.data.len()).filter(|&index| label_at(alff.position(index)) == label);
        let values: Vec<f32> = voxels.map(|index| alff.data[index]).collect();
        let mean = values.iter().sum::<f32>() / values.len() as f32;
        assert_eq!(regions.numbers("voxels")[row], values.len() as f64);
        assert!((regions.numbers("alff")[row] as f32 - mean).abs() < 1e-4);
    }
}

#[track_caller]
fn assert_matrices_have_a_row_for_every_region(scratch: &Scratch) {
    let matrix = |atlas: &str| Sheet::read(&scratch.find("out", &format!("atlas-{atlas} relmat.tsv")));
    let parts = matrix("parts");
    assert_eq!(parts.header[0], "Node");
    assert_eq!(parts.texts("outside"), ["n/a"; 3]);
    assert_eq!(parts.texts("left")[0], "1");
    assert_eq!(matrix("power264").rows.len(), 264);
    assert_eq!(matrix("middle").rows.len(), 1);
}

#[test]
fn atlases_on_another_grid_are_joined_by_label_and_agree_with_the_maps() {
    let scratch = analysed_with_spheres();
    assert_names_are_joined_by_label_and_stay_text(&scratch);
    assert_region_means_are_those_of_the_map(&scratch);
    assert_matrices_have_a_row_for_every_region(&scratch);
}

#[test]
fn a_seed_mask_gives_the_map_of_the_same_sphere() {
    let scratch = Scratch::study(1, 1);
    let centre = [-30.0, -60.0, 40.0];
    let grid = Image::read(&scratch.find("bids", "brain_mask"));
    grid.painted(|point| within(point, centre, 11.0).into()).mirrored().write(&scratch.path("roi.nii.gz"));
    scratch
        .ok("bids out participant --measures seed --seed a=-30,-60,40,11 b=roi.nii.gz far=0,0,200")
        .says("the seed far has no map");

    let from_sphere = Image::read(&scratch.find("out", "seed-a_ .nii.gz"));
    let from_mask = Image::read(&scratch.find("out", "seed-b_ .nii.gz"));
    assert!(from_sphere.distance(&from_mask) < 1e-6);
    assert!(from_sphere.at(centre) > 0.3);
}

#[test]
fn a_run_stored_from_right_to_left_gives_the_same_maps() {
    let scratch = Scratch::study(1, 1);
    scratch.ok("bids plain participant");
    let scan = scratch.find("bids", "bold.nii.gz");
    Image::read(&scan).mirrored().write(&scan);
    scratch.ok("bids mirrored participant").says("was resampled");

    for map in ["stat-malff .nii.gz", "seed-visual .nii.gz"] {
        let plain = Image::read(&scratch.find("plain", map));
        let mirrored = Image::read(&scratch.find("mirrored", map));
        assert!(mirrored.float(SROW) < 0.0, "{map} is stored as the scan is");
        assert!(plain.distance(&mirrored.mirrored()) < 1e-5, "{map}");
    }
}

#[test]
fn built_in_coordinates_are_left_out_of_other_spaces() {
    let scratch = Scratch::study(1, 1);
    let bids = scratch.path("bids");
    for file in scratch.files("bids") {
        fs::rename(bids.join(&file), bids.join(file.replace("MNI152NLin2009cAsym", "T1w"))).unwrap();
    }
    scratch.ok("bids out participant").says("PCC, visual and dosenbach160 are in MNI coordinates and were left out");
    assert_eq!(scratch.count("out", "seed-"), 0);
    assert_eq!(scratch.count("out", "space-T1w stat-alff .nii.gz"), 1);
}

#[test]
fn a_table_that_counts_from_zero_is_told_by_the_atlas() {
    let scratch = Scratch::study(1, 1);
    let grid = Image::read(&scratch.find("bids", "label-GM"));
    let side =
        |point: [f32; 3]| if within(point, [0.0, -20.0, 20.0], 40.0) { 1.0 + f32::from(point[0] > 0.0) } else { 0.0 };
    grid.painted(side).write(&scratch.path("tpl-MNI152NLin6Asym_res-02_atlas-HO_desc-th25_dseg.nii.gz"));
    for (table, warning) in [
        ("0\tLeft\n1\tRight\n", "counts from 0 and the atlas from 1"),
        ("0\tElsewhere\n1\tLeft\n2\tRight\n", "was taken for the background"),
    ] {
        scratch.write("tpl-MNI152NLin6Asym_atlas-HO_dseg.tsv", format!("index\tname\n{table}"));
        let atlas = "tpl-MNI152NLin6Asym_res-02_atlas-HO_desc-th25_dseg.nii.gz";
        scratch.ok(&format!("bids out participant --measures matrix --atlas {atlas}")).says(warning);
        let regions = Sheet::read(&scratch.find("out", "regions.tsv"));
        assert_eq!(regions.texts("name"), ["Left", "Right"]);
        assert!(regions.numbers("x")[0] < 0.0);
    }
}
