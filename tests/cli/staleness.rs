//! What a second call computes again, what it keeps, and what it removes.

use std::fs;
use std::time::SystemTime;

use serde_json::{Value, json};

use crate::support::{Scratch, Sheet, assert_same};

fn edit_json(scratch: &Scratch, folder: &str, words: &str, change: impl FnOnce(&mut Value)) {
    let path = scratch.find(folder, words);
    let mut content = crate::support::json(&path);
    change(&mut content);
    fs::write(path, content.to_string()).unwrap();
}

fn written_at(scratch: &Scratch, words: &str) -> SystemTime {
    fs::metadata(scratch.find("out", words)).unwrap().modified().unwrap()
}

fn region_columns(scratch: &Scratch) -> Vec<String> {
    let table = fs::read_to_string(scratch.find("out", "regions.tsv")).unwrap();
    table.lines().next().unwrap().split('\t').map(String::from).collect()
}

#[test]
fn a_rerun_redoes_exactly_what_is_stale() {
    let scratch = Scratch::study(4, 1);
    scratch.ok("bids out participant");
    let first = scratch.results("out");
    assert_eq!(scratch.ok("bids out participant").stderr.matches("up to date").count(), 4);

    Sheet::edit(&scratch.find("bids", "sub-01 timeseries.tsv"), |table| table.set("trans_x", 40, 0.123));
    fs::remove_file(scratch.find("out", "sub-02 stat-falff .nii.gz")).unwrap();
    fs::write(scratch.find("out", "sub-03 relmat.tsv"), "cut").unwrap();
    let undamaged = written_at(&scratch, "sub-02 stat-alff .nii.gz");
    let rerun =
        scratch.ok("bids out participant").says("the inputs have changed").says("a file is missing or has changed");
    assert_eq!(rerun.stderr.matches("up to date").count(), 1);
    assert_eq!(written_at(&scratch, "sub-02 stat-alff .nii.gz"), undamaged);
    let again = scratch.results("out");
    assert!(first.iter().all(|(name, bytes)| name.starts_with("sub-01") || again[name] == *bytes));
    assert!(first != again);

    scratch.ok("bids out participant --measures seed --seed motor=-38,-27,60,9");
    for name in ["seed-motor", "seed-PCC", "stat-alff"] {
        assert_eq!(scratch.count("out", &format!("{name} .nii.gz")), 4, "results add up");
    }
    scratch.ok("bids out participant --measures alff --band 0.01 0.08").says("the settings have changed");
    assert_eq!(scratch.count("out", "seed-motor .nii.gz"), 4, "what was not asked for stays, with the old band");

    fs::write(scratch.find("bids", "sub-04 bold.nii.gz"), "").unwrap();
    scratch.run("bids out participant --measures alff --band 0.01 0.08").exits(3).says("marked as out of date");
    assert!(scratch.text("out/sub-04.html").contains("out of date"));
    scratch.ok("bids out group --n-permutations 10").says("alff of the pipeline default are left out where a later");
    scratch.run("bids out participant --measures alff falff hfalff seed matrix --seed PCC visual motor=0,0,0").exits(3);
    scratch.ok("bids out group --n-permutations 10").says("left out 1 run");

    fs::remove_file(scratch.path("out/sub-01.html")).unwrap();
    scratch.ok("nowhere out participant --reports-only");
    assert!(scratch.text("out/sub-01.html").contains("ALFF, standardised"));
}

#[test]
fn a_value_of_a_sidecar_counts_for_the_pipelines_that_use_it_and_for_no_others() {
    let scratch = Scratch::study(1, 1);
    let with_recordings = "participant --retroicor --measures alff";
    let without = "bids plain participant --measures alff";
    scratch.ok(&format!("bids out {with_recordings}"));
    scratch.ok(without);
    let first = scratch.results("out");

    edit_json(&scratch, "bids", "preproc_bold.json", |sidecar| sidecar["StartTime"] = json!(0.3));
    scratch.ok(&format!("bids out {with_recordings}")).says("the inputs have changed");
    scratch.ok(&format!("bids fresh {with_recordings}"));
    assert_same(&scratch.results("out"), &scratch.results("fresh"));
    assert!(scratch.results("out") != first);
    scratch.ok(without).says("up to date");

    edit_json(&scratch, "bids", "preproc_bold.json", |sidecar| sidecar["InstitutionName"] = json!("elsewhere"));
    scratch.ok(&format!("bids out {with_recordings}")).says("up to date");
}

#[test]
fn the_random_seed_counts_for_what_draws_random_numbers() {
    let scratch = Scratch::study(1, 1);
    scratch.write("ica.toml", "[ica]\ncomponents = 4\ncleanup = 'none'\n");
    for (pipeline, expected) in [("ica.toml", "replacing"), ("none", "up to date")] {
        let call = format!("bids out participant --measures alff --pipeline {pipeline}");
        scratch.ok(&call);
        scratch.ok(&format!("{call} --random-seed 1")).says(expected);
    }
}

#[test]
fn a_moved_dataset_and_a_new_description_are_up_to_date() {
    let scratch = Scratch::study(1, 1);
    scratch.write("mine.toml", "extends = 'default'\n");
    scratch.ok("bids out participant --pipeline mine.toml");
    fs::rename(scratch.path("bids"), scratch.path("moved")).unwrap();
    scratch.write("mine.toml", "extends = 'default'\ndescription = 'mine'\n");
    scratch.ok("moved out participant --pipeline mine.toml").says("up to date");
}

