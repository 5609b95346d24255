//! The participant level: what it writes, what it selects, and how it fails.

use std::fs;
use std::sync::LazyLock;

use crate::support::image::{PIXDIM_TIME, XYZT_UNITS};
use crate::support::{Image, SPACE, Scratch, Sheet, Snapshot, finish, json};

/// A study of one subject, with the default command's results in `out` and what it printed in `log.txt`.
static DEFAULT_ANALYSIS: LazyLock<Snapshot> = LazyLock::new(|| {
    let scratch = Scratch::study(1, 1);
    let log = scratch.ok("bids out participant").stderr;
    scratch.write("log.txt", log);
    scratch.snapshot()
});

/// What the default command writes for a run, after the run's entities. Each has a sidecar.
const DEFAULT_RESULTS: [&str; 20] = [
    "stat-alff_desc-default_boldmap.nii.gz",
    "stat-falff_desc-default_boldmap.nii.gz",
    "stat-hfalff_desc-default_boldmap.nii.gz",
    "stat-malff_desc-default_boldmap.nii.gz",
    "stat-mfalff_desc-default_boldmap.nii.gz",
    "stat-mhfalff_desc-default_boldmap.nii.gz",
    "stat-tsnr_desc-default_boldmap.nii.gz",
    "seed-PCC_stat-fisherz_desc-default_boldmap.nii.gz",
    "seed-visual_stat-fisherz_desc-default_boldmap.nii.gz",
    "atlas-dosenbach160_stat-mean_desc-default_timeseries.tsv",
    "atlas-dosenbach160_stat-pearsoncorrelation_desc-default_relmat.tsv",
    "atlas-dosenbach160_desc-default_regions.tsv",
    "desc-default_design.tsv",
    "desc-default_frames.tsv",
    "desc-default_qc.tsv",
    "desc-mean_boldref.nii.gz",
    "desc-brain_mask.nii.gz",
    "label-GM_mask.nii.gz",
    "label-WM_mask.nii.gz",
    "label-CSF_mask.nii.gz",
];

// What it writes

#[test]
fn the_default_command_writes_these_files() {
    let run = format!("sub-01_task-rest_{SPACE}");
    let mut expected = vec![
        ".bidsignore".to_string(),
        "dataset_description.json".to_string(),
        "logs/methods.bib".to_string(),
        "logs/methods.md".to_string(),
        "logs/names.json".to_string(),
        "logs/settings-participant.toml".to_string(),
        "sub-01.html".to_string(),
        format!("sub-01/log/{run}_desc-default_figures.json"),
        format!("sub-01/log/{run}_desc-default_record.json"),
    ];
    for name in DEFAULT_RESULTS {
        let (stem, _extension) = name.split_once('.').unwrap();
        expected.push(format!("sub-01/func/{run}_{name}"));
        expected.push(format!("sub-01/func/{run}_{stem}.json"));
    }
    expected.sort();
    assert_eq!(DEFAULT_ANALYSIS.restore().files("out"), expected);
}

#[test]
fn the_default_command_finds_the_planted_network() {
    let scratch = DEFAULT_ANALYSIS.restore();
    let pcc = Image::read(&scratch.find("out", "seed-PCC .nii.gz"));
    let frontal = pcc.at([0.0, 51.0, 32.0]);
    let angular = pcc.at([-48.0, -63.0, 35.0]);
    let motor = pcc.at([-38.0, -27.0, 60.0]);
    let weakest_in_network = frontal.min(angular);
    assert!(weakest_in_network > 0.25, "{frontal} {angular}");
    assert!(motor < weakest_in_network - 0.1, "{frontal} {angular} {motor}");
}

#[test]
fn the_quality_table_counts_frames_and_regressors() {
    let scratch = DEFAULT_ANALYSIS.restore();
    let quality = Sheet::read(&scratch.find("out", "qc.tsv"));
    assert_eq!(quality.numbers("n_dummy"), [2.0]);
    assert_eq!(quality.numbers("n_frames"), [138.0]);
    assert_eq!(quality.numbers("n_regressors"), [18.0]);
}

