//! Colour scales and their bars.

use restmap_core::numeric::summary::quantile;

use crate::axes::Span;
use crate::raster::Palette;
use crate::svg::{Area, Position, Svg, TO_BASELINE, at, short};

/// About so many values give the percentiles, which saves ordering them all.
const SAMPLE_SIZE: usize = 20_000;
/// The quantiles at which a scale ends, so that a few extreme voxels do not wash out the rest.
const LOWEST_QUANTILE: f64 = 0.02;
const HIGHEST_QUANTILE: f64 = 0.98;
/// That of the magnitudes of signed values. It is higher, since what matters in such maps is a small part of the brain.
const SIGNED_QUANTILE: f64 = 0.995;

/// How values become colours.
pub struct Scale {
    pub palette: Palette,
    /// The values at the palette's bottom and top.
    pub range: [f64; 2],
    pub unit: String,
}

impl Scale {
    /// From the 2nd to the 98th percentile, or for signed values symmetric about zero.
    pub fn fitted(values: &[f32], is_signed: bool, unit: &str) -> Self {
        // An odd stride, so that it does not fall into step with the rows of an image.
        let stride = (values.len() / SAMPLE_SIZE) | 1;
        let sample = values.iter().step_by(stride).copied();
        let ends = if is_signed {
            let reach = quantile(sample.map(f32::abs), SIGNED_QUANTILE);
            [-reach, reach]
        } else {
            [quantile(sample.clone(), LOWEST_QUANTILE), quantile(sample, HIGHEST_QUANTILE)]
        };
        let span = Span::covering(ends);
        let palette = if is_signed { Palette::Diverging } else { Palette::Sequential };
        Self { palette, range: [span.start, span.end], unit: unit.into() }
    }

    /// An upright bar with five values on its right and the unit beyond them. `class` is that of the texts.
    pub(crate) fn draw_bar(&self, svg: &mut Svg, top_left: Position, height: f64, class: &str) {
        let Position { x: left, y: top } = top_left;
        let [low, high] = self.range;
        svg.image(Area { left, top, width: 12.0, height }, &self.palette.bar());
        for share in [0.0, 0.25, 0.5, 0.75, 1.0] {
            let baseline = top + height * (1.0 - share) + TO_BASELINE;
            svg.text(at(left + 16.0, baseline), &format!("small {class}"), &short(low + (high - low) * share));
        }
        svg.turned_text(at(left + 70.0, top + height / 2.0), -90.0, &format!("small middle {class}"), &self.unit);
    }
}
