//! The folders of the Human Connectome Project's minimal preprocessing.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::dataset::children;
use super::discover::for_subjects;
use super::name::{Entities, to_label};
use super::run::{ConfoundFile, Found, Run};
use super::selection::Selection;
use crate::confounds::MotionFormat;
use crate::file_name;

const RESULTS: &str = "MNINonLinear/Results";

/// The subjects' folders in `root`, or `root` itself if it is one; none if the layout is another.
pub fn subjects(root: &Path) -> Result<Vec<PathBuf>> {
    let mut folders = children(root)?;
    folders.push(root.to_owned());
    folders.retain(|folder| folder.join(RESULTS).is_dir());
    Ok(folders)
}

/// `rfMRI_REST1_LR` becomes `task-rest_dir-LR_run-1`, and `rfMRI_REST2_7T_AP` has `acq-7T` too.
fn entities(subject: &str, folder: &str) -> Option<Entities> {
    let ["rfMRI" | "tfMRI", task, ref middle @ .., direction @ ("LR" | "RL" | "AP" | "PA")] =
        folder.split('_').collect::<Vec<_>>()[..]
    else {
        return None;
    };
    let name = task.trim_end_matches(|c: char| c.is_ascii_digit());
    let parts = [
        ("task", name.to_lowercase()),
        ("acq", middle.concat()),
        ("dir", direction.into()),
        ("run", task[name.len()..].into()),
    ];
    let start = Entities::default().with("sub", subject);
    let entities = parts
        .iter()
        .filter(|(_, value)| !value.is_empty())
        .fold(start, |entities, (key, value)| entities.with(key, &to_label(value)));
    Some(entities.with("space", "MNI152NLin6Asym"))
}

pub fn runs(folders: &[PathBuf], selection: &Selection) -> Result<Found> {
    let labels: Vec<String> = folders.iter().map(|folder| to_label(&file_name(folder))).collect();
    for_subjects(&labels, selection, |subject, found| {
        let mut seen = Vec::new();
        for (root, _) in folders.iter().zip(&labels).filter(|(_, label)| *label == subject) {
            for folder in children(&root.join(RESULTS))? {
                let name = file_name(&folder);
                let Some(entities) = entities(subject, &name) else { continue };
                seen.push(entities.clone());
                if selection.admits_scan(&entities, &[]) {
                    let is_there = |path: &PathBuf| path.exists() || path.is_symlink();
                    let masks = [
                        "brainmask_fs.2.nii.gz",
                        "brainmask_fs.1.60.nii.gz",
                        "../../brainmask_fs.2.nii.gz",
                        "../../brainmask_fs.nii.gz",
                    ];
                    let motion = Some(folder.join("Movement_Regressors.txt")).filter(is_there);
                    found.runs.push(Run {
                        scan: vec![folder.join(format!("{name}.nii.gz"))],
                        mask: masks.into_iter().map(|mask| folder.join(mask)).find(is_there),
                        confounds: motion.map(|path| ConfoundFile {
                            path,
                            format: MotionFormat::Hcp,
                            sidecars: Vec::new(),
                        }),
                        entities,
                        ..Run::default()
                    });
                }
            }
        }
        Ok(seen)
    })
}
