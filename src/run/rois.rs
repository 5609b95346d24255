//! `--rois FILE.toml`: regions that are both seeds and an atlas.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use restmap_core::image::Point;
use restmap_core::targets::{GreyRule, Node, SEED_RADIUS_MM, Shape, Target};
use restmap_io::bids::name::{check_label, to_label};
use restmap_io::{beside, checksum, file_name, toml_file};
use serde::Deserialize;

use super::targets::{centres, check_sphere, mask_node, read_oriented};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    name: Option<String>,
    /// For the regions that have none of their own.
    grey_matter: Option<toml::Value>,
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
    grey_matter: Option<toml::Value>,
}

fn grey_rule(value: &toml::Value) -> Result<Option<GreyRule>> {
    match (value.as_str(), value.as_float().or(value.as_integer().map(|number| number as f64))) {
        (Some("median"), _) => Ok(Some(GreyRule::Median)),
        (_, Some(0.0)) => Ok(None),
        (_, Some(threshold @ 0.0..=1.0)) => Ok(Some(GreyRule::Threshold(threshold as f32))),
        _ => bail!("`grey_matter` is a probability from 0 to 1 or \"median\", not {value}"),
    }
}

impl Roi {
    fn target(&self, file: &Path, grey_matter: Option<&toml::Value>) -> Result<Target> {
        check_label("name", &self.name)?;
        let mut target = match (self.sphere, &self.image, self.radius_mm, &self.labels) {
            (Some(centre), None, radius_mm, None) => {
                check_sphere(&self.name, centre, radius_mm.unwrap_or(SEED_RADIUS_MM))?;
                Target::sphere(&self.name, centre, radius_mm.unwrap_or(SEED_RADIUS_MM))
            }
            (None, Some(image), None, labels) => {
                let path = beside(file, image);
                let (node, phrase) = match labels {
                    None => (mask_node(&self.name, &path)?, format!("the mask {}", file_name(&path))),
                    Some(labels) => (
                        self.labelled(&path, labels)?,
                        format!("the labels {} of {}", restmap_core::journal::enumerate(labels), file_name(&path)),
                    ),
                };
                Target {
                    definition: format!("{phrase} {}", checksum::of_file(&path)?),
                    ..Target::new(&self.name, vec![node], phrase)
                }
            }
            _ => bail!("it needs either `sphere` (and `radius_mm`) or `image` (and `labels`)"),
        };
        if let Some(rule) = self.grey_matter.as_ref().or(grey_matter).map(grey_rule).transpose()?.flatten() {
            target.nodes[0].grey = Some(rule);
            target.phrase += &format!(", {rule}");
            target.definition += &format!(", {rule}");
        }
        Ok(target)
    }

    fn labelled(&self, path: &Path, labels: &[u32]) -> Result<Node> {
        let mut image = read_oriented(path)?;
        let present = centres(&image, path)?;
        let absent: Vec<_> = labels.iter().filter(|label| !present.contains_key(label)).collect();
        ensure!(
            absent.is_empty() && !labels.is_empty(),
            "{} has no label {}",
            path.display(),
            restmap_core::journal::enumerate(absent)
        );
        image.data.iter_mut().for_each(|value| *value = f32::from(labels.contains(&(value.round() as u32))));
        let centre = centres(&image, path)?[&1];
        Ok(Node {
            shape: Shape::Labels { image: Arc::new(image), labels: vec![1] },
            ..Node::sphere(&self.name, 1, centre, 0.0)
        })
    }
}

/// Each region as a seed, and all together as an atlas.
pub(crate) fn read(path: &Path) -> Result<(Vec<Target>, Target)> {
    let table = toml_file::read(path)?;
    let convert = || {
        let file: File = toml_file::convert(table)?;
        let seed = |roi: &Roi| {
            roi.target(path, file.grey_matter.as_ref()).with_context(|| format!("the region `{}`", roi.name))
        };
        let seeds = file.roi.iter().map(seed).collect::<Result<Vec<_>>>()?;
        ensure!(!seeds.is_empty(), "it lists no [[roi]]");
        let name = file.name.unwrap_or_else(|| to_label(&path.file_stem().unwrap_or_default().to_string_lossy()));
        check_label("name", &name)?;
        let nodes = seeds.iter().zip(1..).map(|(seed, index)| Node { index, ..seed.nodes[0].clone() }).collect();
        let definition: Vec<String> = seeds.iter().map(|seed| format!("{}: {}", seed.name, seed.definition)).collect();
        let atlas = Target::new(&name, nodes, format!("the {} regions of {}", seeds.len(), file_name(path)));
        Ok((seeds, Target { definition: checksum::of_bytes(definition.join("\n").as_bytes()), ..atlas }))
    };
    convert().with_context(|| format!("cannot use the regions in {}", path.display()))
}
