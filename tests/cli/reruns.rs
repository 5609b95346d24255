//! The same bytes, whatever the threads, the subset, the memory or the interruptions.

use std::fs;
use std::process::Stdio;
use std::time::Instant;

use crate::support::{Image, Scratch, Sheet, assert_same, finish, json};

#[test]
fn threads_subsets_and_shared_folders_change_no_byte_and_no_input() {
    let scratch = Scratch::study(3, 2);
    let inputs = scratch.results("bids");
    let flags = "--pipeline default gsr --measures alff falff seed matrix reho --save-denoised --smooth-fwhm 9";
    scratch.ok(&format!("bids one participant {flags} --nprocs 1"));
    let start = |labels: &str| {
        let arguments = format!(
            "bids many participant --config one/logs/settings-participant.toml --nprocs 3 -q --participant-label {labels}"
        );
        scratch.command().args(arguments.split(' ')).spawn().unwrap()
    };
    for mut process in ["03 01", "02", "01 02", "03"].map(start) {
        assert!(process.wait().unwrap().success());
    }
    assert_same(&scratch.results("one"), &scratch.results("many"));
    assert_eq!(scratch.files("one"), scratch.files("many"));
    assert_eq!(scratch.text("one/sub-01.html"), scratch.text("many/sub-01.html"));
    assert_same(&inputs, &scratch.results("bids"));
}

