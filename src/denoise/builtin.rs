//! The recipes that are compiled in.

/// A built-in pipeline and its TOML.
pub(crate) struct Builtin {
    pub(crate) name: String,
    /// The name that stands for this pipeline and its siblings.
    pub(crate) set: Option<&'static str>,
    pub(crate) toml: String,
}

pub(crate) fn all() -> Vec<Builtin> {
    macro_rules! files {
        ($($name:literal),*) => {
            [$(($name, include_str!(concat!("../../pipelines/", $name, ".toml")))),*]
        };
    }
    let singles = files!("default", "none", "24p", "36p", "acompcor", "gsr");
    singles.map(|(name, toml)| Builtin { name: name.into(), set: None, toml: toml.into() }).into()
}
