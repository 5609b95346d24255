//! The data of the interactive viewer. Its code is in `templates/viewer`, which reads the fields here by name.

use anyhow::Result;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use restmap_core::image::{Grid, Mask, Volume};
use restmap_core::targets::Target;
use restmap_io::nifti;
use serde::Serialize;

use super::page::Block;

/// One image.
#[derive(Clone, Serialize)]
pub(crate) struct Layer {
    name: String,
    /// The grid is given here, so that the script need not understand a NIfTI header.
    dims: [usize; 3],
    to_world: [[f64; 4]; 3],
    to_voxel: [[f64; 4]; 3],
    /// In Base64.
    file: String,
    /// Where the threshold starts; the viewer chooses if there is none.
    pub(crate) threshold: Option<f64>,
}

impl Layer {
    pub(crate) fn new(name: &str, volume: &Volume) -> Result<Self> {
        let mut file = Vec::new();
        nifti::write_volume(&mut file, volume)?;
        Ok(Self::from_file(name, &volume.grid, &file))
    }

    /// `file` must be a map as restmap writes them: gzipped NIfTI-1 of float32, with no extension.
    pub(crate) fn from_file(name: &str, grid: &Grid, file: &[u8]) -> Self {
        Self {
            name: name.into(),
            dims: grid.dims(),
            to_world: grid.to_world().0,
            to_voxel: grid.to_voxel().0,
            file: STANDARD.encode(file),
            threshold: None,
        }
    }
}

#[derive(Default, Serialize)]
pub(crate) struct Viewer {
    /// The reader chooses one of them at a time.
    pub(crate) maps: Vec<Layer>,
    pub(crate) underlay: Option<Layer>,
    /// Holds each voxel's place in `labels`, from 1.
    atlas: Option<Layer>,
    labels: Vec<String>,
}

impl Viewer {
    /// Names voxels by an atlas: a label image on its own grid, or spheres on `grid`.
    pub(crate) fn set_atlas(&mut self, atlas: &Target, grid: &Grid) -> Result<()> {
        let grid_of_labels = atlas.nodes.first().and_then(|node| node.shape.grid());
        let everywhere = Mask::from_fn(grid_of_labels.unwrap_or(grid), |_| true);
        let mut numbers = vec![0.0; everywhere.len()];
        for (node, region) in atlas.place(&everywhere).iter().enumerate() {
            for &column in &region.columns {
                numbers[column] = (node + 1) as f32;
            }
        }
        self.atlas = Some(Layer::new(&atlas.name, &everywhere.unmask(&numbers))?);
        self.labels = atlas.nodes.iter().map(|node| node.name.clone()).collect();
        Ok(())
    }

    /// The viewer as part of a page; nothing without a map.
    pub(crate) fn block(&self) -> Result<Vec<Block>> {
        if self.maps.is_empty() {
            return Ok(Vec::new());
        }
        // By way of a `Value`, the loop over these megabytes is serde_json's own code, which is optimised in tests too.
        let json = serde_json::to_value(self)?.to_string();
        // Inside a script element, only `<` could end the text.
        Ok(vec![Block::Viewer { data: json.replace('<', "\\u003c") }])
    }
}