#[test]
fn measures_asked_for_one_by_one_give_the_files_and_figures_of_one_call() {
    let scratch = Scratch::study(1, 1);
    scratch.write("mine.toml", "extends = 'ExplRp'\n[amplitude]\nbias_correction = true\n");
    let call = |output: &str, measures: &str| {
        scratch.ok(&format!("bids {output} participant --pipeline mine.toml --measures {measures}"))
    };
    for measures in ["falff matrix", "bands", "seed", "alff", "reho matrix"] {
        call("out", measures);
    }
    call("together", "alff falff seed matrix reho bands");
    assert_same(&scratch.results("together"), &scratch.results("out"));
    assert_eq!(scratch.files("together"), scratch.files("out"));
    assert!(scratch.text("out/sub-01.html").contains("What regression does to each band"));
    call("out", "alff falff seed matrix reho bands").says("up to date");
}

#[test]
fn a_region_table_never_keeps_the_means_of_a_seed_that_has_moved() {
    let scratch = Scratch::study(1, 1);
    scratch.ok("bids out participant --measures alff seed matrix --seed a=0,-52,22,12");
    assert!(region_columns(&scratch).ends_with(&["alff".into(), "malff".into(), "seeda".into()]));

    let moved = "--seed a=-38,-27,55,12";
    scratch.ok(&format!("bids out participant --measures seed {moved}")).says("no longer has the means of seeda");
    assert!(region_columns(&scratch).ends_with(&["alff".into(), "malff".into()]));

    let rerun = scratch.ok("bids out participant --measures matrix");
    assert!(!rerun.stderr.contains("no longer has"));
    scratch.ok(&format!("bids fresh participant --measures alff seed matrix {moved}"));
    assert_same(&scratch.results("fresh"), &scratch.results("out"));
}

#[test]
fn an_edited_result_that_is_not_asked_for_stays_and_is_no_longer_used() {
    let scratch = Scratch::study(1, 1);
    scratch.ok("bids out participant --measures alff falff reho");
    let reho = scratch.find("out", "stat-reho .nii.gz");
    let intact = scratch.results("out");
    fs::write(&reho, "cut").unwrap();
    scratch.ok("bids out participant --measures alff").says("warning: ").says("reho of `default` are out of date");
    assert_eq!(fs::read(&reho).unwrap(), b"cut");
    scratch.ok("bids out participant --measures alff").says("up to date");

    assert!(!scratch.ok("bids out participant --measures reho").stderr.contains("out of date"));
    assert_same(&intact, &scratch.results("out"));
}

#[test]
fn results_without_fingerprints_stay_until_they_are_asked_for_or_their_inputs_change() {
    let scratch = Scratch::study(1, 1);
    let make_old = || {
        edit_json(&scratch, "out", "record.json", |record| {
            record["version"] = json!("0.2.1");
            for file in record["outputs"].as_array_mut().unwrap() {
                file.as_object_mut().unwrap().retain(|key, _| key != "fingerprint" && key != "meaning");
            }
        });
    };
    scratch.ok("bids out participant --measures alff falff");
    make_old();
    let old = written_at(&scratch, "stat-falff .nii.gz");
    scratch.ok("bids out participant --measures alff reho").says("another release").says("falff were kept");
    assert_eq!(written_at(&scratch, "stat-falff .nii.gz"), old);
    assert!(scratch.text("out/sub-01.html").contains("fALFF, standardised"));
    let rerun = scratch.ok("bids out participant --measures falff").says("another release");
    assert!(!rerun.stderr.contains("were kept"));

    make_old();
    Sheet::edit(&scratch.find("bids", "timeseries.tsv"), |table| table.set("trans_x", 40, 0.123));
    scratch.ok("bids out participant --measures alff").says("falff and reho of `default` are out of date");
    assert!(!scratch.text("out/sub-01.html").contains("fALFF, standardised"));
}

#[test]
fn a_call_that_matches_nothing_leaves_the_folder_as_it_is() {
    let scratch = Scratch::study(2, 1);
    scratch.ok("bids out participant --measures alff --pipeline none");
    let settings = scratch.text("out/logs/settings-participant.toml");
    let files = scratch.files("out");
    std::fs::remove_dir_all(scratch.path("bids/sub-02")).unwrap();
    for selection in ["01 --session-label 2", "01 --task-id nback", "01 --space T1w", "02"] {
        scratch.run(&format!("bids out participant --pipeline none --participant-label {selection}")).exits(1);
        assert_eq!(scratch.files("out"), files, "{selection}");
    }
    assert_eq!(scratch.text("out/logs/settings-participant.toml"), settings);
}

#[test]
fn overwriting_one_measure_keeps_the_others() {
    let scratch = Scratch::study(1, 1);
    scratch.ok("bids out participant --measures alff falff --pipeline none");
    let before = scratch.results("out");
    scratch.ok("bids out participant --measures alff --pipeline none --overwrite").says("done in");
    crate::support::assert_same(&before, &scratch.results("out"));
}
