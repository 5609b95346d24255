//! Which locations of a domain touch.

use crate::image::{Mask, morphology};

/// What two voxels must share at least to be neighbours.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Contact {
    /// 6 neighbours.
    Face,
    /// 18 neighbours.
    Edge,
    /// 26 neighbours.
    Corner,
}

/// The neighbours of each location of a domain.
pub struct Neighbours<'a> {
    mask: &'a Mask,
    steps: Vec<[i64; 3]>,
}

impl<'a> Neighbours<'a> {
    pub(super) fn of_voxels(mask: &'a Mask, contact: Contact) -> Self {
        let differing_axes = match contact {
            Contact::Face => 1,
            Contact::Edge => 2,
            Contact::Corner => 3,
        };
        Self { mask, steps: morphology::neighbours(differing_axes) }
    }

    /// Those of a location's neighbours that lie in the domain, in ascending order and without itself.
    #[inline]
    pub fn of(&self, location: usize) -> impl Iterator<Item = usize> {
        let grid = self.mask.grid();
        let position = grid.position(self.mask.index(location));
        self.steps.iter().filter_map(move |&step| self.mask.column(grid.step(position, step)?))
    }
}
