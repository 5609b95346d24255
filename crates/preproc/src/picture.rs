//! Outlines on an image, by which a reader judges a mask or a registration. The reports draw them.

use anyhow::Result;
use restmap_core::image::morphology::dilate_nominal;
use restmap_core::image::{Grid, Mask, Volume};

use crate::Brain;
use crate::voxels::unmoved;

/// The picture's voxel size, and how far its grid reaches beyond the brain.
const VOXEL_MM: f64 = 1.5;
const MARGIN_MM: f64 = 10.0;
/// How much of the surroundings is shown, so that the brain's outline is not at the edge.
const FRAME_MARGIN_MM: f64 = 4.0;

pub struct Outline {
    pub name: &'static str,
    pub mask: Mask,
}

/// All its images and masks lie on one upright grid.
pub struct Picture {
    pub title: String,
    pub caption: String,
    pub underlay: Volume,
    /// The part of the grid that is shown.
    pub frame: Mask,
    /// Later ones are drawn over earlier ones.
    pub outlines: Vec<Outline>,
}

impl Picture {
    /// The grid of any picture of this brain.
    pub(crate) fn grid_around(brain: &Brain) -> Result<Grid> {
        Grid::upright_around(&brain.mask, brain.scale.header_mm(MARGIN_MM), brain.scale.header_mm(VOXEL_MM))
    }

    /// A brain's outline on an image of the same space.
    pub(crate) fn new(title: &str, caption: &str, image: &Volume, brain: &Brain) -> Result<Self> {
        let grid = Self::grid_around(brain)?;
        let mask = brain.mask.carried(&grid, unmoved);
        Ok(Self {
            title: title.into(),
            caption: caption.into(),
            underlay: image.resampled(&grid, unmoved),
            frame: dilate_nominal(&mask, brain.scale.header_mm(FRAME_MARGIN_MM)),
            outlines: vec![Outline { name: "brain", mask }],
        })
    }

    /// Adds the outline of a mask on any grid.
    pub(crate) fn add_outline(&mut self, name: &'static str, mask: &Mask) {
        self.outlines.push(Outline { name, mask: mask.carried(&self.underlay.grid, unmoved) });
    }
}
