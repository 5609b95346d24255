//! The group level and `restmap nbs`.

use std::collections::BTreeMap;
use std::fs;

use crate::support::{Image, Scratch, Sheet, assert_same, json};

/// The bytes of every file below a folder.
fn contents(scratch: &Scratch, folder: &str) -> BTreeMap<String, Vec<u8>> {
    let read = |file: String| (file.clone(), fs::read(scratch.path(folder).join(file)).unwrap());
    scratch.files(folder).into_iter().map(read).collect()
}

/// Most of a planted effect on ALFF is found, and most of what is found was planted.
fn assert_map_finds(scratch: &Scratch, contrast: &str, effect: &str) {
    let map = |stat: &str| {
        let parts = format!("group/task- contrast-{contrast}_ meas-malff_stat-{stat}_ .nii.gz");
        Image::read(&scratch.find("d/restmap", &parts)).data
    };
    let p = map("pfwe");
    let t = map("t");
    let truth = Image::read(&scratch.path(&format!("d/bids/sourcedata/truth/{effect}_effect.nii.gz"))).data;
    let found: Vec<usize> = (0..p.len()).filter(|&voxel| p[voxel] <= 0.05 && t[voxel] > 0.0).collect();
    let planted = truth.iter().filter(|&&value| value > 0.0).count();
    let both = found.iter().filter(|&&voxel| truth[voxel] > 0.0).count();
    assert!(both * 10 > planted * 8, "{contrast}: {both} of {planted} planted voxels were found");
    assert!(both * 10 > found.len() * 8, "{contrast}: {both} of {} found voxels were planted", found.len());
}

#[test]
fn the_demo_finds_its_effects_where_they_were_planted() {
    let scratch = Scratch::empty();
    let printed = scratch.ok("demo d --voxel-size 8 --frames 140").stdout;
    assert!(scratch.path(printed.trim()).is_file() && printed.ends_with("group.html\n"));
    assert_map_finds(&scratch, "patientVscontrol", "group");
    assert_map_finds(&scratch, "2Vs1", "session");

    let edges = Sheet::read(&scratch.find("d/restmap", "group/task- contrast-patientVscontrol_ _edges.tsv"));
    let regions = Sheet::read(&scratch.find("d/restmap", "sub-01_ses-1 regions.tsv"));
    let is_default = |name: &str| regions.rows.iter().any(|row| row[1] == name && row[2] == "default");
    let found: Vec<_> =
        edges.rows.iter().zip(edges.numbers("p_fwe")).filter(|(_, p)| *p <= 0.05).map(|(row, _)| row).collect();
    let planted =
        found.iter().filter(|row| row[0] == "control>patient" && is_default(&row[3]) && is_default(&row[4])).count();
    assert!(planted > 200 && planted * 10 > found.len() * 8, "{planted} of {}", found.len());
    assert_eq!(scratch.count("d/restmap", "group/ses- contrast-patientVscontrol_meas-malff_stat-t_ .nii.gz"), 2);
}

#[test]
fn runs_are_left_out_with_their_reasons() {
    let scratch = Scratch::study(6, 2);
    fs::write(scratch.find("bids", "sub-06_ses-2 bold.nii.gz"), "broken").unwrap();
    Sheet::edit(&scratch.find("bids", "sub-01_ses-1 timeseries.tsv"), |table| {
        for row in 0..140 {
            table.set("trans_x", row, (row % 2) as f64 * 0.9);
        }
    });
    scratch.run("bids out participant --measures falff --fd-threshold 2").exits(3);
    scratch.write("drop.txt", "sub-02_ses-1 fell asleep\n03\nsub-99\n");
    scratch
        .ok("bids out group --max-mean-fd 0.8 --exclude drop.txt --n-permutations 50")
        .says("sub-99 is listed in drop.txt, but no run");
    let qc = Sheet::read(&scratch.path("out/group/qc.tsv"));
    let reasons: Vec<_> =
        qc.rows.iter().filter(|row| row[7] == "false").map(|row| format!("{} {} {}", row[0], row[1], row[8])).collect();
    let expected = [
        "sub-01 1 mean FD",
        "sub-02 1 listed in drop.txt: fell asleep",
        "sub-03 1 listed",
        "sub-03 2 listed",
        "sub-06 2 failed",
    ];
    assert!(
        reasons.len() == 5 && reasons.iter().zip(expected).all(|(reason, start)| reason.starts_with(start)),
        "{reasons:?}"
    );
    let sidecar = json(&scratch.find("out", "mean_meas-mfalff_stat-t_ .json"));
    assert_eq!(sidecar["Sources"].as_array().unwrap().len(), 7);
    assert_eq!(sidecar["DegreesOfFreedom"], 4.0);
    scratch.run("bids out group --min-seconds 300").exits(1).says("every run is left out");
}

