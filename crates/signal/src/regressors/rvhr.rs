//! `kind = "rvhr"`: respiration volume and heart rate through their response functions (Birn et al., 2008; Chang et
//! al., 2009), with their differences.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::expansion::Expansion;
use super::{Regressor, Regressors, Sources};
use crate::inputs::Need;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rvhr {}

impl Regressor for Rvhr {
    fn needs(&self) -> Vec<Need> {
        vec![Need::Physiology]
    }

    fn build(&self, sources: &Sources) -> Result<Regressors> {
        let physiology = sources.physiology.context("the run has no usable physiological recording")?;
        let [volume, rate] = physiology.slow_effects();
        let mut block = Regressors::default();
        block.push("respiration_volume", volume);
        block.push("heart_rate", rate);
        let phrase =
            "respiration volume and heart rate, each convolved with its response function [@birn2008; @chang2009],";
        Ok(Expansion { derivatives: true, squares: false }.apply(block, phrase))
    }
}
