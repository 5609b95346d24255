//! The page of `restmap lnm`.

use anyhow::Result;
use restmap_core::journal::count;
use restmap_draw::raster::Palette;
use restmap_draw::slices::Scale;
use restmap_stats::voxelwise::ALPHA;

use super::canvas::Canvas;
use super::{methods, notices};
use crate::report::page::{Block, Page};
use crate::report::viewer::Viewer;
use crate::store::group::Reader;
use crate::store::group::contents::LesionContents;
use crate::store::group::packed::LocationSet;
use crate::store::group::summary::{LesionTest, Overlap};

/// `lnm.html`.
pub(crate) fn lesion_page(store: Reader) -> Result<String> {
    let contents: LesionContents = store.contents()?;
    let networks = store.summary(&contents.overlaps)?;
    let canvas = Canvas::of_mask(store, &networks.mask)?;
    let mut viewer = Viewer::default();
    let mut results = notices(&contents.journal);
    for overlap in &networks.overlaps {
        results.push(overlap_figure(&canvas, overlap, &mut viewer)?);
    }
    for record in &contents.tests {
        results.push(test_figure(&canvas, &store.summary(record)?, &mut viewer)?);
    }

    let subjects = count(contents.normative_subjects, "normative subject");
    let mut page = Page::new("Lesion network mapping", &format!("{} in {subjects}", count(contents.lesions, "lesion")));
    page.section("Results", results);
    page.section("Viewer", viewer.block()?);
    page.section("Methods", methods(&contents.methods).blocks());
    page.render()
}

fn overlap_figure(canvas: &Canvas, overlap: &Overlap, viewer: &mut Viewer) -> Result<Block> {
    let counts = canvas.read(&overlap.path, &LocationSet::default())?;
    let mut title = format!("Overlap of the {} networks", overlap.side);
    if let Some(group) = &overlap.group {
        title += &format!(", {group}");
    }
    canvas.show(&title, &counts, None, viewer)?;
    let most = counts.iter().copied().fold(1.0, f32::max);
    let scale = Scale { palette: Palette::Sequential, range: [0.0, most.into()], unit: "lesions".into() };
    let caption = format!("Of {}.", count(overlap.lesions, "lesion"));
    Ok(Block::figure(&title, canvas.draw(&counts, &scale, None), &caption))
}

fn test_figure(canvas: &Canvas, result: &LesionTest, viewer: &mut Viewer) -> Result<Block> {
    let test = &result.test;
    let statistic = canvas.read(&result.statistic_map, &result.untested)?;
    let title = format!("Contrast {}", test.contrast);
    canvas.show(&title, &statistic, None, viewer)?;
    let scale = Scale::fitted(&statistic, true, if test.is_t() { "t" } else { "f" });
    let found = count(result.significant_voxels, "voxel");
    let caption = format!("Not thresholded; red is {}. {found} at FWE {ALPHA}.", test.positive_means);
    Ok(Block::figure(&title, canvas.draw(&statistic, &scale, None), &caption))
}
