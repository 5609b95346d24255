//! Data as people have them.

mod groups;
mod layouts;
mod refusals;

use std::fs;
use std::sync::LazyLock;

use crate::support::image::PIXDIM_TIME;
use crate::support::{Image, STUDY_FRAMES, Scratch, Sheet, Snapshot};

/// A study of one subject, with its results in `clean`.
static BASELINE: LazyLock<Snapshot> = LazyLock::new(|| {
    let scratch = Scratch::study(1, 1);
    scratch.ok("bids clean participant --measures alff seed");
    scratch.snapshot()
});

/// Asserts that a subject's maps in a folder are those of the baseline.
#[track_caller]
fn assert_clean_result(scratch: &Scratch, folder: &str, subject: &str) {
    for map in ["stat-alff .nii.gz", "seed-PCC .nii.gz"] {
        let found = Image::read(&scratch.find(folder, &format!("{subject} {map}")));
        let clean = Image::read(&scratch.find("clean", map));
        assert!(found.distance(&clean) < 1e-4, "{folder} {subject} {map}");
    }
}

// Tables

/// Saves the confound table in another way, and the sidecar as a Windows editor would, and expects the same maps.
#[track_caller]
fn assert_table_is_read(convert: impl Fn(&str) -> Vec<u8>) {
    let scratch = BASELINE.restore();
    let table = scratch.find("bids", "timeseries.tsv");
    fs::write(&table, convert(&fs::read_to_string(&table).unwrap())).unwrap();
    fs::write(scratch.find("bids", "bold.json"), "\u{feff}{\"RepetitionTime\": \"2.0\"}\r\n").unwrap();
    scratch.ok("bids out participant --measures alff seed");
    assert_clean_result(&scratch, "out", "sub-01");
}

#[test]
fn a_table_from_excel_with_a_title_and_decimal_commas_gives_the_same_maps() {
    assert_table_is_read(|plain| {
        let cells = plain.replace('\t', ";").replace('.', ",").replace('\n', "\r\n").to_uppercase();
        format!("Confounds;;\r\n\r\n{cells}").into_bytes()
    });
}

#[test]
fn a_table_from_r_with_row_names_gives_the_same_maps() {
    assert_table_is_read(|plain| {
        let mut text = String::new();
        for (row, line) in plain.lines().enumerate() {
            let row_name = if row == 0 { String::new() } else { row.to_string() };
            let cells = line.replace('\t', ",").replace("n/a", "NA");
            text += &format!("\"{row_name}\",{cells}\n");
        }
        text.into_bytes()
    });
}

#[test]
fn a_table_in_utf_16_gives_the_same_maps() {
    assert_table_is_read(|plain| format!("\u{feff}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect());
}

// The repetition time is never made up

const DRY_RUN: &str = "bids out participant --dry-run";

fn study_with_sidecar(content: &str) -> Scratch {
    let scratch = Scratch::study(1, 1);
    fs::write(scratch.find("bids", "bold.json"), content).unwrap();
    scratch
}

/// A study without a sidecar, whose header has this repetition time.
fn study_with_header_time(time: f32) -> Scratch {
    let scratch = Scratch::study(1, 1);
    fs::remove_file(scratch.find("bids", "bold.json")).unwrap();
    let path = scratch.find("bids", "bold.nii.gz");
    let mut scan = Image::read(&path);
    scan.set_float(PIXDIM_TIME, time);
    scan.write(&path);
    scratch
}

#[test]
fn milliseconds_in_the_sidecar_are_refused() {
    study_with_sidecar(r#"{"RepetitionTime": 2000}"#).run(DRY_RUN).exits(1).says("cannot be seconds");
}

#[test]
fn a_sidecars_time_per_shot_gives_way_to_the_header() {
    let scratch = study_with_sidecar(r#"{"RepetitionTime": 1, "NumberShots": 2}"#);
    scratch.ok(DRY_RUN).says("140 frames of 2 s").says("per shot");
}

#[test]
fn milliseconds_in_the_header_are_converted() {
    study_with_header_time(1500.0).ok(DRY_RUN).says("1.5 s was taken from the header, read as milliseconds");
}

#[test]
fn a_1_in_the_header_is_not_taken_for_the_repetition_time() {
    study_with_header_time(1.0).run(DRY_RUN).exits(1).says("the 1 in its header");
}

#[test]
fn a_missing_repetition_time_must_come_from_the_flag() {
    let scratch = study_with_header_time(0.0);
    scratch.run(DRY_RUN).exits(1).says("no repetition time");
    scratch.ok(&format!("{DRY_RUN} --repetition-time 0.8")).says("of 0.8 s");
}

// Scans

#[test]
fn voxels_that_are_not_finite_leave_the_mask_and_are_counted() {
    let scratch = Scratch::study(1, 1);
    let path = scratch.find("bids", "bold.nii.gz");
    let mut scan = Image::read(&path);
    let voxels_per_frame = scan.data.len() / STUDY_FRAMES;
    let brain_voxel = scan.data.iter().position(|&value| value > 0.0).unwrap();
    scan.data[50 * voxels_per_frame + brain_voxel] = f32::NAN;
    scan.write(&path);

    scratch.ok("bids out participant").says("1 of the mask's");
    let malff = Image::read(&scratch.find("out", "stat-malff .nii.gz"));
    assert!(malff.data.iter().all(|value| value.is_finite()));
    assert_eq!(Sheet::read(&scratch.find("out", "qc.tsv")).numbers("n_voxels_dropped"), [1.0]);
}

#[cfg(unix)]
#[test]
fn links_are_followed_loops_end_and_dangling_ones_say_what_to_do() {
    use std::os::unix::fs::symlink;

    let scratch = BASELINE.restore();
    let scan = scratch.find("bids", "bold.nii.gz");
    fs::rename(&scan, scratch.path("object")).unwrap();
    symlink(scratch.path("object"), &scan).unwrap();
    symlink(".", scratch.path("bids/sub-01/func/func")).unwrap();
    symlink("ses-loop", scratch.path("bids/sub-01/ses-loop")).unwrap();
    scratch.ok("bids out participant --measures alff seed");
    assert_clean_result(&scratch, "out", "sub-01");

    fs::remove_file(scratch.path("object")).unwrap();
    scratch.run("bids other participant").exits(1).says("datalad get");

    // Confounds without a scan are what fMRIPrep leaves at its minimal level.
    fs::remove_file(scan).unwrap();
    scratch.run("bids other participant").exits(1).says("--level minimal").says("--level full");
}
