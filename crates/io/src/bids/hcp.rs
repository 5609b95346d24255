//! The folders of the Human Connectome Project's minimal preprocessing.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::dataset::children;
use super::name::{Entities, to_label};
use super::run::{ConfoundFile, Found, Run};
use super::selection::Selection;
use super::subjects::for_subjects;
use crate::confounds::MotionFormat;
use crate::file_name;

/// Where a subject's runs lie, each in a folder of its name.
const RESULTS: &str = "MNINonLinear/Results";
/// The brain masks, seen from a run's folder: the run's at 2 or 1.6 mm, and else the subject's.
const MASKS: [&str; 4] =
    ["brainmask_fs.2.nii.gz", "brainmask_fs.1.60.nii.gz", "../../brainmask_fs.2.nii.gz", "../../brainmask_fs.nii.gz"];

/// The subjects' folders in `root`, or `root` itself if it is one; none if the layout is another.
pub fn subjects(root: &Path) -> Result<Vec<PathBuf>> {
    let mut folders = children(root)?;
    folders.push(root.to_owned());
    folders.retain(|folder| folder.join(RESULTS).is_dir());
    Ok(folders)
}

/// The selected runs in the folders that [`subjects`] gave.
pub fn runs(folders: &[PathBuf], selection: &Selection) -> Result<Found> {
    let labels: Vec<String> = folders.iter().map(|folder| subject_label(folder)).collect();
    for_subjects(&labels, selection, |subject, found| {
        let mut scans = Vec::new();
        for subject_folder in folders.iter().filter(|folder| subject_label(folder) == subject) {
            for run_folder in children(&subject_folder.join(RESULTS))? {
                let Some(entities) = entities(subject, &file_name(&run_folder)) else { continue };
                if selection.admits_scan(&entities, &[]) {
                    found.runs.push(run_in(&run_folder, &entities));
                }
                scans.push(entities);
            }
        }
        Ok(scans)
    })
}

fn subject_label(folder: &Path) -> String {
    to_label(&file_name(folder))
}

/// `rfMRI_REST1_LR` becomes `task-rest_dir-LR_run-1`, and `rfMRI_REST2_7T_AP` has `acq-7T` too.
fn entities(subject: &str, run_folder: &str) -> Option<Entities> {
    let words: Vec<&str> = run_folder.split('_').collect();
    let ["rfMRI" | "tfMRI", numbered_task, ref acquisition @ .., direction @ ("LR" | "RL" | "AP" | "PA")] = words[..]
    else {
        return None;
    };
    let task = numbered_task.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let run = &numbered_task[task.len()..];

    let mut entities = Entities::default().with("sub", subject);
    for (key, value) in
        [("task", task.to_lowercase().as_str()), ("acq", &acquisition.concat()), ("dir", direction), ("run", run)]
    {
        if !value.is_empty() {
            entities = entities.with(key, &to_label(value));
        }
    }
    Some(entities.with("space", "MNI152NLin6Asym"))
}

fn run_in(folder: &Path, entities: &Entities) -> Run {
    let mut run = Run {
        entities: entities.clone(),
        scan: vec![folder.join(format!("{}.nii.gz", file_name(folder)))],
        mask: MASKS.iter().map(|mask| folder.join(mask)).find(|mask| is_listed(mask)),
        ..Run::default()
    };
    let motion = folder.join("Movement_Regressors.txt");
    if is_listed(&motion) {
        run.confounds = Some(ConfoundFile { path: motion, format: MotionFormat::Hcp, sidecars: Vec::new() });
    }
    run
}

/// A broken link counts, so that a file which has not been fetched is reported and not silently done without.
fn is_listed(path: &Path) -> bool {
    path.exists() || path.is_symlink()
}
