//! `restmap view`: the viewer for any maps.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use restmap_core::image::Volume;
use restmap_core::targets::Target;
use restmap_io::file_name;
use restmap_io::nifti::{self, Scan};

use super::Outcome;
use crate::report::page::Page;
use crate::report::viewer::{Layer, Viewer};
use crate::store::atomic::write_file;
use crate::study::targets::read_oriented;

const MOST_VOLUMES: usize = 100;

pub(crate) fn run(
    maps: &[PathBuf],
    underlay: Option<&Path>,
    atlas: Option<&Target>,
    threshold: Option<f64>,
    page_path: &Path,
) -> Result<Outcome> {
    let (mut viewer, mut first_grid) = (Viewer::default(), None);
    for path in maps {
        let (scan, name) =
            (Scan::open(std::slice::from_ref(path))?, nifti::stem(path).unwrap_or_else(|| file_name(path)));
        let (grid, frames) = (&scan.header.grid, scan.header.frames);
        ensure!(
            grid.is_oriented(),
            "{} has neither a qform nor an sform, so it does not say which side is left",
            path.display()
        );
        ensure!(
            frames <= MOST_VOLUMES,
            "{} has {frames} volumes, and the viewer takes up to {MOST_VOLUMES}",
            path.display()
        );
        scan.stream(frames, |number, frame| {
            let name = if frames > 1 { format!("{name}, volume {}", number + 1) } else { name.clone() };
            let mut layer = Layer::new(&name, &Volume { grid: grid.clone(), data: frame.to_vec() })?;
            layer.threshold = threshold;
            viewer.maps.push(layer);
            Ok(())
        })?;
        first_grid.get_or_insert_with(|| grid.clone());
    }
    viewer.underlay = underlay.map(|path| Layer::new("underlay", &read_oriented(path)?)).transpose()?;
    if let Some(atlas) = atlas {
        viewer.set_atlas(atlas, &first_grid.context("there is no map")?)?;
    }
    let mut page = Page::new(
        "Viewer",
        &restmap_core::journal::enumerate_some(&maps.iter().map(|path| file_name(path)).collect::<Vec<_>>()),
    );
    page.section("Maps", viewer.block()?);
    write_file(page_path, page.render()?.as_bytes())?;
    log::info!("wrote {}", page_path.display());
    Ok(Outcome::complete())
}
