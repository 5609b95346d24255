//! Replaying settings where the files of their seeds, atlases and regions are gone or have changed.
//!
//! Saved settings list the files behind each of those arguments with their checksums, and the output folder has a copy
//! of each. Where the files are not as they were, the argument is read from its copies, under their old names.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use restmap_io::{checksum, file_name};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::file::absolute;
use super::image_argument::ImageArgument;
use super::{Study, rois};
use crate::store::record::stays_inside;
use crate::store::settings::COPIES;

/// The files behind one argument, as the settings file lists them under `copies`.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Copied {
    of: String,
    /// The checksum of each, by the name that it needs beside the others.
    files: BTreeMap<String, String>,
}

/// What a settings file has brought.
#[derive(Clone, Default)]
pub(super) struct SavedCopies {
    pub(super) list: Vec<Copied>,
    /// That of the settings file.
    pub(super) folder: PathBuf,
}

/// An argument that can name files.
#[derive(Clone, Copy)]
enum Argument<'a> {
    /// Of `--seed` or `--atlas`, which is the `key`.
    Image {
        key: &'static str,
        text: &'a str,
    },
    Regions(&'a Path),
}

impl Argument<'_> {
    fn key(self) -> &'static str {
        match self {
            Self::Image { key, .. } => key,
            Self::Regions(_) => "rois",
        }
    }

    /// As saved settings have it.
    fn text(self) -> String {
        match self {
            Self::Image { text, .. } => ImageArgument::split(text).with_files(absolute),
            Self::Regions(path) => absolute(path).display().to_string(),
        }
    }

    /// Its files as they are now, by the names that they need; none if it has none or one cannot be read.
    fn files(self) -> Option<BTreeMap<String, FoundFile>> {
        let paths = match self {
            Self::Image { text, .. } => {
                let paths = ImageArgument::split(text).all_files().ok()?;
                paths.into_iter().map(|path| (file_name(&path), path)).collect()
            }
            Self::Regions(path) => rois::all_files(path).ok()?,
        };
        let found = |(name, path): (String, PathBuf)| {
            Some((name, FoundFile { checksum: checksum::of_file(&path).ok()?, path }))
        };
        paths.into_iter().map(found).collect()
    }
}

struct FoundFile {
    path: PathBuf,
    checksum: String,
}

fn checksums(files: &BTreeMap<String, FoundFile>) -> BTreeMap<String, String> {
    files.iter().map(|(name, file)| (name.clone(), file.checksum.clone())).collect()
}

/// The seeds, atlases and regions of one call.
#[derive(Default)]
pub(super) struct TargetFiles {
    /// The arguments to read them from, in the order of the study's.
    pub(super) seeds: Vec<String>,
    pub(super) atlases: Vec<String>,
    pub(super) rois: Option<PathBuf>,
    /// For the settings that this call saves.
    pub(super) copied: Vec<Copied>,
    /// Where each of their files is, by its checksum.
    pub(super) sources: BTreeMap<String, PathBuf>,
    /// They hold the restored files until this is dropped.
    scratch: Vec<TempDir>,
}

impl TargetFiles {
    pub(super) fn of_participants(study: &Study) -> Result<Self> {
        let mut files = Self::of_group(study)?;
        for argument in &study.options.seed {
            let usable = files.add_image(study, "seed", argument)?;
            files.seeds.push(usable);
        }
        if let Some(path) = &study.options.rois {
            let mut usable = path.clone();
            if let Some(folder) = files.add(study, Argument::Regions(path))? {
                usable = folder.join(file_name(path));
                rois::relink(&usable)?;
            }
            files.rois = Some(usable);
        }
        Ok(files)
    }

    /// The group level reads atlases alone.
    pub(super) fn of_group(study: &Study) -> Result<Self> {
        let mut files = Self::default();
        for argument in &study.options.atlas {
            let usable = files.add_image(study, "atlas", argument)?;
            files.atlases.push(usable);
        }
        Ok(files)
    }

    fn add_image(&mut self, study: &Study, key: &'static str, argument: &str) -> Result<String> {
        Ok(match self.add(study, Argument::Image { key, text: argument })? {
            Some(folder) => ImageArgument::split(argument).with_files(|path| folder.join(file_name(path))),
            None => argument.into(),
        })
    }

    /// Returns the folder in which the argument's files have been restored, if they had to be. What is wrong with a
    /// file that has no copy is said when it is read.
    fn add(&mut self, study: &Study, argument: Argument) -> Result<Option<PathBuf>> {
        let text = argument.text();
        let mut files = argument.files();
        let mut restored = None;
        if let Some(saved) = study.saved_copies(argument)
            && files.as_ref().is_none_or(|files| checksums(files) != saved.files)
        {
            let fate = if files.is_some() { "have changed since the settings were saved" } else { "cannot be read" };
            match study.find_copies(saved) {
                Some(copies) => {
                    log::warn!(
                        "the files of `{text}` {fate}, so the copies that were saved with the settings are used"
                    );
                    restored = Some(self.restore(&copies, &study.output_dir)?);
                    files = Some(copies);
                }
                None => log::warn!(
                    "the files of `{text}` {fate}, and no folder `{COPIES}` beside the settings has their copies"
                ),
            }
        }
        if let Some(files) = files {
            self.copied.push(Copied { of: text, files: checksums(&files) });
            self.sources.extend(files.into_values().map(|file| (file.checksum, file.path)));
        }
        Ok(restored)
    }

    fn restore(&mut self, copies: &BTreeMap<String, FoundFile>, output: &Path) -> Result<PathBuf> {
        // A container may have no place to write to but the output folder.
        let scratch = tempfile::tempdir().or_else(|_| tempfile::tempdir_in(output));
        let scratch = scratch.context("there is no temporary folder for the saved copies")?;
        for (name, copy) in copies {
            ensure!(stays_inside(name.as_ref()), "the settings file names a copy outside its folder: {name}");
            let path = scratch.path().join(name);
            fs::create_dir_all(path.parent().unwrap_or(scratch.path()))?;
            fs::write(&path, fs::read(&copy.path)?).with_context(|| format!("cannot write {}", path.display()))?;
        }
        let folder = scratch.path().to_owned();
        self.scratch.push(scratch);
        Ok(folder)
    }
}

impl Study {
    /// An argument that was given beside the settings file means the files as they are now.
    fn saved_copies(&self, argument: Argument) -> Option<&Copied> {
        let text = argument.text();
        let is_from_file = self.keys_from_file.iter().any(|key| key == argument.key());
        self.copies.list.iter().find(|copied| is_from_file && copied.of == text)
    }

    /// Looks beside the settings file and in the output folder, and then for the files themselves, which may have
    /// moved with the settings or into the working folder.
    fn find_copies(&self, saved: &Copied) -> Option<BTreeMap<String, FoundFile>> {
        let beside = &self.copies.folder;
        let find = |(name, checksum): (&String, &String)| {
            let places = [
                beside.join(COPIES).join(checksum),
                self.output_dir.join("logs").join(COPIES).join(checksum),
                beside.join(file_name(name.as_ref())),
                absolute(file_name(name.as_ref()).as_ref()),
            ];
            let is_it =
                |path: &PathBuf| path.is_file() && checksum::of_file(path).is_ok_and(|found| found == *checksum);
            Some((name.clone(), FoundFile { path: places.into_iter().find(is_it)?, checksum: checksum.clone() }))
        };
        saved.files.iter().map(find).collect()
    }
}
