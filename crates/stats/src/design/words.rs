//! A test in words: for the dry run, sidecars, reports and the methods text.

use restmap_core::journal::{Journal, count, enumerate, enumerate_some};
use restmap_core::text::short;

use super::variable::{Values, Variable};
use super::{Design, Difference, Hypothesis, Term, Test, Unit};
use crate::arrangements::Arrangements;

impl Unit {
    pub fn name(self) -> &'static str {
        match self {
            Self::Subject => "subject",
            Self::Session => "session",
            Self::Run => "run",
        }
    }
}

impl Variable {
    fn name(&self) -> String {
        if self.is_change { format!("the change in {}", self.predictor) } else { self.predictor.to_string() }
    }

    /// What the coefficient of its one column is.
    fn effect(&self) -> String {
        match self.levels() {
            [first, second] => format!("{first} minus {second}"),
            _ => format!("the slope of {}", self.name()),
        }
    }

    /// Where it is held while another effect is tested, with which it interacts.
    fn held(&self) -> String {
        match self.values {
            _ if self.is_change => format!("where {} does not change", self.predictor),
            Values::Number { centre, .. } => format!("at the mean {} of {}", self.predictor.column, short(centre)),
            Values::Factor { .. } => format!("averaged over the levels of {}", self.predictor),
        }
    }
}

impl Design {
    /// Such as "55 subjects in 92 sessions".
    pub fn sample(&self) -> String {
        let subjects = count(self.subjects().levels.len(), "subject");
        match self.unit {
            Unit::Subject => subjects,
            unit => format!("{subjects} in {}", count(self.observations.len(), unit.name())),
        }
    }

    fn name_of(&self, term: &Term) -> String {
        match &term.0[..] {
            [predictor] => self.variable(predictor).name(),
            _ => term.to_string(),
        }
    }

    /// The sentence on what a row is.
    fn averaging(&self) -> &'static str {
        let is_weighted = self.observations.iter().any(|observation| !observation.weights.is_empty());
        match (self.unit, is_weighted) {
            (Unit::Subject, false) => "Each subject's runs were averaged within sessions, and then over sessions.",
            (Unit::Subject, true) => "Each subject's runs were averaged, weighted by their degrees of freedom.",
            (Unit::Session, false) => "The runs of each session were averaged.",
            (Unit::Session, true) => "The runs of each session were averaged, weighted by their degrees of freedom.",
            (Unit::Run, _) => "Each run was an observation.",
        }
    }
}