#[test]
fn a_scan_that_does_not_fit_goes_to_the_work_folder_with_the_same_results() {
    let scratch = Scratch::study(1, 1);
    let flags = "--measures alff seed matrix reho --save-denoised --nprocs 2 -v";
    assert!(!scratch.ok(&format!("bids roomy participant {flags}")).stderr.contains("scratch file"));
    let refusal = scratch.run(&format!("bids tight participant {flags} --mem-mb 5")).exits(1).stderr;
    let needed: usize = refusal.split("the run needs ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    scratch
        .ok(&format!("bids tight participant {flags} --mem-mb {needed} --work-dir work"))
        .says("scratch file in work");
    assert_same(&scratch.results("roomy"), &scratch.results("tight"));
    assert!(scratch.files("work").is_empty());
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
    let log = scratch
        .ok("bids out participant")
        .says("the inputs have changed")
        .says("a file is missing or has changed")
        .stderr;
    assert_eq!(log.matches("up to date").count(), 1);
    let again = scratch.results("out");
    assert!(first.iter().all(|(name, bytes)| name.starts_with("sub-01") || again[name] == *bytes) && first != again);

    scratch.ok("bids out participant --measures seed --seed motor=-38,-27,60,9");
    assert_eq!(
        ["seed-motor", "seed-PCC", "stat-alff"].map(|name| scratch.count("out", &format!("{name} .nii.gz"))),
        [4; 3],
        "results add up"
    );
    scratch.ok("bids out participant --measures alff --band 0.01 0.08").says("the settings have changed");
    assert_eq!(scratch.count("out", "seed-"), 0, "nothing stays that was made with the old band");

    fs::write(scratch.find("bids", "sub-04 bold.nii.gz"), "").unwrap();
    scratch.run("bids out participant --measures alff --band 0.01 0.08").exits(3).says("marked as out of date");
    assert!(scratch.text("out/sub-04.html").contains("out of date"));
    scratch.ok("bids out group --n-permutations 10").says("left out 1 run");
    fs::remove_file(scratch.path("out/sub-01.html")).unwrap();
    scratch.ok("nowhere out participant --reports-only");
    assert!(scratch.text("out/sub-01.html").contains("ALFF, standardised"));
}

#[test]
fn sidecars_name_the_version_the_settings_and_the_inputs() {
    let scratch = Scratch::study(1, 1);
    scratch.ok("bids out participant --measures alff --fd-threshold 0.3");
    let sidecar = json(&scratch.find("out", "stat-alff .json"));
    let scan = scratch.find("bids", "bold.nii.gz");
    let expected: String = <sha2::Sha256 as sha2::Digest>::digest(fs::read(&scan).unwrap())
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    assert_eq!(
        sidecar["SourceChecksums"][format!("bids:preprocessed:sub-01/func/{}", scan.file_name().unwrap().display())],
        expected
    );
    assert_eq!(
        (&sidecar["GeneratedBy"][0]["FormatVersion"], &sidecar["Settings"]["connectivity"]["fd_threshold_mm"]),
        (&1.into(), &0.3.into())
    );
    assert_eq!(fs::read(scratch.find("out", "stat-alff .nii.gz")).unwrap()[4..8], [0; 4], "no time stamp");
    scratch.write(
        "out/dataset_description.json",
        scratch.text("out/dataset_description.json").replace("\"FormatVersion\": 1", "\"FormatVersion\": 2"),
    );
    scratch.run("bids out group").exits(1).says("use a later release");
}

#[test]
fn fifty_kills_each_followed_by_a_rerun_end_in_the_bytes_of_a_clean_run() {
    let scratch = Scratch::empty();
    scratch.ok("simulate bids --subjects 2 --sessions 1 --voxel-size 10 --frames 130");
    let (flags, started) = (
        "participant -q --pipeline 24p none --seed a=0,-52,22,12 --measures alff seed --fd-threshold 0",
        Instant::now(),
    );
    scratch.ok(&format!("bids clean {flags}"));
    let (duration, clean) = (started.elapsed(), scratch.results("clean"));
    let mut interrupted = 0;
    for attempt in 0..50 {
        let mut process =
            scratch.command().args(format!("bids out {flags}").split(' ')).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(duration.mul_f64((f64::from(attempt) * 0.618_034).fract()));
        process.kill().unwrap();
        interrupted += usize::from(!process.wait().unwrap().success());
        assert!(scratch.results("out").iter().all(|(name, bytes)| clean[name] == *bytes), "what is there is whole");
        scratch.ok(&format!("bids out {flags}"));
        assert_same(&clean, &scratch.results("out"));
        assert_eq!(scratch.files("clean"), scratch.files("out"));
        fs::remove_dir_all(scratch.path("out")).unwrap();
    }
    assert!(interrupted > 0);
}

/// The shell's limit on file size makes writes fail part of the way, as a full disk does.
#[cfg(unix)]
#[test]
fn a_write_that_fails_leaves_nothing_that_looks_finished() {
    let scratch = Scratch::study(1, 1);
    let mut limited = std::process::Command::new("sh");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 100; exec \"$0\" bids out participant", &crate::support::binary()]);
    finish(limited.current_dir(scratch.path(""))).exits(1).says("cannot write");
    assert_eq!(
        scratch
            .files("out")
            .into_iter()
            .filter(|file| file.starts_with("sub-") || file.starts_with(".restmap"))
            .count(),
        0
    );
    scratch.ok("bids out participant");
    assert!(Image::read(&scratch.find("out", "stat-alff .nii.gz")).data.iter().any(|&value| value > 0.0));
    assert_eq!(scratch.count("out", "logs/failures"), 0);
}

/// A copy of what a user of an earlier release has on disk. These folders must never be regenerated.
fn stored(name: &str) -> Scratch {
    let (scratch, stored) =
        (Scratch::empty(), std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored").join(name));
    for entry in walkdir::WalkDir::new(&stored).into_iter().flatten().filter(|entry| entry.file_type().is_file()) {
        scratch.write(
            &format!("out/{}", entry.path().strip_prefix(&stored).unwrap().display()),
            fs::read(entry.path()).unwrap(),
        );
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
    assert_eq!(scratch.count("out", "group/ meas-malff_stat-t_ .nii.gz"), 1);
    assert!(scratch.text("out/sub-02.html").contains("Carpet plot"));
}
