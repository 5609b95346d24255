//! What stored maps are read onto and drawn on.

use std::sync::Arc;

use anyhow::Result;
use restmap_core::image::{Mask, Point, Volume};
use restmap_core::targets::{Node, Shape, Target};
use restmap_draw::slices::{Scale, Stage};

use crate::report::viewer::{Layer, Viewer};
use crate::store::group::packed::LocationSet;
use crate::store::group::summary::{AtlasImage, Backdrop};
use crate::store::group::{Reader, RecordPath};

pub(super) struct Canvas<'a> {
    store: Reader<'a>,
    mask: Mask,
    underlay: Option<Volume>,
    atlas: Option<AtlasImage>,
}

impl<'a> Canvas<'a> {
    pub(super) fn of_mask(store: Reader<'a>, path: &str) -> Result<Self> {
        Ok(Self { store, mask: store.mask(path)?, underlay: None, atlas: None })
    }

    pub(super) fn of_analysis(store: Reader<'a>, record: &RecordPath<Backdrop>) -> Result<Self> {
        let Backdrop { mask, underlay, atlas } = store.summary(record)?;
        Ok(Self { underlay: Some(store.volume(&underlay)?), atlas, ..Self::of_mask(store, &mask)? })
    }

    /// A stored map's value at each location, with NaN at the `missing` ones.
    pub(super) fn read(&self, path: &str, missing: &LocationSet) -> Result<Vec<f32>> {
        let mut values = self.store.volume(path)?.at(&self.mask);
        for (location, value) in values.iter_mut().enumerate() {
            if missing.contains(location) {
                *value = f32::NAN;
            }
        }
        Ok(values)
    }

    /// Each of the maps in one file.
    pub(super) fn read_all(&self, path: &str) -> Result<Vec<Vec<f32>>> {
        self.store.maps(path, &self.mask)
    }

    /// A row of slices, as SVG.
    pub(super) fn draw(&self, values: &[f32], scale: &Scale, focus: Option<Point>) -> String {
        Stage::new(&self.mask, self.underlay.as_ref()).map(&self.mask.unmask(values), scale, focus)
    }

    /// Adds a map to the viewer. The first one brings its underlay and its atlas.
    pub(super) fn show(&self, name: &str, values: &[f32], threshold: Option<f64>, viewer: &mut Viewer) -> Result<()> {
        if viewer.maps.is_empty() {
            viewer.underlay = self.underlay.as_ref().map(|underlay| Layer::new("mean", underlay)).transpose()?;
            if let Some(atlas) = &self.atlas {
                viewer.set_atlas(&self.read_atlas(atlas)?, self.mask.grid())?;
            }
        }
        let mut layer = Layer::new(name, &self.mask.unmask(values))?;
        layer.threshold = threshold;
        viewer.maps.push(layer);
        Ok(())
    }

    fn read_atlas(&self, atlas: &AtlasImage) -> Result<Target> {
        let image = Arc::new(self.store.volume(&atlas.path)?);
        let node = |(name, index): (&String, u32)| Node {
            name: name.clone(),
            index,
            network: None,
            centre: [f64::NAN; 3],
            shape: Shape::Labels { image: Arc::clone(&image), labels: vec![index] },
            grey: None,
        };
        Ok(Target::new(&atlas.name, atlas.regions.iter().zip(1..).map(node).collect(), String::new()))
    }
}
