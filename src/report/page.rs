//! The one page model behind every report, and its rendering into a self-contained file.

use anyhow::Result;
use minijinja::value::Serde;
use minijinja::{Environment, Value, context};
use restmap_core::components::Label;
use restmap_core::text::short;
use serde::Serialize;

use crate::store::derivative::VERSION;

const PAGE_TEMPLATE: &str = include_str!("../../templates/page.html");
const VIEWER_TEMPLATE: &str = include_str!("../../templates/viewer.html");
const STYLE: &str = include_str!("../../templates/page.css");
const PAGE_SCRIPT: &str = include_str!("../../templates/page.js");
/// The parts share one scope, which the page's other scripts cannot see. The last starts the viewer.
const VIEWER_SCRIPT: &str = concat!(
    "(() => {\n",
    include_str!("../../templates/viewer/layer.js"),
    include_str!("../../templates/viewer/clusters.js"),
    include_str!("../../templates/viewer/drawing.js"),
    include_str!("../../templates/viewer/saving.js"),
    include_str!("../../templates/viewer/controls.js"),
    "})();\n"
);
const LABELLING_SCRIPT: &str = include_str!("../../templates/labelling.js");

#[derive(Serialize)]
pub(crate) struct Page {
    pub(crate) title: String,
    pub(crate) subtitle: String,
    pub(crate) sections: Vec<Section>,
}

/// A part of a page that its navigation bar links to.
#[derive(Serialize)]
pub(crate) struct Section {
    pub(crate) title: String,
    pub(crate) blocks: Vec<Block>,
}

impl Page {
    pub(crate) fn new(title: &str, subtitle: &str) -> Self {
        Self { title: title.into(), subtitle: subtitle.into(), sections: Vec::new() }
    }

    /// Adds a section, unless it is empty.
    pub(crate) fn section(&mut self, title: &str, blocks: Vec<Block>) {
        if !blocks.is_empty() {
            self.sections.push(Section { title: title.into(), blocks });
        }
    }

    /// HTML that refers to no other file.
    pub(crate) fn render(&self) -> Result<String> {
        let mut environment = Environment::new();
        // The ending `.html` is what makes the engine escape text.
        environment.add_template("page.html", PAGE_TEMPLATE)?;
        environment.add_template("viewer.html", VIEWER_TEMPLATE)?;
        let values = context! {
            page => Value::from(Serde(self)),
            version => VERSION,
            style => STYLE,
            script => self.script(),
        };
        Ok(environment.get_template("page.html")?.render(values)?)
    }

    /// The script of every page, and those that its blocks need.
    fn script(&self) -> String {
        let mut script = String::from(PAGE_SCRIPT);
        for block in self.sections.iter().flat_map(|section| &section.blocks) {
            match block {
                Block::Viewer { .. } => script += VIEWER_SCRIPT,
                Block::Labelling { .. } => script += LABELLING_SCRIPT,
                _ => {}
            }
        }
        script
    }
}

/// What sections are made of. `templates/page.html` has a branch for each kind.
#[derive(Clone, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Block {
    Heading {
        text: String,
    },
    Text {
        text: String,
    },
    List {
        items: Vec<String>,
    },
    /// A coloured box. `tone` is `error`, `warning`, `note` or `good`.
    Notices {
        tone: &'static str,
        title: String,
        lines: Vec<String>,
    },
    /// The reader can sort it by any column.
    Table {
        header: Vec<String>,
        rows: Vec<Vec<Cell>>,
    },
    /// `svg` must come from [`restmap_draw`], since it is not escaped again.
    Figure {
        title: String,
        svg: String,
        caption: String,
    },
    Link {
        text: String,
        href: String,
    },
    /// At most one on a page, and not in a fold. `data` must come from [`Viewer`](super::viewer::Viewer), since it is
    /// not escaped again.
    Viewer {
        data: String,
    },
    /// The button that saves component labels. `data` is JSON for `templates/labelling.js`.
    Labelling {
        data: String,
    },
    /// The choice of one component's label. Components count from 1.
    Choice {
        number: usize,
        label: Label,
    },
    /// Blocks that the reader can fold away.
    Fold {
        title: String,
        open: bool,
        blocks: Vec<Block>,
    },
}

impl Block {
    pub(crate) fn text(text: impl Into<String>) -> Self {
        Self::Text { text: text.into() }
    }

    pub(crate) fn figure(title: &str, svg: String, caption: &str) -> Self {
        Self::Figure { title: title.into(), svg, caption: caption.into() }
    }

    pub(crate) fn table(header: impl IntoIterator<Item = impl ToString>, rows: Vec<Vec<Cell>>) -> Self {
        Self::Table { header: header.into_iter().map(|name| name.to_string()).collect(), rows }
    }

    /// A box of lines; nothing if there are none.
    pub(crate) fn notices(tone: &'static str, title: &str, lines: Vec<String>) -> Option<Self> {
        if lines.is_empty() {
            return None;
        }
        Some(Self::Notices { tone, title: title.into(), lines })
    }
}

/// One cell of a table.
#[derive(Clone, Default, Serialize)]
pub(crate) struct Cell {
    pub(crate) text: String,
    /// What the column sorts by, for a number.
    pub(crate) value: Option<f64>,
    pub(crate) link: Option<String>,
    /// Why the cell stands out.
    pub(crate) flag: Option<String>,
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Self { text, ..Self::default() }
    }
}

impl From<f64> for Cell {
    fn from(value: f64) -> Self {
        Self { text: short(value), value: value.is_finite().then_some(value), ..Self::default() }
    }
}

impl From<Option<f64>> for Cell {
    fn from(value: Option<f64>) -> Self {
        value.unwrap_or(f64::NAN).into()
    }
}

impl From<usize> for Cell {
    fn from(count: usize) -> Self {
        (count as f64).into()
    }
}
