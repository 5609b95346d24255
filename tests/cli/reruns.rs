//! The same bytes, whatever the threads, the subset, the memory or the interruptions.

use std::fs;
use std::process::{Command, Stdio};
use std::time::Instant;

use sha2::{Digest, Sha256};

use crate::support::{Image, Scratch, assert_same, binary, finish, json};

#[test]
fn threads_subsets_and_shared_folders_change_no_byte_and_no_input() {
    let scratch = Scratch::study(3, 2);
    let inputs = scratch.results("bids");
    let flags = "--pipeline default gsr --measures alff falff seed matrix reho --save-denoised --smooth-fwhm 9";
    scratch.ok(&format!("bids one participant {flags} --nprocs 1"));
    let start = |labels: &str| {
        let replay = "bids many participant --config one/logs/settings-participant.toml --nprocs 3 -q";
        let mut command = scratch.command();
        command
            .args(format!("{replay} --participant-label {labels}").split(' '))
            .stderr(Stdio::piped())
            .spawn()
            .unwrap()
    };
    for process in ["03 01", "02", "01 02", "03"].map(start) {
        let output = process.wait_with_output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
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
    let (_, rest) = refusal.split_once("the run needs ").unwrap();
    let (needed, _) = rest.split_once(' ').unwrap();
    scratch
        .ok(&format!("bids tight participant {flags} --mem-mb {needed} --work-dir work"))
        .says("scratch file in work");
    assert_same(&scratch.results("roomy"), &scratch.results("tight"));
    assert!(scratch.files("work").is_empty());
}

#[test]
fn sidecars_name_the_version_the_settings_and_the_inputs() {
    let scratch = Scratch::study(1, 1);
    scratch.ok("bids out participant --measures alff --fd-threshold 0.3");
    let sidecar = json(&scratch.find("out", "stat-alff .json"));
    let scan = scratch.find("bids", "bold.nii.gz");
    let checksum: String = Sha256::digest(fs::read(&scan).unwrap()).iter().map(|byte| format!("{byte:02x}")).collect();
    let uri = format!("bids:preprocessed:sub-01/func/{}", scan.file_name().unwrap().display());
    assert_eq!(sidecar["SourceChecksums"][uri], checksum);
    assert_eq!(sidecar["GeneratedBy"][0]["FormatVersion"], 1);
    assert_eq!(sidecar["Settings"]["connectivity"]["fd_threshold_mm"], 0.3);
    assert_eq!(fs::read(scratch.find("out", "stat-alff .nii.gz")).unwrap()[4..8], [0; 4], "no time stamp");

    let description = scratch.text("out/dataset_description.json");
    scratch.write("out/dataset_description.json", description.replace("\"FormatVersion\": 1", "\"FormatVersion\": 2"));
    scratch.run("bids out group").exits(1).says("use a later release");
}

#[test]
fn fifty_kills_each_followed_by_a_rerun_end_in_the_bytes_of_a_clean_run() {
    /// Its multiples spread evenly over the unit interval, however many are taken.
    const GOLDEN_RATIO: f64 = 0.618_034;

    let scratch = Scratch::empty();
    scratch.ok("simulate bids --subjects 2 --sessions 1 --voxel-size 10 --frames 130");
    let flags = "participant -q --pipeline 24p none --seed a=0,-52,22,12 --measures alff seed --fd-threshold 0";
    let started = Instant::now();
    scratch.ok(&format!("bids clean {flags}"));
    let duration = started.elapsed();
    let clean = scratch.results("clean");
    let mut interrupted = 0;
    for attempt in 0..50 {
        let mut process =
            scratch.command().args(format!("bids out {flags}").split(' ')).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(duration.mul_f64((f64::from(attempt) * GOLDEN_RATIO).fract()));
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
    let mut limited = Command::new("sh");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 100; exec \"$0\" bids out participant", &binary()]);
    finish(limited.current_dir(scratch.path(""))).exits(1).says("cannot write");
    assert!(!scratch.files("out").iter().any(|file| file.starts_with("sub-") || file.starts_with(".restmap")));

    scratch.ok("bids out participant");
    assert!(Image::read(&scratch.find("out", "stat-alff .nii.gz")).data.iter().any(|&value| value > 0.0));
    assert_eq!(scratch.count("out", "logs/failures"), 0);
}
