//! A design as data: who is observed, which terms explain the observations, and how their errors hang together.
//!
//! Every group test, on voxels or on edges, is one [`Contrast`] of a [`Design`]. [`Design::test`] turns it into the
//! [`Model`] that the fit and the permutations work on, so neither knows of groups, covariates or pairs.
//!
//! [`formula`] and [`expression`] read what the user writes, [`matrix`] makes numbers of it, and [`words`] says it again.

mod cursor;
mod expression;
mod formula;
mod matrix;
#[cfg(test)]
mod references;
#[cfg(test)]
pub(crate) mod tests;
mod variable;
mod words;

use anyhow::{Context, Result, bail, ensure};
pub use expression::Expression;
pub use formula::{Formula, Predictor, Term, Transform};
use ndarray::{Array2, ArrayView2, s};
use restmap_core::artifact::{Artifact, Cell, Table};
use restmap_core::journal::{Journal, count, enumerate_some};
use serde::{Deserialize, Serialize};
pub use variable::{Grouping, Variable, varies};

use self::matrix::Matrix;
use crate::arrangements::{self, Arrangements, Exchangeability};
use crate::averaging::Observation;
use crate::glm::{Coverage, Model, rows_by_label};

#[derive(Clone, Serialize)]
pub struct Design {
    /// Its rows.
    pub observations: Vec<Observation>,
    pub unit: Unit,
    /// What is subtracted from what, if each observation is a difference within its subject.
    pub difference: Option<Difference>,
    /// The session, if the observations are from only one of several.
    pub session: Option<String>,
    pub formula: Formula,
    /// One for each of the formula's predictors.
    pub variables: Vec<Variable>,
    /// The groups that the study compares, if they are among the variables.
    pub groups: Option<Grouping>,
    pub structure: Structure,
    /// The least share of the subjects that must have an element.
    pub min_coverage: f64,
    /// Who is not among the rows for lack of a value, and why.
    pub left_out: Vec<String>,
}

/// What one row of a design is.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Unit {
    Subject,
    Session,
    Run,
}

/// How the errors of the rows hang together.
#[derive(Clone, Default, Serialize)]
pub struct Structure {
    pub random_intercept: Option<Grouping>,
    pub blocks: Option<Grouping>,
    pub families: Option<Grouping>,
    pub variance_groups: Option<Grouping>,
}

/// One level of a factor within subjects less another, such as the session `post` less `pre`.
#[derive(Clone, Serialize)]
pub struct Difference {
    pub factor: String,
    pub first: String,
    pub second: String,
}

#[derive(Clone, Serialize)]
pub enum Hypothesis {
    /// That the sample's mean has this value.
    Mean { null_value: f64 },
    /// That a term has no effect.
    Term(Term),
    /// That a written contrast is 0.
    Written(Expression),
}

/// One question to a design. All that it does not test is nuisance.
#[derive(Clone, Serialize)]
pub struct Contrast {
    /// It stands in file names, and names the test's random stream.
    pub name: String,
    pub hypothesis: Hypothesis,
    /// Whether the study's two groups have a variance each.
    pub has_unequal_variances: bool,
}

impl Contrast {
    pub fn new(name: impl Into<String>, hypothesis: Hypothesis) -> Self {
        Self { name: name.into(), hypothesis, has_unequal_variances: false }
    }
}

/// What a contrast asks, from the least specific question to the most. Records store these names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Question {
    Mean,
    /// Of a measure whose neutral value is not 0.
    MeanAgainstNeutral,
    /// Any term but the study's groups, or a written contrast.
    Covariate,
    Paired,
    Groups,
    GroupsByCondition,
}

/// One contrast of a design that has been found to be estimable. All but those two follow from them.
#[derive(Serialize)]
pub struct Test {
    pub design: Design,
    pub contrast: Contrast,
    #[serde(skip)]
    pub model: Model,
    /// The names of the design matrix's columns.
    #[serde(skip)]
    pub columns: Vec<String>,
    #[serde(skip)]
    pub matrix: Array2<f64>,
    /// A row for each sum of the columns' coefficients that is tested.
    #[serde(skip)]
    pub weights: Array2<f64>,
}

impl Design {
    fn variable(&self, predictor: &Predictor) -> &Variable {
        let found = self.variables.iter().find(|variable| variable.predictor == *predictor);
        found.expect("a design has a variable for each predictor")
    }

