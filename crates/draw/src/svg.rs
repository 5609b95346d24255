//! Writing SVG. Fonts, and the colours that are not given here, come by class from the page's style sheet.

use std::fmt::{self, Write};

pub use restmap_core::text::short;

/// The width of a full figure.
pub(crate) const WIDTH: f64 = 1060.0;
/// From the middle of a line of text down to its baseline, which is where text is placed.
pub(crate) const TO_BASELINE: f64 = 4.0;

/// Colours that stay apart for readers with colour blindness: Okabe and Ito's, with a grey for their black and a darker
/// yellow.
const COLOURS: [&str; 8] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#b8a800"];
pub(crate) const COLOUR_COUNT: usize = COLOURS.len();

/// The room beside a figure holds so many letters.
const LONGEST_NAME: usize = 22;
/// In small text, on average. SVG cannot say how wide a text will be.
const LETTER_WIDTH: f64 = 6.2;

/// The colours repeat when they run out.
pub(crate) fn colour(number: usize) -> &'static str {
    COLOURS[number % COLOUR_COUNT]
}

/// A name cut to the room beside a figure.
pub(crate) fn clipped(name: &str) -> String {
    if name.chars().count() <= LONGEST_NAME {
        return name.into();
    }
    name.chars().take(LONGEST_NAME - 1).chain(['…']).collect()
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// A place in a drawing.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    pub(crate) x: f64,
    pub(crate) y: f64,
}

pub(crate) const fn at(x: f64, y: f64) -> Position {
    Position { x, y }
}

#[derive(Clone, Copy)]
pub(crate) struct Area {
    pub(crate) left: f64,
    pub(crate) top: f64,
    pub(crate) width: f64,
    pub(crate) height: f64,
}

/// As the attributes of an element.
impl fmt::Display for Area {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { left, top, width, height } = self;
        write!(formatter, r#"x="{left:.1}" y="{top:.1}" width="{width:.1}" height="{height:.1}""#)
    }
}

/// One item of a legend.
pub(crate) struct LegendEntry<'a> {
    pub(crate) name: &'a str,
    pub(crate) colour: &'a str,
}

/// A drawing. Every text that enters it is escaped.
pub(crate) struct Svg {
    width: f64,
    height: f64,
    body: String,
}

impl Svg {
    pub(crate) fn new(width: f64, height: f64) -> Self {
        Self { width, height, body: String::new() }
    }

    fn add(&mut self, markup: fmt::Arguments) {
        self.body.write_fmt(markup).expect("writing to a string cannot fail");
    }

    /// `class` may hold `middle` or `end` for the anchor, and `small` or `light`.
    pub(crate) fn text(&mut self, Position { x, y }: Position, class: &str, text: &str) {
        let text = escape(text);
        self.add(format_args!(r#"<text x="{x:.1}" y="{y:.1}" class="{class}">{text}</text>"#));
    }

    /// Turned clockwise about its anchor.
    pub(crate) fn turned_text(&mut self, Position { x, y }: Position, degrees: f64, class: &str, text: &str) {
        let text = escape(text);
        self.add(format_args!(
            r#"<text transform="translate({x:.1} {y:.1})rotate({degrees:.0})" class="{class}">{text}</text>"#
        ));
    }

    pub(crate) fn rect(&mut self, area: Area, fill: &str) {
        self.add(format_args!(r#"<rect {area} fill="{fill}"/>"#));
    }

    /// A dot that shows `title` under the pointer.
    pub(crate) fn dot(&mut self, Position { x, y }: Position, radius: f64, fill: &str, title: &str) {
        self.add(format_args!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}" fill="{fill}">"#));
        if !title.is_empty() {
            self.add(format_args!("<title>{}</title>", escape(title)));
        }
        self.body.push_str("</circle>");
    }

    /// A line through the points, broken where one is not finite.
    pub(crate) fn line(&mut self, points: &[Position], stroke: &str, class: &str) {
        self.body.push_str(r#"<path d=""#);
        let mut is_pen_down = false;
        for Position { x, y } in points {
            let is_finite = x.is_finite() && y.is_finite();
            if is_finite {
                let command = if is_pen_down { 'L' } else { 'M' };
                self.add(format_args!("{command}{x:.1} {y:.1}"));
            }
            is_pen_down = is_finite;
        }
        self.add(format_args!(r#"" stroke="{stroke}" class="{class}"/>"#));
    }

    /// A PNG, given in Base64, stretched over an area. It may come from a stored file, so it is escaped as well.
    pub(crate) fn image(&mut self, area: Area, png: &str) {
        let png = escape(png);
        self.add(format_args!(r#"<image {area} preserveAspectRatio="none" href="data:image/png;base64,{png}"/>"#));
    }

    /// Coloured marks with their names, in a row from a point on its baseline.
    pub(crate) fn legend(&mut self, start: Position, entries: &[LegendEntry], class: &str) {
        let mut left = start.x;
        for entry in entries {
            self.rect(Area { left, top: start.y - 7.0, width: 14.0, height: 5.0 }, entry.colour);
            self.text(at(left + 18.0, start.y), &format!("small {class}"), entry.name);
            left += 34.0 + LETTER_WIDTH * entry.name.chars().count() as f64;
        }
    }

    pub(crate) fn finish(self) -> String {
        let Self { width, height, body } = self;
        format!(r#"<svg viewBox="0 0 {width:.0} {height:.0}" style="max-width:{width:.0}px" role="img">{body}</svg>"#)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        let mut svg = Svg::new(1.0, 1.0);
        svg.text(at(0.0, 0.0), "", "<script>");
        assert!(svg.finish().contains("&lt;script&gt;"));
    }

    #[test]
    fn numbers_are_short() {
        assert_eq!([0.123_456, -0.0, 1234.5, 3e-7, f64::NAN].map(short), ["0.123", "0", "1235", "3.0e-7", "n/a"]);
    }
}
