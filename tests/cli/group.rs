//! The group level and `restmap nbs`.

use std::fs;

use crate::support::{Image, Scratch, Sheet, assert_same, json};

#[test]
fn the_demo_finds_its_effects_where_they_were_planted() {
    let scratch = Scratch::empty();
    let printed = scratch.ok("demo d --voxel-size 8 --frames 140").stdout;
    assert!(scratch.path(printed.trim()).is_file() && printed.ends_with("group.html\n"));
    for (contrast, truth) in [("contrast-patientVscontrol_", "group"), ("contrast-2Vs1_", "session")] {
        let file = |stat: &str| {
            Image::read(&scratch.find("d/restmap", &format!("group/task- {contrast} meas-malff_stat-{stat}_ .nii.gz")))
        };
        let (p, t, truth) = (
            file("pfwe"),
            file("t"),
            Image::read(&scratch.path(&format!("d/bids/sourcedata/truth/{truth}_effect.nii.gz"))),
        );
        let share = |voxels: Vec<usize>, test: &dyn Fn(usize) -> bool| {
            voxels.iter().filter(|&&i| test(i)).count() as f64 / voxels.len() as f64
        };
        let (is_found, is_planted) = (|i: usize| p.data[i] <= 0.05 && t.data[i] > 0.0, |i: usize| truth.data[i] > 0.0);
        let all = 0..p.data.len();
        assert!(share(all.clone().filter(|&i| is_planted(i)).collect(), &is_found) > 0.8, "{contrast}");
        assert!(share(all.filter(|&i| is_found(i)).collect(), &is_planted) > 0.8, "{contrast}");
    }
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
        (0..140).for_each(|row| table.set("trans_x", row, (row % 2) as f64 * 0.9))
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
    let sidecar = json(&scratch.find("out", "meas-mfalff_stat-t_ .json"));
    assert_eq!((sidecar["Sources"].as_array().unwrap().len(), &sidecar["DegreesOfFreedom"]), (7, &4.0.into()));
    scratch.run("bids out group --min-seconds 300").exits(1).says("every run is left out");
}

#[test]
fn bad_designs_and_mixed_results_are_refused_before_any_statistic() {
    let scratch = Scratch::study(5, 1);
    scratch.run("bids out group").exits(1).says("run the participant level first");
    scratch.ok("bids out participant --measures alff seed");
    scratch.write("p.tsv", "participant_id\tgroup\tsolo\tage\ttwin\n01\ta\tx\t1\t0\n02\ta\tx\tn/a\t0\n03\tb\tx\t3\t1\n04\tb\tx\t4\t1\n05\tb\ty\t5\t1\n");
    scratch.write("short.tsv", "participant_id\tgroup\n01\ta\n02\ta\n03\tb\n04\tb\n");
    for (flags, message) in [
        ("--participants short.tsv --group-by group", "has no row for sub-05"),
        ("--participants p.tsv --covariates age", "`age` of p.tsv is empty for sub-02"),
        ("--participants p.tsv --group-by group --covariates twin", "singular"),
        ("--participants p.tsv --group-by solo", "the group `y` has 1 subject"),
        ("--participants p.tsv --group-by gruop", "did you mean `group`"),
        ("--paired ses=1,2", "no included run has ses-1"),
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
    let flags = "--group-by group --covariates mean_fd --paired pipeline=default,none --corrections max cluster tfce --n-permutations 99 --nbs-threshold-free";
    scratch.ok(&format!("bids out group {flags} --nprocs 3"));
    let first = scratch.results("out/group");
    fs::remove_dir_all(scratch.path("out/group")).unwrap();
    scratch.ok("bids out group --config out/logs/settings-group.toml --nprocs 1");
    assert_same(&first, &scratch.results("out/group"));
    assert_eq!(scratch.count("out/group", "contrast-defaultVsnoneByControlVspatient_meas-malff_stat-ptfce"), 2);
    scratch.ok("bids out group").says("of earlier calls");
    assert!(
        scratch.count("out/group", "contrast-mean_ ptfce") == 0 && scratch.count("out/group", "contrast-meanFd") > 0
    );
    scratch.ok("bids out group --overwrite");
    assert_eq!(scratch.count("out/group", "contrast-meanFd"), 0);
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
    scratch.ok("nbs in/table.csv out --paired ses=post,pre --nbs-threshold 6 900 --nbs-size intensity --nbs-threshold-free").says("2 of 28 edges");
    let components = Sheet::read(&scratch.path("out/components.tsv"));
    assert_eq!(components.header, ["direction", "threshold", "component", "n_nodes", "n_edges", "size", "p_fwe"]);
    assert_eq!(
        (components.rows.len(), &components.rows[0][..5]),
        (1, &["post>pre", "6", "1", "4", "3"].map(String::from)[..])
    );
    let above: f64 = Sheet::read(&scratch.path("out/edges.tsv")).numbers("t").iter().map(|t| t - 6.0).sum();
    assert!(
        (components.numbers("size")[0] - above).abs() < 1e-3
            && (components.numbers("p_fwe")[0] - 1.0 / 4096.0).abs() < 1e-9
    );
    assert_eq!(
        Sheet::read(&scratch.path("out/edgestats.tsv"))
            .numbers("p_threshold_free")
            .iter()
            .filter(|&&p| p < 0.001)
            .count(),
        3
    );

    scratch.ok("nbs in/table.csv none --paired ses=post,pre --nbs-threshold 900");
    assert!(
        Sheet::read(&scratch.path("none/components.tsv")).rows.is_empty()
            && scratch.text("none/nbs.html").contains("No edge is above")
    );
    Sheet::edit(&scratch.path("in/2pre.tsv"), |matrix| matrix.set("n1", 0, 0.9));
    scratch
        .run("nbs in/table.csv bad --paired ses=post,pre")
        .exits(1)
        .says("2pre.tsv is not symmetric: row 1, column 2");
}
