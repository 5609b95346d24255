//! Finding an atlas's table of names, and joining it to the labels of its image.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use restmap_core::journal::{Journal, enumerate_some};
use restmap_io::bids::name::Entities;
use restmap_io::file_name;
use restmap_io::labels::{self, LabelNames};

/// The table beside an atlas, by the ways in which atlases are distributed.
pub(super) fn table_beside(image: &Path, stem: &str) -> Option<PathBuf> {
    let mut stems = vec![stem.to_owned(), format!("{stem}.nii"), format!("{stem}_labels"), format!("{stem}_LUT")];
    // In BIDS and TemplateFlow, one table serves all resolutions and spaces.
    if stem.ends_with("_dseg") {
        let entities = Entities::from(stem.to_owned());
        stems.push(format!("{}_dseg", entities.without(&["res"])));
        stems.push(format!("{}_dseg", entities.without(&["res", "space", "tpl"])));
        // Harvard-Oxford's serves all its thresholds.
        stems.push(format!("{}_dseg", entities.without(&["res", "desc"])));
    }
    // So does Schaefer's.
    if let Some((start, _)) = stem.split_once("_FSLMNI152") {
        stems.push(start.to_owned());
    }
    let extensions = ["tsv", "csv", "txt", "label", "lut", "xml", "xlsx"];
    let names = stems.iter().flat_map(|stem| extensions.map(|extension| format!("{stem}.{extension}")));
    // A link that leads nowhere counts, so that reading it says what is wrong.
    names.map(|name| image.with_file_name(name)).find(|path| path.is_file() || path.is_symlink())
}

/// Joins a table to the labels that an image holds, which are given in ascending order.
pub(super) fn label_names(table: &Path, present: &[u32], journal: &mut Journal) -> Result<BTreeMap<u32, String>> {
    let (names, assumption) = labels::read(table)?;
    if let Some(assumption) = assumption {
        journal.warn(assumption);
    }
    let mut names: BTreeMap<u32, String> = match names {
        LabelNames::Numbered(names) => by_label(names, present, table, journal),
        LabelNames::Listed(list) if list.len() == present.len() => present.iter().copied().zip(list).collect(),
        LabelNames::Listed(list) if present.last() == Some(&(list.len() as u32)) => (1..).zip(list).collect(),
        LabelNames::Listed(list) => bail!(
            "{} lists {} names without numbers, but the atlas has {} labels\n  \
             help: give the table the header `index<TAB>name`",
            table.display(),
            list.len(),
            present.len()
        ),
    };
    let unnamed: Vec<_> = present.iter().filter(|label| !names.contains_key(label)).collect();
    ensure!(unnamed.is_empty(), "{} has no name for the atlas's labels {}", table.display(), enumerate_some(&unnamed));
    // A general table, such as FreeSurfer's, lists far more than one image holds.
    if names.len() > 2 * present.len() {
        let left_out = names.len() - present.len();
        journal.note(format!("{left_out} names in {} are not in the atlas and were left out", file_name(table)));
        names.retain(|label, _| present.binary_search(label).is_ok());
    }
    Ok(names)
}

/// TemplateFlow's Harvard-Oxford tables count the regions from 0, while in an image 0 is the background. Only the
/// image's labels can tell such a table from one that has an unusual name for the background.
fn by_label(
    mut names: BTreeMap<u32, String>,
    present: &[u32],
    table: &Path,
    journal: &mut Journal,
) -> BTreeMap<u32, String> {
    let Some(first) = names.get(&0).cloned() else { return names };
    let table = file_name(table);
    let fits_as_it_is = present.iter().all(|label| names.contains_key(label));
    let fits_from_zero = present.iter().all(|label| names.contains_key(&(label - 1)));
    if fits_from_zero && !fits_as_it_is {
        journal.warn(format!("{table} counts from 0 and the atlas from 1, so its label 1 was taken to be `{first}`"));
        return names.into_iter().map(|(index, name)| (index + 1, name)).collect();
    }
    if fits_from_zero {
        journal.warn(format!(
            "{table} calls label 0 `{first}`, which was taken for the background; if that is a region, every name is \
             off by one, and the table's numbers must be raised by 1"
        ));
    }
    names.remove(&0);
    names
}
