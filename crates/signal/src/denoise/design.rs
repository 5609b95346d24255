//! From a recipe's blocks to the matrix of nuisance regressors.

use anyhow::{Context, Result, anyhow, ensure};
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::confounds::{Confounds, MOTION};
use restmap_core::image::Series;
use restmap_core::image::region::Region;
use restmap_core::journal::{Journal, count, enumerate};
use restmap_core::numeric::from_columns;
use restmap_core::numeric::pca::Components;
use restmap_core::physio::Physiology;
use restmap_core::tissue::{Tissue, TissueMaps, TissueMask, union_label};

use super::regressors::{Block, Expansion, TissueBlock};

/// What regressors are made from, without the dummy frames.
#[derive(Clone, Copy)]
pub struct Sources<'a> {
    pub series: &'a Series,
    pub confounds: Option<&'a Confounds>,
    pub tissues: &'a TissueMaps,
    pub physiology: Option<&'a Physiology>,
    pub is_in_mni: bool,
    /// For a raw scan from which no tissue maps could be had. Its tissue regressors are left out, with a warning.
    pub lacks_anatomy: bool,
}

/// Named regressors, without constant and trends.
#[derive(Clone, Default)]
pub struct Design {
    pub names: Vec<String>,
    columns: Vec<Vec<f64>>,
    /// The masks that tissue regressors came from.
    pub masks: Vec<TissueMask>,
    pub journal: Journal,
    /// What the columns are, for the methods text.
    phrases: Vec<String>,
}

impl Design {
    pub fn matrix(&self, frames: usize) -> Array2<f64> {
        from_columns(frames, &self.columns)
    }

    fn push(&mut self, name: &str, values: Vec<f64>) {
        let taken = |candidate: &String| self.names.contains(candidate);
        let unique =
            [name.to_owned()].into_iter().chain((2..).map(|n| format!("{name}_{n}"))).find(|name| !taken(name));
        self.names.extend(unique);
        self.columns.push(values);
    }

    fn push_from_table(&mut self, table: &Confounds, names: &[impl AsRef<str>]) -> Result<()> {
        for name in names {
            self.push(name.as_ref(), table.column(name.as_ref())?);
        }
        Ok(())
    }

    /// Adds differences and squares under fMRIPrep's names, and the phrase for the whole block.
    fn expand(&mut self, phrase: &str, Expansion { derivatives, squares }: Expansion) {
        let mut derive = |suffix: &str, change: &dyn Fn(&[f64], usize) -> f64| {
            for (name, values) in self.names.clone().iter().zip(self.columns.clone()) {
                self.push(&format!("{name}_{suffix}"), (0..values.len()).map(|t| change(&values, t)).collect());
            }
        };
        if derivatives {
            derive("derivative1", &|values, t| values[t] - values[t.saturating_sub(1)]);
        }
        if squares {
            derive("power2", &|values, t| values[t] * values[t]);
        }
        self.phrases.push(match (derivatives, squares) {
            (false, false) => phrase.into(),
            (true, false) => format!("{phrase} with backward differences"),
            (false, true) => format!("{phrase} with squares"),
            (true, true) => format!("{phrase} with backward differences and the squares of both [@satterthwaite2013]"),
        });
    }
}

