//! Batch scripts. Each carries its settings in itself, and every name and path in it is quoted.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::{LOGS, Settings};

/// What one job is expected to need.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    pub(super) bytes: usize,
    pub(super) seconds: f64,
}

/// Text as one word of the shell.
fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}

fn word(path: &Path) -> Result<String> {
    Ok(quoted(path.to_str().with_context(|| format!("the path {} is not valid Unicode", path.display()))?))
}

/// The start of the command line: this binary, or the image with the folders that it needs.
fn launcher(settings: &Settings, datasets: &[PathBuf]) -> Result<String> {
    let Some(sif) = &settings.sif else {
        return word(&std::env::current_exe().context("cannot find this program's own path")?);
    };
    let (source, work_dir) = (&settings.participant.source, &settings.participant.resources.work_dir);
    let folder = |path: &PathBuf| if path.is_dir() { path.clone() } else { path.parent().unwrap_or(path).to_owned() };
    let mut read: Vec<PathBuf> =
        [&source.bids_dir].into_iter().chain(datasets).chain(&settings.inputs).map(folder).collect();
    read.sort();
    read.dedup_by(|inner, outer| inner.starts_with(outer));
    let written: Vec<&PathBuf> = [&source.output_dir].into_iter().chain(work_dir).collect();
    read.retain(|path| !written.iter().any(|folder| path.starts_with(folder)));
    let mut line = String::from(r#""$(command -v apptainer || command -v singularity)" exec --cleanenv --containall"#);
    for (path, mode) in read.iter().map(|path| (path, ",ro")).chain(written.into_iter().map(|path| (path, ""))) {
        // Unlike --bind, --mount reads CSV, so a path may hold commas and colons.
        let path = path.display().to_string().replace('"', "\"\"");
        line += &format!(
            " \\\n    --mount {}",
            quoted(&format!("type=bind,\"source={path}\",\"destination={path}\"{mode}"))
        );
    }
    Ok(format!("{line} \\\n    {} /usr/local/bin/restmap", word(sif)?))
}

fn script(
    settings: &Settings,
    datasets: &[PathBuf],
    directives: &str,
    demand: Demand,
    replay: &str,
    level: &str,
    choice: [&str; 2],
) -> Result<String> {
    let (source, resources) = (&settings.participant.source, &settings.participant.resources);
    let megabytes = if resources.memory_is_stated { resources.memory_bytes } else { demand.bytes.max(200_000_000) }
        .div_ceil(1_000_000);
    // Shared nodes and network file systems are slower than the machine that the estimates were made on.
    let minutes = 10 + (4.0 * demand.seconds / 60.0) as usize;
    let folders: Vec<PathBuf> = [source.output_dir.join(LOGS)].into_iter().chain(resources.work_dir.clone()).collect();
    let mut flags = format!(
        "--nprocs \"${{SLURM_CPUS_PER_TASK:-{}}}\" --mem-mb \"$((${{SLURM_MEM_PER_NODE:-{}}} * 4 / 5))\"",
        resources.threads,
        megabytes * 5 / 4 + 2
    );
    if let Some(folder) = &resources.work_dir {
        flags += &format!(" --work-dir {}", word(folder)?);
    }
    if settings.participant.overwrite {
        flags += " --overwrite";
    }
    Ok(format!(
        "#!/bin/bash\n{directives}#SBATCH --cpus-per-task={}\n#SBATCH --mem={}M\n#SBATCH --time={minutes}\nset -euo pipefail\n{}\
         mkdir -p {}\nsettings=$(mktemp {}/settings.XXXXXX)\ntrap 'rm -f \"$settings\"' EXIT\nprintf %s {} >\"$settings\"\n\
         {} \\\n    {} {} {level} --config \"$settings\" \\\n    {flags}{}\n",
        resources.threads,
        megabytes * 5 / 4 + 2,
        choice[0],
        folders.iter().map(|folder| word(folder)).collect::<Result<Vec<_>>>()?.join(" "),
        word(&folders[0])?,
        quoted(replay),
        launcher(settings, datasets)?,
        word(&source.bids_dir)?,
        word(&source.output_dir)?,
        choice[1],
    ))
}

pub(super) fn participants(
    settings: &Settings,
    datasets: &[PathBuf],
    name: &str,
    tasks: &[Vec<String>],
    demand: Demand,
) -> Result<String> {
    let directives =
        format!("#SBATCH --job-name={name}\n#SBATCH --array=0-{}%{}\n", tasks.len() - 1, settings.throttle);
    let case = |(index, labels): (usize, &Vec<String>)| {
        format!(
            "    {index}) labels=({}) ;;\n",
            labels.iter().map(|label| quoted(&format!("sub-{label}"))).collect::<Vec<_>>().join(" ")
        )
    };
    let choice =
        format!("case $SLURM_ARRAY_TASK_ID in\n{}esac\n", tasks.iter().enumerate().map(case).collect::<String>());
    script(
        settings,
        datasets,
        &directives,
        demand,
        &settings.participant.replay,
        "participant",
        [&choice, " --participant-label \"${labels[@]}\""],
    )
}

pub(super) fn group(
    settings: &Settings,
    datasets: &[PathBuf],
    name: &str,
    replay: &str,
    demand: Demand,
) -> Result<String> {
    script(settings, datasets, &format!("#SBATCH --job-name={name}\n"), demand, replay, "group", ["", ""])
}
