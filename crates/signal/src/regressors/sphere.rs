//! `kind = "sphere"`: the mean of a sphere at MNI coordinates, as Chen et al. (2017) take CSF and white matter.

use anyhow::{Result, bail, ensure};
use restmap_core::image::Point;
use restmap_core::units::Millimetres;
use serde::{Deserialize, Serialize};

use super::{Regressor, Regressors, Sources};
use crate::recipe::check_range;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sphere {
    name: String,
    mni: Point,
    radius_mm: Millimetres,
}

impl Regressor for Sphere {
    fn validate(&self) -> Result<()> {
        for coordinate in self.mni {
            check_range("mni", coordinate, -200.0..=200.0)?;
        }
        check_range("radius_mm", self.radius_mm.0, 0.1..=50.0)
    }

    fn build(&self, sources: &Sources) -> Result<Regressors> {
        let Self { name, mni: centre, radius_mm: radius } = self;
        let [x, y, z] = centre;
        let domain = sources.series.domain();
        ensure!(
            domain.space().is_mni(),
            "the regressor `{name}` is a sphere at MNI coordinates, and the scan is in another space"
        );
        let mut block = Regressors::default();
        let mut locations = domain.sphere(*centre, radius.0).columns;
        if locations.is_empty() {
            let Some(nearest) = domain.location_at(*centre) else {
                bail!("the sphere of the regressor `{name}` at ({x}, {y}, {z}) lies outside the brain mask")
            };
            locations.push(nearest);
            block.journal.warn(format!(
                "no voxel's centre lies in the sphere of the regressor `{name}`, so the nearest voxel was used"
            ));
        }
        block.push(name, sources.series.mean_signal(&locations)?);
        block.phrases.push(format!("the mean of a sphere of radius {radius} mm at ({x}, {y}, {z})"));
        Ok(block)
    }
}
