//! An argument of `--seed` or `--atlas` that may name an image, and the files behind it.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use restmap_core::targets::Target;
use restmap_io::nifti::Scan;
use restmap_io::{checksum, nifti};

use super::file::absolute;
use super::label_names::table_beside;
use crate::store::names::Naming;

/// The parts of `[NAME=]IMAGE[,TABLE]`.
pub(super) struct ImageArgument<'a> {
    pub(super) name: Option<&'a str>,
    pub(super) image: &'a Path,
    table: Option<&'a Path>,
}

impl<'a> ImageArgument<'a> {
    /// A path may hold `=` and `,` itself, so text that names a file is never split.
    pub(super) fn split(argument: &'a str) -> Self {
        let is_file = |text: &str| Path::new(text).exists();
        let (name, files) = match argument.split_once('=') {
            Some((name, files)) if !is_file(argument) && !name.contains('/') => (Some(name), files),
            _ => (None, argument),
        };
        let ends_an_image = |&comma: &usize| nifti::stem(Path::new(&files[..comma])).is_some();
        match files.match_indices(',').map(|(comma, _)| comma).find(ends_an_image) {
            Some(comma) if !is_file(files) => {
                Self { name, image: Path::new(&files[..comma]), table: Some(Path::new(&files[comma + 1..])) }
            }
            _ => Self { name, image: Path::new(files), table: None },
        }
    }

    pub(super) fn files(&self) -> impl Iterator<Item = &'a Path> + use<'a> {
        [Some(self.image), self.table].into_iter().flatten()
    }

    /// The argument with another path for each file. One that names no image stays as it is.
    pub(super) fn with_files(&self, change: impl Fn(&Path) -> PathBuf) -> String {
        let is_image = nifti::stem(self.image).is_some();
        let text_of = |path: &Path| if is_image { change(path) } else { path.into() }.display().to_string();
        let name = self.name.map_or_else(String::new, |name| format!("{name}="));
        name + &self.files().map(text_of).collect::<Vec<_>>().join(",")
    }

    /// The table that was named, else the one beside the image.
    pub(super) fn label_table(&self) -> Option<PathBuf> {
        self.table.map(PathBuf::from).or_else(|| table_beside(self.image, &nifti::stem(self.image)?))
    }

    /// All that may be read for it; an error unless it names an image that can be opened.
    pub(super) fn all_files(&self) -> Result<Vec<PathBuf>> {
        ensure!(nifti::stem(self.image).is_some(), "{} is no image", self.image.display());
        Ok([files_of_image(self.image)?, Vec::from_iter(self.label_table())].concat())
    }
}

/// The file, or both halves of a pair.
pub(super) fn files_of_image(path: &Path) -> Result<Vec<PathBuf>> {
    Ok(Scan::open(&[path.to_owned()])?.files)
}

/// A text that changes with the image, whichever half of a pair is named.
pub(super) fn checksum_of_image(path: &Path) -> Result<String> {
    let checksums = files_of_image(path)?.iter().map(|file| checksum::of_file(file)).collect::<Result<Vec<_>>>()?;
    Ok(checksums.join(" "))
}

/// What the name of the seed or atlas stands for that was made of an argument. `entity` is `seed` or `atlas`.
pub(super) fn naming(entity: &'static str, argument: &str, target: &Target) -> Naming {
    let ImageArgument { name, image, .. } = ImageArgument::split(argument);
    let is_file = nifti::stem(image).is_some();
    Naming {
        entity,
        label: target.name.clone(),
        source: if is_file { absolute(image).display().to_string() } else { format!("--{entity} {argument}") },
        content: target.definition.clone(),
        remedy: name.is_none().then_some(if is_file {
            "name it with NAME=FILE"
        } else {
            "ask for others in its place"
        }),
    }
}
