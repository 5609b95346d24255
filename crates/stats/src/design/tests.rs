use ndarray::array;

use super::*;
use crate::averaging::Sessions;

pub(crate) fn factor(name: &str, letters: &str) -> Variable {
    Variable::of_grouping(&grouping(name, letters)).unwrap()
}

/// A level for each letter, in the order in which they first occur.
pub(crate) fn grouping(name: &str, letters: &str) -> Grouping {
    Grouping::new(name, (0..letters.len()).map(|row| &letters[row..=row]))
}

pub(crate) fn number(name: &str, values: &[f64]) -> Variable {
    Variable::number(&Predictor::plain(name), values.to_vec(), false).unwrap()
}

pub(crate) fn design(formula: &str, rows: usize, variables: Vec<Variable>) -> Design {
    Design {
        observations: (0..rows).map(|row| Observation::new(&row.to_string(), Sessions(vec![vec![row]]))).collect(),
        unit: Unit::Subject,
        difference: None,
        session: None,
        formula: formula.parse().unwrap(),
        variables,
        groups: None,
        structure: Structure::default(),
        min_coverage: 1.0,
        left_out: Vec::new(),
    }
}

/// `mean`, a term, or `=` and a written contrast.
pub(crate) fn test(design: &Design, what: &str) -> Result<Test> {
    let hypothesis = match what.strip_prefix('=') {
        Some(expression) => Hypothesis::Written(expression.parse()?),
        None if what == "mean" => Hypothesis::Mean { null_value: 0.0 },
        None => Hypothesis::Term(what.parse::<Formula>()?.terms.remove(0)),
    };
    design.test(Contrast::new("it", hypothesis), &mut Journal::default())
}

fn effect(design: &Design, what: &str, values: &[f32]) -> f64 {
    test(design, what).unwrap().model.fit(&Array2::from_shape_vec((values.len(), 1), values.to_vec()).unwrap()).effect
        [0]
}

fn error(design: &Design, what: &str) -> String {
    format!("{:#}", test(design, what).err().unwrap())
}

#[test]
fn the_constant_is_the_mean_and_two_groups_are_the_first_minus_the_second() {
    let design =
        Design { groups: Some(grouping("group", "bbbaa")), ..design("group", 5, vec![factor("group", "bbbaa")]) };
    let values = [1.0, 2.0, 3.0, 4.0, 8.0];
    assert!((effect(&design, "mean", &values) - 3.6).abs() < 1e-12);
    assert!((effect(&design, "group", &values) + 4.0).abs() < 1e-12);
    assert_eq!(test(&design, "mean").unwrap().description(), "one-sample t test, adjusted for group");
    assert_eq!(test(&design, "group").unwrap().question(), Question::Groups);
    assert_eq!(test(&design, "group").unwrap().direction(-1.0), "a>b");
}

/// The cells' means are 1, 2 and 4 in group a, and 10, 20 and 60 in group b, whose first cell has a third subject.
#[test]
fn terms_and_written_contrasts_weigh_the_cells_alike() {
    let variables = vec![factor("group", "aaaaaabbbbbbb"), factor("ses", "1122331112233")];
    let design = design("group * ses", 13, variables);
    let values = [0.0, 2.0, 1.0, 3.0, 3.0, 5.0, 9.0, 10.0, 11.0, 19.0, 21.0, 59.0, 61.0];
    for (what, expected) in [
        ("group", 7.0 / 3.0 - 30.0),
        ("=group[b]", 30.0),
        ("=group[B]:ses[ses-03]", 60.0),
        ("=ses[3] - (ses[1] + ses[2]) / 2", 32.0 - (5.5 + 11.0) / 2.0),
        ("=(group[b] - group[a]):(ses[2] - ses[1])", 9.0),
    ] {
        assert!((effect(&design, what, &values) - expected).abs() < 1e-10, "{what}");
    }
    let f =
        |what: &str| test(&design, what).unwrap().model.fit(&Array2::from_shape_fn((13, 1), |(row, _)| values[row]));
    assert!((f("ses").statistic[0] / f("=ses[1] - ses[2]; ses[2] - ses[3]").statistic[0] - 1.0).abs() < 1e-10);
    assert!(error(&design, "=ses[1] - ses[2]; ses[2] - ses[1]").contains("follows from the others"));
    assert!(error(&design, "=ses[4]").contains("only 1, 2 and 3"));
    assert!(error(&design, "=gruop[a]").contains("did you mean `group`"));
}

/// The slopes are 1 in group a and 3 in group b.
#[test]
fn slopes_are_compared_and_taken_within_levels() {
    let variables = vec![factor("group", "aaabbb"), number("age", &[1.0, 2.0, 3.0, 3.0, 4.0, 5.0])];
    let values = [1.5, 1.0, 3.5, 9.0, 13.0, 15.0];
    let crossed = design("group * age", 6, variables.clone());
    assert!((effect(&crossed, "age:group", &values) + 2.0).abs() < 1e-10);
    assert!((effect(&crossed, "age", &values) - 2.0).abs() < 1e-10);
    assert_eq!(
        test(&crossed, "group").unwrap().description(),
        "two-sample t test of a minus b, at the mean age of 3, adjusted for age and group:age"
    );
    for formula in ["group * age", "group / age"] {
        assert!((effect(&design(formula, 6, variables.clone()), "=group[b]:age", &values) - 3.0).abs() < 1e-10);
    }
    let additive = design("group + age", 6, variables);
    assert!(error(&additive, "=(group[a] - group[b]):age").contains("needs their interaction"));
}

#[test]
fn a_change_between_paired_conditions_is_not_centred() {
    let change = Variable::number(&Predictor::plain("fd"), vec![1.0, 2.0, 3.0], true).unwrap();
    let design = design("fd", 3, vec![change]);
    assert!((effect(&design, "mean", &[7.5, 8.0, 11.5]) - 5.0).abs() < 1e-10);
    assert_eq!(test(&design, "mean").unwrap().weights, array![[1.0, 0.0]]);
}

#[test]
fn terms_that_collide_are_named_and_matter_only_to_their_own_tests() {
    let twin = number("twin", &[1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0]);
    let age = number("age", &[1.0, 5.0, 2.0, 7.0, 3.0, 3.0, 9.0]);
    let twins = design("group + age + twin", 7, vec![factor("group", "aaabbbb"), age, twin]);
    assert!(error(&twins, "group").contains("group and twin collide"));
    assert_eq!(test(&twins, "age").unwrap().model.df(), [1.0, 4.0]);

    let gap = design("group * sex", 7, vec![factor("group", "aaabbbb"), factor("sex", "fffffmm")]);
    assert!(error(&gap, "group:sex").contains("nobody has group a with sex m"));
}

#[test]
fn an_effect_that_the_blocks_hold_still_is_refused_unless_it_is_their_own() {
    let structure = Structure { blocks: Some(grouping("site", "xxyyzz")), ..Structure::default() };
    let of_groups = Design { structure: structure.clone(), ..design("group", 6, vec![factor("group", "aaaabb")]) };
    assert!(error(&of_groups, "group").contains("--families site"));
    let of_sites = Design { structure, ..design("site", 6, vec![factor("site", "xxyyzz")]) };
    assert_eq!(test(&of_sites, "site").unwrap().arrangements(100, 0).to_string(), "all 64 sign flips");
}
