//! Formulas, covariates from all tables, gaps and exchangeability, at the group level and in `restmap nbs`.

use std::sync::LazyLock;

use crate::support::{Image, Scratch, Sheet, Snapshot, json};

const QUICK: &str = "--n-permutations 20 --corrections max";

/// Ten subjects' ALFF in two sessions.
fn analysed() -> Scratch {
    static STUDY: LazyLock<Snapshot> = LazyLock::new(|| {
        let scratch = Scratch::study(10, 2);
        scratch.ok("bids out participant --measures alff");
        scratch.snapshot()
    });
    STUDY.restore()
}

fn map(scratch: &Scratch, contrast: &str, stat: &str) -> Image {
    Image::read(&scratch.find("out", &format!("group/task- contrast-{contrast}_meas-malff_stat-{stat}_ .nii.gz")))
}

fn own_map(scratch: &Scratch, subject: usize, session: usize) -> Vec<f32> {
    Image::read(&scratch.find("out", &format!("sub-{subject:02}_ses-{session} stat-malff .nii.gz"))).data
}

fn design(scratch: &Scratch, contrast: &str) -> Sheet {
    Sheet::read(&scratch.find("out", &format!("group/task- contrast-{contrast}_meas-malff_ designmatrix.tsv")))
}

/// The voxel in the middle of the mask's order.
fn some_voxel(scratch: &Scratch) -> usize {
    let mask = Image::read(&scratch.find("out/group", "cAsym_desc-default_mask.nii.gz")).data;
    let inside: Vec<usize> = (0..mask.len()).filter(|&voxel| mask[voxel] > 0.0).collect();
    inside[inside.len() / 2]
}

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values = Vec::from_iter(values);
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn the_flags_are_short_forms_of_a_formula() {
    let scratch = analysed();
    let group = format!("bids out group --maps malff {QUICK}");
    scratch.ok(&format!("{group} --groups control patient --covariates age"));
    scratch.ok(&format!("{group} --model group+age --test group --contrast flipped=group[patient]-group[control]"));
    let t = map(&scratch, "controlVspatient", "t");
    assert!(t.distance(&map(&scratch, "group", "t")) < 1e-5);
    let voxel = some_voxel(&scratch);
    assert!((t.data[voxel] + map(&scratch, "flipped", "t").data[voxel]).abs() < 1e-5);
    let effects = ["mean", "meanVsOne"].map(|contrast| map(&scratch, contrast, "effect").data[voxel]);
    assert!((effects[0] - effects[1] - 1.0).abs() < 1e-6);

    // NIfTI's code of a t, and its degrees of freedom.
    assert_eq!((t.bytes()[68], t.float(56)), (3, 7.0));
    let page = scratch.text("out/group.html");
    assert!(
        page.contains("Design matrix of")
            && page.contains("the mean at group patient, minus the mean at group control")
    );
    assert!(page.contains("Contrast meanVsOne"));
}

#[test]
fn a_random_intercept_takes_each_session_with_its_own_covariates() {
    let scratch = analysed();
    for subject in 1..=10 {
        let second = if subject == 4 { "n/a".into() } else { (10 + subject).to_string() };
        let table = format!("session_id\tmonths\nses-1\t0\nses-2\t{second}\n");
        scratch.write(&format!("bids/sub-{subject:02}/sub-{subject:02}_sessions.tsv"), table);
    }
    let group = format!("bids out group --maps malff {QUICK} --model group*months+(1|participant)");
    let printed = scratch.ok(&format!("{group} --dry-run")).stdout;
    assert!(printed.contains("10 subjects in 19 sessions") && printed.contains("contrast groupByMonths"), "{printed}");
    assert_eq!(scratch.count("out", "group/"), 0);

    scratch.ok(&group).says("left out, since `months` is empty: sub-04_ses-2");
    let design = design(&scratch, "groupByMonths");
    let months = design.numbers("months");
    assert_eq!((design.texts("row")[3], months[3] - months[2]), ("sub-02_ses-2", 12.0));
    assert!(scratch.text("out/group/qc.tsv").contains("`months` is empty"));
    let sidecar = json(&scratch.find("out/group", "contrast-months_ stat-df_ .json"));
    assert_eq!(sidecar["LeftOut"][0], "sub-04_ses-2: `months` is empty");
    assert!(scratch.text("out/logs/methods.md").contains("restricted maximum likelihood"));
}

#[test]
fn covariates_come_from_a_long_table_and_from_each_scans_row() {
    let scratch = analysed();
    let mut long = String::from("participant_id\tsession_id\tage\n");
    for subject in 1..=10 {
        for session in 1..=2 {
            long += &format!("{subject}\tses-{session}\t{}\n", subject * session);
            let stem = format!("sub-{subject:02}_ses-{session}");
            let rows = format!(
                "anat/{stem}_T1w.nii.gz\t99\nfunc/{stem}_task-rest_bold.nii.gz\t{}\n",
                subject * subject * session
            );
            scratch.write(
                &format!("bids/sub-{subject:02}/ses-{session}/{stem}_scans.tsv"),
                format!("filename\tsleep\n{rows}"),
            );
        }
    }
    scratch.write("long.tsv", long);
    scratch.ok(&format!(
        "bids out group --maps malff {QUICK} --session-label 2 --participants long.tsv --covariates age sleep"
    ));
    let design = design(&scratch, "sleep");
    assert_eq!([design.numbers("age")[0], design.numbers("sleep")[0]], [2.0 - 11.0, 2.0 - 77.0]);
}

