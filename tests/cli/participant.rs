//! The participant level: what it writes, what it selects, and how it fails.

use std::fs;

use crate::support::{Image, SPACE, Scratch, Sheet, json};

#[test]
fn the_default_command_writes_these_files_and_finds_the_planted_network() {
    let scratch = Scratch::study(1, 1);
    let log = scratch.ok("bids out participant").stderr;
    assert!(!log.contains(['\r', '\u{1b}']), "a log has plain lines");
    let mut expected = [".bidsignore", "dataset_description.json", "sub-01.html"].map(String::from).to_vec();
    expected.extend(["methods.bib", "methods.md", "settings-participant.toml"].map(|name| format!("logs/{name}")));
    let stem = format!("sub-01_task-rest_{SPACE}");
    expected.extend(["figures", "record"].map(|name| format!("sub-01/log/{stem}_desc-default_{name}.json")));
    let maps = ["alff", "falff", "hfalff", "malff", "mfalff", "mhfalff", "tsnr"].map(|name| format!("stat-{name}"));
    let maps = maps.into_iter().chain(["PCC", "visual"].map(|seed| format!("seed-{seed}_stat-fisherz")));
    let others = [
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
    for name in maps.map(|map| format!("{map}_desc-default_boldmap.nii.gz")).chain(others.map(String::from)) {
        let path = format!("sub-01/func/{stem}_{name}");
        expected.extend([format!("{}.json", path.split('.').next().unwrap()), path]);
    }
    expected.sort();
    assert_eq!(scratch.files("out"), expected);

    let pcc = Image::read(&scratch.find("out", "seed-PCC .nii.gz"));
    let (frontal, angular, motor) =
        (pcc.at([0.0, 51.0, 32.0]), pcc.at([-48.0, -63.0, 35.0]), pcc.at([-38.0, -27.0, 60.0]));
    assert!(frontal.min(angular) > 0.25 && motor < frontal.min(angular) - 0.1, "{frontal} {angular} {motor}");
    let qc = Sheet::read(&scratch.find("out", "qc.tsv"));
    assert_eq!([qc.numbers("n_dummy"), qc.numbers("n_frames"), qc.numbers("n_regressors")], [[2.0], [138.0], [18.0]]);
    let report = scratch.text("out/sub-01.html");
    assert!(report.contains("Carpet plot after denoising") && !report.contains("http"), "the report stands alone");
}

#[test]
fn several_pipelines_in_one_call_give_what_each_gives_alone() {
    let scratch = Scratch::study(1, 1);
    scratch.write("my own.toml", scratch.ok("pipelines gsr").stdout);
    let mut command = scratch.command();
    command.args("bids all participant --pipeline default none 24p 36p acompcor gsr".split(' ')).arg("my own.toml");
    crate::support::finish(&mut command).exits(0);
    for (label, count) in
        [("default", 18.0), ("none", 0.0), ("24p", 24.0), ("36p", 36.0), ("acompcor", 26.0), ("gsr", 19.0)]
    {
        assert_eq!(Sheet::read(&scratch.find("all", &format!("desc-{label}_qc.tsv"))).numbers("n_regressors"), [count]);
    }
    let regressors = json(&scratch.find("all", "stat-alff_desc-acompcor .json"))["Regressors"].to_string();
    assert!(
        regressors.contains("w_comp_cor_00") && regressors.contains("c_comp_cor_04") && !regressors.contains("_05")
    );
    scratch.ok("bids one participant --pipeline gsr");
    let all = scratch.results("all");
    for (name, bytes) in scratch.results("one") {
        assert!(all[&name] == bytes && all[&name.replace("desc-gsr", "desc-myOwn")] == bytes, "{name}");
    }
}

#[test]
fn overrides_reach_the_results_and_the_methods_text() {
    let scratch = Scratch::study(1, 1);
    scratch
        .ok("bids out participant --band 0.02 0.08 --fd_threshold 0 --smooth-fwhm 0 --dummy-scans 5 --save-denoised");
    let methods = scratch.text("out/logs/methods.md");
    assert!(
        ["0.02 to 0.08 Hz", "no frames were censored", "first 5 frames"].iter().all(|part| methods.contains(part)),
        "{methods}"
    );
    assert!(!methods.contains("Gaussian") && !scratch.text("out/logs/methods.bib").contains("power2012"));
    let [raw, relative] =
        ["stat-alff", "stat-malff"].map(|name| Image::read(&scratch.find("out", &format!("{name} .nii.gz"))));
    let mean = raw.data.iter().sum::<f32>() / raw.data.iter().filter(|&&value| value > 0.0).count() as f32;
    assert!(raw.data.iter().zip(&relative.data).all(|(raw, relative)| (raw / mean - relative).abs() < 1e-4));
    let denoised = Image::read(&scratch.find("out", "default_bold.nii.gz"));
    assert_eq!((denoised.dims()[3], denoised.float(92), denoised.header[123]), (135, 2.0, 10), "frames, TR and units");
}

#[test]
fn selection_flags_and_dry_run() {
    let scratch = Scratch::study(2, 2);
    let listed =
        scratch.ok("bids out participant --dry-run --participant_label sub-02 --session-label 1").says("1 run;").stdout;
    assert!(
        ["sub-02_ses-1_task-rest_desc-confounds_timeseries.tsv", "label-CSF_probseg", "140 frames of 2 s"]
            .iter()
            .all(|part| listed.contains(part))
    );
    scratch.write("filter.json", r#"{"bold": {"session": 2, "run": null}}"#);
    assert!(
        !scratch
            .ok("bids out participant --dry-run --bids-filter-file filter.json")
            .says("2 runs;")
            .stdout
            .contains("ses-1")
    );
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
    let tr =
        |subject: &str| Sheet::read(&scratch.find("out", &format!("{subject} qc.tsv"))).numbers("repetition_time")[0];
    assert_eq!((tr("sub-01"), tr("sub-02")), (2.5, 2.0));
}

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
    scratch.write("other/dataset_description.json", r#"{"Name": "raw"}"#);
    scratch.run("bids other participant").exits(1).says("holds another dataset");
}

#[test]
fn a_bad_run_names_file_and_cause_leaves_nothing_and_spares_the_others() {
    let scratch = Scratch::study(5, 1);
    Sheet::edit(&scratch.find("bids", "sub-02 timeseries.tsv"), |table| table.rows.truncate(135));
    let cut = scratch.find("bids", "sub-03 bold.nii.gz");
    fs::write(&cut, &fs::read(&cut).unwrap()[..200_000]).unwrap();
    let corrupt = scratch.find("bids", "sub-04 bold.nii.gz");
    let mut bytes = fs::read(&corrupt).unwrap();
    let checksum = bytes.len() - 6;
    bytes[checksum] ^= 1;
    fs::write(&corrupt, bytes).unwrap();
    Sheet::edit(&scratch.find("bids", "sub-05 timeseries.tsv"), |table| table.set("rot_y", 50, "n/a"));

    let log = scratch.run("bids out participant").exits(3).stderr;
    let list = log.split("4 failures").nth(1).unwrap();
    for cause in [
        "sub-02_task-rest_desc-confounds_timeseries.tsv has 135 rows, but the scan has 140 frames",
        &format!("sub-03_task-rest_{SPACE}_desc-preproc_bold.nii.gz is damaged or cut short"),
        &format!("sub-04_task-rest_{SPACE}_desc-preproc_bold.nii.gz is damaged or cut short"),
        "row 51 of the column `rot_y`",
    ] {
        assert!(list.contains(cause), "{cause}\n{list}");
    }
    assert!(scratch.files("out").iter().filter(|file| file.starts_with("sub-")).all(|file| file.starts_with("sub-01")));
    assert_eq!((scratch.count("out", "boldmap.nii.gz"), scratch.path("out/.restmap").exists()), (9, false));
}

#[test]
fn runs_with_nothing_left_are_refused_with_their_counts() {
    let scratch = Scratch::study(2, 1);
    Sheet::edit(&scratch.find("bids", "sub-02 timeseries.tsv"), |table| {
        (0..130).for_each(|row| table.set("trans_x", row, row % 2))
    });
    scratch.run("bids out participant").exits(3).says("connectivity was refused").says("of 138 frames are kept");
    assert_eq!(
        ["sub-02 seed-", "sub-02 relmat", "sub-01 relmat.tsv"].map(|parts| scratch.count("out", parts)),
        [0, 0, 1]
    );
    assert!(scratch.text("out/sub-02.html").contains("connectivity was refused"));
    scratch
        .run("bids few participant --pipeline 36p --dummy-scans 110")
        .exits(1)
        .says("36 regressors")
        .says("30 frames");
    scratch.write("missing.toml", "[[regressors]]\nkind = 'columns'\nnames = ['white_mater']");
    scratch
        .run("bids few participant --pipeline missing.toml")
        .exits(1)
        .says("no column `white_mater`")
        .says("`white_matter`?");
}

#[test]
fn the_table_stands_in_for_tissue_maps_and_says_so_everywhere() {
    let scratch = Scratch::study(1, 1);
    fs::remove_dir_all(scratch.path("bids/sub-01/anat")).unwrap();
    let warning = "there is no WM probability map";
    scratch.ok("bids out participant").says(warning);
    assert!(json(&scratch.find("out", "stat-falff .json"))["Warnings"].to_string().contains(warning));
    assert!(scratch.text("out/sub-01.html").contains(warning));
    assert_eq!(Sheet::read(&scratch.find("out", "design.tsv")).header[6..8], ["white_matter", "w_comp_cor_00"]);
    Sheet::edit(&scratch.find("bids", "timeseries.tsv"), |table| {
        table.header.iter_mut().for_each(|name| *name = name.replace("comp_cor", "x"))
    });
    scratch.run("bids none participant").exits(1).says("no CompCor columns");
}