#[test]
fn the_report_has_the_carpet_plot_and_stands_alone() {
    let report = DEFAULT_ANALYSIS.restore().text("out/sub-01.html");
    assert!(report.contains("Carpet plot after denoising"));
    assert!(!report.contains("http"));
}

#[test]
fn a_log_has_plain_lines() {
    let log = DEFAULT_ANALYSIS.restore().text("log.txt");
    assert!(!log.contains(['\r', '\u{1b}']));
}

#[test]
fn the_built_in_pipelines_have_their_regressors() {
    let scratch = Scratch::study(1, 1);
    scratch.ok("bids out participant --pipeline default none 24p 36p acompcor gsr --measures alff");
    let counts = [("default", 18.0), ("none", 0.0), ("24p", 24.0), ("36p", 36.0), ("acompcor", 26.0), ("gsr", 19.0)];
    for (label, count) in counts {
        let quality = Sheet::read(&scratch.find("out", &format!("desc-{label}_qc.tsv")));
        assert_eq!(quality.numbers("n_regressors"), [count], "{label}");
    }
    let regressors = json(&scratch.find("out", "stat-alff_desc-acompcor .json"))["Regressors"].to_string();
    assert!(regressors.contains("w_comp_cor_00"));
    assert!(regressors.contains("c_comp_cor_04"));
    assert!(!regressors.contains("_05"));
}

#[test]
fn several_pipelines_in_one_call_give_what_each_gives_alone() {
    let scratch = Scratch::study(1, 1);
    scratch.write("my own.toml", scratch.ok("pipelines gsr").stdout);
    let mut command = scratch.command();
    command.args("bids all participant --pipeline default none 24p 36p acompcor gsr".split(' ')).arg("my own.toml");
    finish(&mut command).exits(0);
    scratch.ok("bids one participant --pipeline gsr");

    let together = scratch.results("all");
    for (name, alone) in scratch.results("one") {
        assert!(together[&name] == alone, "{name}");
        assert!(together[&name.replace("desc-gsr", "desc-myOwn")] == alone, "{name}, from the printed recipe");
    }
}

#[test]
fn overrides_reach_the_results_and_the_methods_text() {
    let scratch = Scratch::study(1, 1);
    let overrides = "--band 0.02 0.08 --fd_threshold 0 --smooth-fwhm 0 --dummy-scans 5";
    scratch.ok(&format!("bids out participant {overrides} --save-denoised"));

    let methods = scratch.text("out/logs/methods.md");
    for phrase in ["0.02 to 0.08 Hz", "no frames were censored", "first 5 frames"] {
        assert!(methods.contains(phrase), "{methods}");
    }
    assert!(!methods.contains("Gaussian"));
    assert!(!scratch.text("out/logs/methods.bib").contains("power2012"));

    let alff = Image::read(&scratch.find("out", "stat-alff .nii.gz"));
    let malff = Image::read(&scratch.find("out", "stat-malff .nii.gz"));
    let brain_voxels = alff.data.iter().filter(|&&value| value > 0.0).count();
    let mean = alff.data.iter().sum::<f32>() / brain_voxels as f32;
    for (raw, relative) in alff.data.iter().zip(&malff.data) {
        assert!((raw / mean - relative).abs() < 1e-4, "the map is not smoothed");
    }

    let denoised = Image::read(&scratch.find("out", "default_bold.nii.gz"));
    assert_eq!(denoised.dims()[3], 135);
    assert_eq!(denoised.float(PIXDIM_TIME), 2.0);
    assert_eq!(denoised.header[XYZT_UNITS], 10, "millimetres and seconds");
}

// What it selects

