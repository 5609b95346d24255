//! What the short names in an output folder stand for, in `logs/names.json`.
//!
//! File names hold a label for an atlas, a recipe or a template, which restmap often takes from the name of a file. Two
//! files can give the same label, and the second would then replace the results of the first. So a label is refused
//! where it has results from another source with another content. A source that was edited or moved keeps its label.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use restmap_core::journal::enumerate;
use restmap_io::bids::dataset::children;
use restmap_io::bids::name::Name;
use restmap_io::{file_name, json};
use serde::{Deserialize, Serialize};

use super::atomic::Claim;

const PATH: &str = "logs/names.json";

/// A label that a call is about to use.
#[derive(Clone)]
pub(crate) struct Naming {
    /// Its key in file names, such as `atlas`.
    pub(crate) entity: &'static str,
    pub(crate) label: String,
    /// What it stands for, as a message says it: mostly an absolute path.
    pub(crate) source: String,
    /// Any text that changes with the source's content.
    pub(crate) content: String,
    /// How to give it another label. None if the user has typed this one, and so means to define it anew.
    pub(crate) remedy: Option<&'static str>,
}

impl Naming {
    fn key(&self) -> String {
        format!("{}-{}", self.entity, self.label)
    }
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Referent {
    /// All that have had this content.
    sources: BTreeSet<String>,
    content: String,
    /// Whether the user typed the label, and so knows what it stands for.
    #[serde(default)]
    was_typed: bool,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Names {
    /// By entity and label, as in `atlas-Schaefer2018`.
    labels: BTreeMap<String, Referent>,
    /// The folders that scans have been read from.
    datasets: BTreeSet<PathBuf>,
}

impl Names {
    /// Releases up to 0.3.1 wrote none.
    fn read(output: &Path) -> Self {
        json::read(&output.join(PATH)).unwrap_or_default()
    }

    fn update(output: &Path, change: impl FnOnce(&mut Self)) -> Result<()> {
        let claim = Claim::acquire(output, "names")?;
        let before = Self::read(output);
        let mut names = before.clone();
        change(&mut names);
        if names == before { Ok(()) } else { claim.write(PATH, &json::to_bytes(&names)) }
    }
}

/// An error if a label has results from something else; only a warning if the user had typed it for that.
pub(crate) fn check(output: &Path, namings: &[Naming]) -> Result<()> {
    let names = Names::read(output);
    for naming in namings {
        let (Some(earlier), Some(remedy)) = (names.labels.get(&naming.key()), naming.remedy) else { continue };
        let is_the_same = earlier.content == naming.content || earlier.sources.contains(&naming.source);
        if is_the_same || !has_files_of(output, naming) {
            continue;
        }
        let Naming { label, source, .. } = naming;
        let taken = format!("in {}, `{label}` already stands for {}", output.display(), enumerate(&earlier.sources));
        ensure!(
            earlier.was_typed,
            "{taken}, and {source} would replace those results\n  help: {remedy}, or pass --overwrite to replace them"
        );
        log::warn!("{taken}; {source} now replaces those results");
    }
    Ok(())
}

/// Notes what the labels stand for from now on.
pub(crate) fn note(output: &Path, namings: &[Naming]) -> Result<()> {
    Names::update(output, |names| {
        for naming in namings {
            let referent = names.labels.entry(naming.key()).or_default();
            if referent.content != naming.content {
                *referent = Referent { content: naming.content.clone(), ..Referent::default() };
            }
            referent.was_typed = naming.remedy.is_none();
            referent.sources.insert(naming.source.clone());
        }
    })
}

fn has_files_of(folder: &Path, naming: &Naming) -> bool {
    children(folder).unwrap_or_default().iter().any(|path| {
        if path.is_dir() {
            // A failure is no result, and a link may lead in a circle.
            return !path.ends_with("logs") && !path.is_symlink() && has_files_of(path, naming);
        }
        Name::parse(&file_name(path)).is_some_and(|name| name.entities.get(naming.entity) == Some(&naming.label))
    })
}

/// The folders that earlier calls have read scans from.
pub(crate) fn datasets(output: &Path) -> BTreeSet<PathBuf> {
    Names::read(output).datasets
}

/// With `alone`, the others are forgotten.
pub(crate) fn note_dataset(output: &Path, root: &Path, alone: bool) -> Result<()> {
    Names::update(output, |names| {
        if alone {
            names.datasets.clear();
        }
        // A path that is not Unicode cannot be stored in JSON.
        names.datasets.extend(root.to_str().map(PathBuf::from));
    })
}
