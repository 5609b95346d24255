//! `kind = "cosines"`: the confound table's high-pass basis. fMRIPrep takes its CompCor components from data without
//! these, so the two belong together.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{Regressor, Regressors, Sources};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cosines {}

impl Regressor for Cosines {
    fn build(&self, sources: &Sources) -> Result<Regressors> {
        let table = sources.table("the cosines")?;
        let mut block = Regressors::default();
        block.push_from_table(table, &table.cosines())?;
        if block.names.is_empty() {
            block.journal.note("the confound table has no cosine columns, as is usual for a short scan");
        } else {
            block.phrases.push("the confound table's cosine basis".into());
        }
        Ok(block)
    }
}
