//! The figures of one run: those of its first pipeline in full, and of each other pipeline what differs.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, ensure};
use rayon::prelude::*;
use restmap_core::image::Mask;
use restmap_core::numeric::summary::quantile;
use restmap_core::text::short;
use restmap_draw::matrix;
use restmap_draw::raster::Palette;
use restmap_draw::slices::{Scale, Stage};
use restmap_io::json;

use super::StoredMap;
use crate::report::exhibit::Exhibit;
use crate::report::page::Block;
use crate::store::derivative::percent_encoded;
use crate::store::read;
use crate::store::record::{Record, Role, StoredArtifact};

/// `pipelines` has the run's record of each, and at least one.
pub(super) fn blocks(output: &Path, pipelines: &[Record]) -> Result<Vec<Block>> {
    let first = &pipelines[0];
    let (brain, mean_image) = rayon::join(
        || read::brain_mask(output, first),
        || first.find(&Role::MeanImage).map(|file| read::volume(output, file)).transpose(),
    );
    let brain = brain?;
    let mean_image = mean_image?;
    let figures = RunFigures { output, brain: &brain, stage: Stage::new(&brain, mean_image.as_ref()) };

    let mut shown = Shown::default();
    if pipelines.len() == 1 {
        return figures.of_pipeline(first, &mut shown);
    }
    let mut blocks =
        vec![Block::text("A figure that is the same for several pipelines is shown under the first of them.")];
    for (number, record) in pipelines.iter().enumerate() {
        let title = format!("Pipeline {}: {}", record.pipeline, record.recipe.description);
        blocks.push(Block::Fold {
            // A recipe need not have a description.
            title: title.trim_end_matches(": ").into(),
            open: number == 0,
            blocks: figures.of_pipeline(record, &mut shown)?,
        });
    }
    Ok(blocks)
}

/// What the run's earlier pipelines have shown.
#[derive(Default)]
struct Shown {
    /// By checksum, or by path for the files that pipelines share.
    files: BTreeSet<String>,
    exhibits: Vec<Exhibit>,
}

impl Shown {
    /// Notes a file, and says whether it is new.
    fn add_file(&mut self, file: &StoredArtifact) -> bool {
        self.files.insert(file.sha256.as_ref().unwrap_or(&file.path).clone())
    }
}

/// A mask that a record lists.
struct StoredMask<'a> {
    label: &'a str,
    file: &'a StoredArtifact,
}

/// The masks to outline; none if all of them have been shown.
fn new_masks<'a>(record: &'a Record, shown: &mut Shown) -> Vec<StoredMask<'a>> {
    let mut masks = Vec::new();
    let mut is_any_new = false;
    for file in &record.outputs {
        // Grey matter borders on all the others, whose outlines it would hide.
        if let Role::Mask { label } = &file.role
            && label != "GM"
        {
            is_any_new |= shown.add_file(file);
            masks.push(StoredMask { label, file });
        }
    }
    if is_any_new { masks } else { Vec::new() }
}

/// The maps that have not been shown: first those of quality, then the results that can be compared between scans.
fn new_maps<'a>(record: &'a Record, shown: &mut Shown) -> Vec<StoredMap<'a>> {
    let mut maps = StoredMap::all_of(record);
    maps.retain(|map| shown.add_file(map.file));
    maps.sort_by_key(|map| (!map.meaning.is_quality(), !map.meaning.is_comparable, map.measure));
    maps
}

/// Draws a run's files, all on the same slices.
struct RunFigures<'a> {
    output: &'a Path,
    brain: &'a Mask,
    stage: Stage<'a>,
}

impl RunFigures<'_> {
    fn of_pipeline(&self, record: &Record, shown: &mut Shown) -> Result<Vec<Block>> {
        let masks = new_masks(record, shown);
        let maps = new_maps(record, shown);
        let (outlines, map_figures) = rayon::join(
            || self.outlines(&masks),
            || maps.par_iter().map(|map| self.map(map)).collect::<Result<Vec<_>>>(),
        );

        let mut blocks = self.new_exhibits(record, shown)?;
        blocks.extend(outlines?);
        blocks.extend(map_figures?);
        if let Some(page) = record.find(&Role::Page) {
            blocks.push(Block::Link { text: "The independent components".into(), href: percent_encoded(&page.path) });
        }
        for (atlas, file) in record.matrices() {
            blocks.push(self.matrix(record, atlas, file)?);
        }
        Ok(blocks)
    }

    fn new_exhibits(&self, record: &Record, shown: &mut Shown) -> Result<Vec<Block>> {
        let mut exhibits = Vec::new();
        for file in record.outputs.iter().filter(|file| file.role == Role::Figures) {
            exhibits.extend(json::read::<Vec<Exhibit>>(&self.output.join(&file.path))?);
        }
        exhibits.retain(|exhibit| !shown.exhibits.contains(exhibit));
        let blocks = exhibits.iter().map(Exhibit::block).collect();
        shown.exhibits.extend(exhibits);
        Ok(blocks)
    }

    /// One figure for all the masks, if there are any.
    fn outlines(&self, stored: &[StoredMask]) -> Result<Option<Block>> {
        if stored.is_empty() {
            return Ok(None);
        }
        let masks = stored.iter().map(|mask| read::mask(self.output, mask.file)).collect::<Result<Vec<_>>>()?;
        let labelled: Vec<(&str, &Mask)> = stored.iter().map(|mask| mask.label).zip(&masks).collect();
        let sizes: Vec<String> = labelled.iter().map(|(label, mask)| format!("{label} {}", mask.len())).collect();
        let caption = format!(
            "Voxels: {}. The tissue masks, from which regressors are taken, should stay clear of grey matter.",
            sizes.join(", ")
        );
        Ok(Some(Block::figure("Masks on the mean image", self.stage.outlines(&labelled).draw(), &caption)))
    }

    fn map(&self, map: &StoredMap) -> Result<Block> {
        let meaning = map.meaning;
        let volume = read::volume(self.output, map.file)?;
        let values = volume.at(self.brain);
        let scale = Scale::fitted(&values, meaning.is_signed(), &meaning.unit);
        let focus = if meaning.is_focal { self.stage.peak(&values) } else { None };
        let caption = format!("Median in the brain: {}.", short(quantile(values, 0.5)));
        Ok(Block::figure(&meaning.title, self.stage.map(&volume, &scale, focus), &caption))
    }

    fn matrix(&self, record: &Record, atlas: &str, file: &StoredArtifact) -> Result<Block> {
        let values = read::matrix(self.output, file)?;
        let nodes = read::nodes(self.output, record, atlas)?;
        ensure!(values.nrows() == nodes.names.len(), "{} does not have the regions of its table", file.path);

        let meaning = file.meaning.clone().unwrap_or_default();
        // The whole range of a correlation, so that the figures of different runs can be compared.
        let scale = Scale { palette: Palette::Diverging, range: [-1.0, 1.0], unit: meaning.unit };
        Ok(Block::figure(&meaning.title, matrix::draw(&nodes, [&values, &values], &scale), "Grey: not covered."))
    }
}
