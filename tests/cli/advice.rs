//! Nothing is accepted and then ignored in silence, and advice names the true cause.

use std::fs;

use crate::support::{Image, Scratch};

#[test]
fn a_flag_without_effect_is_named_unless_it_comes_from_a_settings_file() {
    let scratch = Scratch::study(2, 1);
    let flags =
        "--measures alff --pipeline none --smooth-fwhm 4 --retroicor --n-permutations 5 --seed PCC --ica-threshold 9";
    scratch
        .ok(&format!("bids out participant {flags}"))
        .says("warning: --n-permutations has no effect at the participant level")
        .says("warning: --seed has no effect with these --measures")
        .says("warning: --ica-threshold has no effect with this --pipeline");
    scratch
        .ok(&format!("bids out group {flags}"))
        .says("warning: --smooth-fwhm, --retroicor, --ica-threshold and --seed have no effect at the group level");
    let replayed = scratch.ok("bids out group --config out/logs/settings-group.toml --fd-threshold 1");
    assert_eq!(replayed.stderr.matches("no effect").count(), 1);
    replayed.says("warning: --fd-threshold has no effect");
}

#[test]
fn a_flag_that_the_data_or_other_flags_leave_without_effect_is_named() {
    let scratch = Scratch::study(4, 1);
    scratch.ok("bids out participant --measures alff matrix --pipeline none");
    scratch.write("tpl.nii", Image::read(&scratch.find("bids", "sub-01 label-GM .nii.gz")).bytes());
    let participant = "bids out participant --dry-run";
    let group = "bids out group --dry-run";
    let slurm = "slurm bids out --print";
    for (command, idle, idle_with, used_with) in [
        (participant, "--smooth-fwhm 4", "--measures reho", "--measures reho seed"),
        (participant, "--fd-threshold 1", "--measures alff", "--measures alff reho"),
        (participant, "--fd-threshold 1", "--phase-control --measures falff", "--measures matrix"),
        (participant, "--fd-threshold 1", "--measures hfalff", "--measures seed"),
        (participant, "--random-seed 1", "--measures alff", "--phase-control"),
        (group, "--nbs-size intensity", "--measures alff", "--maps matrix"),
        (group, "--corrections fdr", "--maps matrix", "--maps malff"),
        (group, "--atlas power264", "--maps matrix", "--maps malff"),
        (group, "--cluster-p 0.01", "--corrections max", "--corrections cluster"),
        (group, "--n-permutations 9", "--maps malff --corrections fdr", "--corrections fdr"),
        (group, "--participants bids/participants.tsv", "--covariates mean_fd", "--covariates age"),
        (slurm, "--welch", "--no-group", "--measures alff"),
        (slurm, "--nbs-threshold 2", "--measures alff", "--measures matrix"),
        (slurm, "--atlas power264", "--measures alff --no-group", "--measures alff"),
    ] {
        let flag = idle.split(' ').next().unwrap();
        scratch.ok(&format!("{command} {idle} {idle_with}")).says(&format!("warning: {flag} has no effect"));
        let said = scratch.ok(&format!("{command} {idle} {used_with}")).stderr;
        assert!(!said.contains("no effect"), "{said}");
    }
    for (command, warning) in [
        (format!("{participant} --template tpl.nii"), "--template has no effect"),
        (format!("{slurm} --slice-order ascending"), "--slice-order has no effect without --preprocess"),
        (format!("{group} --mem-mb 900"), "--mem-mb has no effect"),
        (format!("{group} --measures alff reho"), "--measures names reho, of which no results"),
        (
            "bids out participant --reports-only --participant-label 01 --band 0.02 0.05".into(),
            ": --band has no effect",
        ),
    ] {
        scratch.ok(&command).says(warning);
    }
    let lesion = "bids/sourcedata/truth/group_effect.nii.gz";
    scratch.ok(&format!("lnm bids lnm --lesions {lesion} --n-permutations 9")).says("--n-permutations has no effect");
}

#[test]
fn an_empty_recipe_is_named() {
    let scratch = Scratch::study(1, 1);
    scratch.write("mine.toml", "# all is commented out\n");
    scratch.ok("bids out participant --pipeline mine.toml --dry-run").says("warning: the recipe mine.toml is empty");
}

#[test]
fn warnings_reach_the_console_when_the_call_fails_later() {
    let scratch = Scratch::study(2, 1);
    scratch.ok("bids out participant --measures alff --pipeline none");
    scratch.write("drop.txt", "sub-01\n");
    scratch.run("bids out group --exclude drop.txt").exits(1).says("warning: left out 1 run");

    fs::remove_file(scratch.find("bids", "sub-01 task-rest brain_mask.nii.gz")).unwrap();
    fs::remove_file(scratch.find("bids", "sub-01 timeseries.tsv")).unwrap();
    let failed = scratch.run("bids new participant --participant-label 01 --repetition-time 3").exits(1);
    failed.says("the repetition time was set to 3 s").says("the run has no brain mask");
}

#[test]
fn a_missing_scan_is_put_down_to_its_true_cause() {
    let scratch = Scratch::study(1, 1);
    let filtered = |query: &str| {
        scratch.write("filter.json", format!(r#"{{"bold": {query}}}"#));
        scratch.run("bids out participant --bids-filter-file filter.json").exits(1)
    };
    filtered(r#"{"desc": "smoothAROMAnonaggr"}"#).says("takes only desc-preproc scans");
    assert!(!filtered(r#"{"run": 2}"#).says("the values of `run` none").stderr.contains("--task-id"));

    let mut scan = scratch.find("bids", "preproc_bold.nii.gz");
    for (ending, cause) in [
        ("space-MNI152NLin6Asym_desc-smoothAROMAnonaggr_bold.nii.gz", "only desc-smoothAROMAnonaggr"),
        ("space-fsLR_den-91k_bold.dtseries.nii", "only surface data"),
    ] {
        let renamed = scan.with_file_name(format!("sub-01_task-rest_{ending}"));
        fs::rename(&scan, &renamed).unwrap();
        scan = renamed;
        assert!(!scratch.run("bids out participant").exits(1).says(cause).stderr.contains("--level"));
    }
}

#[test]
fn a_group_one_slip_away_from_a_named_one_is_named_with_its_subject() {
    let scratch = Scratch::empty();
    let mut table = String::from("participant_id,group,matrix\n");
    for (subject, group) in ["control", "control.", "control", "patient", "patient", "sibling"].iter().enumerate() {
        scratch.write(&format!("{subject}.txt"), format!("1 0.{subject}\n0.{subject} 1\n"));
        table += &format!("{subject},{group},{subject}.txt\n");
    }
    scratch.write("study.csv", table);
    let ran = scratch.ok("nbs study.csv out --groups patient control");
    assert_eq!(ran.stderr.matches("slip").count(), 1);
    ran.says("warning: the group `control.` of sub-1 is left out of the comparison; if it is a slip for `control`");
}
