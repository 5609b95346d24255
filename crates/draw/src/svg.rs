//! Writing SVG. Colours and fonts come from the page's style sheet, by class.

use std::fmt::Write;

use crate::raster::Palette;

/// The width of a full figure, in the units of its drawing.
pub const WIDTH: f64 = 1060.0;

/// Colours that stay apart for readers with colour blindness (Okabe and Ito).
const COLOURS: [&str; 8] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#b8a800"];

pub fn colour(index: usize) -> &'static str {
    COLOURS[index % COLOURS.len()]
}

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub use restmap_core::text::short;

/// Left, top, width and height.
pub type Area = [f64; 4];

/// A drawing. Every text that enters it is escaped.
pub struct Svg {
    size: [f64; 2],
    body: String,
}

impl Svg {
    pub fn new(width: f64, height: f64) -> Self {
        Self { size: [width, height], body: String::new() }
    }

    fn add(&mut self, element: std::fmt::Arguments) {
        self.body.write_fmt(element).expect("writing to a string cannot fail");
    }

    /// `class` may hold `middle` or `end` for the anchor, and `small` or `light`.
    pub fn text(&mut self, [x, y]: [f64; 2], class: &str, text: &str) {
        self.add(format_args!(r#"<text x="{x:.1}" y="{y:.1}" class="{class}">{}</text>"#, escape(text)));
    }

    pub fn turned_text(&mut self, [x, y]: [f64; 2], degrees: f64, class: &str, text: &str) {
        let text = escape(text);
        self.add(format_args!(
            r#"<text transform="translate({x:.1} {y:.1})rotate({degrees:.0})" class="{class}">{text}</text>"#
        ));
    }

    pub fn rect(&mut self, [x, y, width, height]: Area, fill: &str) {
        self.add(format_args!(
            r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{fill}"/>"#
        ));
    }

    /// A dot that shows `title` under the pointer.
    pub fn dot(&mut self, [x, y]: [f64; 2], radius: f64, fill: &str, title: &str) {
        let title = if title.is_empty() { String::new() } else { format!("<title>{}</title>", escape(title)) };
        self.add(format_args!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}" fill="{fill}">{title}</circle>"#));
    }

    /// A line through the points, broken where one is not finite.
    pub fn line(&mut self, points: impl IntoIterator<Item = [f64; 2]>, stroke: &str, class: &str) {
        self.body.push_str(r#"<path d=""#);
        let mut drawing = false;
        for [x, y] in points {
            let finite = x.is_finite() && y.is_finite();
            if finite {
                self.add(format_args!("{}{x:.1} {y:.1}", if drawing { "L" } else { "M" }));
            }
            drawing = finite;
        }
        self.add(format_args!(r#"" stroke="{stroke}" class="{class}"/>"#));
    }

    /// A PNG, given in Base64, stretched over an area.
    pub fn image(&mut self, [x, y, width, height]: Area, png: &str) {
        self.add(format_args!(
            r#"<image x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" preserveAspectRatio="none" href="data:image/png;base64,{}"/>"#,
            escape(png)
        ));
    }

    /// An upright colour bar with five values on its right and its unit beyond them.
    pub fn colour_bar(
        &mut self,
        [x, y, height]: [f64; 3],
        palette: Palette,
        [low, high]: [f64; 2],
        unit: &str,
        class: &str,
    ) {
        self.image([x, y, 12.0, height], &palette.bar());
        for step in 0..=4 {
            let share = f64::from(step) / 4.0;
            self.text(
                [x + 16.0, y + height * (1.0 - share) + 4.0],
                &format!("small {class}"),
                &short(low + (high - low) * share),
            );
        }
        self.turned_text([x + 70.0, y + height / 2.0], -90.0, &format!("small middle {class}"), unit);
    }

    /// Coloured marks with their names, in a row from a point.
    pub fn legend<'a>(
        &mut self,
        [mut x, y]: [f64; 2],
        items: impl IntoIterator<Item = (&'a str, &'a str)>,
        class: &str,
    ) {
        for (name, colour) in items {
            self.rect([x, y - 7.0, 14.0, 5.0], colour);
            self.text([x + 18.0, y], &format!("small {class}"), name);
            x += 34.0 + 6.2 * name.chars().count() as f64;
        }
    }

    pub fn finish(self) -> String {
        let [width, height] = self.size;
        format!(
            r#"<svg viewBox="0 0 {width:.0} {height:.0}" style="max-width:{width:.0}px" role="img">{}</svg>"#,
            self.body
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        let mut svg = Svg::new(1.0, 1.0);
        svg.text([0.0; 2], "", "<script>");
        assert!(svg.finish().contains("&lt;script&gt;"));
    }

    #[test]
    fn numbers_are_short() {
        assert_eq!([0.123_456, -0.0, 1234.5, 3e-7, f64::NAN].map(short), ["0.123", "0", "1235", "3.0e-7", "n/a"]);
    }
}