#[test]
fn bad_designs_and_mixed_results_are_refused_before_any_statistic() {
    let scratch = Scratch::study(5, 1);
    scratch.run("bids out group").exits(1).says("run the participant level first");
    scratch.ok("bids out participant --measures alff seed");
    scratch.write(
        "p.tsv",
        "participant_id\tgroup\tsolo\tage\ttwin\n01\ta\tx\t1\t0\n02\ta\tx\tn/a\t0\n\
         03\tb\tx\t3\t1\n04\tb\tx\t4\t1\n05\tb\ty\t5\t1\n",
    );
    scratch.write("short.tsv", "participant_id\tgroup\n01\ta\n02\ta\n03\tb\n04\tb\n");
    for (flags, message) in [
        ("--participants short.tsv --group-by group", "has no row for sub-05"),
        ("--participants p.tsv --group-by group --covariates twin", "singular"),
        ("--participants p.tsv --group-by solo", "the group `y` has 1 subject"),
        ("--participants p.tsv --group-by gruop", "did you mean `group`"),
        ("--paired ses=1,2", "no included run has ses-1"),
        ("--measures seed --maps malff seedPCC", "no results called `malff`"),
        ("--maps malf", "did you mean `malff`"),
    ] {
        scratch.run(&format!("bids out group {flags}")).exits(1).says(message);
    }
    let path = scratch.find("out", "sub-03 stat-malff .nii.gz");
    let mut shifted = Image::read(&path);
    shifted.set_float(292, -95.9);
    shifted.write(&path);
    scratch
        .run("bids out group")
        .exits(1)
        .says("different grids")
        .says("sub-03_task-rest_space-MNI152NLin2009cAsym_stat-malff");
    scratch.ok("bids out participant --participant-label 03 --measures alff seed --seed PCC=0,-50,26,9 visual");
    scratch.run("bids out group").exits(1).says("seedPCC is not defined alike");
    scratch.ok("bids out participant --participant-label 03 --smooth-fwhm 4");
    scratch.run("bids out group").exits(1).says("different settings: smooth_fwhm_mm is 6.0 and 4.0");
    assert!(!scratch.path("out/group").exists());
}

#[test]
fn results_repeat_for_any_thread_count_and_earlier_files_are_named() {
    let scratch = Scratch::study(6, 1);
    scratch.ok("bids out participant --measures alff matrix --pipeline default none");
    let flags = "--group-pattern [1-3]$|(0)[4-6] --groups 0 0";
    scratch.run(&format!("bids out group {flags}")).exits(1).says("must differ");
    let flags = "--group-by group --covariates mean_fd --paired pipeline=default,none --corrections max cluster \
                 tfce --n-permutations 99 --nbs-threshold-free";
    scratch.ok(&format!("bids out group {flags} --nprocs 3"));
    let first = scratch.results("out/group");
    let first_records = contents(&scratch, "out/group/log");
    fs::remove_dir_all(scratch.path("out/group")).unwrap();
    scratch.ok("bids out group --config out/logs/settings-group.toml --nprocs 1");
    assert_same(&first, &scratch.results("out/group"));
    assert_same(&first_records, &contents(&scratch, "out/group/log"));
    assert_eq!(scratch.count("out/group", "contrast-defaultVsnoneByControlVspatient_meas-malff_stat-ptfce"), 2);
    scratch.ok("bids out group").says("of earlier calls");
    assert_eq!(scratch.count("out/group", "contrast-mean_ ptfce"), 0, "it was of another design");
    let of_covariate = scratch.count("out/group", "contrast-meanFd .nii.gz");
    assert!(of_covariate > 0);
    scratch.ok("bids out group --overwrite");
    assert_eq!(scratch.count("out/group", "contrast-meanFd .nii.gz"), of_covariate);
}

