//! `kind = "columns"`: columns of the confound table, by name.

use anyhow::{Result, ensure};
use restmap_core::journal::enumerate;
use serde::{Deserialize, Serialize};

use super::expansion::Expansion;
use super::{Regressor, Regressors, Sources};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Columns {
    names: Vec<String>,
    #[serde(default)]
    derivatives: bool,
    #[serde(default)]
    squares: bool,
}

impl Regressor for Columns {
    fn validate(&self) -> Result<()> {
        ensure!(!self.names.is_empty(), "a block of columns needs at least one name");
        Ok(())
    }

    fn build(&self, sources: &Sources) -> Result<Regressors> {
        let listed = enumerate(&self.names);
        let mut block = Regressors::default();
        block.push_from_table(sources.table(&listed)?, &self.names)?;
        let expansion = Expansion { derivatives: self.derivatives, squares: self.squares };
        Ok(expansion.apply(block, &format!("the confound table's {listed}")))
    }
}
