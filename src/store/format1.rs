//! Records from before artifacts had a meaning and a fingerprint: those of the releases up to 0.2.1.
//!
//! This is the only place in which a map's meaning is read from its name. The names are those that these releases
//! wrote, so nothing is ever added here.

use restmap_core::artifact::{Dependence, Meaning, Purpose, Role};

use super::record::StoredArtifact;

const OF_SPECTRA: [Dependence; 2] = [Dependence::RepetitionTime, Dependence::Length];

/// Gives each map and matrix that lacks a meaning the one that its name stood for.
pub(super) fn add_meanings(files: &mut [StoredArtifact]) {
    for file in files.iter_mut().filter(|file| file.meaning.is_none()) {
        file.meaning = match &file.role {
            Role::Map { measure } => Some(meaning_of_map(measure)),
            Role::Matrix { atlas } => {
                Some(Meaning::new(format!("Connectivity matrix, {atlas}"), "Pearson's r").signed())
            }
            _ => None,
        };
    }
}

fn meaning_of_map(name: &str) -> Meaning {
    if let Some(seed) = name.strip_prefix("seed") {
        return Meaning::new(format!("Connectivity of the seed {seed}"), "Fisher z").signed().focal();
    }
    if let Some(meaning) = meaning_of_amplitude(name).or_else(|| meaning_of_band_diagnostic(name)) {
        return meaning;
    }
    let quality = |title: &str, unit| Meaning::new(title, unit).purpose(Purpose::Quality);
    match name {
        "tsnr" => quality("Temporal signal-to-noise ratio", "mean / SD"),
        "rawtsnr" => quality("Temporal signal-to-noise ratio before MP-PCA", "mean / SD"),
        "sigma" => quality("Noise level from MP-PCA", "scan units"),
        "rank" => quality("Components kept by MP-PCA", "count"),
        "bias" => quality("Bias field", "factor"),
        "reho" => Meaning::new("Regional homogeneity", "Kendall's W"),
        "vmhc" => Meaning::new("Homotopic connectivity", "Fisher z").signed(),
        "lag" => Meaning::new("Lag behind the grey matter", "s").signed(),
        _ => Meaning::new(name, ""),
    }
}

fn meaning_of_amplitude(name: &str) -> Option<Meaning> {
    let measures = [("alff", "ALFF", "scan units"), ("falff", "fALFF", "fraction"), ("hfalff", "hfALFF", "fraction")];
    measures.into_iter().find_map(|(key, title, unit)| match name.strip_suffix(key)? {
        "" => Some(Meaning::new(title, unit).comparable(false).depends_on(&OF_SPECTRA)),
        "m" => Some(
            Meaning::new(format!("{title}, standardised"), "× brain mean")
                .null_at(1.0)
                .depends_on(&[Dependence::RepetitionTime]),
        ),
        "z" => Some(Meaning::new(format!("{title}, z-scored"), "z").signed().depends_on(&[Dependence::RepetitionTime])),
        _ => None,
    })
}

fn meaning_of_band_diagnostic(name: &str) -> Option<Meaning> {
    if let Some(band) = name.strip_prefix("varratio") {
        let title = format!("Variance after over before regression, band {}", band.to_lowercase());
        return Some(Meaning::new(title, "ratio").null_at(1.0).purpose(Purpose::Diagnostic));
    }
    // The longer words come first, since they hold the shorter ones.
    let parts = [
        ("Surrogateremoved", "removed from the surrogate", false),
        ("Randomremoved", "removed from the surrogate by scrambled regressors", false),
        ("Surrogate", "left of the surrogate", true),
        ("Random", "left of the surrogate by scrambled regressors", false),
        ("Removed", "removed from the scan", true),
        ("Cleaned", "left of the scan", true),
    ];
    let rest = name.strip_prefix("band")?;
    parts.into_iter().find_map(|(part, words, is_comparable)| {
        let (band, seed) = rest.split_once(part)?;
        let title = format!("Seed {seed}, band {}: what is {words}", band.to_lowercase());
        Some(Meaning::new(title, "Fisher z").signed().comparable(is_comparable).purpose(Purpose::Diagnostic))
    })
}