impl Sources<'_> {
    /// The design for each list of blocks. A block that several lists share is built once.
    pub fn designs(&self, lists: &[&[Block]]) -> Vec<Result<Design>> {
        let mut distinct: Vec<&Block> = Vec::new();
        for block in lists.iter().copied().flatten() {
            if !distinct.contains(&block) {
                distinct.push(block);
            }
        }
        let built: Vec<Result<Design>> = distinct.par_iter().map(|block| self.build(block)).collect();
        let join = |blocks: &&[Block]| {
            let mut design = Design::default();
            for slot in blocks.iter().filter_map(|block| distinct.iter().position(|known| *known == block)) {
                let part = built[slot].as_ref().map_err(|error| anyhow!("{error:#}"))?;
                part.names.iter().zip(&part.columns).for_each(|(name, values)| design.push(name, values.clone()));
                design.masks.extend_from_slice(&part.masks);
                design.phrases.extend_from_slice(&part.phrases);
                design.journal.append(&part.journal);
            }
            design.journal.method(if design.phrases.is_empty() {
                "No nuisance regressors were used.".into()
            } else {
                format!("The nuisance regressors were {}.", design.phrases.join("; "))
            });
            Ok(design)
        };
        lists.iter().map(join).collect()
    }

    fn table(&self, purpose: &str) -> Result<&Confounds> {
        self.confounds.with_context(|| format!("the run has no confound table or motion file to take {purpose} from"))
    }

    fn build(&self, block: &Block) -> Result<Design> {
        let mut design = Design::default();
        match block {
            Block::Motion(expansion) => {
                design.push_from_table(self.table("the motion parameters")?, &MOTION)?;
                design.expand("the six realignment parameters", *expansion);
            }
            Block::Global(expansion) => {
                design.push("global_signal", self.series.mean_signal(&Vec::from_iter(0..self.series.domain().len()))?);
                design.expand("the mean signal of the brain mask", *expansion);
            }
            &Block::Columns { ref names, derivatives, squares } => {
                design.push_from_table(self.table(&enumerate(names))?, names)?;
                design
                    .expand(&format!("the confound table's {}", enumerate(names)), Expansion { derivatives, squares });
            }
            &Block::Sphere { ref name, mni: centre @ [x, y, z], radius_mm } => {
                ensure!(
                    self.is_in_mni,
                    "the regressor `{name}` is a sphere at MNI coordinates, and the scan is in another space"
                );
                let brain = self.series.domain().voxels()?;
                let mut columns = Region::sphere(brain, centre, radius_mm).columns;
                if columns.is_empty() {
                    columns.extend(brain.grid().nearest(centre).and_then(|index| brain.column(index)));
                    ensure!(
                        !columns.is_empty(),
                        "the sphere of the regressor `{name}` at ({x}, {y}, {z}) lies outside the brain mask"
                    );
                    design.journal.warn(format!(
                        "no voxel's centre lies in the sphere of the regressor `{name}`, so the nearest voxel was used"
                    ));
                }
                design.push(name, self.series.mean_signal(&columns)?);
                design.phrases.push(format!("the mean of a sphere of radius {radius_mm} mm at ({x}, {y}, {z})"));
            }
            Block::Rvhr {} => {
                let [volume, rate] =
                    self.physiology.context("the run has no usable physiological recording")?.slow_effects();
                design.push("respiration_volume", volume);
                design.push("heart_rate", rate);
                let phrase = "respiration volume and heart rate, each convolved with its response function [@birn2008; @chang2009],";
                design.expand(phrase, Expansion { derivatives: true, squares: false });
            }
            Block::Cosines {} => {
                let table = self.table("the cosines")?;
                design.push_from_table(table, &table.cosines())?;
                if design.names.is_empty() {
                    design.journal.note("the confound table has no cosine columns, as is usual for a short scan");
                } else {
                    design.phrases.push("the confound table's cosine basis".into());
                }
            }
            Block::Compcor { .. } | Block::Tissue(_) if self.lacks_anatomy => design
                .journal
                .warn("the tissue regressors were left out, since neither an anatomy nor a template gave tissue maps"),
            &Block::Compcor { tissue, components } => self.table_components(&mut design, tissue, components)?,
            Block::Tissue(block) => {
                match self.tissues.mask(
                    &block.tissues,
                    block.rule(),
                    self.series.domain().voxels()?,
                    &mut design.journal,
                )? {
                    Some(mask) => self.tissue_from_scan(&mut design, block, mask)?,
                    None => self.tissue_from_table(&mut design, block).with_context(|| {
                        format!(
                            "the run has no {} probability map in the scan's space, and the table cannot stand in",
                            union_label(&block.tissues)
                        )
                    })?,
                }
            }
        }
        Ok(design)
    }

    fn table_components(&self, design: &mut Design, tissue: Option<Tissue>, wanted: usize) -> Result<()> {
        let table = self.table("CompCor components")?;
        let (words, first) = match tissue {
            None => ("white matter and cerebrospinal fluid together", "a_comp_cor_00"),
            Some(tissue) => (tissue.words(), if tissue == Tissue::Wm { "w_comp_cor_00" } else { "c_comp_cor_00" }),
        };
        let mut names = table.compcor(tissue);
        ensure!(
            !names.is_empty(),
            "{} has no CompCor columns of {words} (`{first}`, or a_comp_cor columns with that mask in the sidecar)\n  \
             help: with tissue probability maps, the pipeline `default` computes such components from the scan",
            table.source()
        );
        names.truncate(wanted);
        if names.len() < wanted {
            design.journal.warn(format!(
                "the confound table has only {} of the {wanted} CompCor components of {words}",
                names.len()
            ));
        }
        design.phrases.push(format!(
            "the confound table's first {} of {words} [@behzadi2007]",
            count(names.len(), "CompCor component")
        ));
        design.push_from_table(table, &names)
    }

    fn tissue_from_scan(&self, design: &mut Design, block: &TissueBlock, mask: TissueMask) -> Result<()> {
        let (stem, mut parts) = (union_label(&block.tissues).to_lowercase(), Vec::new());
        if let Some(map) = self.tissues.union(&block.tissues).filter(|_| block.mean && block.weighted) {
            let (probabilities, mut sum) =
                (map.at(self.series.domain().voxels()?), ndarray::Array1::zeros(self.series.frames()));
            let weight = |column: &usize| f64::from(probabilities[*column]);
            for columns in mask.columns.chunks(256) {
                sum += &self.series.read(columns)?.dot(&columns.iter().map(weight).collect::<ndarray::Array1<f64>>());
            }
            let level: f64 = mask.columns.iter().map(|column| weight(column) * self.series.means()[*column]).sum();
            design
                .push(&format!("{stem}_mean"), ((sum + level) / mask.columns.iter().map(weight).sum::<f64>()).to_vec());
            parts.push("the probability-weighted mean".to_owned());
        } else if block.mean {
            design.push(&format!("{stem}_mean"), self.series.mean_signal(&mask.columns)?);
            parts.push("the mean".to_owned());
        }
        if block.components > 0 {
            let courses = Components::from_gram(&self.series.gram(&mask.columns)?, block.components)?.courses;
            if courses.ncols() < block.components {
                design.journal.warn(format!(
                    "the {stem} signals have only {} of the {} components",
                    courses.ncols(),
                    block.components
                ));
            }
            for (number, course) in courses.columns().into_iter().enumerate() {
                design.push(&format!("{stem}_pc_{number:02}"), course.to_vec());
            }
            parts.push(format!("the first {}", count(courses.ncols(), "principal component")));
        }
        let words = enumerate(block.tissues.iter().map(|tissue| tissue.words()));
        design.phrases.push(format!("{} of {words} ({})", enumerate(parts), mask.used));
        design.masks.push(mask);
        Ok(())
    }

    fn tissue_from_table(&self, design: &mut Design, block: &TissueBlock) -> Result<()> {
        let (tissue, mean) = match block.tissues[..] {
            [Tissue::Wm] => (Some(Tissue::Wm), "white_matter"),
            [Tissue::Csf] => (Some(Tissue::Csf), "csf"),
            [Tissue::Wm, Tissue::Csf] | [Tissue::Csf, Tissue::Wm] => (None, "csf_wm"),
            _ => anyhow::bail!("confound tables have no grey-matter signal"),
        };
        if block.mean {
            design.push_from_table(self.table("tissue signals")?, &[mean])?;
            design.phrases.push(format!("the confound table's {mean}"));
        }
        if block.components > 0 {
            self.table_components(design, tissue, block.components)?;
        }
        let (label, names) = (union_label(&block.tissues), enumerate(&design.names));
        design
            .journal
            .warn(format!("there is no {label} probability map; the confound table's {names} were used instead"));
        Ok(())
    }
}
