//! The data of the interactive viewer, whose code is `templates/viewer.js`.

use anyhow::Result;
use base64::Engine;
use restmap_core::image::{Grid, Mask, Volume};
use restmap_core::targets::Target;
use restmap_io::nifti;
use serde::Serialize;

use super::page::Block;

/// One image: a gzipped float32 NIfTI-1 file as restmap writes them, in Base64.
#[derive(Clone, Serialize)]
pub(crate) struct Layer {
    name: String,
    dims: [usize; 3],
    to_world: [[f64; 4]; 3],
    to_voxel: [[f64; 4]; 3],
    file: String,
    /// Where the threshold starts; the viewer chooses if there is none.
    pub(crate) threshold: Option<f64>,
}

impl Layer {
    pub(crate) fn from_file(name: &str, grid: &Grid, file: &[u8]) -> Self {
        let file = base64::engine::general_purpose::STANDARD.encode(file);
        Self {
            name: name.into(),
            dims: grid.dims(),
            to_world: grid.to_world().0,
            to_voxel: grid.to_voxel().0,
            file,
            threshold: None,
        }
    }

    pub(crate) fn new(name: &str, volume: &Volume) -> Result<Self> {
        let mut file = Vec::new();
        nifti::write_volume(&mut file, volume)?;
        Ok(Self::from_file(name, &volume.grid, &file))
    }
}

#[derive(Default, Serialize)]
pub(crate) struct Viewer {
    pub(crate) maps: Vec<Layer>,
    pub(crate) underlay: Option<Layer>,
    /// Holds each voxel's place in `labels`, from 1.
    atlas: Option<Layer>,
    labels: Vec<String>,
}

impl Viewer {
    /// Names voxels by an atlas: a label image on its own grid, or spheres on `grid`.
    pub(crate) fn set_atlas(&mut self, atlas: &Target, grid: &Grid) -> Result<()> {
        let whole = Mask::from_fn(atlas.nodes.first().and_then(|node| node.shape.grid()).unwrap_or(grid), |_| true);
        let mut places = vec![0.0; whole.len()];
        for (region, place) in atlas.place(&whole).iter().zip(1_u16..) {
            region.columns.iter().for_each(|&column| places[column] = place.into());
        }
        self.atlas = Some(Layer::new(&atlas.name, &whole.unmask(&places))?);
        self.labels = atlas.nodes.iter().map(|node| node.name.clone()).collect();
        Ok(())
    }

    /// The viewer as part of a page; nothing without a map.
    pub(crate) fn block(&self) -> Result<Vec<Block>> {
        // Inside a script element, only `<` could end the text.
        let files = self.maps.iter().chain(&self.underlay).chain(&self.atlas);
        let mut data = Vec::with_capacity(files.map(|layer| layer.file.len() + 2000).sum());
        serde_json::to_writer(&mut data, self)?;
        let data = String::from_utf8(data)?;
        let data = if data.contains('<') { data.replace('<', "\\u003c") } else { data };
        Ok(if self.maps.is_empty() { Vec::new() } else { vec![Block::Viewer { data }] })
    }
}
