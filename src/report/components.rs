//! The page on which a run's components are looked at and labelled.

use ndarray::ArrayView1;
use restmap_core::components::Label;
use restmap_core::figure::{Lines, Trace};
use restmap_core::image::{Mask, Volume};
use restmap_core::numeric::summary::quantile;
use restmap_core::text::short;
use restmap_core::units::Seconds;
use restmap_draw::chart;
use restmap_draw::raster::Palette;
use restmap_draw::slices::{Scale, Stage};
use restmap_signal::denoise::ica::Decomposition;
use serde::Serialize;

use super::page::{Block, Page};

/// A map's colours end at this quantile of its |z| beyond the threshold, but at this z or later, so that a weak
/// component looks weak. Both were chosen by eye.
const SCALE_QUANTILE: f64 = 0.98;
const LEAST_SCALE_END: f64 = 4.0;

pub(crate) struct Components<'a> {
    /// The stem of the decomposition's folder.
    pub(crate) name: &'a str,
    pub(crate) decomposition: &'a Decomposition,
    pub(crate) labels: &'a [Label],
    /// Where a classifier gave the labels.
    pub(crate) p_signal: Option<&'a [f64]>,
    /// The components to show.
    pub(crate) shown: Vec<usize>,
    pub(crate) brain: &'a Mask,
    pub(crate) mean: &'a Volume,
    pub(crate) repetition_time: Seconds,
}

/// What `templates/labelling.js` needs to write a label file, also for the components that are not shown.
#[derive(Serialize)]
struct LabelFile<'a> {
    name: &'a str,
    labels: &'a [Label],
}

impl Components<'_> {
    pub(crate) fn page(&self) -> Page {
        let label_file = LabelFile { name: self.name, labels: self.labels };
        let data = serde_json::to_string(&label_file).expect("a name and labels are valid JSON");

        let stage = Stage::new(self.brain, Some(self.mean));
        let power = self.decomposition.power();
        let mut components = Vec::new();
        for &component in &self.shown {
            let drawings = [
                self.draw_map(&stage, component),
                self.draw_course(component),
                self.draw_power(power.column(component)),
            ];
            components.push(Block::figure(&self.title(component), drawings.concat(), ""));
            components.push(Block::Choice { number: component + 1, label: self.labels[component] });
        }

        let mut page = Page::new("Independent components", self.name);
        page.section("Labels", vec![Block::text(self.instructions()), Block::Labelling { data }]);
        page.section("Components", components);
        page
    }

    fn instructions(&self) -> String {
        let mut text = format!(
            "Label the components and save the file. Put it into the folder {}_melodic.ica, or name its folder with \
             --ica-labels; restmap then cleans by it, and `restmap train-ica` learns from it. Unknown components are \
             kept, and not trained on.",
            self.name
        );
        let shown = self.shown.len();
        let total = self.labels.len();
        if shown != total {
            text += &format!(" Only the {shown} of {total} components in doubt are shown; the file has all.");
        }
        text
    }

    fn title(&self, component: usize) -> String {
        let number = component + 1;
        match self.p_signal {
            Some(p_signal) => format!("Component {number}: P(signal) {}", short(p_signal[component])),
            None => format!("Component {number}"),
        }
    }

    fn draw_map(&self, stage: &Stage, component: usize) -> String {
        let thresholded = &self.decomposition.thresholded[component];
        // NaN lets the mean image show through.
        let values: Vec<f32> = thresholded.iter().map(|&z| if z == 0.0 { f32::NAN } else { z }).collect();
        let end = quantile(values.iter().map(|z| z.abs()), SCALE_QUANTILE).max(LEAST_SCALE_END);
        let scale = Scale { palette: Palette::Glow, range: [-end, end], unit: "z".into() };
        stage.map(&self.brain.unmask(&values), &scale, stage.peak(thresholded))
    }

    fn draw_course(&self, component: usize) -> String {
        let course = self.decomposition.mixing.column(component);
        let trace = Trace::regular("", 0.0, self.repetition_time.0, course.iter().copied());
        chart::draw(&Lines::new("time (s)", "SD", vec![trace]))
    }

    /// `power` has the bins above zero.
    fn draw_power(&self, power: ArrayView1<f64>) -> String {
        let bin_width = self.repetition_time.times(self.decomposition.mixing.nrows()).rate().0;
        let trace = Trace::regular("", bin_width, bin_width, power.iter().copied());
        chart::draw(&Lines::new("frequency (Hz)", "power", vec![trace]))
    }
}
