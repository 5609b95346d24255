//! One study in every format of `restmap nbs`. `tests/formats/make.py` wrote the files, and the t that SciPy finds.

use std::path::Path;

use crate::support::{Scratch, Sheet, Snapshot, json};

const SUBJECTS: usize = 6;
const FRAMES: usize = 14;

fn fixtures() -> Scratch {
    Snapshot::of(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats")).restore()
}

/// Writes `study.csv` with the cell of each subject, who count from 1.
fn list(scratch: &Scratch, cell: impl Fn(usize) -> String) {
    let row = |number| format!("0{number},{},{}\n", if number <= SUBJECTS / 2 { "a" } else { "b" }, cell(number));
    scratch.write("study.csv", format!("participant_id,group,matrix\n{}", String::from_iter((1..=SUBJECTS).map(row))));
}

/// Gives each subject a text file, made of the lines of its series.
fn write_series(scratch: &Scratch, text: impl Fn(usize, &[&str]) -> String) {
    let all = scratch.text("series.tsv");
    let lines = Vec::from_iter(all.lines().skip(1));
    for (number, frames) in (1..).zip(lines.chunks(FRAMES)) {
        scratch.write(&format!("{number}.txt"), text(number, frames));
    }
    list(scratch, |number| format!("{number}.txt"));
}

#[track_caller]
fn assert_as_scipy(scratch: &Scratch, column: &str, first_node: &str) {
    let edges = Sheet::read(&scratch.path("out/edgestats.tsv"));
    let expected = Sheet::read(&scratch.path("expected.tsv")).numbers(column);
    let t = edges.numbers("t");
    assert!(t.len() == expected.len() && t.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-4), "{t:?}");
    assert_eq!(edges.texts("node_a")[0], first_node);
}

#[test]
fn every_stack_gives_what_scipy_gives_also_without_one_of_its_rows() {
    let scratch = fixtures();
    scratch.write("exclude.txt", "2\n");
    for (cell, flag, first_node, said) in [
        ("nilearn.npy", " --fisher-z", "1", "joined by order"),
        ("toolbox.mat", " --fisher-z", "1", "`Mat` was read"),
        ("named.npz", " --fisher-z", "PCC", "by the names in `subjects`"),
        ("two.mat:z", "", "1", "joined by order"),
        ("conn.mat", "", "PCC", "left out: Grey Matter"),
    ] {
        list(&scratch, |_| cell.into());
        scratch.ok(&format!("nbs study.csv out{flag}")).says(said);
        assert_as_scipy(&scratch, "all", first_node);
        assert!(json(&scratch.path("out/edgestats.json"))["SourceRemarks"].to_string().contains(said));
        scratch.ok(&format!("nbs study.csv out --exclude exclude.txt{flag}")).says("was taken for sub-02");
        assert_as_scipy(&scratch, "without_second", first_node);
    }
    assert!(scratch.text("out/nbs.html").contains("joined by order"));
}

#[test]
fn a_cell_can_name_its_layer() {
    let scratch = fixtures();
    list(&scratch, |number| format!("two.mat:z:{}", SUBJECTS + 1 - number));
    scratch.ok("nbs study.csv out --groups b a");
    assert_as_scipy(&scratch, "all", "1");
    assert_eq!(json(&scratch.path("out/edgestats.json"))["Sources"][5], "two.mat:z:6");

    for (layers, said) in [
        ([":0", ":1", ":2", ":3", ":4", ":5"], "count the layers from 1"),
        ([":2", ":3", ":4", ":5", ":6", ":7"], "beyond the 6"),
        ([":1", ":2", ":3", ":4", ":5", ":5"], "nilearn.npy:5 a second time"),
        ([":1", "", "", "", "", ""], "in all or in none"),
    ] {
        list(&scratch, |number| format!("nilearn.npy{}", layers[number - 1]));
        scratch.run("nbs study.csv out").exits(1).says(said);
    }
}

#[test]
fn what_could_be_joined_wrongly_is_refused() {
    let scratch = fixtures();
    list(&scratch, |number| if number == 1 { "toolbox.mat:1" } else { "nilearn.npy" }.into());
    scratch.run("nbs study.csv out").exits(1).says("has 6 matrices, but is named in 5 rows");
    list(&scratch, |_| "two.mat".into());
    scratch.run("nbs study.csv out").exits(1).says("`r` (4×4×6) and `z` (4×4×6)");
    list(&scratch, |_| "conn.mat".into());
    scratch.run("nbs study.csv out --fisher-z").exits(1).says("Fisher's z already");
    list(&scratch, |_| "named.npz".into());
    scratch.write("study.csv", scratch.text("study.csv").replace("06,", "07,"));
    scratch.run("nbs study.csv out").exits(1).says("another order than the table");
}

#[test]
fn workbooks_serve_as_tables_and_as_matrices() {
    let scratch = fixtures();
    scratch.run("nbs study.xlsx out").exits(1).says("to mix series with matrices of r, give --fisher-z");
    scratch.ok("nbs study.xlsx out --fisher-z").says("the first sheet, `People`, was read, and not `Notes`");
    assert_as_scipy(&scratch, "all", "PCC");

    list(&scratch, |_| "nilearn.npy".into());
    std::fs::copy(scratch.path("study.xlsx"), scratch.path("misnamed.csv")).unwrap();
    scratch.ok("nbs study.csv out --fisher-z --participants misnamed.csv").says("1 for sub-01");
    assert_as_scipy(&scratch, "all", "1");
    scratch.run("nbs study.csv out --exclude study.xlsx").says("sub-06 was left out");
}