#[test]
fn a_rerun_computes_only_what_is_not_current() {
    let scratch = Scratch::study(6, 1);
    scratch.ok("bids out participant --measures alff matrix");
    // Two tests on ALFF and on the atlas, three on standardised ALFF, the mask, QC-FC and qc.tsv.
    let call = "bids out group --group-by group --n-permutations 20 --maps alff malff matrix";
    assert!(!scratch.ok(call).stderr.contains("up to date"));
    let first = contents(&scratch, "out/group");
    let page = scratch.text("out/group.html");
    scratch.ok(call).says("10 of 10 results are up to date");
    assert!(scratch.text("out/group.html") == page);

    fs::remove_file(scratch.find("out/group", "contrast-mean_meas-malff_stat-z_ .nii.gz")).unwrap();
    fs::write(scratch.find("out/group", "contrast-mean_ edgestats.tsv"), "edited").unwrap();
    scratch.run("bids out group --reports-only").exits(1).says("is missing or has changed");
    scratch.ok(call).says("8 of 10 results are up to date");
    assert_same(&first, &contents(&scratch, "out/group"));
    assert!(!scratch.ok(&format!("{call} --overwrite")).stderr.contains("up to date"));
    assert_same(&first, &contents(&scratch, "out/group"));

    // A flag of the networks leaves the maps alone, and an edited input concerns only its own measure.
    scratch.ok(&format!("{call} --nbs-threshold 2")).says("8 of 10 results are up to date");
    let path = scratch.find("out", "sub-03 stat-malff .nii.gz");
    let mut edited = Image::read(&path);
    for value in &mut edited.data {
        *value *= 2.0;
    }
    edited.write(&path);
    scratch.ok(&format!("{call} --nbs-threshold 2")).says("changed since").says("7 of 10 results are up to date");

    // Other groups under the same names are another design.
    scratch.write("p.tsv", "participant_id\tgroup\n01\ta\n02\ta\n03\ta\n04\tb\n05\tb\n06\tb\n");
    scratch.ok(&format!("{call} --participants p.tsv"));
    scratch.write("p.tsv", "participant_id\tgroup\n01\ta\n02\ta\n03\tb\n04\ta\n05\tb\n06\tb\n");
    scratch.ok(&format!("{call} --participants p.tsv")).says("6 of 10 results are up to date");
}

#[test]
fn reports_only_draws_the_last_call_from_the_stored_results_alone() {
    let scratch = Scratch::study(6, 1);
    scratch.ok("bids out participant --measures alff matrix");
    scratch.run("bids out group --reports-only").exits(1).says("no stored group results");
    scratch.ok("bids out group --group-by group --groups patient control --n-permutations 20");
    let page = scratch.text("out/group.html");
    assert!(page.contains("Contrast patientVscontrol"));
    let stored = contents(&scratch, "out/group");

    fs::remove_file(scratch.path("out/group.html")).unwrap();
    fs::remove_dir_all(scratch.path("out/sub-01")).unwrap();
    scratch.ok("bids out group --reports-only");
    assert!(scratch.text("out/group.html") == page);
    assert_same(&stored, &contents(&scratch, "out/group"));

    // Releases up to 0.2.1 stored no records of group results.
    fs::remove_dir_all(scratch.path("out/group/log")).unwrap();
    scratch.ok("bids out group --reports-only").says("is left as it is").says("--config out/logs/settings-group.toml");
    assert!(scratch.text("out/group.html") == page);
}

#[test]
fn lesion_networks_of_an_earlier_call_stay() {
    let scratch = Scratch::study(2, 1);
    let grid = Image::read(&scratch.find("bids", "sub-01 label-GM"));
    for (name, centre) in [("left.nii.gz", -40.0), ("right.nii.gz", 40.0)] {
        grid.painted(|[x, y, z]| ((x - centre).hypot(y + 20.0).hypot(z - 30.0) < 15.0).into())
            .write(&scratch.path(name));
    }
    scratch.ok("lnm bids out --lesions left.nii.gz");
    scratch.ok("lnm bids out --lesions left.nii.gz").says("1 of 1 results are up to date");
    scratch.ok("lnm bids out --lesions right.nii.gz").says("2 files of earlier calls");
    assert_eq!(scratch.count("out", "lesion-left .nii.gz"), 2);

    scratch.ok("bids out participant");
    scratch.ok("lnm bids out --lesions right.nii.gz --overwrite");
    assert_eq!(scratch.count("out", "lesion-left .nii.gz"), 2);

    fs::create_dir(scratch.path("other")).unwrap();
    fs::copy(scratch.path("right.nii.gz"), scratch.path("other/left.nii.gz")).unwrap();
    scratch.run("lnm bids out --lesions other/left.nii.gz").exits(1).says("`left` already stands for");
    assert!(scratch.path("out/dataset_description.json").exists());
}

/// Twelve subjects in two conditions. In `post`, a path over the first four nodes is stronger.
fn paired_matrices(scratch: &Scratch) {
    let mut table = String::from("subject,ses,matrix\n");
    for (subject, session) in (0..12).flat_map(|subject| [(subject, "pre"), (subject, "post")]) {
        let value = |i: usize, j: usize| match (i.min(j), i.max(j)) {
            (6, 7) if subject == 3 => "n/a".to_owned(),
            (5, 7) => "0.3".to_owned(),
            (a, b) => {
                let noise = ((subject * 37 + a * 11 + b * 101 + session.len() * 53) as f64).powi(2).sin();
                (0.05 * noise
                    + 0.02 * subject as f64
                    + if session == "post" && b == a + 1 && b < 4 { 0.3 } else { 0.0 })
                .to_string()
            }
        };
        let rows = (0..8).map(|i| format!("n{i}\t{}\n", (0..8).map(|j| value(i, j)).collect::<Vec<_>>().join("\t")));
        scratch.write(
            &format!("in/{subject}{session}.tsv"),
            format!("Node\tn0\tn1\tn2\tn3\tn4\tn5\tn6\tn7\n{}", rows.collect::<String>()),
        );
        table += &format!("{subject},{session},{subject}{session}.tsv\n");
    }
    scratch.write("in/table.csv", table);
}

