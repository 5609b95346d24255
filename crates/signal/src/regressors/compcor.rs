//! `kind = "compcor"`: the confound table's anatomical CompCor columns (Behzadi et al., 2007).

use anyhow::{Result, ensure};
use restmap_core::journal::count;
use restmap_core::tissue::Tissue;
use serde::{Deserialize, Serialize};

use super::tissue::USUAL_COMPONENTS;
use super::{Regressor, Regressors, Sources};
use crate::recipe::check_range;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Compcor {
    /// None stands for the mask of white matter and CSF together.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) tissue: Option<Tissue>,
    pub(super) components: usize,
}

impl Default for Compcor {
    fn default() -> Self {
        Self { tissue: None, components: USUAL_COMPONENTS }
    }
}

impl Regressor for Compcor {
    fn validate(&self) -> Result<()> {
        ensure!(self.tissue != Some(Tissue::Gm), "CompCor columns exist for \"wm\" and \"csf\", not for \"gm\"");
        check_range("components", self.components as f64, 1.0..=1000.0)
    }

    fn build(&self, sources: &Sources) -> Result<Regressors> {
        if sources.run.lacks_anatomy {
            return Ok(Regressors::left_out_for_lack_of_anatomy());
        }
        let table = sources.table("CompCor components")?;
        let mask = self.tissue.map_or("white matter and cerebrospinal fluid together", Tissue::words);
        let first_column = match self.tissue {
            None => "a_comp_cor_00",
            Some(Tissue::Wm) => "w_comp_cor_00",
            Some(_) => "c_comp_cor_00",
        };
        let mut names = table.compcor(self.tissue);
        ensure!(
            !names.is_empty(),
            "{} has no CompCor columns of {mask} (`{first_column}`, or a_comp_cor columns with that mask in the \
             sidecar)\n  \
             help: with tissue probability maps, the pipeline `default` computes such components from the scan",
            table.source()
        );
        names.truncate(self.components);

        let mut block = Regressors::default();
        if names.len() < self.components {
            block.journal.warn(format!(
                "the confound table has only {} of the {} CompCor components of {mask}",
                names.len(),
                self.components
            ));
        }
        let components = count(names.len(), "CompCor component");
        block.phrases.push(format!("the confound table's first {components} of {mask} [@behzadi2007]"));
        block.push_from_table(table, &names)?;
        Ok(block)
    }
}
