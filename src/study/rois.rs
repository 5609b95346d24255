//! `--rois FILE.toml`: regions that are both seeds and an atlas.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use restmap_core::image::Point;
use restmap_core::journal::enumerate;
use restmap_core::targets::{GreyRule, Node, SEED_RADIUS_MM, Target};
use restmap_io::bids::name::{check_label, to_label};
use restmap_io::{beside, checksum, file_name, toml_file};
use serde::Deserialize;
use toml::Value;

use super::file::absolute;
use super::image_argument::{checksum_of_image, files_of_image};
use super::targets::{MOST_REGIONS, binary_node, label_of, mask_seed, origins, read_oriented, sphere};
use crate::store::names::Naming;

/// Each region as a seed, and all together as an atlas.
pub(super) struct Regions {
    pub(super) seeds: Vec<Target>,
    pub(super) atlas: Target,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RoiFile {
    name: Option<String>,
    /// For the regions that have none of their own.
    grey_matter: Option<Value>,
    roi: Vec<Roi>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Roi {
    name: String,
    sphere: Option<Point>,
    radius_mm: Option<f64>,
    image: Option<String>,
    labels: Option<Vec<u32>>,
    grey_matter: Option<Value>,
}

pub(super) fn read(path: &Path) -> Result<Regions> {
    let table = toml_file::read(path)?;
    let regions = toml_file::convert(table).and_then(|file: RoiFile| file.regions(path));
    regions.with_context(|| format!("cannot use the regions in {}", path.display()))
}

/// The file and its images, each with a name under which they can lie in one folder: see [`relink`].
pub(super) fn all_files(path: &Path) -> Result<Vec<(String, PathBuf)>> {
    let file: RoiFile = toml_file::convert(toml_file::read(path)?)?;
    let mut files = vec![(file_name(path), path.to_owned())];
    let mut images = Vec::new();
    for image in file.roi.iter().filter_map(|roi| roi.image.as_deref()) {
        let folder = folder_for(image, &mut images);
        let halves = files_of_image(&beside(path, image))?;
        files.extend(halves.into_iter().map(|half| (format!("{folder}/{}", file_name(&half)), half)));
    }
    Ok(files)
}

/// Points a copy of the file to the copies of its images, which have the names from [`all_files`].
pub(super) fn relink(copy: &Path) -> Result<()> {
    let mut table = toml_file::read(copy)?;
    let mut images = Vec::new();
    for roi in table.get_mut("roi").and_then(Value::as_array_mut).into_iter().flatten() {
        if let Some(Value::String(image)) = roi.get_mut("image") {
            *image = format!("{}/{}", folder_for(image, &mut images), file_name(image.replace('\\', "/").as_ref()));
        }
    }
    fs::write(copy, table.to_string()).with_context(|| format!("cannot write {}", copy.display()))
}

/// Images from different folders can have one name, so each gets a numbered folder. `seen` are those so far.
fn folder_for(image: &str, seen: &mut Vec<String>) -> usize {
    seen.iter().position(|known| known == image).unwrap_or_else(|| {
        seen.push(image.into());
        seen.len() - 1
    })
}

/// What the name of a seed, or of the atlas, from this file stands for. `entity` is `seed` or `atlas`.
pub(super) fn naming(entity: &'static str, path: &Path, target: &Target) -> Naming {
    Naming {
        entity,
        label: target.name.clone(),
        source: absolute(path).display().to_string(),
        content: target.definition.clone(),
        remedy: Some("give it another `name` in the file"),
    }
}

impl RoiFile {
    fn regions(self, path: &Path) -> Result<Regions> {
        ensure!(self.roi.len() <= MOST_REGIONS, "it lists more than the limit of {MOST_REGIONS}");
        let mut seeds = Vec::new();
        for roi in &self.roi {
            let grey_matter = roi.grey_matter.as_ref().or(self.grey_matter.as_ref());
            seeds.push(roi.seed(path, grey_matter).with_context(|| format!("the region `{}`", roi.name))?);
        }
        ensure!(!seeds.is_empty(), "it lists no [[roi]]");
        let name = self.name.unwrap_or_else(|| to_label(&path.file_stem().unwrap_or_default().to_string_lossy()));
        check_label("name", &name)?;

        let nodes = seeds.iter().zip(1..).map(|(seed, index)| Node { index, ..seed.nodes[0].clone() }).collect();
        let mut atlas = Target::new(&name, nodes, format!("the {} regions of {}", seeds.len(), file_name(path)));
        for seed in &seeds {
            atlas.origins.extend(seed.origins.iter().cloned());
            atlas.journal.append(&seed.journal);
        }
        let definitions: Vec<String> = seeds.iter().map(|seed| format!("{}: {}", seed.name, seed.definition)).collect();
        atlas.definition = checksum::of_bytes(definitions.join("\n").as_bytes());
        Ok(Regions { seeds, atlas })
    }
}

impl Roi {
    /// `file` is the one that it stands in, from whose folder its image is found.
    fn seed(&self, file: &Path, grey_matter: Option<&Value>) -> Result<Target> {
        check_label("name", &self.name)?;
        let mut seed = match self {
            Self { sphere: Some(centre), image: None, labels: None, .. } => {
                sphere(&self.name, *centre, self.radius_mm.unwrap_or(SEED_RADIUS_MM))?
            }
            Self { image: Some(image), sphere: None, radius_mm: None, .. } => self.of_image(&beside(file, image))?,
            _ => bail!("it needs either `sphere` (and `radius_mm`) or `image` (and `labels`)"),
        };
        if let Some(rule) = grey_matter.map(grey_rule).transpose()?.flatten() {
            seed.nodes[0].grey = Some(rule);
            seed.phrase += &format!(", {rule}");
            seed.definition += &format!(", {rule}");
        }
        Ok(seed)
    }

    fn of_image(&self, path: &Path) -> Result<Target> {
        let mut seed = match &self.labels {
            None => mask_seed(&self.name, path)?,
            Some(labels) => {
                let phrase = format!("the labels {} of {}", enumerate(labels), file_name(path));
                Target {
                    origins: origins(path),
                    ..Target::new(&self.name, vec![self.node_of_labels(path, labels)?], phrase)
                }
            }
        };
        seed.definition += &format!(" {}", checksum_of_image(path)?);
        Ok(seed)
    }

    fn node_of_labels(&self, path: &Path, labels: &[u32]) -> Result<Node> {
        let mut image = read_oriented(path)?;
        let wanted: BTreeSet<u32> = labels.iter().copied().collect();
        let mut absent = wanted.clone();
        for value in image.data.iter_mut().filter(|value| **value != 0.0) {
            let label = label_of(*value, path)?;
            let is_wanted = label > 0 && wanted.contains(&label);
            if is_wanted {
                absent.remove(&label);
            }
            *value = f32::from(is_wanted);
        }
        ensure!(absent.is_empty() && !labels.is_empty(), "{} has no label {}", path.display(), enumerate(absent));
        binary_node(&self.name, &image, path)
    }
}

/// None for a threshold of 0, which every voxel passes.
fn grey_rule(value: &Value) -> Result<Option<GreyRule>> {
    if value.as_str() == Some("median") {
        return Ok(Some(GreyRule::Median));
    }
    match value.as_float().or(value.as_integer().map(|number| number as f64)) {
        Some(0.0) => Ok(None),
        Some(threshold @ 0.0..=1.0) => Ok(Some(GreyRule::Threshold(threshold as f32))),
        _ => bail!("`grey_matter` is a probability from 0 to 1 or \"median\", not {value}"),
    }
}
