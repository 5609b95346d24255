//! Who is in which group, from spreadsheets and from labels.

use std::fs;
use std::sync::LazyLock;

use crate::support::{Image, Scratch, Sheet, Snapshot};

/// Four subjects, with their maps in `out`, and their groups compared as a spreadsheet gives them: in Windows-1252,
/// without the leading zeros, in mixed case, and with a name that a spreadsheet or a browser would act on. What the
/// group level printed is in `log.txt`.
static FROM_SPREADSHEET: LazyLock<Snapshot> = LazyLock::new(|| {
    let scratch = Scratch::study(4, 1);
    scratch.ok("bids out participant --measures alff");
    scratch.write("people.csv", b"Subject;Group\r\n1;=<i>a\r\n2;b\xe9\r\n3;=<I>A\r\n4;b\xe9\r\n");
    let log = scratch.ok("bids out group --participants people.csv --group-by group").stderr;
    scratch.write("log.txt", log);
    scratch.snapshot()
});

#[test]
fn what_was_guessed_about_a_spreadsheet_is_said() {
    let log = FROM_SPREADSHEET.restore().text("log.txt");
    for guess in ["Windows-1252", "other leading zeros", "was taken as"] {
        assert!(log.contains(guess), "no `{guess}` in:\n{log}");
    }
}

#[test]
fn the_names_of_groups_stay_text() {
    let scratch = FROM_SPREADSHEET.restore();
    let quality = Sheet::read(&scratch.path("out/group/qc.tsv"));
    assert_eq!(quality.texts("group"), ["'=<i>a", "bé", "'=<i>a", "bé"]);
    assert!(!scratch.text("out/group.html").contains("<i>"));
    assert_eq!(scratch.count("out", "contrast-iAVsb_meas-malff_stat-t_"), 2, "a map and its sidecar");
}

#[test]
fn a_composed_and_a_combining_accent_make_one_group() {
    let scratch = FROM_SPREADSHEET.restore();
    scratch.write("people.csv", "Subject;Group\n1;a\n2;b\u{e9}\n3;a\n4;be\u{301}\n");
    scratch.ok("bids out group --participants people.csv --group-by group --corrections fdr").says("was taken as");
}

#[test]
fn groups_from_the_subjects_labels_give_the_same_map_as_from_a_table() {
    let scratch = FROM_SPREADSHEET.restore();
    for (old, new) in [("sub-01", "sub-CTL1"), ("sub-02", "sub-STZ2"), ("sub-03", "sub-CTL3"), ("sub-04", "sub-STZ4")] {
        for file in scratch.files("bids").iter().filter(|file| file.starts_with(old)) {
            let content = fs::read(scratch.path("bids").join(file)).unwrap();
            scratch.write(&format!("rats/{}", file.replace(old, new)), content);
        }
    }
    scratch.ok("rats named participant --measures alff");
    scratch.run("rats named group --group-by group").exits(1).says("--group-pattern");
    scratch.ok("rats named group --group-pattern ^(CTL|STZ)");

    let from_labels = Image::read(&scratch.find("named", "contrast-CTLVsSTZ_meas-malff_stat-t_ .nii.gz"));
    let from_table = Image::read(&scratch.find("out", "contrast-iAVsb_meas-malff_stat-t_ .nii.gz"));
    assert!(from_labels.distance(&from_table) < 1e-3);
}
