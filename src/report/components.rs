//! The page on which a run's components are looked at and labelled.

use restmap_core::image::{Mask, Volume};
use restmap_core::numeric::summary::quantile;
use restmap_io::fix::Label;
use restmap_signal::denoise::ica::Decomposition;
use serde_json::json;

use super::chart::{Lines, Trace};
use super::page::{Block, Page};
use super::raster::Palette;
use super::slices::{Scale, Stage};
use super::svg::short;

pub(crate) struct Components<'a> {
    /// The stem of the decomposition's folder.
    pub(crate) name: &'a str,
    pub(crate) decomposition: &'a Decomposition,
    pub(crate) labels: &'a [Label],
    pub(crate) p_signal: Option<&'a [f64]>,
    /// The components to show.
    pub(crate) shown: Vec<usize>,
    pub(crate) brain: &'a Mask,
    pub(crate) mean: &'a Volume,
    pub(crate) tr_s: f64,
}

impl Components<'_> {
    pub(crate) fn page(&self) -> Page {
        let (stage, power, total) =
            (Stage::new(self.brain, Some(self.mean)), self.decomposition.power(), self.labels.len());
        let step = 1.0 / (self.decomposition.mixing.nrows() as f64 * self.tr_s);
        let mut blocks = Vec::new();
        for &k in &self.shown {
            let map = &self.decomposition.thresholded[k];
            let values: Vec<f32> = map.iter().map(|&z| if z == 0.0 { f32::NAN } else { z }).collect();
            let reach = quantile(values.iter().map(|z| z.abs()), 0.98).max(4.0);
            let peak = (0..map.len())
                .max_by(|&a, &b| map[a].total_cmp(&map[b]))
                .map(|column| self.brain.grid().centre(self.brain.index(column)));
            let svg = stage.map(
                &self.brain.unmask(&values),
                &Scale { palette: Palette::Glow, range: [-reach, reach], unit: "z".into() },
                peak,
            );
            let course = Lines::new(
                "time (s)",
                "SD",
                vec![Trace::regular("", 0.0, self.tr_s, self.decomposition.mixing.column(k).iter().copied())],
            );
            let spectrum = Lines::new(
                "frequency (Hz)",
                "power",
                vec![Trace::regular("", step, step, power.column(k).iter().copied())],
            );
            let verdict = self.p_signal.map_or_else(String::new, |p| format!(": P(signal) {}", short(p[k])));
            blocks.push(Block::figure(
                &format!("Component {}{verdict}", k + 1),
                [svg, crate::report::chart::draw(&course), crate::report::chart::draw(&spectrum)].concat(),
                "",
            ));
            blocks.push(Block::Choice { number: k + 1, label: format!("{:?}", self.labels[k]) });
        }
        let scope = if self.shown.len() == total {
            String::new()
        } else {
            format!(" Only the {} of {total} components in doubt are shown; the file has all.", self.shown.len())
        };
        let help = format!(
            "Label the components and save the file. Put it into the folder {}_melodic.ica, or name its folder with --ica-labels; \
             restmap then cleans by it, and `restmap train-ica` learns from it. Unknown components are kept, and not trained on.{scope}",
            self.name
        );
        let mut page = Page::new("Independent components", self.name);
        page.section(
            "Labels",
            vec![
                Block::text(help),
                Block::Labelling { data: json!({"name": self.name, "labels": self.labels}).to_string() },
            ],
        );
        page.section("Components", blocks);
        page
    }
}
