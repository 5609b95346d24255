//! Nuisance regressors: from a recipe's `[[regressors]]` to named columns. Each kind is one file.

mod columns;
mod compcor;
mod cosines;
mod expansion;
mod global;
mod motion;
mod rvhr;
mod sphere;
mod tissue;

use anyhow::{Context, Result, anyhow};
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::confounds::Confounds;
use restmap_core::image::Series;
use restmap_core::journal::Journal;
use restmap_core::numeric::from_columns;
use restmap_core::physio::Physiology;
use restmap_core::tissue::{Tissue, TissueMask};
use serde::{Deserialize, Serialize};

use crate::inputs::{Need, RunInputs};

/// One `[[regressors]]` entry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Block {
    Motion(motion::Motion),
    Global(global::Global),
    Tissue(tissue::TissueSignals),
    Columns(columns::Columns),
    Compcor(compcor::Compcor),
    Cosines(cosines::Cosines),
    Sphere(sphere::Sphere),
    Rvhr(rvhr::Rvhr),
}

/// A kind of block. Its fields are its keys in the recipe.
trait Regressor {
    /// Checks what the types cannot.
    fn validate(&self) -> Result<()> {
        Ok(())
    }

    fn needs(&self) -> Vec<Need> {
        Vec::new()
    }

    /// The block's columns, with a phrase that describes them.
    fn build(&self, sources: &Sources) -> Result<Regressors>;
}

impl Block {
    fn regressor(&self) -> &dyn Regressor {
        match self {
            Self::Motion(block) => block,
            Self::Global(block) => block,
            Self::Tissue(block) => block,
            Self::Columns(block) => block,
            Self::Compcor(block) => block,
            Self::Cosines(block) => block,
            Self::Sphere(block) => block,
            Self::Rvhr(block) => block,
        }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        self.regressor().validate()
    }

    pub(crate) fn needs(&self) -> Vec<Need> {
        self.regressor().needs()
    }

    /// A short name that tells different blocks apart: that of the papers where they have one, else all its keys.
    pub fn name(&self) -> String {
        let named = [
            (Self::Motion(motion::Motion::default()), "Rp"),
            (Self::Tissue(tissue::TissueSignals::usual(Tissue::Wm)), "Wm"),
            (Self::Tissue(tissue::TissueSignals::usual(Tissue::Csf)), "Csf"),
            (Self::Global(global::Global::default()), "Gs"),
            (Self::Rvhr(rvhr::Rvhr {}), "Rvhr"),
        ];
        match named.into_iter().find(|(block, _)| block == self) {
            Some((_, name)) => name.into(),
            None => serde_json::json!(self).to_string().replace(['"', '{', '}'], "").replace("kind:", ""),
        }
    }
}

/// What regressors are made from.
pub(crate) struct Sources<'a> {
    pub(crate) series: &'a Series,
    pub(crate) run: &'a RunInputs,
    /// There if a block needs it and the recordings can be used.
    pub(crate) physiology: Option<&'a Physiology>,
}

impl Sources<'_> {
    /// The confound table; an error that names what it was wanted for if the run has none.
    fn table(&self, purpose: &str) -> Result<&Confounds> {
        let table = self.run.confounds.as_ref();
        table.with_context(|| format!("the run has no confound table or motion file to take {purpose} from"))
    }

    /// The regressors of each list of blocks. A block that several lists share is built once.
    pub(crate) fn build_all(&self, lists: &[&[Block]]) -> Vec<Result<Regressors>> {
        let mut distinct: Vec<&Block> = Vec::new();
        for block in lists.iter().copied().flatten() {
            if !distinct.contains(&block) {
                distinct.push(block);
            }
        }
        let built: Vec<(&Block, Result<Regressors>)> =
            distinct.into_par_iter().map(|block| (block, block.regressor().build(self))).collect();

        let join = |blocks: &&[Block]| {
            let mut all = Regressors::default();
            for block in *blocks {
                let (_, part) = built.iter().find(|(known, _)| *known == block).expect("every block was built");
                all.append(part.as_ref().map_err(|error| anyhow!("{error:#}"))?);
            }
            all.journal.method(all.sentence());
            Ok(all)
        };
        lists.iter().map(join).collect()
    }
}

/// Named regressors, without constant and trends.
#[derive(Clone, Default)]
pub struct Regressors {
    pub names: Vec<String>,
    columns: Vec<Vec<f64>>,
    /// The masks that tissue regressors came from.
    pub(crate) masks: Vec<TissueMask>,
    pub journal: Journal,
    /// What the columns are, for the methods text.
    phrases: Vec<String>,
}

impl Regressors {
    /// Frames by regressors.
    pub fn matrix(&self, frames: usize) -> Array2<f64> {
        from_columns(frames, &self.columns)
    }

    /// Adds a column. A name that is taken gets a number: `csf_2`.
    fn push(&mut self, name: &str, values: Vec<f64>) {
        let mut unique = name.to_owned();
        let mut number = 1;
        while self.names.contains(&unique) {
            number += 1;
            unique = format!("{name}_{number}");
        }
        self.names.push(unique);
        self.columns.push(values);
    }

    fn push_from_table(&mut self, table: &Confounds, names: &[impl AsRef<str>]) -> Result<()> {
        for name in names {
            self.push(name.as_ref(), table.column(name.as_ref())?);
        }
        Ok(())
    }

    fn append(&mut self, other: &Self) {
        for (name, values) in other.names.iter().zip(&other.columns) {
            self.push(name, values.clone());
        }
        self.masks.extend_from_slice(&other.masks);
        self.phrases.extend_from_slice(&other.phrases);
        self.journal.append(&other.journal);
    }

    /// No columns, for a block that needs tissue maps in a run that lacks an anatomy.
    fn left_out_for_lack_of_anatomy() -> Self {
        let mut none = Self::default();
        none.journal
            .warn("the tissue regressors were left out, since neither an anatomy nor a template gave tissue maps");
        none
    }

    fn sentence(&self) -> String {
        if self.phrases.is_empty() {
            "No nuisance regressors were used.".into()
        } else {
            format!("The nuisance regressors were {}.", self.phrases.join("; "))
        }
    }
}