#[test]
fn every_way_of_saving_series_gives_what_scipy_gives() {
    let scratch = fixtures();
    let with_lead = |frames: &[&str], lead: fn(usize) -> String| {
        String::from_iter(frames.iter().enumerate().map(|(frame, line)| format!("{}\t{line}\n", lead(frame))))
    };
    let censored = "n/a\tn/a\tn/a\tn/a\n".repeat(3);
    for (style, first_node) in [("bare", "1"), ("xcp", "PCC"), ("abide", "17"), ("pandas", "1"), ("afni", "Mean_1")] {
        write_series(&scratch, |_, frames| match style {
            "xcp" => format!("PCC\tmPFC\tAG\tV1\n{censored}{}", frames.join("\n")),
            "abide" => format!("#17\t#53\t#4\t#9\n{}", frames.join("\n")),
            "pandas" => format!("\t0\t1\t2\t3\n{}", with_lead(frames, |frame| frame.to_string())),
            "afni" => {
                let body = with_lead(frames, |frame| format!("rest.nii\t{frame}[?]"));
                format!("File\tSub-brick\tMean_1\tMean_2\tMean_3\tMean_4\n{body}")
            }
            _ => frames.join("\n"),
        });
        scratch.ok("nbs study.csv out").says("the series have 14 frames");
        assert_as_scipy(&scratch, "all", first_node);
    }
    assert!(scratch.text("out/nbs.html").contains("Time series were correlated"));

    list(&scratch, |number| format!("series.mat:s{number}"));
    scratch.ok("nbs study.csv out").says("the 4 columns were taken as the regions");
    assert_as_scipy(&scratch, "all", "1");
    list(&scratch, |number| format!("series_in_rows.npz:s{number}"));
    scratch.run("nbs study.csv out").exits(1).says("either its 4 rows or its 14 columns");
    scratch.ok("nbs study.csv out --regions-in rows");
    assert_as_scipy(&scratch, "all", "1");
    scratch.write("nodes.tsv", "name\nA\nB\nC\nD\n");
    scratch.ok("nbs study.csv out").says("the rows are the regions");
    assert_as_scipy(&scratch, "all", "A");
}

#[test]
fn flat_regions_and_unequal_lengths_are_named() {
    let scratch = fixtures();
    write_series(&scratch, |number, frames| {
        let length = if number <= SUBJECTS / 2 { FRAMES } else { FRAMES - 2 };
        String::from_iter(frames[..length].iter().map(|line| format!("{line}\t5\n")))
    });
    let ran = scratch.ok("nbs study.csv out").says("only their number is the same in all files");
    ran.says("flat or missing have no correlations: 5").says("their length goes with what is tested");

    // With a region more in one file, it is the rows whose number is the same in all.
    write_series(&scratch, |number, frames| {
        let extra = if number == 1 { "\t5" } else { "" };
        String::from_iter(frames.iter().map(|line| format!("{line}{extra}\n")))
    });
    scratch.run("nbs study.csv out").exits(1).says("--regions-in columns");
}

#[test]
fn numbers_before_rows_and_clocks_beside_columns_are_no_signal() {
    let scratch = fixtures();
    let codes = ["2001", "2002", "2101", "2102"];
    write_series(&scratch, |number, frames| {
        let cells = |region: usize| Vec::from_iter(frames.iter().map(|frame| frame.split('\t').nth(region).unwrap()));
        let mut lines = Vec::from_iter((0..4).map(|region| format!("{},{}", codes[region], cells(region).join(","))));
        lines.rotate_left((number - 1) % 4);
        lines.join("\n")
    });
    scratch.ok("nbs study.csv out --regions-in rows");
    assert_as_scipy(&scratch, "all", "2001");

    write_series(&scratch, |_, frames| {
        let lines = frames.iter().zip(0..).map(|(frame, number)| format!("{number}\t{frame}\t{}\n", 2 * number));
        format!("\ta\tb\tc\td\ttime\n{}", String::from_iter(lines))
    });
    scratch.ok("nbs study.csv out").says("`time` only rises");
    assert_as_scipy(&scratch, "all", "a");
}

#[cfg(target_os = "linux")]
#[test]
fn networks_that_cannot_fit_into_the_memory_are_refused_with_the_amount() {
    use std::process::Command;

    use crate::support::{binary, finish};

    let scratch = Scratch::empty();
    let frame =
        |frame: usize| Vec::from_iter((0..5000).map(|region| ((frame * 7 + region * region) as f64).sin().to_string()));
    scratch.write("wide.txt", Vec::from_iter((0..FRAMES).map(|number| frame(number).join(" "))).join("\n"));
    let rows = (0..40).map(|subject| format!("{subject},wide.txt\n"));
    scratch.write("study.csv", format!("participant_id,matrix\n{}", String::from_iter(rows)));
    let mut limited = Command::new("sh");
    limited.args(["-c", "ulimit -v 4000000; exec \"$0\" nbs study.csv out --regions-in columns --nprocs 2", &binary()]);
    finish(limited.current_dir(scratch.path(""))).exits(1).says("40 matrices of the 5000 nodes").says("need 12000 MB");
}
