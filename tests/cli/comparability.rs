//! What cannot be compared is not, or not in silence.

use std::fs;

use crate::support::image::SROW;
use crate::support::{Image, SPACE, Scratch};

/// Renames every file of the dataset that names the space.
fn move_to_space(scratch: &Scratch, space: &str) {
    for file in scratch.files("bids").iter().filter(|file| file.contains(SPACE)) {
        fs::rename(scratch.path("bids").join(file), scratch.path("bids").join(file.replace(SPACE, space))).unwrap();
    }
}

/// Gives each name to an atlas of the two hemispheres, and returns the flags that ask for them as `a0`, `a1` and so on.
fn hemispheres(scratch: &Scratch, names: &[&str]) -> String {
    let grid = Image::read(&scratch.find("bids", "label-GM .nii.gz"));
    let atlas =
        grid.painted(|[x, y, z]| if x.hypot(y + 18.0).hypot(z - 10.0) > 45.0 { 0.0 } else { 1.0 + f32::from(x > 0.0) });
    let mut flags = String::from("--measures matrix --atlas");
    for (number, name) in names.iter().enumerate() {
        atlas.write(&scratch.path(&format!("{name}.nii.gz")));
        flags += &format!(" a{number}={name}.nii.gz");
    }
    flags
}

fn has_matrix<const N: usize>(scratch: &Scratch) -> [bool; N] {
    std::array::from_fn(|number| scratch.count("out", &format!("atlas-a{number}_ relmat.tsv")) == 1)
}

#[test]
fn an_atlas_from_another_space_or_subject_is_left_out() {
    let scratch = Scratch::study(1, 1);
    move_to_space(&scratch, "space-T1w");
    let names =
        ["tpl-MNI152NLin6Asym_dseg", "Halves_FSLMNI152_2mm", "sub-02_space-T1w_dseg", "sub-01_space-T1w_dseg", "mine"];
    scratch
        .ok(&format!("bids out participant {}", hemispheres(&scratch, &names)))
        .says("a0 was left out, since it is in the space MNI152NLin6Asym and the scan in T1w")
        .says("a2 was left out, since it is in the space T1w of sub-02");
    assert_eq!(has_matrix(&scratch), [false, false, false, true, true]);
}

#[test]
fn a_templates_cohorts_are_different_spaces() {
    let scratch = Scratch::study(1, 1);
    move_to_space(&scratch, "space-MNIPediatricAsym_cohort-2");
    let names = ["tpl-MNIPediatricAsym_cohort-02_dseg", "tpl-MNIPediatricAsym_cohort-5_dseg", "tpl-Other_dseg"];
    scratch.ok(&format!("bids out participant {}", hemispheres(&scratch, &names))).says("a2 was used as it is");
    assert_eq!(has_matrix(&scratch), [true, false, true]);
}

#[test]
fn a_measure_that_was_asked_for_fails_if_all_its_atlases_are_of_another_space() {
    let scratch = Scratch::study(1, 1);
    move_to_space(&scratch, "space-T1w");
    let flags = hemispheres(&scratch, &["tpl-MNI152NLin6Asym_dseg"]);
    scratch.run(&format!("bids out participant {flags}")).exits(3).says("`matrix` could not be made");
    // The default seeds were not asked for. And the failure holds when all else is up to date.
    for _ in 0..2 {
        let ran = scratch.run("bids out participant --atlas power264").exits(3);
        assert!(!ran.says("`matrix` could not be made").stderr.contains("`seed`"));
    }
    let map = scratch.find("out", "stat-alff_ .nii.gz");
    scratch.ok(&format!("view {} --atlas power264 -o map.html", map.display())).says("power264 was left out");
}

#[test]
fn a_group_that_lies_wholly_in_another_cohort_is_named_with_it() {
    let scratch = Scratch::study(4, 1);
    for file in scratch.files("bids").iter().filter(|file| file.contains(SPACE)) {
        let cohort = if file.contains("sub-01") || file.contains("sub-03") { 1 } else { 2 };
        let moved = file.replace(SPACE, &format!("space-MNIPediatricAsym_cohort-{cohort}"));
        fs::rename(scratch.path("bids").join(file), scratch.path("bids").join(moved)).unwrap();
    }
    scratch.ok("bids out participant --measures alff --pipeline none");
    scratch
        .run("bids out group --group-by group")
        .exits(1)
        .says("the group `patient` has no results for task-rest_space-MNIPediatricAsym_cohort-1")
        .says("only for task-rest_space-MNIPediatricAsym_cohort-2");
}

#[test]
fn runs_that_are_not_known_to_be_aligned_have_no_voxelwise_variance() {
    let scratch = Scratch::study(1, 2);
    move_to_space(&scratch, "space-func");
    scratch.ok("bids out participant --measures alff --pipeline none");
    let page = scratch.text("out/sub-01.html");
    assert!(page.contains("not known to be aligned") && !page.contains("Test–retest variance:"));
}

