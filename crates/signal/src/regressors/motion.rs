//! `kind = "motion"`: the six realignment parameters.

use anyhow::Result;
use restmap_core::confounds::MOTION;
use serde::{Deserialize, Serialize};

use super::expansion::Expansion;
use super::{Regressor, Regressors, Sources};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Motion {
    derivatives: bool,
    squares: bool,
}

impl Regressor for Motion {
    fn build(&self, sources: &Sources) -> Result<Regressors> {
        let mut block = Regressors::default();
        block.push_from_table(sources.table("the motion parameters")?, &MOTION)?;
        let expansion = Expansion { derivatives: self.derivatives, squares: self.squares };
        Ok(expansion.apply(block, "the six realignment parameters"))
    }
}