#[test]
fn nbs_on_paired_matrices_announces_what_it_leaves_out() {
    let scratch = Scratch::empty();
    paired_matrices(&scratch);
    let call = "nbs in/table.csv out --paired ses=post,pre --nbs-threshold 6 900 --nbs-size intensity \
                --nbs-threshold-free";
    scratch.ok(call).says("1 of 28 edges").says("sub-3 (1 edge)");
    let page = scratch.text("out/nbs.html");
    scratch.ok(call).says("1 of 1 results are up to date").says("1 of 28 edges");
    assert!(scratch.text("out/nbs.html") == page);

    let components = Sheet::read(&scratch.path("out/components.tsv"));
    assert_eq!(components.header[..7], ["direction", "threshold", "component", "n_nodes", "n_edges", "size", "p_fwe"]);
    assert_eq!(components.rows.len(), 1);
    assert_eq!(components.rows[0][..5], ["post>pre", "6", "1", "4", "3"]);
    let above: f64 = Sheet::read(&scratch.path("out/edges.tsv")).numbers("t").iter().map(|t| t - 6.0).sum();
    assert!((components.numbers("size")[0] - above).abs() < 1e-3);
    assert!((components.numbers("p_fwe")[0] - 1.0 / 4096.0).abs() < 1e-9);
    assert!((components.numbers("p_fwe_two_sided")[0] - 2.0 / 4096.0).abs() < 1e-9);
    let threshold_free = Sheet::read(&scratch.path("out/edgestats.tsv")).numbers("p_threshold_free");
    assert_eq!(threshold_free.iter().filter(|&&p| p < 0.001).count(), 3);

    scratch.ok("nbs in/table.csv none --paired ses=post,pre --nbs-threshold 900");
    assert!(Sheet::read(&scratch.path("none/components.tsv")).rows.is_empty());
    assert!(scratch.text("none/nbs.html").contains("No edge is above"));
    Sheet::edit(&scratch.path("in/2pre.tsv"), |matrix| matrix.set("n1", 0, 0.9));
    scratch
        .run("nbs in/table.csv bad --paired ses=post,pre")
        .exits(1)
        .says("2pre.tsv is not symmetric: row 1, column 2");
}

#[test]
fn a_second_echo_is_no_retest() {
    let scratch = Scratch::study(3, 2);
    let reliability = |output: &str| {
        scratch.ok(&format!("bids {output} participant --measures alff"));
        let ran = scratch.ok(&format!("bids {output} group --maps malff --n-permutations 10"));
        (Image::read(&scratch.find(output, "group/ stat-icc_ .nii.gz")).data, ran)
    };
    let (of_one_echo, _) = reliability("one");

    for file in scratch.files("bids").iter().filter(|file| file.contains("preproc_bold")) {
        let path = |echo: &str| scratch.path("bids").join(file.replace("_space", &format!("{echo}_space")));
        fs::copy(path(""), path("_echo-2")).unwrap();
        fs::rename(path(""), path("_echo-1")).unwrap();
    }
    let (of_two_echoes, ran) = reliability("two");
    ran.says("versions of one acquisition");
    let bits = |map: &[f32]| Vec::from_iter(map.iter().map(|value| value.to_bits()));
    assert_eq!(bits(&of_two_echoes), bits(&of_one_echo));
    assert!(scratch.text("two/sub-01.html").contains("pipeline default: 2 runs"));

    scratch.ok("bids first participant --measures alff --session-label 1");
    scratch.ok("bids first group --maps malff --n-permutations 10");
    assert_eq!(scratch.count("first", "group/ stat-retestvar"), 0);
}

#[test]
fn a_damaged_record_says_how_to_mend_it_and_that_works() {
    let scratch = Scratch::study(3, 1);
    scratch.ok("bids out participant --measures alff");
    scratch.ok("bids out group --maps malff --n-permutations 10");
    let records = scratch.files("out/group/log");
    for name in records.iter().filter(|name| name.contains("malff") && name.ends_with(".json")) {
        scratch.write(&format!("out/group/log/{name}"), "{");
    }
    scratch.run("bids out group --reports-only").exits(1).says("malff").says("help: run the analysis again");
    scratch.ok("bids out group --maps malff --n-permutations 10");
    scratch.ok("bids out group --reports-only");
}
