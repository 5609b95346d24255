//! A design as data: who is observed, which terms explain the observations, and which contrasts are tested.
//!
//! Every group test, on voxels or on edges, is one [`Contrast`] of a [`Design`]. [`Design::tests`] turns each into the
//! [`Model`] that the fit and the permutations work on, so neither knows of groups, covariates or pairs.

use anyhow::{Context, Result, ensure};
use restmap_core::journal::{count, enumerate};
use restmap_core::numeric::from_columns;
use restmap_core::numeric::summary::mean;
use serde::{Deserialize, Serialize};

use crate::arrangements::Arrangements;
use crate::averaging::Observation;
use crate::glm::Model;

/// A model with a constant, which needs no term of its own.
#[derive(Clone, Serialize)]
pub struct Design {
    pub observations: Vec<Observation>,
    /// What is subtracted from what, if each observation is a difference within its subject.
    pub difference: Option<Difference>,
    /// The session, if the observations are from only one of several.
    pub session: Option<String>,
    pub terms: Vec<Term>,
    pub contrasts: Vec<Contrast>,
}

/// One level of a factor within subjects less another, such as the session `post` less `pre`.
#[derive(Clone, Serialize)]
pub struct Difference {
    pub factor: String,
    pub first: String,
    pub second: String,
}

/// One variable as columns of the design matrix. They are centred, so that the constant stays the mean.
#[derive(Clone, Serialize)]
pub struct Term {
    pub name: String,
    columns: Vec<Vec<f64>>,
    /// Empty for a number.
    levels: Vec<String>,
    /// Each observation's group, if this term holds the groups that the study compares. Otherwise empty.
    groups: Vec<String>,
}

/// One question to a design. All that it does not test is nuisance.
#[derive(Clone, Serialize)]
pub struct Contrast {
    /// It stands in file names, and names the test's random stream.
    pub name: String,
    /// The place of the tested term in the design; none for the constant.
    pub term: Option<usize>,
    /// Whether the two groups of that term have a variance each.
    pub has_unequal_variances: bool,
}

/// What a contrast asks, from the least specific question to the most. Records store these names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Question {
    Mean,
    Covariate,
    Paired,
    Groups,
    GroupsByCondition,
}

/// One contrast of a design that has been found to be estimable.
#[derive(Serialize)]
pub struct Test {
    pub design: Design,
    pub contrast: Contrast,
    /// It follows from the other two.
    #[serde(skip)]
    pub model: Model,
}

impl Term {
    pub fn numeric(name: &str, values: Vec<f64>) -> Result<Self> {
        Self::new(name, vec![values], Vec::new())
    }

    /// One indicator for each level but the last, so with two levels the coefficient is the first minus the second.
    pub fn categorical(name: &str, values: &[&str], levels: Vec<String>) -> Result<Self> {
        let indicator = |level: &String| values.iter().map(|value| f64::from(value == level)).collect();
        let columns = levels.iter().take(levels.len().saturating_sub(1)).map(indicator).collect();
        Self::new(name, columns, levels)
    }

    /// A categorical term that holds the groups of the study.
    pub fn groups(name: &str, groups: &[&str], levels: Vec<String>) -> Result<Self> {
        let term = Self::categorical(name, groups, levels)?;
        Ok(Self { groups: groups.iter().map(|&group| group.into()).collect(), ..term })
    }

    fn new(name: &str, mut columns: Vec<Vec<f64>>, levels: Vec<String>) -> Result<Self> {
        let varies = |column: &Vec<f64>| column.iter().any(|&value| value != column[0]);
        ensure!(
            !columns.is_empty() && columns.iter().all(varies),
            "the design is singular: `{name}` is the same for all its subjects"
        );
        for column in &mut columns {
            let centre = mean(column.iter().copied());
            for value in column {
                *value -= centre;
            }
        }
        Ok(Self { name: name.into(), columns, levels, groups: Vec::new() })
    }

    fn describe_test(&self) -> String {
        match &self.levels[..] {
            [] => format!("t test of the slope of {}", self.name),
            [first, second] => format!("two-sample t test of {first} minus {second}"),
            levels => format!("F test of {} ({})", self.name, enumerate(levels)),
        }
    }
}

impl Design {
    /// A test for each contrast; an error if one cannot be estimated.
    pub fn tests(&self) -> Result<Vec<Test>> {
        let test = |contrast: &Contrast| {
            Ok(Test { design: self.clone(), contrast: contrast.clone(), model: self.model(contrast)? })
        };
        self.contrasts.iter().map(test).collect()
    }

    fn nuisance_terms(&self, contrast: &Contrast) -> impl Iterator<Item = &Term> {
        let tested = contrast.term;
        self.terms.iter().enumerate().filter(move |(place, _)| Some(*place) != tested).map(|(_, term)| term)
    }

    fn model(&self, contrast: &Contrast) -> Result<Model> {
        let rows = self.observations.len();
        let constant = vec![1.0; rows];
        let tested = contrast.term.map(|place| &self.terms[place]);

        let mut effect = Vec::new();
        let mut nuisance = Vec::new();
        match tested {
            Some(term) => {
                effect.extend(&term.columns);
                nuisance.push(&constant);
            }
            None => effect.push(&constant),
        }
        nuisance.extend(self.nuisance_terms(contrast).flat_map(|term| &term.columns));

        let model = Model::new(&from_columns(rows, &effect), &from_columns(rows, &nuisance)).with_context(|| {
            let terms = self.terms.iter().map(|term| term.name.as_str());
            format!("cannot fit {}", enumerate(["the constant"].into_iter().chain(terms)))
        })?;
        match tested {
            Some(term) if contrast.has_unequal_variances => {
                model.with_unequal_variances(term.groups.iter().map(|group| *group == term.levels[0]).collect())
            }
            _ => Ok(model),
        }
    }
}

