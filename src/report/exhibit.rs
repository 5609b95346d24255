//! Figures that need the scan itself. They are stored as data beside the results, so that a report can be drawn again
//! without reading the scan; every later release must read what is stored.

use ndarray::Array2;
use restmap_core::figure::{self, Figure};
use serde::{Deserialize, Serialize};

use super::chart::{Axes, LEFT, Lines, RIGHT};
use super::page::Block;
use super::raster::{Palette, grey, mark};
use super::slices::Outlines;
use super::svg::{Svg, WIDTH, colour};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Exhibit {
    pub(crate) title: String,
    pub(crate) caption: String,
    #[serde(flatten)]
    pub(crate) content: Content,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Content {
    Lines(Lines),
    Carpet(Carpet),
    Outlines(Outlines),
    Table { header: Vec<String>, rows: Vec<Vec<String>> },
}

impl From<&Figure> for Exhibit {
    fn from(figure: &Figure) -> Self {
        let content = match &figure.content {
            figure::Content::Lines(lines) => Content::Lines(lines.clone()),
            figure::Content::Carpet(carpet) => {
                Content::Carpet(Carpet::new(&carpet.series, &carpet.groups, carpet.repetition_time.0))
            }
            figure::Content::Table { header, rows } => Content::Table { header: header.clone(), rows: rows.clone() },
        };
        Self { title: figure.title.clone(), caption: figure.caption.clone(), content }
    }
}

impl Exhibit {
    pub(crate) fn lines(title: &str, caption: &str, lines: Lines) -> Self {
        Self { title: title.into(), caption: caption.into(), content: Content::Lines(lines) }
    }

    pub(crate) fn carpet(title: &str, caption: &str, carpet: Carpet) -> Self {
        Self { title: title.into(), caption: caption.into(), content: Content::Carpet(carpet) }
    }

    pub(crate) fn outlines(title: &str, caption: &str, outlines: Outlines) -> Self {
        Self { title: title.into(), caption: caption.into(), content: Content::Outlines(outlines) }
    }

    pub(crate) fn block(&self) -> Block {
        let svg = match &self.content {
            Content::Lines(lines) => crate::report::chart::draw(lines),
            Content::Carpet(carpet) => carpet.draw(),
            Content::Outlines(outlines) => outlines.draw(),
            Content::Table { header, rows } => {
                let table = Block::table(
                    header,
                    rows.iter().map(|row| row.iter().map(|cell| cell.as_str().into()).collect()).collect(),
                );
                return Block::Fold { title: self.title.clone(), open: true, blocks: vec![table] };
            }
        };
        Block::figure(&self.title, svg, &self.caption)
    }
}

/// Voxels by time, in grey.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Carpet {
    png: String,
    seconds: f64,
    /// The name and number of rows of each group of voxels.
    groups: Vec<(String, usize)>,
}

impl Carpet {
    /// Each column of `series` becomes a row, from -2 to 2 of its own standard deviation. NaN is marked.
    pub(crate) fn new(series: &Array2<f64>, groups: &[(String, usize)], tr_s: f64) -> Self {
        let mut pixels = Vec::with_capacity(series.len());
        for voxel in series.columns() {
            let spread = restmap_core::numeric::summary::variance(voxel.iter().copied()).sqrt();
            pixels.extend(
                voxel.iter().map(|value| if value.is_nan() { mark(0) } else { grey(0.5 + value / spread / 4.0) }),
            );
        }
        let frames = series.nrows();
        Self {
            png: Palette::Sequential.png(frames, &pixels),
            seconds: (frames - 1) as f64 * tr_s,
            groups: groups.to_vec(),
        }
    }

    fn draw(&self) -> String {
        let rows: usize = self.groups.iter().map(|(_, rows)| rows).sum();
        let axes =
            Axes { area: [LEFT, 4.0, WIDTH - LEFT - RIGHT, 220.0], x: [0.0, self.seconds], y: [rows as f64, 0.0] };
        let mut svg = Svg::new(WIDTH, 262.0);
        svg.image(axes.area, &self.png);
        axes.draw_x(&mut svg, "time (s)");
        let mut first = 0;
        for (number, (name, count)) in self.groups.iter().enumerate() {
            let [top, bottom] = [first, first + count].map(|row| axes.at(0.0, row as f64)[1]);
            svg.rect([LEFT - 9.0, top, 7.0, bottom - top], colour(number));
            svg.text([LEFT - 14.0, (top + bottom) / 2.0 + 4.0], "small end", name);
            first += count;
        }
        svg.finish()
    }
}