    /// Each once, in the order of the rows.
    pub fn subjects(&self) -> Grouping {
        Grouping::new("participant", self.observations.iter().map(|observation| observation.subject.as_str()))
    }

    /// An error if the contrast cannot be estimated, or tested as the structure asks.
    pub fn test(&self, contrast: Contrast, journal: &mut Journal) -> Result<Test> {
        let matrix = Matrix::new(self)?;
        let (weights, model) =
            self.model(&matrix, &contrast, journal).with_context(|| format!("cannot test {}", contrast.name))?;
        Ok(Test { columns: matrix.names(), matrix: matrix.values, design: self.clone(), contrast, model, weights })
    }

    fn model(&self, matrix: &Matrix, contrast: &Contrast, journal: &mut Journal) -> Result<(Array2<f64>, Model)> {
        let weights = matrix.weights(&contrast.hypothesis)?;
        let (rows, columns) = matrix.values.dim();
        let rank = matrix.rank()?;
        ensure!(
            rows > rank,
            "{} leave no degree of freedom for the {columns} columns of the model {}",
            count(rows, self.unit.name()),
            self.formula
        );
        if rank < columns {
            let colliding = matrix.collisions(&weights)?;
            ensure!(
                colliding.is_empty(),
                "the design is singular: {}\n  help: leave one of them out, or choose what to test with --test",
                matrix.explain(&colliding)
            );
            let colliding = matrix.collisions(&Array2::eye(columns))?;
            journal.warn(format!("{}; only what does not depend on that can be tested", matrix.explain(&colliding)));
        }

        let [effect, nuisance] = matrix.partition(&weights)?;
        let coverage = Coverage { subjects: self.subjects().labels, least_share: self.min_coverage };
        let mut model = Model::new(&effect, &nuisance)?.with_coverage(coverage);
        if let Hypothesis::Mean { null_value } = contrast.hypothesis {
            model = model.against(null_value);
        }
        let model = self.with_errors(model, contrast, journal)?;
        self.check_blocks(&model, contrast, journal)?;
        Ok((weights, model))
    }

    fn with_errors(&self, model: Model, contrast: &Contrast, journal: &mut Journal) -> Result<Model> {
        let Structure { random_intercept, blocks, families, variance_groups } = &self.structure;
        let labels = |grouping: &Option<Grouping>| grouping.as_ref().map(|grouping| grouping.labels.clone());
        let mut exchangeability = Exchangeability { blocks: labels(blocks), families: labels(families) };
        if let Some(clusters) = random_intercept {
            check_nesting(clusters, families.as_ref())?;
            let unequal = if contrast.has_unequal_variances { &self.groups } else { variance_groups };
            // Any blocks make all corrections rely on the resampling alone.
            exchangeability.blocks = exchangeability.blocks.or(labels(unequal));
            if exchangeability.blocks.is_some() {
                journal.note(format!(
                    "with a random intercept, t and F have one residual variance. The sign flips keep the variance of each \
                     {}, and so that of any blocks or groups",
                    clusters.name
                ));
            }
            let model = model.with_exchangeability(exchangeability).with_random_intercept(clusters.labels.clone());
            return model.with_context(|| format!("(1 | {}) cannot be fitted", clusters.name));
        }
        let model = model.with_exchangeability(exchangeability);
        match (variance_groups, &self.groups) {
            (Some(groups), _) => {
                let single = rows_by_label(&groups.labels).into_iter().filter(|(_, rows)| rows.len() < 2);
                let single = Vec::from_iter(single.map(|(label, _)| &groups.levels[label]));
                let name = &groups.name;
                ensure!(
                    single.is_empty(),
                    "a variance needs two subjects, but {name} {} has one",
                    enumerate_some(&single)
                );
                model.with_variance_groups(groups.labels.clone())
            }
            (None, Some(groups)) if contrast.has_unequal_variances => {
                model.with_unequal_variances(groups.labels.iter().map(|&label| label == 0).collect())
            }
            _ => Ok(model),
        }
    }

