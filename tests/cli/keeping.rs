//! No call replaces, removes or invalidates a result other than those that it computes.

use std::collections::BTreeMap;
use std::fs;

use crate::support::{Scratch, Sheet, assert_same, json};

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
    scratch.ok("bids out group --corrections permutation");
    let before = named(&scratch, "out", "pfwe");
    scratch.ok("bids out group --corrections fdr").says("is from an earlier call with the same data and design");
    scratch.ok("bids out group --corrections fdr --overwrite");
    assert_same(&before, &named(&scratch, "out", "pfwe"));
    scratch.ok("bids out group --corrections fdr --participant-label 01 02").says("removing ");
    assert_eq!(scratch.count("out", "pfwe"), 0);
}
