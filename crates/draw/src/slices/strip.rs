//! Slices side by side in one picture, and the figure around it.

use serde::{Deserialize, Serialize};

use crate::raster::mark_colour;
use crate::scale::Scale;
use crate::svg::{Area, LegendEntry, Svg, WIDTH, at, short};

/// The room on the right for a colour bar or a legend.
const KEY_WIDTH: f64 = 92.0;
const KEY_LEFT: f64 = WIDTH - KEY_WIDTH;
/// The room for labels: above the picture, and above and below together.
const TOP_MARGIN: f64 = 17.0;
const MARGINS: f64 = 36.0;
/// A flat picture still gets the room that a colour bar needs.
const LEAST_HEIGHT: f64 = 90.0;
const MOST_HEIGHT: f64 = 260.0;

/// A plane at right angles to a world axis.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Plane {
    /// That axis.
    pub(super) normal: usize,
    /// The plane's coordinate along it.
    pub(super) at: f64,
}

impl Plane {
    /// The world axis that runs to the right in the picture.
    pub(super) fn across(self) -> usize {
        if self.normal == 0 { 1 } else { 0 }
    }

    /// The world axis that runs upwards in the picture.
    pub(super) fn up(self) -> usize {
        if self.normal == 2 { 1 } else { 2 }
    }

    /// The letters for the picture's left and right.
    fn sides(self) -> [&'static str; 2] {
        if self.normal == 0 { ["P", "A"] } else { ["L", "R"] }
    }

    fn caption(self) -> String {
        let axis = match self.normal {
            0 => 'x',
            1 => 'y',
            _ => 'z',
        };
        format!("{axis} = {}", short(self.at))
    }
}

/// Output folders store it, so its fields keep their names and forms.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Strip {
    pub(super) png: String,
    pub(super) columns: usize,
    pub(super) rows: usize,
    /// Each slice with its first column and the one after its last.
    pub(super) planes: Vec<(Plane, [usize; 2])>,
}

impl Strip {
    pub(super) fn draw_with_bar(&self, scale: &Scale) -> String {
        let mut svg = self.draw();
        scale.draw_bar(&mut svg, at(KEY_LEFT + 10.0, TOP_MARGIN), self.figure_height() - MARGINS, "light");
        svg.finish()
    }

    /// The size at which one pixel is drawn.
    fn zoom(&self) -> f64 {
        (KEY_LEFT / self.columns as f64).min(MOST_HEIGHT / self.rows as f64)
    }

    fn figure_height(&self) -> f64 {
        (self.zoom() * self.rows as f64).max(LEAST_HEIGHT) + MARGINS
    }

    /// The labelled slices on black, with room on the right.
    fn draw(&self) -> Svg {
        let zoom = self.zoom();
        let height = self.figure_height();
        let picture =
            Area { left: 0.0, top: TOP_MARGIN, width: self.columns as f64 * zoom, height: self.rows as f64 * zoom };

        let mut svg = Svg::new(WIDTH, height);
        svg.rect(Area { left: 0.0, top: 0.0, width: WIDTH, height }, "#000");
        svg.image(picture, &self.png);
        for (plane, columns) in &self.planes {
            let [left, right] = columns.map(|column| column as f64 * zoom);
            let [left_letter, right_letter] = plane.sides();
            svg.text(at(left + 12.0, 14.0), "small light", left_letter);
            svg.text(at(right - 12.0, 14.0), "small light end", right_letter);
            svg.text(at((left + right) / 2.0, height - 6.0), "small light middle", &plane.caption());
        }
        svg
    }
}

/// The borders of masks on slices. Output folders store it, so its fields keep their names.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Outlines {
    pub(super) strip: Strip,
    /// Of the masks, in the order of their colours.
    pub(super) names: Vec<String>,
}

impl Outlines {
    pub fn draw(&self) -> String {
        let mut svg = self.strip.draw();
        for (number, name) in self.names.iter().enumerate() {
            let entry = LegendEntry { name, colour: &mark_colour(number) };
            svg.legend(at(KEY_LEFT + 8.0, 34.0 + 18.0 * number as f64), &[entry], "light");
        }
        svg.finish()
    }
}
