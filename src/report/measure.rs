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
        }
        match name {
            "tsnr" => Self { is_quality: true, ..plain("Temporal signal-to-noise ratio".into(), "mean / SD") },
            _ => plain(name.into(), ""),
        }
    }
}
