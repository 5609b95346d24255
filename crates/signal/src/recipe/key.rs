//! The recipe keys that steps and measures declare for themselves.

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::Value;

/// A key whose values are of the type `T`. [`Recipe::get`](super::Recipe::get) reads it.
pub struct Key<T> {
    name: &'static str,
    help: &'static str,
    default: fn() -> T,
    check: fn(&T) -> Result<()>,
    flag: Option<&'static str>,
}

impl<T> Key<T> {
    /// `name` is `key`, or `table.key` for one within `[amplitude]` or `[connectivity]`. The default of a step's key
    /// must leave the step off, since stored recipes that lack the key get it.
    pub const fn new(name: &'static str, help: &'static str, default: fn() -> T) -> Self {
        Self { name, help, default, check: |_| Ok(()), flag: None }
    }

    /// With a test for what the type cannot rule out. It runs before any scan is read.
    pub const fn checked(self, check: fn(&T) -> Result<()>) -> Self {
        Self { check, ..self }
    }

    /// With a flag, named without its dashes, that sets the key in every recipe of a call. That of a `bool` takes no
    /// value.
    pub const fn with_flag(self, flag: &'static str) -> Self {
        Self { flag: Some(flag), ..self }
    }
}

impl<T: DeserializeOwned> Key<T> {
    /// The value that a recipe holds for this key, or the default.
    pub(super) fn read(&self, stored: Option<&Value>) -> T {
        match stored {
            Some(value) => value.clone().try_into().expect("a recipe holds only values that were parsed before"),
            None => (self.default)(),
        }
    }
}

/// A [`Key`] of any type, as the registries list it.
pub trait AnyKey: Sync {
    fn name(&self) -> &'static str;

    fn help(&self) -> &'static str;

    fn flag(&self) -> Option<&'static str>;

    /// None for a table that is absent by default.
    fn default_value(&self) -> Option<Value>;

    /// A value as it was written, with all that it leaves open spelled out.
    fn parse(&self, written: Value) -> Result<Option<Value>, toml::de::Error>;

    fn check(&self, stored: Option<&Value>) -> Result<()>;
}

impl<T: Serialize + DeserializeOwned> AnyKey for Key<T> {
    fn name(&self) -> &'static str {
        self.name
    }

    fn help(&self) -> &'static str {
        self.help
    }

    fn flag(&self) -> Option<&'static str> {
        self.flag
    }

    fn default_value(&self) -> Option<Value> {
        to_stored(&(self.default)())
    }

    fn parse(&self, written: Value) -> Result<Option<Value>, toml::de::Error> {
        Ok(to_stored(&written.try_into::<T>()?))
    }

    fn check(&self, stored: Option<&Value>) -> Result<()> {
        (self.check)(&self.read(stored))
    }
}

/// TOML has no value for `None`, which is the one thing here that fails to convert.
pub(super) fn to_stored(value: &impl Serialize) -> Option<Value> {
    Value::try_from(value).ok()
}
