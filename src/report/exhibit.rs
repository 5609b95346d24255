//! Figures that need the scan itself. They are stored as data beside the results, so that a report can be drawn again
//! without reading the scan; every later release must read what is stored.

use restmap_core::figure::{self, Figure};
use restmap_draw::carpet::Carpet;
use restmap_draw::chart::{self, Lines};
use restmap_draw::slices::Outlines;
use serde::{Deserialize, Serialize};

use super::page::{Block, Cell};

/// A [`Figure`] as it is stored, with its pictures already in pixels.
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
            figure::Content::Carpet(carpet) => Content::Carpet(Carpet::new(carpet)),
            figure::Content::Table { header, rows } => Content::Table { header: header.clone(), rows: rows.clone() },
        };
        Self { title: figure.title.clone(), caption: figure.caption.clone(), content }
    }
}

impl Exhibit {
    pub(crate) fn outlines(title: &str, caption: &str, outlines: Outlines) -> Self {
        Self { title: title.into(), caption: caption.into(), content: Content::Outlines(outlines) }
    }

    pub(crate) fn block(&self) -> Block {
        let figure = |svg: String| Block::figure(&self.title, svg, &self.caption);
        match &self.content {
            Content::Lines(lines) => figure(chart::draw(lines)),
            Content::Carpet(carpet) => figure(carpet.draw()),
            Content::Outlines(outlines) => figure(outlines.draw()),
            Content::Table { header, rows } => {
                let rows = rows.iter().map(|row| row.iter().cloned().map(Cell::from).collect()).collect();
                // A table has no title of its own.
                Block::Fold { title: self.title.clone(), open: true, blocks: vec![Block::table(header, rows)] }
            }
        }
    }
}
