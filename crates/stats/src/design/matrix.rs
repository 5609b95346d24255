//! From the terms to the design matrix, and from a hypothesis to the weights of its columns.
//!
//! Numbers are centred, and the codes of a factor sum to zero over its levels. So a main effect beside an interaction is
//! the effect averaged over the levels of the other factor, or at the mean of the other number: the test of type III.

use anyhow::{Context, Result, bail, ensure};
use ndarray::{Array1, Array2, Axis, s};
use restmap_core::journal::{enumerate, enumerate_some};
use restmap_core::numeric::linalg::{Svd, product};
use restmap_core::suggest;

use super::expression::{Cell, Expression, Reference};
use super::formula::Term;
use super::variable::{Values, Variable};
use super::{Design, Hypothesis};
use crate::glm::RANK_TOLERANCE;

/// A weight below this share of the largest is 0 but for rounding.
const ROUNDING: f64 = 1e-9;

/// How one variable enters one column.
#[derive(Clone, Copy)]
enum Code {
    Number,
    /// The coefficient is one level minus another.
    Difference {
        level: usize,
        from: usize,
    },
    /// The coefficient is that within one level. A factor has these where the rest of its term is not in the model.
    Level(usize),
}

#[derive(Clone, Copy)]
struct Part<'a> {
    variable: &'a Variable,
    code: Code,
}

impl Part<'_> {
    fn all_of(variable: &Variable, is_within_levels: bool) -> Vec<Part<'_>> {
        let codes = match variable.levels().len() {
            0 => vec![Code::Number],
            levels if is_within_levels => (0..levels).map(Code::Level).collect(),
            2 => vec![Code::Difference { level: 0, from: 1 }],
            levels => (1..levels).map(|level| Code::Difference { level, from: 0 }).collect(),
        };
        codes.into_iter().map(|code| Part { variable, code }).collect()
    }

    /// Its value where the factor has some shares of its levels.
    fn at(self, share_of: impl Fn(usize) -> f64) -> f64 {
        let levels = self.variable.levels().len();
        match self.code {
            Code::Number => 0.0,
            Code::Level(level) => share_of(level),
            Code::Difference { level, .. } => share_of(level) - (0..levels).map(&share_of).sum::<f64>() / levels as f64,
        }
    }

    fn in_row(self, row: usize) -> f64 {
        match &self.variable.values {
            Values::Number { values, .. } => values[row],
            Values::Factor { shares, .. } => self.at(|level| shares[level][row]),
        }
    }

    fn name(self) -> String {
        let Variable { predictor, .. } = self.variable;
        let levels = self.variable.levels();
        match self.code {
            Code::Number => predictor.to_string(),
            Code::Difference { level, from } => format!("{predictor}[{} - {}]", levels[level], levels[from]),
            Code::Level(level) => format!("{predictor}[{}]", levels[level]),
        }
    }
}

/// The product of some parts. The constant has none, and no term.
struct Column<'a> {
    term: Option<&'a Term>,
    parts: Vec<Part<'a>>,
}

pub(super) struct Matrix<'a> {
    design: &'a Design,
    columns: Vec<Column<'a>>,
    pub(super) values: Array2<f64>,
}

impl<'a> Matrix<'a> {
    pub(super) fn new(design: &'a Design) -> Result<Self> {
        let rows = design.observations.len();
        let mut columns = vec![Column { term: None, parts: Vec::new() }];
        for term in &design.formula.terms {
            let mut products = vec![Vec::new()];
            for predictor in &term.0 {
                let rest = Term(term.0.iter().filter(|other| *other != predictor).cloned().collect());
                let is_within_levels = !rest.0.is_empty() && !design.formula.terms.contains(&rest);
                let parts = Part::all_of(design.variable(predictor), is_within_levels);
                ensure!(
                    products.len() * parts.len() < 2 * rows,
                    "the term {term} has more columns than the design has rows, {rows}"
                );
                let extended =
                    |part: &Part<'a>| Vec::from_iter(products.iter().map(|product| [product, &[*part][..]].concat()));
                products = parts.iter().flat_map(extended).collect();
            }
            columns.extend(products.into_iter().map(|parts| Column { term: Some(term), parts }));
        }
        let values = Array2::from_shape_fn((rows, columns.len()), |(row, column)| {
            columns[column].parts.iter().map(|part| part.in_row(row)).product()
        });
        Ok(Self { design, columns, values })
    }

    pub(super) fn names(&self) -> Vec<String> {
        let name = |column: &Column| match column.term {
            Some(_) => Vec::from_iter(column.parts.iter().map(|part| part.name())).join(":"),
            None => "constant".into(),
        };
        self.columns.iter().map(name).collect()
    }

    /// A row for each combination of the coefficients that is 0 under the null hypothesis.
    pub(super) fn weights(&self, hypothesis: &Hypothesis) -> Result<Array2<f64>> {
        match hypothesis {
            Hypothesis::Mean { .. } => Ok(self.of_mean()),
            Hypothesis::Term(term) => Ok(self.of_term(term)),
            Hypothesis::Written(expression) => self.of_expression(expression),
        }
    }