#[test]
fn a_dry_run_lists_the_files_of_the_selected_run_and_writes_nothing() {
    let scratch = Scratch::study(2, 2);
    let ran = scratch.ok("bids out participant --dry-run --participant_label sub-02 --session-label 1").says("1 run;");
    for part in ["sub-02_ses-1_task-rest_desc-confounds_timeseries.tsv", "label-CSF_probseg", "140 frames of 2 s"] {
        assert!(ran.stdout.contains(part), "{part}");
    }
    assert!(!scratch.path("out").exists());
}

#[test]
fn a_filter_file_selects_by_entity() {
    let scratch = Scratch::study(2, 2);
    scratch.write("filter.json", r#"{"bold": {"session": 2, "run": null}}"#);
    let ran = scratch.ok("bids out participant --dry-run --bids-filter-file filter.json").says("2 runs;");
    assert!(!ran.stdout.contains("ses-1"));
    assert!(!scratch.path("out").exists());
}

#[test]
fn a_selection_of_nothing_is_an_error() {
    let scratch = Scratch::study(2, 2);
    scratch.run("bids out participant --task-id motor").exits(1).says("the tasks found are rest");
    scratch.run("bids out participant --participant-label 07").exits(1).says("no such participant");
    assert!(!scratch.path("out").exists());
}

#[test]
fn sidecars_are_inherited_and_derivatives_are_found() {
    let scratch = Scratch::study(2, 1);
    fs::remove_file(scratch.find("bids", "sub-01 bold.json")).unwrap();
    scratch.write("bids/task-rest_bold.json", r#"{"RepetitionTime": 2.5}"#);
    fs::create_dir_all(scratch.path("raw/derivatives")).unwrap();
    fs::rename(scratch.path("bids"), scratch.path("raw/derivatives/fmriprep")).unwrap();
    scratch.ok("raw out participant --measures alff").says("derivatives/fmriprep").says("the sidecar's was used");

    let inherited = Sheet::read(&scratch.find("out", "sub-01 qc.tsv"));
    let overridden = Sheet::read(&scratch.find("out", "sub-02 qc.tsv"));
    assert_eq!(inherited.numbers("repetition_time"), [2.5]);
    assert_eq!(overridden.numbers("repetition_time"), [2.0]);
}

// How it fails

#[test]
fn wrong_usage_is_refused_before_anything_is_written() {
    let scratch = Scratch::study(1, 1);
    scratch.write("typo.toml", "[amplitude]\nband = [0.01, 0.1]");
    scratch.run("bids out participant --pipeline defualt").exits(2).says("did you mean `default`");
    scratch.run("bids out participant --pipeline typo.toml").exits(2).says("typo.toml").says("did you mean `band_hz`");
    scratch.run("bids out participant --band 0.1 0.01").exits(2).says("low < high");
    scratch.run("bids out participant --seed a/b=1,2,3").exits(2).says("letters and digits");
    scratch.run("bids bids participant").exits(2).says("is the input dataset");
    assert!(!scratch.path("out").exists());
}

#[test]
fn an_output_folder_with_another_dataset_is_refused() {
    let scratch = Scratch::study(1, 1);
    scratch.write("other/dataset_description.json", r#"{"Name": "raw"}"#);
    scratch.run("bids other participant").exits(1).says("holds another dataset");
}

/// A study of five subjects, of which each but the first is damaged in another way.
fn damaged_study() -> Scratch {
    let scratch = Scratch::study(5, 1);
    Sheet::edit(&scratch.find("bids", "sub-02 timeseries.tsv"), |table| table.rows.truncate(135));

    let cut_short = scratch.find("bids", "sub-03 bold.nii.gz");
    let bytes = fs::read(&cut_short).unwrap();
    fs::write(&cut_short, &bytes[..200_000]).unwrap();

    // A gzip file ends with four bytes of checksum and four of length.
    let wrong_checksum = scratch.find("bids", "sub-04 bold.nii.gz");
    let mut bytes = fs::read(&wrong_checksum).unwrap();
    let in_checksum = bytes.len() - 6;
    bytes[in_checksum] ^= 1;
    fs::write(&wrong_checksum, bytes).unwrap();

    Sheet::edit(&scratch.find("bids", "sub-05 timeseries.tsv"), |table| table.set("rot_y", 50, "n/a"));
    scratch
}

#[test]
fn a_bad_run_names_file_and_cause_leaves_nothing_and_spares_the_others() {
    let scratch = damaged_study();
    let log = scratch.run("bids out participant").exits(3).stderr;
    let failures = log.split("4 failures").nth(1).unwrap();
    for cause in [
        "sub-02_task-rest_desc-confounds_timeseries.tsv has 135 rows, but the scan has 140 frames",
        &format!("sub-03_task-rest_{SPACE}_desc-preproc_bold.nii.gz is damaged or cut short"),
        &format!("sub-04_task-rest_{SPACE}_desc-preproc_bold.nii.gz is damaged or cut short"),
        "row 51 of the column `rot_y`",
    ] {
        assert!(failures.contains(cause), "{cause}\n{failures}");
    }
    for file in scratch.files("out") {
        assert!(file.starts_with("sub-01") || !file.starts_with("sub-"), "{file}");
    }
    assert_eq!(scratch.count("out", "boldmap.nii.gz"), 9);
    assert!(!scratch.path("out/.restmap").exists());
}

#[test]
fn a_run_with_too_few_kept_frames_gets_no_connectivity() {
    let scratch = Scratch::study(2, 1);
    Sheet::edit(&scratch.find("bids", "sub-02 timeseries.tsv"), |table| {
        for row in 0..130 {
            table.set("trans_x", row, row % 2);
        }
    });
    scratch.run("bids out participant").exits(3).says("connectivity was refused").says("censoring 128 of 138 frames");
    assert_eq!(scratch.count("out", "sub-02 seed-"), 0);
    assert_eq!(scratch.count("out", "sub-02 relmat"), 0);
    assert_eq!(scratch.count("out", "sub-01 relmat.tsv"), 1);
    assert!(scratch.text("out/sub-02.html").contains("connectivity was refused"));
}

#[test]
fn more_regressors_than_frames_are_refused_with_both_counts() {
    let scratch = Scratch::study(1, 1);
    let ran = scratch.run("bids out participant --pipeline 36p --dummy-scans 110");
    ran.exits(1).says("36 regressors").says("30 frames");
}

#[test]
fn a_misspelt_column_is_refused_with_the_nearest_name() {
    let scratch = Scratch::study(1, 1);
    scratch.write("missing.toml", "[[regressors]]\nkind = 'columns'\nnames = ['white_mater']");
    let ran = scratch.run("bids out participant --pipeline missing.toml");
    ran.exits(1).says("no column `white_mater`").says("`white_matter`?");
}

fn study_without_tissue_maps() -> Scratch {
    let scratch = Scratch::study(1, 1);
    fs::remove_dir_all(scratch.path("bids/sub-01/anat")).unwrap();
    scratch
}

#[test]
fn the_table_stands_in_for_tissue_maps_and_says_so_everywhere() {
    let scratch = study_without_tissue_maps();
    let warning = "there is no WM probability map";
    scratch.ok("bids out participant").says(warning);
    assert!(json(&scratch.find("out", "stat-falff .json"))["Warnings"].to_string().contains(warning));
    assert!(scratch.text("out/sub-01.html").contains(warning));
    assert_eq!(Sheet::read(&scratch.find("out", "design.tsv")).header[6..8], ["white_matter", "w_comp_cor_00"]);
}

#[test]
fn a_run_with_neither_tissue_maps_nor_compcor_columns_is_refused() {
    let scratch = study_without_tissue_maps();
    Sheet::edit(&scratch.find("bids", "timeseries.tsv"), |table| table.replace_in_header("comp_cor", "x"));
    scratch.run("bids out participant").exits(1).says("no CompCor columns");
}
