//! The locations that a series or a map has values for.
//!
//! Measures and corrections ask a [`Domain`] for neighbours, smoothing, mirror images and regions, and so never see a
//! grid. A location is a number from 0: the column of a series, and the index into a map.

mod neighbours;
mod space;

use std::sync::Arc;

use anyhow::{Result, ensure};
pub use neighbours::{Contact, Neighbours};
pub use space::{Agreement, Space};

use crate::image::region::Region;
use crate::image::{Mask, Point, Smoother, Volume};
use crate::targets::Target;
use crate::units::Millimetres;

/// The kinds of location. A method lists those that it has a meaning for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DomainKind {
    Voxels,
}

enum Locations {
    Voxels(Mask),
}

/// Some locations in a space. Copies share them.
#[derive(Clone)]
pub struct Domain {
    space: Space,
    locations: Arc<Locations>,
}

impl Domain {
    /// The voxels of a mask, in storage order.
    pub fn of_voxels(mask: Mask, space: Space) -> Self {
        Self { space, locations: Arc::new(Locations::Voxels(mask)) }
    }

    pub fn kind(&self) -> DomainKind {
        match *self.locations {
            Locations::Voxels(_) => DomainKind::Voxels,
        }
    }

    pub fn space(&self) -> &Space {
        &self.space
    }

    /// The voxels, for the few methods that are defined on a grid alone, and for writing images.
    pub fn voxels(&self) -> Result<&Mask> {
        match &*self.locations {
            Locations::Voxels(mask) => Ok(mask),
        }
    }

    pub fn len(&self) -> usize {
        match &*self.locations {
            Locations::Voxels(mask) => mask.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Every location, ascending.
    pub fn all(&self) -> Vec<usize> {
        (0..self.len()).collect()
    }

    /// The domain of the locations that pass a test.
    pub fn retain(&self, keep: impl FnMut(usize) -> bool) -> Self {
        match &*self.locations {
            Locations::Voxels(mask) => Self::of_voxels(mask.retain(keep), self.space.clone()),
        }
    }

    /// The domain of some locations, given in ascending order.
    pub fn subset(&self, locations: &[usize]) -> Self {
        match &*self.locations {
            Locations::Voxels(mask) => Self::of_voxels(mask.subset(locations), self.space.clone()),
        }
    }

    /// Where a location lies, in the header's millimetres.
    pub fn position(&self, location: usize) -> Point {
        match &*self.locations {
            Locations::Voxels(mask) => mask.grid().centre(mask.index(location)),
        }
    }

    /// The location that holds a position, if any does.
    pub fn location_at(&self, position: Point) -> Option<usize> {
        match &*self.locations {
            Locations::Voxels(mask) => mask.column(mask.grid().nearest(position)?),
        }
    }

    /// The location's twin in the other hemisphere: the one at its mirror image about x = 0. None on the midline, and
    /// where the mirror image lies outside the domain.
    pub fn mirror(&self, location: usize) -> Option<usize> {
        let [x, y, z] = self.position(location);
        self.location_at([-x, y, z]).filter(|&twin| twin != location)
    }

    pub fn neighbours(&self, contact: Contact) -> Neighbours<'_> {
        match &*self.locations {
            Locations::Voxels(mask) => Neighbours::of_voxels(mask, contact),
        }
    }

    /// Gaussian smoothing that takes nothing from outside the domain.
    pub fn smoother(&self, fwhm: Millimetres) -> Smoother {
        match &*self.locations {
            Locations::Voxels(mask) => Smoother::new(mask, self.space.header_mm(fwhm)),
        }
    }

    /// An image's value at each location, by nearest neighbour; 0 beyond its edge.
    pub fn sample(&self, image: &Volume) -> Vec<f32> {
        match &*self.locations {
            Locations::Voxels(mask) => image.at(mask),
        }
    }

    /// The locations within a sphere, whose radius is in the header's millimetres like its centre.
    pub fn sphere(&self, centre: Point, radius_mm: f64) -> Region {
        match &*self.locations {
            Locations::Voxels(mask) => Region::sphere(mask, centre, radius_mm),
        }
    }

    /// The region of each node of a seed or an atlas; an error if its coordinates mean nothing in this space.
    pub fn place(&self, target: &Target) -> Result<Vec<Region>> {
        ensure!(
            !target.is_built_in() || self.space.is_mni(),
            "{} is in MNI coordinates, which do not hold in {}",
            target.name,
            self.space
        );
        match &*self.locations {
            Locations::Voxels(mask) => Ok(target.place(mask)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::Grid;

    /// Five voxels of 2 mm along each axis, centred on the origin.
    fn cube(space: Space) -> Domain {
        let grid = Grid::axis_aligned([5; 3], 2.0, [-4.0; 3]).unwrap();
        Domain::of_voxels(Mask::from_fn(&grid, |_| true), space)
    }

    #[test]
    fn a_voxel_has_6_18_or_26_neighbours_and_fewer_in_a_corner() {
        let domain = cube(Space::default());
        let centre = domain.location_at([0.0; 3]).unwrap();
        let count = |contact, location| domain.neighbours(contact).of(location).count();
        let contacts = [Contact::Face, Contact::Edge, Contact::Corner];
        assert_eq!(contacts.map(|contact| count(contact, centre)), [6, 18, 26]);
        assert_eq!(contacts.map(|contact| count(contact, 0)), [3, 6, 7]);
    }

    #[test]
    fn the_midline_and_a_voxel_whose_twin_is_missing_have_no_mirror() {
        let domain = cube(Space::default()).retain(|location| location != 4);
        let left = domain.location_at([-2.0, 2.0, 4.0]).unwrap();
        assert_eq!(domain.position(domain.mirror(left).unwrap()), [2.0, 2.0, 4.0]);
        assert_eq!(domain.mirror(domain.location_at([0.0, 2.0, 2.0]).unwrap()), None);
        assert_eq!(domain.mirror(0), None);
    }

    #[test]
    fn built_in_coordinates_are_refused_outside_mni_space() {
        let seed = Target::builtin_seed("PCC").unwrap();
        assert!(cube(Space::new(Some("MNI152NLin6Asym"))).place(&seed).is_ok());
        assert!(cube(Space::new(Some("T1w"))).place(&seed).is_err());
    }
}
