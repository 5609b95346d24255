//! The one page model behind every report, and its rendering into a self-contained file.

use anyhow::Result;
use minijinja::value::Serde;
use minijinja::{Environment, Value, context};
use serde::Serialize;

use super::svg::short;
use crate::store::derivative::VERSION;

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
    /// `tone` is `error`, `warning`, `note` or `good`.
    Notices {
        tone: &'static str,
        title: String,
        lines: Vec<String>,
    },
    Table {
        header: Vec<String>,
        rows: Vec<Vec<Cell>>,
    },
    /// `svg` must come from [`super::svg::Svg`], since it is not escaped again.
    Figure {
        title: String,
        svg: String,
        caption: String,
    },
    Link {
        text: String,
        href: String,
    },
    /// At most one on a page. `data` must come from [`super::viewer::Viewer`], since it is not escaped again.
    Viewer {
        #[serde(skip)]
        data: String,
    },
    /// The button that saves component labels, and the choice for one component.
    Labelling {
        data: String,
    },
    Choice {
        number: usize,
        label: String,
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
        (!lines.is_empty()).then(|| Self::Notices { tone, title: title.into(), lines })
    }
}

#[derive(Serialize)]
pub(crate) struct Section {
    pub(crate) title: String,
    pub(crate) blocks: Vec<Block>,
}

#[derive(Serialize)]
pub(crate) struct Page {
    pub(crate) title: String,
    pub(crate) subtitle: String,
    pub(crate) sections: Vec<Section>,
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

    pub(crate) fn render(&self) -> Result<String> {
        let mut environment = Environment::new();
        environment.add_template("page.html", include_str!("../../templates/page.html"))?;
        environment.add_template("viewer.html", include_str!("../../templates/viewer.html"))?;
        let blocks = || self.sections.iter().flat_map(|section| &section.blocks);
        let scripts = blocks().filter_map(|block| match block {
            Block::Viewer { .. } => Some(include_str!("../../templates/viewer.js")),
            Block::Labelling { .. } => Some(include_str!("../../templates/labelling.js")),
            _ => None,
        });
        let script: String = [include_str!("../../templates/page.js")].into_iter().chain(scripts).collect();
        let page = environment.get_template("page.html")?.render(context! {
            page => Value::from(Serde(self)),
            version => VERSION,
            style => include_str!("../../templates/page.css"),
            script => script,
        })?;
        // The viewer's data are most of the page, and the template would copy them four times.
        const OPENING: &str = r#"<script type="application/json" id="viewer-data">"#;
        let data = blocks().find_map(|block| if let Block::Viewer { data } = block { Some(data) } else { None });
        Ok(match (data, page.split_once(OPENING)) {
            (Some(data), Some((before, after))) => [before, OPENING, data, after].concat(),
            _ => page,
        })
    }
}