    /// Signs are flipped where no permutation changes the effect. That is sound for the blocks' own effect and for whole
    /// families, but any other effect that is the same within each block cannot be told from the blocks.
    fn check_blocks(&self, model: &Model, contrast: &Contrast, journal: &mut Journal) -> Result<()> {
        let Some(blocks) = &self.structure.blocks else { return Ok(()) };
        let effect = model.columns.slice(s![.., ..model.effects]);
        let is_even = |rows: &Vec<usize>| rows.iter().all(|&row| effect.row(row) == effect.row(rows[0]));
        if model.tests_a_level() || model.is_mixed() || !rows_by_label(&blocks.labels).values().all(is_even) {
            return Ok(());
        }
        let name = &blocks.name;
        if !self.formula.names(name) {
            bail!(
                "it is the same within each {name}, so no permutation within the --blocks changes it\n  help: to \
                 move them as wholes, give --families {name}; or choose what to test with --test"
            );
        }
        if arrangements::errors_are_exchangeable(model) {
            journal
                .note(format!("no permutation within {name} changes {}, so signs are flipped for it", contrast.name));
        }
        Ok(())
    }
}

/// An error unless each cluster lies in one family.
fn check_nesting(clusters: &Grouping, families: Option<&Grouping>) -> Result<()> {
    let Some(families) = families else { return Ok(()) };
    for rows in rows_by_label(&clusters.labels).values() {
        ensure!(
            rows.iter().all(|&row| families.labels[row] == families.labels[rows[0]]),
            "{} {} is in more than one of the --families",
            clusters.name,
            clusters.level_of(rows[0])
        );
    }
    Ok(())
}

impl Test {
    pub fn observations(&self) -> &[Observation] {
        &self.design.observations
    }

    /// The study's groups, if this test compares them.
    pub fn groups(&self) -> Option<&Grouping> {
        let Hypothesis::Term(term) = &self.contrast.hypothesis else { return None };
        self.design.groups.as_ref().filter(|groups| term.0 == [Predictor::plain(&groups.name)])
    }

    /// Whether it compares the levels of a column.
    pub(crate) fn is_about(&self, column: &str) -> bool {
        match &self.contrast.hypothesis {
            Hypothesis::Mean { .. } => false,
            Hypothesis::Term(term) => term.0 == [Predictor::plain(column)],
            Hypothesis::Written(expression) => expression.names(column),
        }
    }

    /// The columns whose effect is tested; none for a mean.
    pub(crate) fn tested_columns(&self) -> ArrayView2<'_, f64> {
        let count = if self.model.tests_a_level() { 0 } else { self.model.effects };
        self.model.columns.slice(s![.., ..count])
    }

    pub fn question(&self) -> Question {
        let is_paired = self.design.difference.is_some();
        match self.contrast.hypothesis {
            Hypothesis::Mean { .. } if is_paired => Question::Paired,
            Hypothesis::Mean { null_value: 0.0 } => Question::Mean,
            Hypothesis::Mean { .. } => Question::MeanAgainstNeutral,
            _ if self.groups().is_none() => Question::Covariate,
            _ if is_paired => Question::GroupsByCondition,
            _ => Question::Groups,
        }
    }

    /// The permutations or sign flips. Their random stream is named after the test, so all maps and matrices get the
    /// same ones, and adding a test changes no other.
    pub(crate) fn arrangements(&self, wanted: usize, seed: u64) -> Arrangements {
        Arrangements::new(&self.model, wanted, seed, &self.title())
    }

    /// The groupings of the rows that the matrix does not show, each with its role.
    pub fn groupings(&self) -> Vec<(&'static str, &Grouping)> {
        let Structure { blocks, families, variance_groups, random_intercept } = &self.design.structure;
        let of_others = if self.design.unit == Unit::Subject { random_intercept } else { &None };
        let all =
            [("intercept", of_others), ("block", blocks), ("family", families), ("variance_group", variance_groups)];
        all.into_iter().filter_map(|(role, grouping)| Some((role, grouping.as_ref()?))).collect()
    }

    /// The design matrix as a table.
    pub fn design_table(&self) -> Artifact {
        let groupings = self.groupings();
        let header = ["row"].into_iter().chain(self.columns.iter().map(String::as_str));
        let mut table = Table::new(header.chain(groupings.iter().map(|(role, _)| *role)));
        for (row, (observation, values)) in self.observations().iter().zip(self.matrix.rows()).enumerate() {
            let mut cells = vec![Cell::from(observation.name())];
            cells.extend(values.iter().map(|&value| Cell::from(value)));
            cells.extend(groupings.iter().map(|(_, grouping)| Cell::from(grouping.level_of(row))));
            table.push(cells);
        }
        Artifact::table(
            "designmatrix",
            "The design matrix; the sidecar's Weights are the contrast of its columns",
            table,
        )
    }
}
