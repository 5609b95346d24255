//! Finding what a raw scan's distortion can be worked out from.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use restmap_core::journal::{Journal, enumerate_some};
use serde_json::Value;

use super::dataset::Entry;
use super::sidecar::{self, Metadata};
use crate::file_name;

#[derive(Clone)]
pub struct FieldImage {
    pub path: PathBuf,
    pub metadata: Metadata,
}

#[derive(Clone)]
pub enum FieldSource {
    /// Echo-planar images, of which one must have the opposite phase encoding.
    Images(Vec<FieldImage>),
    /// A phase difference or, with `is_field`, the field itself.
    Map { map: FieldImage, magnitude: PathBuf, is_field: bool },
}

impl FieldSource {
    /// Its files, each with the metadata that apply to it.
    pub fn files(&self) -> Vec<(&PathBuf, Option<&Metadata>)> {
        match self {
            Self::Images(images) => images.iter().map(|image| (&image.path, Some(&image.metadata))).collect(),
            Self::Map { map, magnitude, .. } => vec![(&map.path, Some(&map.metadata)), (magnitude, None)],
        }
    }
}

/// What links an image to a scan, from the closest link to the loosest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Link {
    /// Many datasets use one identifier again in each session.
    IdentifierInSession,
    /// Its `B0FieldIdentifier` is one that the scan's `B0FieldSource` names.
    Identifier,
    IntendedFor,
    /// PIRACY's `revPE` scan, with the scan's own entities.
    ReversedRun,
    ReversedInSession,
}

/// An image that can tell of the field.
struct Candidate<'a> {
    entry: &'a Entry,
    image: FieldImage,
    link: Option<Link>,
}

/// The images that have the closest [`Link`] to the scan, as a source for its field.
pub(super) fn of(scan: &Entry, entries: &[Entry], journal: &mut Journal) -> Result<Option<FieldSource>> {
    let scan_metadata = metadata_of(scan, entries)?;
    let identifiers = texts(&scan_metadata, "B0FieldSource");
    let has_identifiers = !identifiers.is_empty();

    let mut candidates = Vec::new();
    for entry in entries {
        if entry.path != scan.path && can_tell_of_field(entry, has_identifiers) {
            let metadata = metadata_of(entry, entries)?;
            let link = link_to(scan, &identifiers, entry, &metadata);
            candidates.push(Candidate { entry, image: FieldImage { path: entry.path.clone(), metadata }, link });
        }
    }
    let Some(closest) = candidates.iter().filter_map(|candidate| candidate.link).min() else {
        warn_of_missing_link(scan, &candidates, has_identifiers, journal);
        return Ok(None);
    };
    candidates.retain(|candidate| candidate.link == Some(closest));
    source_from(&candidates, entries).map(Some)
}

fn metadata_of(entry: &Entry, entries: &[Entry]) -> Result<Metadata> {
    sidecar::merge(&sidecar::applying(entries, &entry.name))
}

/// A field that is a text or a list of texts.
fn texts<'a>(metadata: &'a Metadata, key: &str) -> Vec<&'a str> {
    match metadata.get(key) {
        Some(value) => sidecar::one_or_many(value).iter().filter_map(Value::as_str).collect(),
        None => Vec::new(),
    }
}

fn can_tell_of_field(entry: &Entry, scan_has_identifiers: bool) -> bool {
    let has_fitting_suffix = match entry.name.suffix.as_str() {
        "epi" | "phasediff" | "fieldmap" | "phase1" | "revPE" => true,
        // Only an identifier can make another functional scan the partner of this one.
        "bold" | "sbref" => scan_has_identifiers,
        _ => false,
    };
    has_fitting_suffix && entry.name.is_image() && entry.name.entities.get("part") != Some("phase")
}

fn share_session(first: &Entry, second: &Entry) -> bool {
    first.name.entities.agrees_on(&second.name.entities, &["ses"])
}

/// `identifiers` are the scan's `B0FieldSource`, and `metadata` are the image's.
fn link_to(scan: &Entry, identifiers: &[&str], image: &Entry, metadata: &Metadata) -> Option<Link> {
    let is_in_session = share_session(image, scan);
    if texts(metadata, "B0FieldIdentifier").iter().any(|identifier| identifiers.contains(identifier)) {
        return Some(if is_in_session { Link::IdentifierInSession } else { Link::Identifier });
    }
    // By the name alone, since the folders before it are written in many ways.
    let scan_name = file_name(&scan.path);
    if texts(metadata, "IntendedFor").iter().any(|path| path.rsplit(['/', '\\']).next() == Some(&scan_name)) {
        return Some(Link::IntendedFor);
    }
    if image.name.suffix == "revPE" && is_in_session {
        let is_same_run = image.name.entities == scan.name.entities;
        return Some(if is_same_run { Link::ReversedRun } else { Link::ReversedInSession });
    }
    None
}

/// Warns if the session has field maps or the scan asks for one. A dataset without either needs no warning.
fn warn_of_missing_link(scan: &Entry, candidates: &[Candidate], scan_has_identifiers: bool, journal: &mut Journal) {
    let mut unused = Vec::new();
    for Candidate { entry, .. } in candidates {
        if entry.is_in("fmap") && share_session(entry, scan) {
            unused.push(file_name(&entry.path));
        }
    }
    if unused.is_empty() && !scan_has_identifiers {
        return;
    }
    let which = if unused.is_empty() { "the session's files".to_owned() } else { enumerate_some(&unused) };
    journal
        .warn(format!("neither IntendedFor nor B0FieldIdentifier links {which} to the scan, so no field map was used"));
}

/// Echo-planar images if there are any among the linked ones, and else the first map. `linked` is not empty.
fn source_from(linked: &[Candidate], entries: &[Entry]) -> Result<FieldSource> {
    let mut images = Vec::new();
    let mut maps = Vec::new();
    for candidate in linked {
        match candidate.entry.name.suffix.as_str() {
            "phasediff" | "fieldmap" => maps.push(candidate),
            "phase1" => {}
            _ => images.push(candidate.image.clone()),
        }
    }
    if !images.is_empty() {
        return Ok(FieldSource::Images(images));
    }
    let Some(map) = maps.first() else {
        bail!(
            "{} is one of two phase images, and restmap needs their difference as a phasediff",
            linked[0].entry.path.display()
        );
    };
    Ok(FieldSource::Map {
        map: map.image.clone(),
        magnitude: magnitude_of(map.entry, entries)?,
        is_field: map.entry.name.suffix == "fieldmap",
    })
}

fn magnitude_of(map: &Entry, entries: &[Entry]) -> Result<PathBuf> {
    let magnitude = entries.iter().find(|Entry { name, .. }| {
        name.is_image() && name.suffix.starts_with("magnitude") && name.entities == map.name.entities
    });
    let magnitude = magnitude.with_context(|| format!("{} has no magnitude image beside it", map.path.display()))?;
    Ok(magnitude.path.clone())
}