#[test]
fn a_paired_test_is_adjusted_for_the_change_in_motion() {
    let scratch = analysed();
    scratch.ok(&format!("bids out group --maps malff {QUICK} --paired ses=2,1 --covariates mean_fd"));
    let voxel = some_voxel(&scratch);
    let fd = Sheet::read(&scratch.path("out/group/qc.tsv")).numbers("mean_fd");
    let x: Vec<f64> = fd.chunks(2).map(|pair| pair[1] - pair[0]).collect();
    let y = Vec::from_iter(
        (1..=10).map(|subject| f64::from(own_map(&scratch, subject, 2)[voxel] - own_map(&scratch, subject, 1)[voxel])),
    );
    let mean_x = mean(x.clone());
    let slope = mean(x.iter().zip(&y).map(|(x, y)| (x - mean_x) * y)) / mean(x.iter().map(|x| (x - mean_x).powi(2)));
    let at_no_change = mean(y) - slope * mean_x;
    assert!((f64::from(map(&scratch, "2Vs1", "effect").data[voxel]) - at_no_change).abs() < 1e-6);
    assert!(scratch.text("out/logs/methods.md").contains("adjusted for the change in mean_fd"));
}

#[test]
fn runs_are_weighted_by_their_degrees_of_freedom() {
    let scratch = analysed();
    // A jerk every eighth frame has those censored.
    Sheet::edit(&scratch.find("bids", "sub-01_ses-1 timeseries.tsv"), |table| {
        for row in (0..table.rows.len()).step_by(8) {
            table.set("trans_x", row, 2);
        }
    });
    scratch.ok("bids out participant --measures alff --participant-label 01");
    scratch.ok(&format!("bids out group --maps malff {QUICK} --weight-runs"));
    let voxel = some_voxel(&scratch);
    let dof = Sheet::read(&scratch.path("out/group/qc.tsv")).numbers("dof");
    let weighted = |(subject, dof): (usize, &[f64])| {
        let [first, second] = [1, 2].map(|session| f64::from(own_map(&scratch, subject, session)[voxel]));
        (dof[0] * first + dof[1] * second) / (dof[0] + dof[1])
    };
    let expected = mean((1..).zip(dof.chunks(2)).map(weighted));
    assert!((f64::from(map(&scratch, "mean", "effect").data[voxel]) - expected).abs() < 1e-6);
    assert!(dof[0] < dof[1] - 1.0, "{dof:?}");
}

#[test]
fn a_voxel_that_one_subject_lacks_is_tested_on_the_rest_unless_old_settings_are_repeated() {
    let scratch = analysed();
    let group = format!("bids out group --maps malff {QUICK} --session-label 1");
    scratch.ok(&group);
    let voxel = some_voxel(&scratch);
    let path = scratch.find("bids", "sub-03_ses-1 brain_mask.nii.gz");
    let mut mask = Image::read(&path);
    mask.data[voxel] = 0.0;
    mask.write(&path);
    scratch.ok("bids out participant --measures alff --participant-label 03");

    scratch.ok(&group).says("tested without the subjects that lack them");
    let others =
        (1..=10).filter(|&subject| subject != 3).map(|subject| f64::from(own_map(&scratch, subject, 1)[voxel]));
    assert!((f64::from(map(&scratch, "mean", "effect").data[voxel]) - mean(others)).abs() < 1e-6);
    assert_eq!(["n", "df"].map(|stat| map(&scratch, "mean", stat).data[voxel]), [9.0, 8.0]);

    scratch.write("old.toml", "format_version = 1\nrestmap_version = \"0.2.1\"\n");
    scratch.ok(&format!("{group} --config old.toml"));
    assert_eq!(map(&scratch, "mean", "t").data[voxel], 0.0);
    assert!(scratch.text("out/logs/settings-group.toml").contains("min_coverage = 1.0"));
}

