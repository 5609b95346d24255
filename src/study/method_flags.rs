//! The flags that steps and measures declare with their recipe keys, such as `--retroicor`.

use anyhow::{Context, Result};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use restmap_signal::recipe::{AnyKey, Recipe, declared_keys};
use toml::{Table, Value};

/// The values of those that were given, by the flags' names with underscores. Each sets its key in every recipe.
#[derive(Clone, Default)]
pub(crate) struct MethodFlags(pub(super) Table);

/// A key that has a flag.
struct Flagged {
    key: &'static dyn AnyKey,
    flag: &'static str,
}

impl Flagged {
    fn all() -> impl Iterator<Item = Self> {
        declared_keys().filter_map(|key| Some(Self { key, flag: key.flag()? }))
    }

    /// As a settings file spells it.
    fn id(&self) -> String {
        self.flag.replace('-', "_")
    }

    fn is_switch(&self) -> bool {
        matches!(self.key.default_value(), Some(Value::Boolean(_)))
    }

    fn argument(&self) -> Arg {
        let argument =
            Arg::new(self.id()).long(self.flag).help(self.key.help()).help_heading("Overrides of the recipe");
        match self.key.default_value() {
            Some(Value::Boolean(_)) => argument.action(ArgAction::SetTrue),
            Some(Value::Integer(_) | Value::Float(_)) => argument.value_name("N"),
            _ => argument.value_name("VALUE"),
        }
    }

    /// A value is read as TOML where it is that, and as text otherwise, so that a word needs no quotes.
    fn given(&self, matches: &ArgMatches) -> Option<Value> {
        if self.is_switch() {
            return matches.get_flag(&self.id()).then_some(Value::Boolean(true));
        }
        let text: &String = matches.get_one(&self.id())?;
        Some(text.parse().unwrap_or_else(|_| text.as_str().into()))
    }
}

impl MethodFlags {
    pub(super) fn has(id: &str) -> bool {
        Flagged::all().any(|flagged| flagged.id() == id)
    }

    pub(super) fn apply(&self, recipe: &mut Recipe) -> Result<()> {
        for flagged in Flagged::all() {
            // A switch can only switch on: `false` in a settings file is the same as leaving it out.
            if let Some(value) = self.0.get(&flagged.id()).filter(|value| value.as_bool() != Some(false)) {
                recipe.set_written(flagged.key, value.clone()).with_context(|| format!("--{}", flagged.flag))?;
            }
        }
        Ok(())
    }
}

impl Args for MethodFlags {
    fn augment_args(command: Command) -> Command {
        command.args(Flagged::all().map(|flagged| flagged.argument()))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for MethodFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(Flagged::all().filter_map(|flagged| Some((flagged.id(), flagged.given(matches)?))).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0.extend(Self::from_arg_matches(matches)?.0);
        Ok(())
    }
}