impl Test {
    fn term(&self) -> Option<&Term> {
        self.contrast.term.map(|place| &self.design.terms[place])
    }

    pub fn observations(&self) -> &[Observation] {
        &self.design.observations
    }

    /// Each observation's group, if this test compares the groups. Otherwise empty.
    pub fn groups(&self) -> &[String] {
        self.term().map_or(&[], |term| &term.groups)
    }

    /// The design's columns whose effect is tested; none for the constant.
    pub(crate) fn tested_columns(&self) -> &[Vec<f64>] {
        self.term().map_or(&[], |term| &term.columns)
    }

    pub fn question(&self) -> Question {
        let is_paired = self.design.difference.is_some();
        match self.term() {
            None if is_paired => Question::Paired,
            None => Question::Mean,
            Some(term) if term.groups.is_empty() => Question::Covariate,
            Some(_) if is_paired => Question::GroupsByCondition,
            Some(_) => Question::Groups,
        }
    }

    pub fn title(&self) -> String {
        match &self.design.session {
            Some(session) => format!("{}, session {session}", self.contrast.name),
            None => self.contrast.name.clone(),
        }
    }

    /// `t` or `f`, as file names and tables call the statistic.
    pub fn statistic_name(&self) -> &'static str {
        if self.model.is_t() { "t" } else { "f" }
    }

    /// What a statistic of this sign means, such as `patient>control`.
    pub fn direction(&self, sign: f32) -> String {
        let is_negative = sign < 0.0;
        let ordered = |first: &str, second: &str| {
            if is_negative { format!("{second}>{first}") } else { format!("{first}>{second}") }
        };
        match (self.term(), &self.design.difference) {
            (None, None) => if is_negative { "mean<0" } else { "mean>0" }.into(),
            (None, Some(difference)) => ordered(&difference.first, &difference.second),
            (Some(term), _) => match &term.levels[..] {
                [] => format!("{}{}", term.name, if is_negative { '-' } else { '+' }),
                [first, second] => ordered(first, second),
                _ => term.name.clone(),
            },
        }
    }

    /// The test in words, to follow "the".
    pub fn description(&self) -> String {
        let difference = self.design.difference.as_ref();
        let difference =
            difference.map(|Difference { factor, first, second }| format!("{factor} {first} minus {second}"));
        let mut words = match (self.term(), difference) {
            (None, None) => "one-sample t test".into(),
            (None, Some(difference)) => format!("paired t test of {difference}"),
            (Some(term), None) => term.describe_test(),
            (Some(term), Some(difference)) => format!("{} in the difference {difference}", term.describe_test()),
        };
        let nuisance: Vec<&String> = self.design.nuisance_terms(&self.contrast).map(|term| &term.name).collect();
        if !nuisance.is_empty() {
            words += &format!(", adjusted for {}", enumerate(nuisance));
        }
        if self.model.is_welch() {
            words += ", with unequal variances (Welch)";
        }
        words
    }

    /// The permutations or sign flips. Their random stream is named after the test, so all maps and matrices get the
    /// same ones, and adding a test changes no other.
    pub(crate) fn arrangements(&self, wanted: usize, seed: u64) -> Arrangements {
        Arrangements::new(&self.model, wanted, seed, &self.title())
    }

    /// Its sentence in the methods text. There are no arrangements where nothing was permuted.
    pub(crate) fn sentence(&self, arrangements: Option<&Arrangements>) -> String {
        let mut sample = count(self.observations().len(), "subject");
        if let Some(arrangements) = arrangements {
            sample += &format!(", {arrangements}");
        }
        let mut sentence = format!("The contrast {} is the {} ({sample}).", self.title(), self.description());
        if self.model.is_welch() {
            sentence += " Its parametric corrections used the smaller group's degrees of freedom.";
        }
        sentence
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::averaging::Sessions;

    fn design(terms: Vec<Term>, tested: &[Option<usize>]) -> Design {
        let observation =
            |run: usize| Observation { subject: run.to_string(), sessions: Sessions(vec![vec![run]]), baseline: None };
        let contrast = |&term| Contrast { name: "name".into(), term, has_unequal_variances: false };
        Design {
            observations: (0..5).map(observation).collect(),
            difference: None,
            session: None,
            terms,
            contrasts: tested.iter().map(contrast).collect(),
        }
    }

    fn groups() -> Term {
        Term::groups("group", &["b", "b", "b", "a", "a"], vec!["b".into(), "a".into()]).unwrap()
    }

    #[test]
    fn the_constant_is_the_mean_and_two_groups_are_the_first_minus_the_second() {
        let tests = design(vec![groups()], &[None, Some(0)]).tests().unwrap();
        let data = array![[1.0_f32], [2.0], [3.0], [4.0], [8.0]];
        assert!((tests[0].model.fit(&data).effect[0] - 3.6).abs() < 1e-12);
        assert!((tests[1].model.fit(&data).effect[0] + 4.0).abs() < 1e-12);
        assert_eq!(tests[0].description(), "one-sample t test, adjusted for group");
        assert_eq!(tests[1].question(), Question::Groups);
        assert_eq!(tests[1].direction(-1.0), "a>b");
    }

    #[test]
    fn terms_that_collide_are_named() {
        let twin = Term::numeric("twin", vec![1.0, 1.0, 1.0, 0.0, 0.0]).unwrap();
        let error = design(vec![groups(), twin], &[Some(0)]).tests().err().unwrap();
        assert_eq!(error.to_string(), "cannot fit the constant, group and twin");
    }
}
