//! The right side of a model formula, in the notation of Wilkinson and Rogers (1973) as R has it: `--model`.

use std::fmt;
use std::str::FromStr;

use anyhow::{Error, Result};
use serde::Serialize;

use super::cursor::Cursor;

/// restmap's own choices, far beyond what any sample can fit, so that a formula's expansion stays small.
const MOST_TERMS: usize = 256;
const MOST_PRODUCTS: usize = 2048;
const HIGHEST_POWER: f64 = 8.0;

/// What is done to a column before it enters the model.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Transform {
    Plain,
    /// Of the centred values.
    Power(u8),
    Logarithm,
}

/// A column as it enters the model.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Predictor {
    pub column: String,
    pub transform: Transform,
}

impl Predictor {
    pub fn plain(column: &str) -> Self {
        Self { column: column.into(), transform: Transform::Plain }
    }
}

impl fmt::Display for Predictor {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.transform {
            Transform::Plain => formatter.write_str(&self.column),
            Transform::Power(power) => write!(formatter, "I({}^{power})", self.column),
            Transform::Logarithm => write!(formatter, "log({})", self.column),
        }
    }
}

/// A main effect, or the interaction of several predictors. Their order does not matter.
#[derive(Clone, Debug, Serialize)]
pub struct Term(pub Vec<Predictor>);

impl Term {
    pub(super) fn contains(&self, other: &Self) -> bool {
        other.0.iter().all(|predictor| self.0.contains(predictor))
    }

    fn with(&self, other: &Self) -> Self {
        Self(self.0.iter().chain(other.0.iter().filter(|predictor| !self.0.contains(predictor))).cloned().collect())
    }
}

impl PartialEq for Term {
    fn eq(&self, other: &Self) -> bool {
        self.contains(other) && other.contains(self)
    }
}

impl fmt::Display for Term {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&Vec::from_iter(self.0.iter().map(Predictor::to_string)).join(":"))
    }
}

/// A model, which always has a constant too.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Formula {
    /// The main effects first.
    pub terms: Vec<Term>,
    /// The column whose levels have an intercept each.
    pub random_intercept: Option<String>,
    /// The columns that stand in `factor()`.
    pub categorical: Vec<String>,
}

impl Formula {
    /// The sum of some columns.
    pub fn of_columns<'a>(columns: impl IntoIterator<Item = &'a String>) -> Self {
        let terms = columns.into_iter().map(|column| Term(vec![Predictor::plain(column)]));
        Self { terms: terms.collect(), ..Self::default() }
    }

    /// Each once.
    pub fn predictors(&self) -> Vec<&Predictor> {
        distinct(self.terms.iter().flat_map(|term| &term.0))
    }

    /// Whether a column is in any term.
    pub fn names(&self, column: &str) -> bool {
        self.predictors().iter().any(|predictor| predictor.column == column)
    }
}

/// With all its terms spelled out.
impl fmt::Display for Formula {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("1")?;
        for term in &self.terms {
            write!(formatter, " + {term}")?;
        }
        self.random_intercept.iter().try_for_each(|column| write!(formatter, " + (1 | {column})"))
    }
}

impl FromStr for Formula {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut parser = Parser { cursor: Cursor::new(text), formula: Self::default() };
        parser.cursor.take('~');
        let mut terms = parser.sum()?;
        if parser.cursor.take('~') {
            return Err(parser.cursor.fault_from(0, "leave this out: the maps or matrices are the left side"));
        }
        parser.cursor.finish()?;
        terms.sort_by_key(|term| term.0.len());
        Ok(Self { terms, ..parser.formula })
    }
}

fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}

fn interactions(left: &[Term], right: &[Term]) -> Vec<Term> {
    distinct(left.iter().flat_map(|left| right.iter().map(|right| left.with(right))))
}

/// Each method reads one level of precedence, from the loosest down. The constant and the random intercept are no terms.
struct Parser<'a> {
    cursor: Cursor<'a>,
    /// All but its terms.
    formula: Formula,
}

