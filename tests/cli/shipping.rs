//! The files that are generated from the command line, and Slurm's scripts.

use std::fs;
use std::path::Path;

use crate::support::{Scratch, assert_same, finish};

/// `RESTMAP_UPDATE=1 cargo test generated` writes them again.
#[test]
fn generated_files_match_the_command_line() {
    let (scratch, root) = (Scratch::empty(), Path::new(env!("CARGO_MANIFEST_DIR")));
    for (file, arguments) in [
        ("boutiques.json", "describe boutiques"),
        ("docs/flags.md", "describe flags"),
        ("completions/restmap.bash", "completions bash"),
        ("completions/restmap.fish", "completions fish"),
        ("completions/_restmap", "completions zsh"),
    ] {
        let current = scratch.ok(arguments).stdout;
        if std::env::var_os("RESTMAP_UPDATE").is_some() {
            fs::write(root.join(file), &current).unwrap();
        }
        assert!(
            fs::read_to_string(root.join(file)).unwrap() == current,
            "{file} is out of date; run the test with RESTMAP_UPDATE=1"
        );
    }
    for file in ["CITATION.cff", "Dockerfile", "Singularity.def"] {
        assert!(
            fs::read_to_string(root.join(file)).unwrap().contains(env!("CARGO_PKG_VERSION")),
            "{file} names another version"
        );
    }
}

#[cfg(unix)]
#[test]
fn printed_scripts_run_as_they_are_and_keep_odd_paths_as_text() {
    let scratch = Scratch::study(3, 1);
    scratch.ok("bids direct participant --measures alff --band 0.02 0.09");
    let odd = "it's \"a\" $(touch hacked) `b` ; dir";
    let print = || {
        finish(
            scratch
                .command()
                .args(["slurm", "bids", odd])
                .args("--print --batch-size 2 --throttle 7 --measures alff --band 0.02 0.09".split(' ')),
        )
        .exits(0)
        .stdout
    };
    let printed = print();
    assert!(printed.contains("#SBATCH --array=0-1%7") && !scratch.path(odd).exists());
    let scripts: Vec<&str> = printed.split("#!/bin/bash").skip(1).collect();
    let run = |script: &str, task: &str| {
        finish(
            std::process::Command::new("bash")
                .args(["-c", script])
                .env("SLURM_ARRAY_TASK_ID", task)
                .current_dir(scratch.path("")),
        )
        .exits(0)
    };
    run(scripts[0], "0");
    assert!(print().contains("0) labels=('sub-03') ;;\nesac"), "only what is missing");
    run(scripts[0], "1");
    assert_same(&scratch.results("direct"), &scratch.results(odd));
    run(scripts[1], "");
    assert!(scratch.path(odd).join("group.html").exists() && !scratch.path("hacked").exists() && print().is_empty());
}
