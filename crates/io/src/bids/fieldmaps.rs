//! Finding what a raw scan's distortion can be worked out from.

use std::path::PathBuf;

use anyhow::{Context, Result};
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

/// A field that is a text or a list of texts.
fn texts<'a>(metadata: &'a Metadata, key: &str) -> Vec<&'a str> {
    let values =
        metadata.get(key).map_or(&[][..], |value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice));
    values.iter().filter_map(Value::as_str).collect()
}

/// What is named for the scan by `B0FieldSource`, else by `IntendedFor`, else by PIRACY's `revPE`.
pub(super) fn of(scan: &Entry, entries: &[Entry], journal: &mut Journal) -> Result<Option<FieldSource>> {
    let metadata = |entry: &Entry| sidecar::merge(&sidecar::applying(entries, &entry.name));
    let (own, entities, name) = (metadata(scan)?, &scan.name.entities, file_name(&scan.path));
    let wanted = texts(&own, "B0FieldSource");
    let is_candidate = |entry: &&Entry| {
        let is_epi = matches!(entry.name.suffix.as_str(), "bold" | "sbref") && !wanted.is_empty();
        let is_map = matches!(entry.name.suffix.as_str(), "epi" | "phasediff" | "fieldmap" | "phase1" | "revPE");
        let is_phase = entry.name.entities.get("part") == Some("phase");
        entry.name.is_image() && entry.path != scan.path && (is_map || is_epi) && !is_phase
    };
    let mut all = Vec::new();
    for entry in entries.iter().filter(is_candidate) {
        all.push((entry, FieldImage { path: entry.path.clone(), metadata: metadata(entry)? }));
    }
    let in_session = |entry: &Entry| entry.name.entities.agrees_on(entities, &["ses"]);
    let is_named =
        |image: &FieldImage| texts(&image.metadata, "B0FieldIdentifier").iter().any(|id| wanted.contains(id));
    let is_intended = |image: &FieldImage| {
        texts(&image.metadata, "IntendedFor").iter().any(|path| path.rsplit(['/', '\\']).next() == Some(&name))
    };
    let rank = |entry: &Entry, image: &FieldImage| {
        let is_reversed = entry.name.suffix == "revPE" && in_session(entry);
        // Many datasets use one identifier again in each session.
        let tests = [
            is_named(image) && in_session(entry),
            is_named(image),
            is_intended(image),
            is_reversed && entry.name.entities == *entities,
            is_reversed,
        ];
        tests.iter().position(|&passes| passes)
    };
    let closest = all.iter().filter_map(|(entry, image)| rank(entry, image)).min();
    let (chosen, rest): (Vec<_>, Vec<_>) =
        all.into_iter().partition(|(entry, image)| closest.is_some() && rank(entry, image) == closest);
    if closest.is_none() {
        let unused: Vec<_> = rest
            .iter()
            .filter(|(entry, _)| entry.is_in("fmap") && in_session(entry))
            .map(|(entry, _)| file_name(&entry.path))
            .collect();
        if !unused.is_empty() || !wanted.is_empty() {
            let which = enumerate_some(&if unused.is_empty() { vec!["the session's files".into()] } else { unused });
            journal.warn(format!(
                "neither IntendedFor nor B0FieldIdentifier links {which} to the scan, so no field map was used"
            ));
        }
        return Ok(None);
    }
    let is_map = |entry: &Entry| matches!(entry.name.suffix.as_str(), "phasediff" | "fieldmap");
    let is_image = |entry: &Entry| !is_map(entry) && entry.name.suffix != "phase1";
    let images: Vec<_> = chosen.iter().filter(|(entry, _)| is_image(entry)).map(|(_, image)| image.clone()).collect();
    if !images.is_empty() {
        return Ok(Some(FieldSource::Images(images)));
    }
    let (entry, map) = chosen.iter().find(|(entry, _)| is_map(entry)).with_context(|| {
        format!(
            "{} is one of two phase images, and restmap needs their difference as a phasediff",
            chosen[0].0.path.display()
        )
    })?;
    let is_magnitude = |other: &&Entry| {
        other.name.is_image()
            && other.name.suffix.starts_with("magnitude")
            && other.name.entities == entry.name.entities
    };
    let magnitude = entries
        .iter()
        .find(is_magnitude)
        .with_context(|| format!("{} has no magnitude image beside it", entry.path.display()))?;
    Ok(Some(FieldSource::Map {
        map: map.clone(),
        magnitude: magnitude.path.clone(),
        is_field: entry.name.suffix == "fieldmap",
    }))
}