impl Parser<'_> {
    /// `a + b - c`.
    fn sum(&mut self) -> Result<Vec<Term>> {
        let start = self.cursor.here();
        let mut terms = if self.cursor.peek() == Some('-') { Vec::new() } else { self.crossing()? };
        loop {
            let operator = self.cursor.here();
            if self.cursor.take('+') {
                terms.extend(self.crossing()?);
            } else if self.cursor.take('-') {
                let removed = self.crossing()?;
                if removed.is_empty() {
                    return Err(self.needs_constant(operator));
                }
                if !removed.iter().any(|term| terms.contains(term)) {
                    let message = "this removes nothing; a name with a hyphen must stand between backticks";
                    return Err(self.cursor.fault_from(operator, message));
                }
                terms.retain(|term| !removed.contains(term));
            } else {
                return self.limited(terms, start);
            }
        }
    }

    /// `a * b`, which is a + b + a:b, and `a / b`, which is a + a:b.
    fn crossing(&mut self) -> Result<Vec<Term>> {
        let start = self.cursor.here();
        let mut terms = self.interaction()?;
        loop {
            let is_crossed = self.cursor.take('*');
            if !is_crossed && !self.cursor.take('/') {
                return Ok(terms);
            }
            let right = self.interaction()?;
            self.check_operands(&terms, &right, start)?;
            let added = if is_crossed {
                [right.clone(), interactions(&terms, &right)].concat()
            } else {
                interactions(&[terms.iter().fold(Term(Vec::new()), |all, term| all.with(term))], &right)
            };
            terms = self.limited([terms, added].concat(), start)?;
        }
    }

    /// `a:b`.
    fn interaction(&mut self) -> Result<Vec<Term>> {
        let start = self.cursor.here();
        let mut terms = self.power()?;
        while self.cursor.take(':') {
            let right = self.power()?;
            self.check_operands(&terms, &right, start)?;
            terms = self.limited(interactions(&terms, &right), start)?;
        }
        Ok(terms)
    }

    /// `(a + b + c)^2`, which is these with all their interactions of two.
    fn power(&mut self) -> Result<Vec<Term>> {
        let start = self.cursor.here();
        let base = self.operand()?;
        if !self.cursor.take('^') {
            return Ok(base);
        }
        let power = self.exponent()?;
        if let [term] = &base[..] {
            return Err(self.cursor.fault_from(start, &format!("for a power of a column, write I({term}^{power})")));
        }
        let mut terms = base.clone();
        for _ in 1..power {
            self.check_operands(&terms, &base, start)?;
            terms = self.limited([terms.clone(), interactions(&terms, &base)].concat(), start)?;
        }
        Ok(terms)
    }

    fn exponent(&mut self) -> Result<u8> {
        let start = self.cursor.here();
        match self.cursor.number()? {
            Some(power) if power.fract() == 0.0 && (2.0..=HIGHEST_POWER).contains(&power) => Ok(power as u8),
            _ => {
                Err(self.cursor.fault_from(start, &format!("a power must be a whole number from 2 to {HIGHEST_POWER}")))
            }
        }
    }

    /// A column, a function of one, `1`, or something in parentheses.
    fn operand(&mut self) -> Result<Vec<Term>> {
        let start = self.cursor.here();
        if let Some(opened) = self.cursor.open()? {
            let terms = self.sum()?;
            if self.cursor.take('|') {
                self.random_intercept(&terms, opened)?;
            }
            self.cursor.close(opened)?;
            return Ok(terms);
        }
        match self.cursor.number()? {
            Some(1.0) => return Ok(Vec::new()),
            Some(0.0) => return Err(self.needs_constant(start)),
            Some(_) => return Err(self.cursor.fault_from(start, "a name that begins with a digit needs backticks")),
            None => {}
        }
        let name = self.column()?;
        let predictor = match self.cursor.open()? {
            Some(opened) => self.function(&name, start, opened)?,
            None => Predictor::plain(&name),
        };
        Ok(vec![Term(vec![predictor])])
    }

    fn column(&mut self) -> Result<String> {
        self.cursor.name()?.map(String::from).ok_or_else(|| self.cursor.expected("a column's name"))
    }

    fn function(&mut self, name: &str, start: usize, opened: usize) -> Result<Predictor> {
        if !["factor", "as.factor", "C", "log", "I"].contains(&name) {
            let message = "the functions are factor(x), log(x) and I(x^2); for any other, add a column to the table";
            return Err(self.cursor.fault_from(start, message));
        }
        let column = self.column()?;
        let transform = match name {
            "log" => Transform::Logarithm,
            "I" if self.cursor.take('^') => Transform::Power(self.exponent()?),
            "I" => return Err(self.cursor.expected("a power such as `^2`")),
            _ => {
                self.formula.categorical.push(column.clone());
                Transform::Plain
            }
        };
        self.cursor.close(opened)?;
        Ok(Predictor { column, transform })
    }

    /// What follows the bar. `slopes` are the terms before it.
    fn random_intercept(&mut self, slopes: &[Term], opened: usize) -> Result<()> {
        let column = self.column()?;
        if !slopes.is_empty() {
            return Err(self.cursor.fault_from(opened, &format!("there are no random slopes; write (1 | {column})")));
        }
        if matches!(self.cursor.peek(), Some('/' | ':')) || self.formula.random_intercept.replace(column).is_some() {
            let message = "a model can have one random intercept, of one column; --families takes a level above it";
            return Err(self.cursor.fault_from(opened, message));
        }
        Ok(())
    }

    fn check_operands(&self, left: &[Term], right: &[Term], start: usize) -> Result<()> {
        if left.is_empty() || right.is_empty() {
            return Err(self
                .cursor
                .fault_from(start, "the constant and a random intercept can only be added, with `+`"));
        }
        if left.len() * right.len() > MOST_PRODUCTS {
            return Err(self.too_many_terms(start));
        }
        Ok(())
    }

    fn limited(&self, terms: Vec<Term>, start: usize) -> Result<Vec<Term>> {
        let terms = distinct(terms);
        if terms.len() > MOST_TERMS { Err(self.too_many_terms(start)) } else { Ok(terms) }
    }

    fn too_many_terms(&self, start: usize) -> Error {
        self.cursor.fault_from(start, &format!("this has more than {MOST_TERMS} terms"))
    }

    fn needs_constant(&self, start: usize) -> Error {
        let message =
            "a model always has its constant; for the mean of one level, write a --contrast such as a=group[a]";
        self.cursor.fault_from(start, message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As `terms.formula` of R expands them.
    #[test]
    fn formulas_expand_as_in_r() {
        for (formula, expanded) in [
            ("group * months + sex + (1 | participant)", "1 + group + months + sex + group:months + (1 | participant)"),
            ("~ (a + b + c)^2 - b:a", "1 + a + b + c + a:c + b:c"),
            ("a*b*c", "1 + a + b + c + a:b + a:c + b:c + a:b:c"),
            ("(a + b) / c", "1 + a + b + a:b:c"),
            ("a + b:(a + c) + a", "1 + a + b:a + b:c"),
            ("1 + `z-score` + factor(site) + log(volume) + I(âge^2)", "1 + z-score + site + log(volume) + I(âge^2)"),
            ("1", "1"),
        ] {
            assert_eq!(formula.parse::<Formula>().unwrap().to_string(), expanded);
        }
    }

    #[test]
    fn a_fault_is_pointed_at() {
        for [formula, marks, message] in [
            ["group + * age", "        ^", "a column's name must come here"],
            ["âge sex", "    ^", "an operator such as `+` must come here"],
            ["group +", "       ^", "a column's name"],
            ["a + (1 | b", "    ^", "not closed"],
            ["a + b)", "     ^", "closes nothing"],
            ["a + (a | b)", "    ^^^^^^", "no random slopes"],
            ["(1|a) + (1|b)", "        ^^^^", "one random intercept"],
            ["a * (1|b)", "^^^^^^^^^", "only be added"],
            ["y ~ a", "^^^", "left side"],
            ["0 + a", "^", "always has its constant"],
            ["a - 1", "  ^^^", "always has its constant"],
            ["a + z-score", "     ^^^^^^", "backticks"],
            ["a + age^2", "    ^^^^^", "I(age^2)"],
            ["poly(age, 2)", "^^^^^", "the functions are"],
            ["a*b*c*d*e*f*g*h*i", "^^^^^^^^^^^^^^^^^", "more than 256 terms"],
            ["`a", "^", "not closed"],
            ["", "^", "a column's name"],
        ] {
            let error = formula.parse::<Formula>().unwrap_err().to_string();
            assert!(error.contains(message) && error.ends_with(&format!("\n    {formula}\n    {marks}")), "{error}");
        }
        assert!("(".repeat(100_000).parse::<Formula>().is_err());
    }
}
