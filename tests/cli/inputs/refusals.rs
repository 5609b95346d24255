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

#[test]
fn a_file_that_would_take_many_times_its_size_is_refused_before_it_is_parsed() {
    let scratch = Scratch::study(1, 1);
    let mask = scratch.find("bids", "task-rest brain_mask.nii.gz");
    for (flag, content, limit) in [
        ("--bids-filter-file ".into(), format!("[{}0]", "[0],".repeat(600_000)), "4000000 values"),
        ("--config ".into(), format!("a = [{}]", "0,".repeat(600_000)), "1 MB"),
        (format!("--atlas a={},", mask.display()), "a\n".repeat(2_200_000), "4 MB"),
        (format!("--atlas a={},", mask.display()), "a\n".repeat(1_000_001), "1000000 rows"),
    ] {
        scratch.write("wide", content);
        scratch.run(&format!("bids out participant {flag}wide")).exits(2).says(&format!("the limit of {limit}"));
    }
}

#[test]
fn a_simulation_that_does_not_fit_is_refused_before_it_writes() {
    let scratch = Scratch::empty();
    scratch.run("simulate bids --frames 5000 --mem-mb 100").exits(1).says("lower --frames");
    assert!(!scratch.path("bids").exists());
}

#[test]
fn the_limit_on_labels_counts_those_that_are_used() {
    let scratch = Scratch::study(1, 1);
    let mut image = Image::read(&scratch.find("bids", "label-GM .nii.gz"));
    let ball = image.painted(|[x, y, z]| f32::from(x.hypot(y + 50.0).hypot(z - 20.0) < 15.0));
    for (index, value) in image.data.iter_mut().enumerate() {
        *value = if ball.data[index] > 0.0 { 1.0 } else { 2.0 + index as f32 };
    }
    image.write(&scratch.path("many.nii.gz"));
    ball.write(&scratch.path("ball.nii.gz"));
    scratch.run("bids out participant --atlas many.nii.gz").exits(2).says("more labels than the limit");

    scratch.write("rois.toml", "[[roi]]\nname = 'picked'\nimage = 'many.nii.gz'\nlabels = [1]");
    scratch.ok("bids out participant --measures seed --rois rois.toml --seed ball.nii.gz");
    let map = |name: &str| Image::read(&scratch.find("out", &format!("seed-{name}_ .nii.gz")));
    assert_eq!(map("picked").distance(&map("ball")), 0.0);
}
