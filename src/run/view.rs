//! `restmap view`: the viewer for any maps.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use restmap_core::image::{Grid, Volume};
use restmap_core::journal::{Kind, enumerate_some};
use restmap_core::targets::Target;
use restmap_io::file_name;
use restmap_io::nifti::{self, Scan};

use super::Outcome;
use crate::report::page::Page;
use crate::report::viewer::{Layer, Viewer};
use crate::store::atomic::write_file;
use crate::study::targets::{named_space, read_oriented};

/// Of one file. restmap's own choice: enough for a set of components, while a whole scan would swamp a browser.
const MOST_VOLUMES: usize = 100;

pub(crate) fn run(
    maps: &[PathBuf],
    underlay: Option<&Path>,
    atlas: Option<&Target>,
    threshold: Option<f64>,
    page_path: &Path,
) -> Result<Outcome> {
    let mut viewer = Viewer::default();
    let mut grids = Vec::new();
    for path in maps {
        grids.push(add_volumes(&mut viewer, path)?);
    }
    for layer in &mut viewer.maps {
        layer.threshold = threshold;
    }
    if let Some(path) = underlay {
        viewer.underlay = Some(Layer::new("underlay", &read_oriented(path)?)?);
    }
    if let Some(atlas) = atlas.filter(|atlas| fits_maps(atlas, maps)) {
        viewer.set_atlas(atlas, grids.first().context("there is no map")?)?;
    }

    let names: Vec<String> = maps.iter().map(|path| file_name(path)).collect();
    let mut page = Page::new("Viewer", &enumerate_some(&names));
    page.section("Maps", viewer.block()?);
    write_file(page_path, page.render()?.as_bytes())?;
    log::info!("wrote {}", page_path.display());
    Ok(Outcome::complete())
}

/// Whether an atlas holds in the spaces that the maps' names give. Logs what there is to say about it.
fn fits_maps(atlas: &Target, maps: &[PathBuf]) -> bool {
    let mut journal = atlas.journal.clone();
    let mut spaces = maps.iter().filter_map(|path| named_space(path));
    let fits = spaces.all(|(space, subject)| atlas.fits("atlas", &space, subject.as_deref(), &mut journal));
    for warning in journal.texts(Kind::Warning) {
        log::warn!("{warning}");
    }
    fits
}

/// Adds each volume of a file as a map, and returns their grid.
fn add_volumes(viewer: &mut Viewer, path: &Path) -> Result<Grid> {
    let scan = Scan::open(&[path.to_owned()])?;
    let grid = &scan.header.grid;
    let volumes = scan.header.frames;
    ensure!(
        grid.is_oriented(),
        "{} has neither a qform nor an sform, so it does not say which side is left",
        path.display()
    );
    ensure!(
        volumes <= MOST_VOLUMES,
        "{} has {volumes} volumes, and the viewer takes up to {MOST_VOLUMES}",
        path.display()
    );

    let stem = nifti::stem(path).unwrap_or_else(|| file_name(path));
    scan.stream(volumes, |number, values| {
        let name = if volumes > 1 { format!("{stem}, volume {}", number + 1) } else { stem.clone() };
        let volume = Volume { grid: grid.clone(), data: values.to_vec() };
        viewer.maps.push(Layer::new(&name, &volume)?);
        Ok(())
    })?;
    Ok(grid.clone())
}