#[test]
fn faults_of_a_design_are_found_before_anything_is_computed() {
    let scratch = analysed();
    Sheet::edit(&scratch.path("bids/participants.tsv"), |table| {
        table.header.push("ill".into());
        for row in &mut table.rows {
            row.push(u8::from(row.contains(&"patient".to_owned())).to_string());
        }
    });
    for (flags, code, message) in [
        ("--model group+*age", 2, "    group+*age\n          ^"),
        ("--model group --test age", 2, "no term of the model"),
        ("--model group --covariates age", 2, "short form"),
        ("--model ses+(1|participant) --paired ses=1,2", 2, "two ways"),
        ("--min-coverage 90", 2, "--min-coverage"),
        ("--model group+aeg", 1, "did you mean `age`"),
        ("--model group+age+ill", 1, "group and ill collide"),
        ("--model group*ses", 1, "add (1 | participant)"),
        ("--model run+(1|participant)", 1, "no scan has a `run`"),
        ("--model age+(1|participant) --session-label 1", 1, "needs repeated measures"),
        ("--model group --contrast x=group[patint]", 1, "did you mean `patient`"),
        ("--group-by group --blocks ill", 1, "--families ill"),
    ] {
        scratch.run(&format!("bids out group {flags}")).exits(code).says(message);
    }
    assert_eq!(scratch.count("out", "group/"), 0);
}

/// Twelve matrices of three nodes, in which the first edge differs between the groups by far more than chance.
fn matrices(cells: impl Fn(usize) -> String) -> Scratch {
    let scratch = Scratch::empty();
    let mut table = String::from("participant_id\tgroup\tmatrix\tsite\tiq\n");
    for subject in 0..12 {
        let [a, b, c] = [1.0, 2.0, 3.0].map(|edge| (edge * (subject * subject + 1) as f64).sin());
        let a = a + 10.0 * (subject % 2) as f64;
        scratch.write(&format!("{subject}.txt"), format!("0 {a} {b}\n{a} 0 {c}\n{b} {c} 0\n"));
        table += &format!("s{subject:02}\t{}\t{subject}.txt\t{}\n", ["x", "y"][subject % 2], cells(subject));
    }
    scratch.write("study.tsv", table);
    scratch
}

#[test]
fn blocks_and_families_limit_the_arrangements() {
    let scratch = matrices(|subject| format!("s{}\t{}", subject / 4, subject % 2 + 2 * (subject / 4)));
    let p = |flags: &str| {
        scratch.ok(&format!("nbs study.tsv out --nbs-size intensity {flags}"));
        let components = Sheet::read(&scratch.path("out/components.tsv"));
        ["p_fwe", "p_fwe_two_sided"].map(|column| components.numbers(column)[0].recip().round())
    };
    assert_eq!(p("--blocks site"), [216.0, 108.0]);
    assert_eq!(json(&scratch.path("out/components.json"))["Arrangements"], "all 216 permutations within site");
    assert_eq!(p("--families iq"), [20.0, 10.0]);
    assert_eq!(Sheet::read(&scratch.path("out/edgestats.tsv")).numbers("p_permutation")[0], 0.1);
}

#[test]
fn empty_cells_and_codes_leave_a_subject_out_by_name() {
    let iq = |subject: usize| ["-9999", "n/a"].get(subject).map_or((90 + subject).to_string(), |cell| cell.to_string());
    let scratch = matrices(|subject| format!("a\t{}", iq(subject)));
    let subjects = || Sheet::read(&scratch.path("out/edgestats.tsv")).numbers("n")[0];
    scratch.ok("nbs study.tsv out --covariates iq").says("`iq` is -9999 for sub-s00").says("`iq` is empty: sub-s01");
    assert_eq!(subjects(), 11.0);
    scratch.ok("nbs study.tsv out --covariates iq --missing-values -9999").says("`iq` is empty: sub-s00 and sub-s01");
    assert_eq!(subjects(), 10.0);
}

#[test]
fn a_flat_region_costs_only_its_subject() {
    let scratch = matrices(|_| "a\t1".into());
    scratch.write("5.txt", "0 10 nan\n10 0 nan\nnan nan nan\n");
    scratch.ok("nbs study.tsv out --model group").says("sub-s05 (node 3)");
    let edges = Sheet::read(&scratch.path("out/contrast-group_edgestats.tsv"));
    assert_eq!([edges.numbers("n"), edges.numbers("df")], [[12.0, 11.0, 11.0], [10.0, 9.0, 9.0]]);
    scratch.ok("nbs study.tsv out --model group --min-coverage 1").says("2 of 3 edges");
}

#[test]
fn slips_in_a_table_of_sessions_are_named() {
    let scratch = matrices(|_| "a\t1".into());
    let mut table = String::from("participant_id\tses\t年齢\tmatrix\n");
    for row in 0..12 {
        let session = format!("{}{}", if row < 2 { "0" } else { "" }, row % 2 + 1);
        table += &format!("s{}\t{session}\t{}\t{row}.txt\n", row / 2, 30 + row / 2 + usize::from(row == 3));
    }
    scratch.write("study.tsv", table);
    scratch
        .ok("nbs study.tsv out --paired ses=2,1 --covariates 年齢")
        .says("without sub-s0")
        .says("changes only in sub-s1");
    assert_eq!(
        json(&scratch.path("out/contrast-2Vs1ByTerm1_edgestats.json"))["LeftOut"][0],
        "sub-s0: a paired condition is missing"
    );
    scratch.ok("nbs study.tsv out --model ses+(1|participant) --dry-run").says("`01` and `1` are different levels");
}
