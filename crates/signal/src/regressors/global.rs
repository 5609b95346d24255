//! `kind = "global"`: the mean of the brain mask, taken from the scan.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::expansion::Expansion;
use super::{Regressor, Regressors, Sources};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Global {
    derivatives: bool,
    squares: bool,
}

impl Regressor for Global {
    fn build(&self, sources: &Sources) -> Result<Regressors> {
        let series = sources.series;
        let mut block = Regressors::default();
        block.push("global_signal", series.mean_signal(&series.domain().all())?);
        let expansion = Expansion { derivatives: self.derivatives, squares: self.squares };
        Ok(expansion.apply(block, "the mean signal of the brain mask"))
    }
}
