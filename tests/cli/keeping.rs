//! No call replaces, removes or invalidates a result other than those that it computes.

use std::collections::BTreeMap;
use std::fs;

use crate::support::{Image, Scratch, Sheet, assert_same, json};

/// The results whose names hold some text.
fn named(scratch: &Scratch, folder: &str, text: &str) -> BTreeMap<String, Vec<u8>> {
    let mut results = scratch.results(folder);
    results.retain(|name, _| name.contains(text));
    assert!(!results.is_empty());
    results
}

#[test]
fn results_of_an_earlier_recipe_stay_and_are_tested_and_described_as_they_were_made() {
    let scratch = Scratch::study(3, 1);
    let first = "participant --pipeline none --measures alff matrix";
    let group = "group --n-permutations 10 --corrections fdr";
    scratch.ok(&format!("bids out {first}"));
    scratch.ok(&format!("bids fresh {first}"));
    scratch.ok(&format!("bids fresh {group}"));

    let narrow = "bids out participant --pipeline none --measures alff --band 0.01 0.08";
    scratch
        .ok(&format!("{narrow} --participant-label 01"))
        .says("atlas:dosenbach160 of `none` keep their own settings");
    scratch.run(&format!("bids out {group}")).exits(1).says("were made with different settings");
    scratch.ok(&format!("bids out {group} --measures matrix"));
    scratch.ok(narrow);
    scratch.ok(&format!("bids out {group}")).says("dosenbach160 have other settings than other results");
    assert_same(&named(&scratch, "fresh", "atlas-"), &named(&scratch, "out", "atlas-"));
    let sidecar = json(&scratch.find("out/group", "contrast-mean_ edgestats.json"));
    assert_eq!(sidecar["Settings"]["none"]["connectivity"]["band_hz"][1], 0.1);
    let methods = scratch.text("out/logs/methods.md");
    let (latest, earlier) = methods.split_once("Pipeline none as it was for atlas:dosenbach160").unwrap();
    assert!(latest.contains("0.08 Hz") && earlier.contains("filtered from 0.01 to 0.1 Hz"), "{methods}");
    assert!(scratch.text("out/sub-02.html").contains("as it was for atlas:dosenbach160"));

    assert!(!scratch.ok(&format!("bids out {first}")).stderr.contains("from an earlier call"));
    assert_same(&named(&scratch, "fresh", "sub-"), &named(&scratch, "out", "sub-"));
}

#[test]
fn results_of_changed_inputs_stay_in_place_and_out_of_the_group() {
    let scratch = Scratch::study(3, 1);
    scratch.ok("bids out participant --pipeline none --measures alff falff");
    let before = named(&scratch, "out", "falff");
    Sheet::edit(&scratch.find("bids", "sub-01 timeseries.tsv"), |table| table.set("trans_x", 40, 0.123));
    // The recipe changes too, which must not hide that the inputs did.
    scratch
        .ok("bids out participant --pipeline none --measures alff --smooth-fwhm 9")
        .says("falff of `none` are out of");
    assert_same(&before, &named(&scratch, "out", "falff"));

    scratch.ok("bids out group --n-permutations 10").says("are left out where the inputs have changed: sub-01");
    let sources = |measure: &str| {
        let sidecar = json(&scratch.find("out/group", &format!("meas-{measure}_ stat-t_ .json")));
        sidecar["Sources"].as_array().unwrap().len()
    };
    assert_eq!([sources("alff"), sources("falff")], [3, 2]);

    Sheet::edit(&scratch.find("bids", "sub-02 timeseries.tsv"), |table| table.set("trans_x", 40, 0.123));
    scratch.ok("bids out participant --pipeline 24p --measures alff");
    scratch.ok("bids out group --corrections fdr").says("since some of their results were made: sub-02_task-rest.");
}

#[test]
fn a_failed_call_leaves_valid_what_it_was_not_to_compute() {
    let scratch = Scratch::study(2, 1);
    scratch.ok("bids out participant --pipeline none --measures alff");
    let failed = scratch.run("bids out participant --pipeline none --measures matrix --fd-threshold 0.0001").exits(1);
    assert!(!failed.says("no degrees of freedom").stderr.contains("out of date"));
    assert!(!scratch.ok("bids out group --n-permutations 10").stderr.contains("left out"));
}