#[test]
fn another_grid_in_the_same_space_is_resampled_and_never_blocks_the_matrices() {
    let scratch = Scratch::study(3, 1);
    let analyse = |output: &str| {
        scratch.ok(&format!("bids {output} participant --measures alff matrix --pipeline none"));
        scratch.ok(&format!("bids {output} group --maps alff matrix --n-permutations 10"))
    };
    let change_first_subject = |change: fn(Image) -> Image| {
        for file in ["sub-01 preproc_bold.nii.gz", "sub-01 task-rest brain_mask.nii.gz"] {
            let path = scratch.find("bids", file);
            change(Image::read(&path)).write(&path);
        }
    };
    let mean = |output: &str| Image::read(&scratch.find(output, "group/ stat-effect_ .nii.gz"));
    analyse("same");

    change_first_subject(|image| {
        let mut mirrored = image.mirrored();
        mirrored.set_float(SROW + 12, mirrored.float(SROW + 12) + 0.1);
        mirrored
    });
    analyse("other").says("the maps of sub-01_task-rest were resampled");
    assert!(mean("other").distance(&mean("same")) < 1e-4);

    // Now no voxel lies in all three masks.
    let path = scratch.find("bids", "sub-01 task-rest brain_mask.nii.gz");
    let keep = |path, side: f32| {
        let mut mask = Image::read(path);
        let half = mask.painted(|[x, ..]| f32::from(x * side > 0.0));
        mask.data = mask.data.iter().zip(half.data).map(|(brain, half)| brain * half).collect();
        mask.write(path);
    };
    let other_path = scratch.find("bids", "sub-02 task-rest brain_mask.nii.gz");
    keep(&path, 1.0);
    keep(&other_path, -1.0);
    analyse("apart").says("only matrices are tested, since no voxel lies in every");
}

#[test]
fn a_repetition_time_that_differs_is_named_and_more_loudly_where_it_goes_with_the_groups() {
    let scratch = Scratch::study(4, 1);
    let flags = "--measures falff --pipeline none";
    scratch.ok(&format!("bids out participant {flags} --participant-label 01 02"));
    scratch.ok(&format!("bids out participant {flags} --participant-label 03 04 --repetition-time 1.5"));
    scratch.write("p.tsv", "participant_id\tsite\tsex\n01\ta\tf\n02\ta\tm\n03\tb\tf\n04\tb\tm\n");
    let compare = |column: &str| scratch.ok(&format!("bids out group --participants p.tsv --group-by {column}"));

    let balanced = compare("sex").says("the runs differ in repetition time, from 1.5 to 2 s");
    assert!(!balanced.stderr.contains("CONFOUNDED") && !balanced.stderr.contains("differ in length"));
    compare("site").says("CONFOUNDED: the repetition time goes with the contrast aVsb");
    let page = scratch.text("out/group.html");
    assert!(page.contains("CONFOUNDED") && page.contains("TR (s)"));
}

#[test]
fn the_group_level_names_runs_with_few_degrees_of_freedom() {
    let scratch = Scratch::study(3, 1);
    let warning = "the connectivity of 3 runs rests on under 15 degrees of freedom";
    scratch.ok("bids out participant --pipeline none --measures alff matrix --band 0.01 0.03");
    scratch.ok("bids out group --n-permutations 10").says(warning).says("sub-02");
    assert!(scratch.text("out/group.html").contains(warning));
    let of_amplitude = scratch.ok("bids out group --n-permutations 10 --measures alff");
    assert!(!of_amplitude.stderr.contains(warning));
}

#[test]
fn scans_of_another_kind_or_processed_before_are_named_and_held_against_the_design() {
    let scratch = Scratch::study(4, 1);
    for file in
        scratch.files("bids").iter().filter(|file| file.starts_with("sub-01/func") || file.starts_with("sub-02/func"))
    {
        let renamed = file.replace("task-rest", "task-rest_rec-nordic");
        fs::rename(scratch.path("bids").join(file), scratch.path("bids").join(renamed)).unwrap();
    }
    let path = scratch.find("bids", "sub-01 bold.nii.gz");
    let mut scan = Image::read(&path);
    let voxels = Image::read(&scratch.find("bids", "sub-01 func brain_mask.nii.gz")).data.len();
    let frames = scan.data.len() / voxels;
    for voxel in 0..voxels {
        let mean = scan.data[voxel..].iter().step_by(voxels).sum::<f32>() / frames as f32;
        scan.data[voxel..].iter_mut().step_by(voxels).for_each(|value| *value -= mean);
    }
    scan.write(&path);
    scratch
        .ok("bids out participant --pipeline none --measures falff --task-id rest nback")
        .says("asks for task-nback");

    scratch.write("bids/participants.tsv", "participant_id\tsame\tacross\n01\ta\tc\n02\ta\td\n03\tb\tc\n04\tb\td\n");
    scratch
        .ok("bids out group --corrections fdr --group-by same")
        .says("sub-01_task-rest_rec-nordic: the scan has been demeaned")
        .says("CONFOUNDED: that the scan has been demeaned")
        .says("CONFOUNDED: that a scan is rec-nordic goes with");
    assert!(!scratch.ok("bids out group --corrections fdr --group-by across").stderr.contains("is rec-nordic"));
}
