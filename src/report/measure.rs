//! How each kind of map is presented.

/// A measure, by its name in the records.
pub(crate) struct Measure {
    pub(crate) title: String,
    pub(crate) unit: &'static str,
    /// Whether zero is its neutral value, with values on both sides.
    pub(crate) signed: bool,
    /// Whether it is on a scale that can be compared between scans.
    pub(crate) comparable: bool,
    /// Whether it describes the scan, not the brain.
    pub(crate) is_quality: bool,
}

impl Measure {
    pub(crate) fn named(name: &str) -> Self {
        let plain = |title: String, unit| Self { title, unit, signed: false, comparable: true, is_quality: false };
        if let Some(seed) = name.strip_prefix("seed") {
            return Self { signed: true, ..plain(format!("Connectivity of the seed {seed}"), "Fisher z") };
        }
        for (key, title) in [("alff", "ALFF"), ("falff", "fALFF"), ("hfalff", "hfALFF")] {
            if name == key {
                return Self {
                    comparable: false,
                    ..plain(title.into(), if key == "alff" { "scan units" } else { "fraction" })
                };
            }
            if name.strip_prefix('m') == Some(key) {
                return plain(format!("{title}, standardised"), "× brain mean");
            }
            if name.strip_prefix('z') == Some(key) {
                return Self { signed: true, ..plain(format!("{title}, z-scored"), "z") };
            }
        }
        if let Some(band) = name.strip_prefix("varratio") {
            return plain(format!("Variance after over before regression, band {}", band.to_lowercase()), "ratio");
        }
        if let Some(rest) = name.strip_prefix("band") {
            let kinds = [
                ("Surrogateremoved", "removed from the surrogate", false),
                ("Randomremoved", "removed from the surrogate by scrambled regressors", false),
                ("Surrogate", "left of the surrogate", true),
                ("Random", "left of the surrogate by scrambled regressors", false),
                ("Removed", "removed from the scan", true),
                ("Cleaned", "left of the scan", true),
            ];
            if let Some(((band, seed), words, comparable)) =
                kinds.iter().find_map(|(key, words, comparable)| Some((rest.split_once(key)?, words, *comparable)))
            {
                return Self {
                    signed: true,
                    comparable,
                    ..plain(format!("Seed {seed}, band {}: what is {words}", band.to_lowercase()), "Fisher z")
                };
            }
        }
        match name {
            "tsnr" => Self { is_quality: true, ..plain("Temporal signal-to-noise ratio".into(), "mean / SD") },
            "rawtsnr" => {
                Self { is_quality: true, ..plain("Temporal signal-to-noise ratio before MP-PCA".into(), "mean / SD") }
            }
            "sigma" => Self { is_quality: true, ..plain("Noise level from MP-PCA".into(), "scan units") },
            "rank" => Self { is_quality: true, ..plain("Components kept by MP-PCA".into(), "count") },
            "bias" => Self { is_quality: true, ..plain("Bias field".into(), "factor") },
            "reho" => plain("Regional homogeneity".into(), "Kendall's W"),
            "vmhc" => Self { signed: true, ..plain("Homotopic connectivity".into(), "Fisher z") },
            "lag" => Self { signed: true, ..plain("Lag behind the grey matter".into(), "s") },
            _ => plain(name.into(), ""),
        }
    }
}
