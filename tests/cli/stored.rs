//! What users of earlier releases have on disk. The folders in `tests/stored` must never be regenerated.

use std::fs;
use std::path::Path;

use walkdir::WalkDir;

use crate::support::{Scratch, assert_same};

/// With a copy of one of those folders as `out`.
pub fn stored(name: &str) -> Scratch {
    let scratch = Scratch::empty();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored").join(name);
    for entry in WalkDir::new(&folder).into_iter().flatten().filter(|entry| entry.file_type().is_file()) {
        let relative = entry.path().strip_prefix(&folder).unwrap();
        scratch.write(&format!("out/{}", relative.display()), fs::read(entry.path()).unwrap());
    }
    scratch
}

#[test]
fn preprocessed_scans_of_format_1_still_open() {
    let scratch = stored("preproc-format-1");
    scratch.write("quiet.toml", "[mppca]\nstride = 3\n");
    let ran = scratch.ok("out again participant --pipeline quiet.toml --fd-threshold 0 --measures alff");
    ran.says("slice timing was not corrected").says("lie in the lesion");
    let page = scratch.text("again/sub-1.html");
    assert!(page.contains("Registration of scan to anatomy") && page.contains("before any other preprocessing"));
}

#[test]
fn results_and_settings_of_format_1_still_open() {
    let scratch = stored("format-1");
    assert!(!scratch.ok("bids out group").stderr.contains("changed since"));
    scratch.ok("bids out participant --reports-only --config out/logs/settings-participant.toml");
    assert_eq!(scratch.count("out", "group/ mean_meas-malff_stat-t_ .nii.gz"), 1);
    assert!(scratch.text("out/sub-02.html").contains("Carpet plot"));
}

#[test]
fn results_with_fingerprints_and_group_records_still_open() {
    let scratch = stored("format-1-fingerprints");
    let before = scratch.results("out");
    scratch.ok("bids out participant --reports-only");
    scratch.ok("bids out group --reports-only");
    for page in ["out/sub-01.html", "out/group.html"] {
        assert!(scratch.text(page).contains("Regional homogeneity"), "{page}");
    }
    assert_same(&before, &scratch.results("out"));
    assert!(!scratch.ok("bids out group --config out/logs/settings-group.toml").stderr.contains("changed since"));
}

#[test]
fn results_of_two_recipes_and_saved_regions_still_open() {
    let scratch = stored("format-1-parts");
    scratch.ok("bids out participant --reports-only");
    assert!(scratch.text("out/sub-01.html").contains("none as it was for falff"));
    scratch.ok("bids out group").says("have other settings than other results");
    assert_eq!(scratch.count("out/group", "meas-falff_stat-t_ .nii.gz"), 1);

    scratch.ok("simulate bids --subjects 1 --sessions 1 --voxel-size 12 --frames 60");
    scratch.ok("bids again participant --config out/logs/settings-participant.toml");
    assert_eq!(scratch.count("again", "atlas-regions relmat.tsv"), 1);
    scratch.write("none.toml", "smooth_fwhm_mm = 9");
    scratch.run("bids out participant --pipeline none.toml").exits(1).says("already stands for the built-in pipeline");
}
