//! The files that are generated from the command line, and Slurm's scripts.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::support::Scratch;

fn in_repository(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(file)
}

/// `RESTMAP_UPDATE=1 cargo test generated` writes them again.
#[test]
fn generated_files_match_the_command_line() {
    let scratch = Scratch::empty();
    for (file, arguments) in [
        ("boutiques.json", "describe boutiques"),
        ("docs/flags.md", "describe flags"),
        ("docs/registry.md", "describe registry"),
        ("completions/restmap.bash", "completions bash"),
        ("completions/restmap.fish", "completions fish"),
        ("completions/_restmap", "completions zsh"),
    ] {
        let current = scratch.ok(arguments).stdout;
        if env::var_os("RESTMAP_UPDATE").is_some() {
            fs::write(in_repository(file), &current).unwrap();
        }
        let committed = fs::read_to_string(in_repository(file)).unwrap();
        assert!(committed == current, "{file} is out of date; run the test with RESTMAP_UPDATE=1");
    }
}

#[test]
fn the_citation_and_the_containers_name_this_version() {
    for file in ["CITATION.cff", "Dockerfile", "Singularity.def"] {
        let text = fs::read_to_string(in_repository(file)).unwrap();
        assert!(text.contains(env!("CARGO_PKG_VERSION")), "{file} names another version");
    }
}

#[cfg(unix)]
mod slurm {
    use std::process::Command;

    use crate::support::{Scratch, assert_same, finish};

    const SETTINGS: &str = "--measures alff --band 0.02 0.09";

    /// An output folder whose name a shell would take apart, and run in part, unless it is quoted well.
    const ODD_FOLDER: &str = "it's \"a\" $(touch hacked) `b` ; dir";

    fn print_scripts(scratch: &Scratch) -> String {
        let mut command = scratch.command();
        command.args(["slurm", "bids", ODD_FOLDER, "--print", "--batch-size", "2", "--throttle", "7"]);
        command.args(SETTINGS.split(' '));
        finish(&mut command).exits(0).stdout
    }

    /// Runs a script as Slurm would for this task of an array.
    #[track_caller]
    fn run_script(scratch: &Scratch, script: &str, task: &str) {
        let mut command = Command::new("bash");
        command.args(["-c", script]).env("SLURM_ARRAY_TASK_ID", task).current_dir(scratch.path(""));
        finish(&mut command).exits(0);
    }

    #[test]
    fn printed_scripts_run_as_they_are_and_keep_odd_paths_as_text() {
        let scratch = Scratch::study(3, 1);
        scratch.ok(&format!("bids direct participant {SETTINGS}"));

        let printed = print_scripts(&scratch);
        assert!(printed.contains("#SBATCH --array=0-1%7"));
        assert!(!scratch.path(ODD_FOLDER).exists(), "printing writes nothing");
        let mut scripts = printed.split("#!/bin/bash").skip(1);
        let participants = scripts.next().unwrap();
        let group = scripts.next().unwrap();

        run_script(&scratch, participants, "0");
        assert!(print_scripts(&scratch).contains("0) labels=('sub-03') ;;\nesac"), "only what is missing");
        run_script(&scratch, participants, "1");
        assert_same(&scratch.results("direct"), &scratch.results(ODD_FOLDER));

        run_script(&scratch, group, "");
        assert!(scratch.path(ODD_FOLDER).join("group.html").exists());
        assert!(!scratch.path("hacked").exists());
        assert!(print_scripts(&scratch).is_empty(), "nothing is left to do");
    }

    #[test]
    fn the_group_job_needs_no_recipe_file_and_a_wrong_column_is_named_at_once() {
        let scratch = Scratch::study(2, 1);
        scratch.write("mine.toml", "smooth_fwhm_mm = 9");
        let flags = "--print --batch-size 2 --pipeline mine.toml --bands slow4 --measures falff";
        scratch
            .ok(&format!("slurm bids out {flags} --group-by grup"))
            .says("the group level will fail")
            .says("`group`");
        let printed = scratch.ok(&format!("slurm bids out {flags}")).stdout;
        std::fs::remove_file(scratch.path("mine.toml")).unwrap();
        for script in printed.split("#!/bin/bash").skip(1) {
            run_script(&scratch, script, "0");
        }
        assert_eq!(scratch.count("out/group", "meas-falff_ stat-t_ .nii.gz"), 2);
    }
}