    /// The sample's mean row, but without any change between paired conditions.
    fn of_mean(&self) -> Array2<f64> {
        Array2::from_shape_fn((1, self.columns.len()), |(_, place)| {
            let values = self.values.column(place);
            let mean = values.mean().unwrap_or(0.0);
            let is_centred = values.iter().any(|value| mean.abs() < ROUNDING * value.abs());
            let is_change = self.columns[place].parts.iter().any(|part| part.variable.is_change);
            if is_centred || is_change { 0.0 } else { mean }
        })
    }

    fn of_term(&self, term: &Term) -> Array2<f64> {
        let own: Vec<usize> = (0..self.columns.len()).filter(|&place| self.columns[place].term == Some(term)).collect();
        let mut weights = Array2::eye(self.columns.len()).select(Axis(0), &own);
        if own.len() > 1 && self.design.formula.terms.len() == 1 {
            weights.slice_mut(s![.., 1..]).assign(&self.in_sequence());
        }
        weights
    }

    /// The rows that test each column beside only those before it. An F is the same for any rows of its term, but the
    /// degrees of freedom of a mixed model differ slightly, and these rows are lmerTest's for a model of one term.
    fn in_sequence(&self) -> Array2<f64> {
        let mut products = product(self.values.t(), self.values.view());
        for first in 0..products.nrows() {
            let row = &products.row(first) / products[[first, first]];
            if !row.iter().all(|value| value.is_finite()) {
                return Array2::eye(products.nrows() - 1);
            }
            products.row_mut(first).assign(&row);
            for mut later in products.rows_mut().into_iter().skip(first + 1) {
                let factor = later[first];
                later.scaled_add(-factor, &row);
            }
        }
        products.slice(s![1.., 1..]).to_owned()
    }

    fn of_expression(&self, expression: &Expression) -> Result<Array2<f64>> {
        let mut weights = Array2::zeros((expression.rows.len(), self.columns.len()));
        for (mut row, cells) in weights.rows_mut().into_iter().zip(&expression.rows) {
            for cell in cells {
                row.scaled_add(cell.weight, &self.of_cell(cell)?);
            }
            let largest = cells.iter().map(|cell| cell.weight.abs()).fold(0.0, f64::max);
            row.mapv_inplace(|weight: f64| if weight.abs() > ROUNDING * largest { weight } else { 0.0 });
            ensure!(
                row.iter().any(|&weight| weight != 0.0),
                "it is always 0 in the model {}\n  help: a difference of differences needs their interaction",
                self.design.formula
            );
        }
        Ok(weights)
    }

    /// Factors that the cell does not name are averaged over their levels, and numbers are at their means.
    fn of_cell(&self, cell: &Cell) -> Result<Array1<f64>> {
        let named: Vec<(&Variable, Option<usize>)> =
            cell.references.iter().map(|reference| self.find(reference)).collect::<Result<_>>()?;
        let of_part =
            |part: &Part| match named.iter().find(|(variable, _)| variable.predictor == part.variable.predictor) {
                Some((_, Some(level))) => part.at(|other| f64::from(other == *level)),
                Some((_, None)) => 1.0,
                None => part.at(|_| (part.variable.levels().len() as f64).recip()),
            };
        let of_column = |column: &Column| {
            let has =
                |variable: &Variable| column.parts.iter().any(|part| part.variable.predictor == variable.predictor);
            let has_all_slopes = named.iter().all(|(variable, level)| level.is_some() || has(variable));
            if has_all_slopes { column.parts.iter().map(of_part).product() } else { 0.0 }
        };
        Ok(self.columns.iter().map(of_column).collect())
    }

    /// The variable, and for a factor the place of the level.
    fn find(&self, Reference { variable: name, level }: &Reference) -> Result<(&Variable, Option<usize>)> {
        let variables = &self.design.variables;
        let variable =
            variables.iter().find(|variable| variable.predictor.to_string() == *name).with_context(|| {
                let help = suggest::help(name, variables.iter().map(|variable| variable.predictor.to_string()));
                format!("`{name}` is not in the model {}{help}", self.design.formula)
            })?;
        let levels = variable.levels();
        match (level, levels) {
            (None, []) => Ok((variable, None)),
            (None, [first, ..]) => bail!("`{name}` holds categories, so name one of them, as in {name}[{first}]"),
            (Some(_), []) => {
                bail!("`{name}` is a number, and has no levels\n  help: for categories, pass --categorical {name}")
            }
            (Some(level), _) => {
                let place = find_level(name, level, levels).with_context(|| {
                    let help = suggest::help(level, levels);
                    format!("`{name}` has no level `{level}` here, only {}{help}", enumerate_some(levels))
                })?;
                Ok((variable, Some(place)))
            }
        }
    }

