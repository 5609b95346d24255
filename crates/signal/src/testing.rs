//! A small scan in memory, for the tests of steps and measures.

use anyhow::{Result, bail};
use restmap_core::artifact::Data;
use restmap_core::components::Label;
use restmap_core::image::{Arena, Series};
use restmap_core::journal::Journal;
use restmap_core::numeric::random::Stream;
use restmap_core::physio::Physiology;
use restmap_core::species::Species;
use restmap_core::tissue::TissueMaps;
use restmap_core::units::Millimetres;

use crate::denoise::mppca::Denoised;
use crate::inputs::{AromaMasks, Classifier, RunInputs, SliceTimes, Supplies};
use crate::measures::{Measure, Product};
use crate::pipeline::{Demand, denoise_all};
use crate::recipe::Recipe;
use crate::steps::PreparedScan;

/// The same white noise every time.
pub(crate) fn noise(frames: usize) -> Vec<f64> {
    let mut random = Stream::new(0, "test", 0);
    (0..frames).map(|_| random.normal()).collect()
}

/// A row of voxels with a frame every 2 s. Its recipe has no regressors, no censoring and no smoothing.
pub(crate) struct TestScan {
    pub(crate) recipe: Recipe,
    series: Series,
    run: RunInputs,
}

impl TestScan {
    /// The samples come from `value(frame, voxel)`.
    pub(crate) fn new(frames: usize, voxels: usize, value: impl Fn(usize, usize) -> f64) -> Self {
        let series = Series::from_fn(frames, voxels, &Arena::unlimited(), value);
        let means: Vec<f32> = series.means().iter().map(|&mean| mean as f32).collect();
        let run = RunInputs {
            name: "sub-test".into(),
            task: None,
            species: Species::Human,
            mean_image: series.domain().voxels().unwrap().unmask(&means),
            confounds: None,
            motion: None,
            tissues: TissueMaps::new(1.0),
            lacks_anatomy: false,
            dummy_frames: 0,
            dropped_voxels: 0,
        };
        let mut recipe = Recipe::default();
        recipe.smooth_fwhm_mm = Millimetres(0.0);
        recipe.connectivity.fd_threshold_mm = Millimetres(0.0);
        Self { recipe, series, run }
    }

    /// The first map that a measure makes of it.
    pub(crate) fn map(&self, measure: &dyn Measure) -> Vec<f32> {
        let demand = Demand { recipe: &self.recipe, supplies: &Nothing, has_amplitude: true, computes_amplitude: true };
        let scan = denoise_all(&PreparedScan::new(&self.run, &self.series), &[demand]).unwrap().remove(0).unwrap();
        let results = measure.compute(&scan, &[Product::new(measure.about().names[0])]).unwrap().remove(0);
        match results.artifacts.into_iter().next().map(|artifact| artifact.data) {
            Some(Data::Map { values, .. }) => values,
            _ => panic!("the measure's first artifact is no map"),
        }
    }
}

/// The supplies of a run that has nothing but its scan.
struct Nothing;

impl Supplies for Nothing {
    fn physiology(&self) -> Result<&Physiology> {
        bail!("the test scan has no recordings")
    }

    fn slice_times(&self) -> Result<Option<SliceTimes>> {
        Ok(None)
    }

    fn early_mppca(&self, _: usize, _: &Series, _: &mut Journal) -> Result<Option<Denoised>> {
        Ok(None)
    }

    fn random_seed(&self) -> Result<u64> {
        Ok(0)
    }

    fn component_labels(&self, _: &str, _: usize, _: &mut Journal) -> Result<Option<Vec<Label>>> {
        Ok(None)
    }

    fn classifier(&self) -> Result<Option<Classifier>> {
        Ok(None)
    }

    fn aroma_masks(&self) -> Result<Option<AromaMasks>> {
        Ok(None)
    }

    fn report_progress(&self, _: &str, _: f64) -> Result<()> {
        Ok(())
    }
}
