//! The recipes that are compiled in. The members of a set are put together from the parts in `pipelines/parts`.

use restmap_core::journal::enumerate;
use restmap_core::species::Species;

/// The text of a file in `pipelines`.
macro_rules! recipe_file {
    ($name:literal) => {
        include_str!(concat!("../../pipelines/", $name, ".toml"))
    };
}

const MOTION_6: &str = recipe_file!("parts/motion");
const MOTION_12: &str = recipe_file!("parts/motion12");
const MOTION_24: &str = recipe_file!("parts/motion24");
const GLOBAL: &str = recipe_file!("parts/global");
const SPHERES: &str = recipe_file!("parts/spheres");
const RVHR: &str = recipe_file!("parts/rvhr");

/// A built-in pipeline and its TOML.
pub(super) struct Builtin {
    pub(super) name: String,
    /// The name that stands for this pipeline and its siblings.
    pub(super) set: Option<&'static str>,
    pub(super) toml: String,
}

/// In the order in which `restmap pipelines` lists them.
pub(super) fn all() -> Vec<Builtin> {
    let singles = [
        ("default", recipe_file!("default")),
        ("none", recipe_file!("none")),
        ("24p", recipe_file!("24p")),
        ("36p", recipe_file!("36p")),
        ("acompcor", recipe_file!("acompcor")),
        ("gsr", recipe_file!("gsr")),
    ];
    let mut all = Vec::from(singles.map(|(name, toml)| Builtin { name: name.into(), set: None, toml: toml.into() }));
    all.extend(piracy());
    all.extend(woletz());
    all.extend(chen());
    all.extend(afxrs());
    all
}

/// The TOML that a recipe is laid over.
pub(super) fn for_species(species: Species) -> &'static str {
    match species {
        Species::Human => "",
        Species::Rat => recipe_file!("species/rat"),
        Species::Mouse => recipe_file!("species/mouse"),
    }
}

/// The parts are joined as text, so a bare key continues the last table of the part before it.
fn member(set: &'static str, name: &str, description: &str, parts: &[&str]) -> Builtin {
    let toml = format!("description = \"{description}\"\n{}", parts.join("\n"));
    Builtin { name: name.into(), set: Some(set), toml }
}

/// A part that a member of a set may have.
#[derive(Clone, Copy)]
struct Part {
    /// What it adds to the member's name.
    name: &'static str,
    /// What it adds to the description; empty for nothing.
    words: &'static str,
    toml: &'static str,
}

fn words_of(parts: &[Part]) -> impl Iterator<Item = &'static str> {
    parts.iter().map(|part| part.words).filter(|words| !words.is_empty())
}

/// Every combination of the three blocks of Woletz et al. (2019), under each kind of trends.
fn woletz() -> Vec<Builtin> {
    let motion = Part { name: "Rp", words: "motion", toml: MOTION_6 };
    let white = Part { name: "Wm", words: "white matter", toml: recipe_file!("parts/wm") };
    let csf = Part { name: "Csf", words: "CSF", toml: recipe_file!("parts/csf") };
    let combinations: [&[Part]; 8] =
        [&[], &[motion], &[white], &[csf], &[motion, white], &[motion, csf], &[white, csf], &[motion, white, csf]];

    let no_trends = Part { name: "", words: "", toml: "[amplitude]\ndetrend = []" };
    let polynomial =
        Part { name: "Detr", words: "polynomial trends", toml: "[amplitude]\ndetrend = ['alff', 'falff', 'hfalff']" };
    let exploratory = Part {
        name: "Expl",
        words: "exploratory trends",
        toml: "[amplitude]\ndetrend = ['alff', 'falff', 'hfalff']\ntrends = 'exploratory'",
    };

    let mut members = Vec::new();
    for (set, trends) in [("woletz", no_trends), ("woletz", polynomial), ("woletzExpl", exploratory)] {
        for blocks in combinations {
            let parts = [&[trends], blocks].concat();
            let name: String = parts.iter().map(|part| part.name).collect();
            if name.is_empty() {
                members.push(Builtin { name: "none".into(), set: Some(set), toml: recipe_file!("none").into() });
                continue;
            }
            let description = format!("Regression of {}", enumerate(words_of(&parts)));
            let tomls: Vec<&str> = blocks.iter().chain([&trends]).map(|part| part.toml).collect();
            members.push(member(set, &name, &description, &tomls));
        }
    }
    members
}