#[test]
fn the_map_of_a_correction_stays_as_long_as_data_and_design_do() {
    let scratch = Scratch::study(3, 1);
    scratch.ok("bids out participant --pipeline none --measures falff");
    scratch.ok("bids out group --corrections max");
    let before = named(&scratch, "out", "pfwe");
    scratch.ok("bids out group --corrections fdr").says("is from an earlier call with the same data and design");
    assert!(scratch.text("out/logs/methods.md").contains("(3 subjects)."), "nothing was permuted");
    scratch.ok("bids out group --corrections fdr --overwrite");
    assert_same(&before, &named(&scratch, "out", "pfwe"));
    scratch.ok("bids out group --corrections fdr --participant-label 01 02").says("removing ");
    assert_eq!(scratch.count("out", "pfwe"), 0);
}

/// Writes an atlas with two regions that meet at this x.
fn write_halves(scratch: &Scratch, path: &str, border: f32) {
    let grid = Image::read(&scratch.find("bids", "sub-01 label-GM .nii.gz"));
    let is_inside = |[x, y, z]: [f32; 3]| x.hypot(y + 18.0).hypot(z - 10.0) < 45.0;
    fs::create_dir_all(scratch.path(path).parent().unwrap()).unwrap();
    grid.painted(|at| if is_inside(at) { 1.0 + f32::from(at[0] > border) } else { 0.0 }).write(&scratch.path(path));
}

#[test]
fn an_atlas_or_a_recipe_with_the_short_name_of_another_is_refused() {
    let scratch = Scratch::study(1, 1);
    let coarse = "atlas-Parts_desc-100_dseg.nii.gz";
    let fine = "atlas-Parts_desc-400_dseg.nii.gz";
    write_halves(&scratch, coarse, 0.0);
    write_halves(&scratch, fine, 16.0);
    scratch.write("none.toml", "smooth_fwhm_mm = 9\n");
    let call = |flags: &str| scratch.run(&format!("bids out participant --measures matrix {flags}"));
    call(&format!("--pipeline none --atlas {coarse}")).exits(0);
    let before = scratch.results("out");

    call(&format!("--pipeline none --atlas {fine}")).exits(1).says("`Parts` already stands for").says(coarse);
    call("--pipeline none.toml").exits(1).says("`none` already stands for the built-in pipeline");
    let moved = format!("bids/{coarse}");
    fs::rename(scratch.path(coarse), scratch.path(&moved)).unwrap();
    call(&format!("--pipeline none --atlas {moved}")).exits(0).says("up to date");
    assert_same(&before, &scratch.results("out"));

    write_halves(&scratch, &moved, -16.0);
    call(&format!("--pipeline none --atlas {moved}")).exits(0).says("their definition has changed");
    call(&format!("--pipeline none --atlas {fine} --overwrite")).exits(0);
    call(&format!("--pipeline none --atlas {fine}")).exits(0).says("up to date");

    call("seed --pipeline none --seed PCC=0,-40,30,12").exits(0);
    call("seed --pipeline none").exits(0).says("stands for --seed PCC=0,-40,30,12; --seed PCC now replaces");
    scratch.write("regions.toml", "[[roi]]\nname = 'PCC'\nsphere = [0, -50, 20]\n");
    call("seed --pipeline none --rois regions.toml").exits(1).says("`PCC` already stands for");
}

#[test]
fn another_dataset_or_column_with_the_same_names_is_refused() {
    let scratch = Scratch::study(4, 1);
    let flags = "participant --pipeline none --measures falff";
    scratch.ok(&format!("bids out {flags}"));
    let scan = scratch.find("bids", "sub-01 bold.nii.gz");
    for file in scratch.files("bids") {
        scratch.write(&format!("copy/{file}"), fs::read(scratch.path("bids").join(&file)).unwrap());
    }
    scratch.ok(&format!("copy out {flags}")).says("up to date");
    fs::copy(scratch.find("bids", "sub-02 bold.nii.gz"), scan).unwrap();
    scratch.run(&format!("bids out {flags}")).exits(1).says("is another scan with the same name");

    let table = "participant_id\tsmokes\tdrinks\n01\tyes\tyes\n02\tyes\tno\n03\tno\tyes\n04\tno\tno\n";
    scratch.write("copy/participants.tsv", table);
    scratch.ok("copy out group --corrections fdr --group-by smokes");
    scratch.run("copy out group --corrections fdr --group-by drinks").exits(1).says("the comparison by `smokes`");
}