    /// An orthonormal basis of the rows of the matrix once its columns have the length 1, and their lengths before.
    fn row_space(&self) -> Result<(Array2<f64>, Array1<f64>)> {
        let lengths = self.values.map_axis(Axis(0), |column| column.dot(&column).sqrt());
        let lengths = lengths.mapv(|length| if length > 0.0 { length } else { 1.0 });
        Ok((Svd::new((&self.values / &lengths).view(), RANK_TOLERANCE)?.v, lengths))
    }

    /// The terms whose columns follow from each other, in a way that some weights depend on. None if they are estimable.
    pub(super) fn collisions(&self, weights: &Array2<f64>) -> Result<Vec<Option<&Term>>> {
        let (basis, lengths) = self.row_space()?;
        let mut terms = Vec::new();
        for row in (weights / &lengths).rows() {
            // A combination of the columns that is 0 in every row of the design.
            let beyond = &row - &basis.dot(&basis.t().dot(&row));
            let least = RANK_TOLERANCE * row.dot(&row).sqrt();
            for (column, _) in self.columns.iter().zip(beyond).filter(|(_, part)| part.abs() > least) {
                if !terms.contains(&column.term) {
                    terms.push(column.term);
                }
            }
        }
        if terms.len() > 2 {
            terms.retain(Option::is_some);
        }
        Ok(terms)
    }

    pub(super) fn rank(&self) -> Result<usize> {
        Ok(self.row_space()?.0.ncols())
    }

    /// What collides, and why if that is plain.
    pub(super) fn explain(&self, colliding: &[Option<&Term>]) -> String {
        let names = enumerate(colliding.iter().map(|term| term.map_or("the constant".into(), Term::to_string)));
        match (colliding.iter().flatten().find_map(|term| self.empty_cell(term)), colliding) {
            (Some(cell), _) => format!("{names} collide, since nobody has {cell}"),
            (None, [_]) => format!("the columns of {names} follow from each other"),
            (None, _) => format!("{names} collide: one follows from the others"),
        }
    }

    /// A pair of levels of two of a term's factors that no row has.
    fn empty_cell(&self, term: &Term) -> Option<String> {
        let factors = Vec::from_iter(term.0.iter().filter_map(|predictor| self.design.variable(predictor).grouping()));
        let [a, b, ..] = &factors[..] else { return None };
        let mut pairs = (0..a.levels.len()).flat_map(|first| (0..b.levels.len()).map(move |second| (first, second)));
        let (first, second) = pairs.find(|&pair| !a.labels.iter().zip(&b.labels).any(|(&a, &b)| (a, b) == pair))?;
        Some(format!("{} {} with {} {}", a.name, a.levels[first], b.name, b.levels[second]))
    }

    /// The columns whose coefficients are the weighted sums, and those of the model in which the sums are 0.
    pub(super) fn partition(&self, weights: &Array2<f64>) -> Result<[Array2<f64>; 2]> {
        let mut columns = self.values.clone();
        let mut weights = weights.clone();
        let mut of_effect = Vec::new();
        // Column operations turn each row into a single 1. What they do to the weights, they do to the design.
        for row in 0..weights.nrows() {
            let own = weights.row(row).to_owned();
            let largest = own.iter().map(|weight| weight.abs()).fold(0.0, f64::max);
            let is_free = |place: &usize| !of_effect.contains(place) && own[*place].abs() > ROUNDING * largest;
            // The constant comes first, so that the mean is tested beside centred columns.
            let pivot = if own[0] != 0.0 && row == 0 { Some(0) } else { (0..own.len()).find(is_free) };
            let pivot = pivot.context("one of its parts follows from the others")?;
            for matrix in [&mut columns, &mut weights] {
                let scaled = &matrix.column(pivot) / own[pivot];
                for (mut column, &weight) in matrix.columns_mut().into_iter().zip(&own) {
                    column.scaled_add(-weight, &scaled);
                }
                matrix.column_mut(pivot).assign(&scaled);
            }
            of_effect.push(pivot);
        }
        let others: Vec<usize> = (0..columns.ncols()).filter(|place| !of_effect.contains(place)).collect();
        let select = |places: &[usize]| columns.select(Axis(1), places).as_standard_layout().into_owned();
        Ok([select(&of_effect), select(&others)])
    }
}

/// As it is written, or else in another letter case, without the prefix of `ses-1`, or with other leading zeros.
fn find_level(variable: &str, level: &str, levels: &[String]) -> Option<usize> {
    let plain = |text: &str| {
        let text = text.to_lowercase();
        let bare = text.strip_prefix(&format!("{variable}-")).unwrap_or(&text);
        bare.parse::<f64>().map_or_else(|_| bare.to_owned(), |number| number.to_string())
    };
    levels
        .iter()
        .position(|known| known == level)
        .or_else(|| levels.iter().position(|known| plain(known) == plain(level)))
}