/// The sets of Table 1 in Chen et al. (2017), each regressed in both ways.
fn chen() -> Vec<Builtin> {
    let sets: [(&str, &str, &[&str]); 8] = [
        ("Mot6", "6 motion terms", &[MOTION_6]),
        ("Mot12", "12 motion terms", &[MOTION_12]),
        ("Mot24", "24 motion terms", &[MOTION_24]),
        ("CsfWhite", "a CSF and a white-matter sphere", &[SPHERES]),
        ("Gs", "the global signal", &[GLOBAL]),
        ("Mot6Comb", "6 motion terms, the spheres and RVHR", &[MOTION_6, SPHERES, RVHR]),
        ("Mot24Comb", "24 motion terms, the spheres and RVHR", &[MOTION_24, SPHERES, RVHR]),
        (
            "Mot24CombGs",
            "24 motion terms, the spheres, RVHR and the global signal",
            &[MOTION_24, SPHERES, RVHR, GLOBAL],
        ),
    ];
    let mut members = Vec::new();
    for (name, words, regressors) in sets {
        for (suffix, regression) in [("Whole", "whole-band"), ("Matched", "matched-band")] {
            let connectivity = format!("[connectivity]\nregression = '{regression}'\nfd_threshold_mm = 0");
            let description = format!("Regression of {words}, {regression}");
            let parts = [regressors, &[&connectivity]].concat();
            members.push(member("chen", &format!("chen{name}{suffix}"), &description, &parts));
        }
    }
    members
}

/// The presets of the afxRs toolbox.
fn afxrs() -> Vec<Builtin> {
    let common = recipe_file!("parts/afxrs");
    let means = recipe_file!("parts/afxrs-means");
    let components = recipe_file!("parts/afxrs-components");
    let preset = |name, description, parts: &[&str]| member("afxrs", name, description, parts);
    vec![
        preset("afxrsMeans", "24 motion terms and weighted white-matter and CSF means", &[common, MOTION_24, means]),
        preset("afxrsGsr", "The same with the global signal", &[common, MOTION_24, means, GLOBAL]),
        preset(
            "afxrsPca",
            "24 motion terms and five components of each tissue, without censoring",
            &[common, "fd_threshold_mm = 0", MOTION_24, components],
        ),
    ]
}

/// The pipeline whose components are labelled for training, and those of Table 1 in Diao et al. (2021).
fn piracy() -> Vec<Builtin> {
    let common = recipe_file!("parts/piracy");
    let mppca = Part { name: "", words: "MP-PCA", toml: "[mppca]" };
    let ica = Part { name: "", words: "ICA cleaning", toml: "[ica]" };
    let partial = Part { name: "", words: "partial correlation", toml: "partial_global = true" };
    let variants: [(&str, &[Part]); 7] = [
        ("A", &[]),
        ("B", &[partial]),
        ("C", &[partial, ica]),
        ("D", &[mppca]),
        ("E", &[mppca, ica]),
        ("F", &[partial, mppca]),
        ("G", &[partial, mppca, ica]),
    ];

    let description = "piracyD, with the components to label for `restmap train-ica`";
    let labelling = member("piracy", "piracyLabel", description, &[common, mppca.toml, ica.toml, "cleanup = 'none'"]);
    let mut members = vec![Builtin { set: None, ..labelling }];
    for (letter, parts) in variants {
        let description = enumerate(["Smoothing", "high-pass"].into_iter().chain(words_of(parts)));
        let tomls: Vec<&str> = [common].into_iter().chain(parts.iter().map(|part| part.toml)).collect();
        members.push(member("piracy", &format!("piracy{letter}"), &description, &tomls));
    }
    members
}