#[test]
fn saved_settings_replay_elsewhere_with_their_seeds_atlases_and_regions() {
    let scratch = Scratch::study(1, 1);
    write_halves(&scratch, "mine/parts.nii.gz", 0.0);
    scratch.write("mine/parts.tsv", "index\tname\n1\tleft\n2\tright\n");
    write_halves(&scratch, "mine/more/parts.nii.gz", 16.0);
    let absolute = scratch.path("mine/more/parts.nii.gz");
    let regions = format!(
        "[[roi]]\nname = 'a'\nimage = 'parts.nii.gz'\nlabels = [1]\n[[roi]]\nname = 'b'\nimage = '{}'\nlabels = [2]\n",
        absolute.display()
    );
    scratch.write("mine/regions.toml", regions);
    let targets = "--atlas mine/parts.nii.gz --seed s=mine/more/parts.nii.gz x=0,-52,22,12 --rois mine/regions.toml";
    scratch.ok(&format!("bids out participant --pipeline none --measures seed matrix {targets}"));
    let first = scratch.results("out");
    fs::rename(scratch.path("out"), scratch.path("moved")).unwrap();

    write_halves(&scratch, "mine/parts.nii.gz", -16.0);
    let replay = "participant --config moved/logs/settings-participant.toml";
    scratch.ok(&format!("bids edited {replay}")).says("have changed since the settings were saved");
    assert_same(&first, &scratch.results("edited"));
    scratch.ok(&format!("bids asked {replay} --atlas mine/parts.nii.gz"));
    assert!(named(&scratch, "asked", "atlas-parts") != named(&scratch, "edited", "atlas-parts"));

    fs::remove_dir_all(scratch.path("mine")).unwrap();
    scratch.ok(&format!("bids second {replay}"));
    scratch.ok("bids third participant --config second/logs/settings-participant.toml");
    assert_same(&first, &scratch.results("third"));

    fs::remove_dir_all(scratch.path("moved/logs/inputs")).unwrap();
    scratch.run(&format!("bids lost {replay}")).exits(2).says("no folder `inputs`").says("parts.nii.gz");
}

#[test]
fn each_result_enters_the_group_by_the_censoring_that_it_was_made_with() {
    let scratch = Scratch::study(3, 1);
    let call = |flags: &str| scratch.run(&format!("bids out participant --pipeline none --participant-label {flags}"));
    call("01 02 03 --measures falff matrix").exits(0);
    call("01 --measures falff --fd-threshold 0.0001").exits(0);
    let group = "bids out group --n-permutations 10";
    assert!(!scratch.ok(group).stderr.contains("left out"), "the threshold does not change fALFF");
    scratch.ok(&format!("{group} --min-seconds 100")).says("falff of the pipeline none are left out where 2 s");
    assert_eq!(json(&scratch.find("out/group", "edgestats.json"))["Sources"].as_array().unwrap().len(), 3);

    call("02 --measures falff matrix --fd-threshold 0.0001").exits(3).says("since a later attempt at them failed");
    scratch.ok(group).says("are left out where a later attempt at them failed: sub-02");
}

#[test]
fn the_group_level_notices_runs_that_were_renamed_removed_or_edited() {
    let scratch = Scratch::study(4, 1);
    let participants = "bids out participant --pipeline none --measures falff";
    scratch.ok(participants);
    scratch.ok("bids out group --corrections fdr");
    for file in scratch.files("bids").iter().filter(|file| file.starts_with("sub-01/func")) {
        let renamed = file.replace("task-rest", "task-rest_run-1");
        fs::rename(scratch.path("bids").join(file), scratch.path("bids").join(renamed)).unwrap();
    }
    scratch.ok(participants);
    scratch.ok("bids out group --reports-only").says("are newer than the group's");
    fs::remove_file(scratch.find("bids", "sub-02 bold.nii.gz")).unwrap();
    Sheet::edit(&scratch.find("bids", "sub-03 timeseries.tsv"), |table| table.set("trans_x", 40, 0.123));
    scratch
        .ok("bids out group --corrections fdr")
        .says("4 results of 4 participants")
        .says("no longer in the dataset (see --exclude): sub-02_task-rest\n")
        .says("since some of their results were made: sub-03_task-rest.");
    assert!(scratch.text("out/group/qc.tsv").contains("has the same data"));
    assert_eq!(scratch.count("out/group", "icc"), 0);
}
