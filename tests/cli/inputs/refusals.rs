//! Files that are past the limits, or that promise more than they hold.

use std::fs::{self, File};

use crate::support::{Image, Scratch};

#[test]
fn a_header_with_impossible_dimensions_is_refused() {
    let scratch = Scratch::study(1, 1);
    let path = scratch.find("bids", "bold.nii.gz");
    let mut scan = Image::read(&path);
    scan.data.truncate(100);
    for (dims, message) in [
        ([i16::MAX; 4], "past the limits"),
        ([600, 600, 600, 140], "the file can hold at most"),
        ([9, 9, 0, 140], "gives the dimensions"),
    ] {
        scan.set_dims(dims);
        scan.write(&path);
        scratch.run("bids out participant").exits(1).says(message).says("bold.nii.gz");
    }
}

#[test]
fn a_git_annex_pointer_in_place_of_the_scan_says_what_to_do() {
    let scratch = Scratch::study(1, 1);
    fs::write(scratch.find("bids", "bold.nii.gz"), "/annex/objects/MD5E-s1--0.nii.gz").unwrap();
    scratch.run("bids out participant").exits(1).says("datalad get");
}

#[test]
fn deeply_nested_json_and_toml_are_refused() {
    let scratch = Scratch::study(1, 1);
    let brackets = "[".repeat(100_000);
    scratch.write("deep.json", format!("{{\"bold\": {brackets}"));
    scratch.run("bids out participant --bids-filter-file deep.json").exits(2).says("recursion limit");
    scratch.write("deep.toml", format!("a = {brackets}"));
    scratch.run("bids out participant --pipeline deep.toml").exits(2).says("deep.toml");
}

#[test]
fn a_table_of_300_mb_is_refused() {
    let scratch = Scratch::empty();
    File::create(scratch.path("huge.tsv")).unwrap().set_len(300 << 20).unwrap();
    scratch.run("nbs huge.tsv out").exits(1).says("the limit of 256 MB");
}
