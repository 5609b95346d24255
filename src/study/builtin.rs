//! The recipes that are compiled in. The members of a set are put together from the parts in `pipelines/parts`.

use restmap_core::species::Species;

/// The TOML that a recipe is laid over.
pub(crate) fn for_species(species: Species) -> &'static str {
    match species {
        Species::Human => "",
        Species::Rat => include_str!("../../pipelines/species/rat.toml"),
        Species::Mouse => include_str!("../../pipelines/species/mouse.toml"),
    }
}

/// A built-in pipeline and its TOML.
pub(crate) struct Builtin {
    pub(crate) name: String,
    /// The name that stands for this pipeline and its siblings.
    pub(crate) set: Option<&'static str>,
    pub(crate) toml: String,
}

macro_rules! file {
    ($name:literal) => {
        include_str!(concat!("../../pipelines/", $name, ".toml"))
    };
}

fn member(set: &'static str, name: &str, description: &str, parts: &[&str]) -> Builtin {
    Builtin {
        name: name.into(),
        set: Some(set),
        toml: format!("description = \"{description}\"\n{}", parts.join("\n")),
    }
}

/// Every combination of the three blocks of Woletz et al. (2019), under one kind of trends.
fn woletz(set: &'static str, prefix: &str, words: Option<&str>, trends: &str) -> Vec<Builtin> {
    let blocks = [
        ("Rp", "motion", file!("parts/motion")),
        ("Wm", "white matter", file!("parts/wm")),
        ("Csf", "CSF", file!("parts/csf")),
    ];
    let combination = |bits: usize| {
        let chosen: Vec<_> = (0..3).filter(|block| bits >> block & 1 == 1).map(|block| blocks[block]).collect();
        let name: String = [prefix].into_iter().chain(chosen.iter().map(|block| block.0)).collect();
        if name.is_empty() {
            return Builtin { name: "none".into(), set: Some(set), toml: file!("none").into() };
        }
        let description = restmap_core::journal::enumerate(words.into_iter().chain(chosen.iter().map(|block| block.1)));
        member(
            set,
            &name,
            &format!("Regression of {description}"),
            &chosen.iter().map(|block| block.2).chain([trends]).collect::<Vec<_>>(),
        )
    };
    [0, 1, 2, 4, 3, 5, 6, 7].map(combination).into()
}

/// The sets of Table 1 in Chen et al. (2017), each regressed in both ways.
fn chen() -> Vec<Builtin> {
    let (six, all, spheres, rvhr, global) = (
        file!("parts/motion"),
        file!("parts/motion24"),
        file!("parts/spheres"),
        file!("parts/rvhr"),
        file!("parts/global"),
    );
    let sets: [(&str, &str, &[&str]); 8] = [
        ("Mot6", "6 motion terms", &[six]),
        ("Mot12", "12 motion terms", &[file!("parts/motion12")]),
        ("Mot24", "24 motion terms", &[all]),
        ("CsfWhite", "a CSF and a white-matter sphere", &[spheres]),
        ("Gs", "the global signal", &[global]),
        ("Mot6Comb", "6 motion terms, the spheres and RVHR", &[six, spheres, rvhr]),
        ("Mot24Comb", "24 motion terms, the spheres and RVHR", &[all, spheres, rvhr]),
        ("Mot24CombGs", "24 motion terms, the spheres, RVHR and the global signal", &[all, spheres, rvhr, global]),
    ];
    let both = |(name, words, parts): (&str, &str, &[&str])| {
        [("Whole", "whole-band"), ("Matched", "matched-band")].map(|(suffix, kind)| {
            let connectivity = format!("[connectivity]\nregression = \"{kind}\"\nfd_threshold_mm = 0");
            member(
                "chen",
                &format!("chen{name}{suffix}"),
                &format!("Regression of {words}, {kind}"),
                &[parts, &[&connectivity]].concat(),
            )
        })
    };
    sets.into_iter().flat_map(both).collect()
}

/// The presets of the afxRs toolbox.
fn afxrs() -> Vec<Builtin> {
    let (common, motion, means) = (file!("parts/afxrs"), file!("parts/motion24"), file!("parts/afxrs-means"));
    vec![
        member(
            "afxrs",
            "afxrsMeans",
            "24 motion terms and weighted white-matter and CSF means",
            &[common, motion, means],
        ),
        member("afxrs", "afxrsGsr", "The same with the global signal", &[common, motion, means, file!("parts/global")]),
        member(
            "afxrs",
            "afxrsPca",
            "24 motion terms and five components of each tissue, without censoring",
            &[common, "fd_threshold_mm = 0", motion, file!("parts/afxrs-components")],
        ),
    ]
}

/// Table 1 of Diao et al. (2021), and the pipeline whose components are labelled for training.
fn piracy() -> Vec<Builtin> {
    let (common, mppca, ica, partial) = (
        file!("parts/piracy"),
        ("MP-PCA", "[mppca]"),
        ("ICA cleaning", "[ica]"),
        ("partial correlation", "partial_global = true"),
    );
    let variants: [(&str, &[(&str, &str)]); 7] = [
        ("A", &[]),
        ("B", &[partial]),
        ("C", &[partial, ica]),
        ("D", &[mppca]),
        ("E", &[mppca, ica]),
        ("F", &[partial, mppca]),
        ("G", &[partial, mppca, ica]),
    ];
    let variant = |(letter, parts): (&str, &[(&str, &str)])| {
        let description = restmap_core::journal::enumerate(
            ["Smoothing", "high-pass"].into_iter().chain(parts.iter().map(|part| part.0)),
        );
        member(
            "piracy",
            &format!("piracy{letter}"),
            &description,
            &[common].into_iter().chain(parts.iter().map(|part| part.1)).collect::<Vec<_>>(),
        )
    };
    let labelling = member(
        "piracy",
        "piracyLabel",
        "piracyD, with the components to label for `restmap train-ica`",
        &[common, mppca.1, ica.1, "cleanup = \"none\""],
    );
    [Builtin { set: None, ..labelling }].into_iter().chain(variants.map(variant)).collect()
}

pub(crate) fn all() -> Vec<Builtin> {
    let singles = [
        ("default", file!("default")),
        ("none", file!("none")),
        ("24p", file!("24p")),
        ("36p", file!("36p")),
        ("acompcor", file!("acompcor")),
        ("gsr", file!("gsr")),
    ];
    let mut all: Vec<Builtin> =
        singles.map(|(name, toml)| Builtin { name: name.into(), set: None, toml: toml.into() }).into();
    let detrended = "[amplitude]\ndetrend = [\"alff\", \"falff\", \"hfalff\"]";
    all.extend(piracy());
    all.extend(woletz("woletz", "", None, "[amplitude]\ndetrend = []"));
    all.extend(woletz("woletz", "Detr", Some("polynomial trends"), detrended));
    all.extend(woletz(
        "woletzExpl",
        "Expl",
        Some("exploratory trends"),
        &format!("{detrended}\ntrends = \"exploratory\""),
    ));
    all.extend(chen());
    all.extend(afxrs());
    all
}
