//! Figures as values, for the methods that have something to show. The reports draw them.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::units::Seconds;

#[derive(Clone)]
pub struct Figure {
    pub title: String,
    pub caption: String,
    pub content: Content,
}

#[derive(Clone)]
pub enum Content {
    Lines(Lines),
    Carpet(Carpet),
    Table { header: Vec<String>, rows: Vec<Vec<String>> },
}

impl Figure {
    pub fn lines(title: &str, caption: &str, lines: Lines) -> Self {
        Self { title: title.into(), caption: caption.into(), content: Content::Lines(lines) }
    }

    pub fn carpet(title: &str, caption: &str, carpet: Carpet) -> Self {
        Self { title: title.into(), caption: caption.into(), content: Content::Carpet(carpet) }
    }

    pub fn table(title: &str, header: &[&str], rows: Vec<Vec<String>>) -> Self {
        let header = header.iter().map(|&name| name.into()).collect();
        Self { title: title.into(), caption: String::new(), content: Content::Table { header, rows } }
    }
}

/// Many series, to be shown as rows of grey.
#[derive(Clone)]
pub struct Carpet {
    /// Frames by locations; NaN for a censored frame.
    pub series: Array2<f64>,
    /// The name and the number of locations of each group, in order.
    pub groups: Vec<(String, usize)>,
    pub repetition_time: Seconds,
}

/// One curve, or one set of dots. Output folders store it, so a new field needs a default.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Trace {
    pub name: String,
    pub x: Vec<f32>,
    /// None leaves a gap.
    pub y: Vec<Option<f32>>,
    pub dots: bool,
}

impl Trace {
    pub fn new(name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let mut trace = Self { name: name.into(), ..Self::default() };
        for (x, y) in points {
            trace.x.push(x as f32);
            trace.y.push(Some(y as f32).filter(|y| y.is_finite()));
        }
        trace
    }

    /// Values at equal steps from `start`.
    pub fn regular(name: &str, start: f64, step: f64, values: impl IntoIterator<Item = f64>) -> Self {
        Self::new(name, values.into_iter().enumerate().map(|(number, value)| (start + step * number as f64, value)))
    }

    /// The same points, not joined.
    pub fn dotted(self) -> Self {
        Self { dots: true, ..self }
    }
}

/// A chart of curves and dots. Output folders store it, so a new field needs a default.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Lines {
    pub x_label: String,
    pub y_label: String,
    pub traces: Vec<Trace>,
    /// A dashed level, with its name.
    pub level: Option<(String, f64)>,
    /// Ranges of x to shade.
    pub shaded: Vec<[f64; 2]>,
    /// What the shaded ranges are.
    pub shaded_name: String,
    pub logarithmic: bool,
    pub from_zero: bool,
    pub tall: bool,
}

impl Lines {
    pub fn new(x_label: &str, y_label: &str, traces: Vec<Trace>) -> Self {
        Self { x_label: x_label.into(), y_label: y_label.into(), traces, ..Self::default() }
    }
}
