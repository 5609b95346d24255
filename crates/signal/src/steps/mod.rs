//! The steps that change the scan itself, before any regressor is made. A step is one file, and one line below.

use std::fmt::Debug;

use anyhow::Result;
use restmap_core::image::Series;

use crate::inputs::{Need, RunInputs, Supplies};
use crate::method::{About, Cost, Results};
use crate::recipe::Recipe;

/// Declares each step's module, and lists the step in [`ALL`].
macro_rules! registry {
    ($($module:ident::$step:ident,)*) => {
        $(pub mod $module;)*

        /// Every step, in the order in which they are taken.
        pub const ALL: &[Registered] = &[$(Registered::of::<$module::$step>()),*];
    };
}

registry! {
    mppca::Mppca,
    retroicor::Retroicor,
    smooth_early::SmoothEarly,
    smooth_in_voxels::SmoothInVoxels,
    high_pass::HighPass,
    decompose::Decompose,
    remove_components::RemoveComponents,
    smooth_late::SmoothLate,
}

/// A step with its settings. It sees no more of the recipe than [`from_recipe`](Self::from_recipe) has put into its
/// fields, so pipelines whose first steps have the same fields can share their results.
pub trait Step: Debug + Send + Sync {
    fn about() -> About
    where
        Self: Sized;

    /// The step as a recipe sets it; none if the recipe leaves it off.
    fn from_recipe(recipe: &Recipe) -> Option<Self>
    where
        Self: Sized;

    /// What it will ask the supplies for.
    fn needs(&self) -> Vec<Need> {
        Vec::new()
    }

    fn cost(&self, _frames: usize) -> Cost {
        Cost { series: 1, maps: 0, passes: 2 }
    }

    /// Every pipeline that goes through the step gets what it leaves in `results`, its methods sentence above all.
    fn apply(&self, scan: &PreparedScan, supplies: &dyn Supplies, results: &mut Results) -> Result<Change>;
}

/// What a step has done to the scan.
pub enum Change {
    /// A new series for all that follows.
    Series(Series),
    /// A new series for the voxelwise measures alone.
    VoxelSeries(Series),
    /// The scan stays, and later steps can use its components.
    Decomposed(decompose::Components),
    /// The components have been judged, for the user to check. Without a series, none was removed.
    Judged { verdicts: remove_components::Verdicts, series: Option<Series> },
}

/// A run after some steps.
#[derive(Clone, Copy)]
pub struct PreparedScan<'a> {
    pub run: &'a RunInputs,
    /// What regressors, regions and ReHo are taken from.
    pub series: &'a Series,
    /// What other voxelwise measures are taken from: the same, or its smoothed copy. Denoising treats all voxels alike,
    /// so smoothing before it with these regressors is smoothing after it.
    pub voxel_series: &'a Series,
    pub components: Option<&'a decompose::Components>,
    pub verdicts: Option<&'a remove_components::Verdicts>,
}

impl<'a> PreparedScan<'a> {
    /// The run as it was read.
    pub fn new(run: &'a RunInputs, series: &'a Series) -> Self {
        Self { run, series, voxel_series: series, components: None, verdicts: None }
    }

    pub fn after(self, change: &'a Change) -> Self {
        match change {
            Change::Series(series) => Self { series, voxel_series: series, ..self },
            Change::VoxelSeries(voxel_series) => Self { voxel_series, ..self },
            Change::Decomposed(components) => Self { components: Some(components), ..self },
            Change::Judged { verdicts, series: None } => Self { verdicts: Some(verdicts), ..self },
            Change::Judged { verdicts, series: Some(series) } => {
                Self { verdicts: Some(verdicts), series, voxel_series: series, ..self }
            }
        }
    }
}

/// A kind of step.
pub struct Registered {
    about: fn() -> About,
    from_recipe: fn(&Recipe) -> Option<Box<dyn Step>>,
}

impl Registered {
    const fn of<S: Step + 'static>() -> Self {
        Self { about: S::about, from_recipe: |recipe| Some(Box::new(S::from_recipe(recipe)?)) }
    }

    pub fn about(&self) -> About {
        (self.about)()
    }
}

/// A step that a recipe has switched on.
pub struct ChosenStep {
    about: About,
    step: Box<dyn Step>,
}

impl ChosenStep {
    pub fn needs(&self) -> Vec<Need> {
        self.step.needs()
    }

    pub fn cost(&self, frames: usize) -> Cost {
        self.step.cost(frames)
    }

    pub fn apply(&self, scan: &PreparedScan, supplies: &dyn Supplies) -> Result<(Change, Results)> {
        self.about.check_domain(scan.series.domain())?;
        let mut results = Results::default();
        let change = self.step.apply(scan, supplies, &mut results)?;
        Ok((change, results))
    }
}

impl PartialEq for ChosenStep {
    /// A derived `Debug` shows a step's type and every field, which is all that there is to it.
    fn eq(&self, other: &Self) -> bool {
        format!("{:?}", self.step) == format!("{:?}", other.step)
    }
}

/// A recipe's steps, in order.
pub fn of_recipe(recipe: &Recipe) -> Vec<ChosenStep> {
    let choose = |kind: &Registered| Some(ChosenStep { step: (kind.from_recipe)(recipe)?, about: kind.about() });
    ALL.iter().filter_map(choose).collect()
}