impl Test {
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
        let signed = |name: String| match (self.model.is_t(), is_negative) {
            (false, _) => name,
            (true, false) => name + "+",
            (true, true) => name + "-",
        };
        match (&self.contrast.hypothesis, &self.design.difference) {
            (Hypothesis::Mean { null_value }, None) => {
                format!("mean{}{null_value}", if is_negative { '<' } else { '>' })
            }
            (Hypothesis::Mean { .. }, Some(difference)) => ordered(&difference.first, &difference.second),
            (Hypothesis::Written(_), _) => signed(self.contrast.name.clone()),
            (Hypothesis::Term(term), _) => match (&term.0[..], self.design.variable(&term.0[0]).levels()) {
                ([_], [first, second]) => ordered(first, second),
                _ => signed(term.to_string()),
            },
        }
    }

    /// The test in words, to follow "the".
    pub fn description(&self) -> String {
        let design = &self.design;
        let difference = design.difference.as_ref();
        let difference =
            difference.map(|Difference { factor, first, second }| format!("{factor} {first} minus {second}"));
        let within = difference.as_ref().map(|words| format!(" in the difference {words}")).unwrap_or_default();
        let statistic = if self.model.is_t() { "t" } else { "F" };
        let mut words = match (&self.contrast.hypothesis, &difference) {
            (Hypothesis::Mean { null_value: 0.0 }, None) => "one-sample t test".into(),
            (Hypothesis::Mean { null_value }, None) => format!("one-sample t test against {null_value}"),
            (Hypothesis::Mean { .. }, Some(difference)) => format!("paired t test of {difference}"),
            (Hypothesis::Term(term), _) => self.of_term(term) + &within + &self.others_held(term),
            (Hypothesis::Written(expression), _) => format!("{statistic} test of {}{within}", expression.in_words()),
        };

        let is_tested = |term: &Term| match &self.contrast.hypothesis {
            Hypothesis::Mean { .. } => false,
            Hypothesis::Term(tested) => term == tested,
            Hypothesis::Written(expression) => term.0.iter().any(|predictor| expression.names(&predictor.to_string())),
        };
        let nuisance = design.formula.terms.iter().filter(|term| !is_tested(term));
        let nuisance: Vec<String> = nuisance.map(|term| design.name_of(term)).collect();
        if !nuisance.is_empty() {
            words += &format!(", adjusted for {}", enumerate(nuisance));
        }
        if let Some(clusters) = &design.structure.random_intercept {
            words += &format!(", with a random intercept for each {}", clusters.name);
        } else if let Some(groups) = &design.structure.variance_groups {
            words += &format!(", with a variance for each {} (the G statistic)", groups.name);
        } else if self.model.is_welch() {
            words += ", with unequal variances (Welch)";
        }
        words
    }

    /// The same, and of whom.
    pub fn description_with_sample(&self) -> String {
        let description = self.description();
        let comma = if description.contains(',') { "," } else { "" };
        format!("{description}{comma} of {}", self.design.sample())
    }

    fn of_term(&self, term: &Term) -> String {
        let variables: Vec<&Variable> = term.0.iter().map(|predictor| self.design.variable(predictor)).collect();
        match &variables[..] {
            [factor] if !self.model.is_t() => format!("F test of {term} ({})", enumerate_some(factor.levels())),
            [factor] if !factor.levels().is_empty() && !self.model.is_mixed() => {
                format!("two-sample t test of {}", factor.effect())
            }
            [factor] if !factor.levels().is_empty() => format!("t test of {term} {}", factor.effect()),
            [number] => format!("t test of {}", number.effect()),
            _ if !self.model.is_t() => format!("F test of the interaction {term}"),
            _ => {
                let effects = Vec::from_iter(variables.iter().map(|variable| variable.effect()));
                format!("t test of the interaction {term} ({})", effects.join(", by "))
            }
        }
    }

    /// Where the predictors are held that interact with a term.
    fn others_held(&self, term: &Term) -> String {
        let formula = &self.design.formula;
        let interacts =
            |predictor| formula.terms.iter().any(|other| other.contains(term) && other.0.contains(predictor));
        let others =
            formula.predictors().into_iter().filter(|predictor| !term.0.contains(predictor) && interacts(predictor));
        others.map(|predictor| format!(", {}", self.design.variable(predictor).held())).collect()
    }

    /// Such as "5000 random permutations within site".
    pub fn arrangements_in_words(&self, arrangements: &Arrangements) -> String {
        let structure = &self.design.structure;
        let mut words = arrangements.to_string();
        if let Some(units) = structure.families.as_ref().or(structure.random_intercept.as_ref()) {
            words += &format!(" of each {} as a whole", units.name);
        }
        if let Some(blocks) = structure.blocks.as_ref().filter(|_| !arrangements.flips_signs()) {
            words += &format!(" within {}", blocks.name);
        }
        words
    }

    /// Its sentence in the methods text. There are no arrangements where nothing was permuted.
    pub(crate) fn sentence(&self, arrangements: Option<&Arrangements>) -> String {
        let mut sample = self.design.sample();
        if let Some(arrangements) = arrangements {
            sample += &format!(", {}", self.arrangements_in_words(arrangements));
        }
        let mut sentence = format!("The contrast {} is the {} ({sample}).", self.title(), self.description());
        if self.model.is_welch() {
            sentence += " Its parametric corrections used the smaller group's degrees of freedom.";
        }
        sentence
    }

    /// Adds the sentences on the rows, the test and its estimator. `element` is what the data have, such as a voxel.
    pub(crate) fn describe(&self, element: &str, arrangements: Option<&Arrangements>, journal: &mut Journal) {
        journal.method(self.design.averaging());
        let share = self.design.min_coverage;
        journal.method(if share < 1.0 {
            format!(
                "Each {element} was tested on the subjects who had it, if those were at least {}%, and entered the \
                 corrections by its z.",
                short(100.0 * share)
            )
        } else {
            format!("Each {element} was tested only if all subjects had it.")
        });
        journal.method(self.sentence(arrangements));
        if self.model.is_mixed() {
            journal.method(
                "Random intercepts were fitted by restricted maximum likelihood, with Satterthwaite's degrees of \
                 freedom [@kuznetsova2017], and fitted again in each arrangement of a wild bootstrap [@guillaume2014].",
            );
        }
        if self.model.needs_resampled_p() {
            journal.method(
                "The arrangements kept the dependence and the variances of the sample [@winkler2014; @winkler2015], \
                 and gave the null distribution of any false discovery rate, pooled over all locations.",
            );
        }
    }
}
