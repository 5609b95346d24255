//! What is derived from the command line and from the registries: descriptions and completion scripts.

mod boutiques;
mod flags;
mod registry;

use clap::{Arg, ArgAction, Command};

use super::args;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Document {
    /// The Boutiques descriptor
    Boutiques,
    /// The flag reference, as Markdown
    Flags,
    /// The steps and measures with their recipe keys, as Markdown
    Registry,
}

pub(super) fn document(document: Document) -> String {
    let mut command = args::command();
    command.build();
    match document {
        Document::Boutiques => boutiques::descriptor(&command),
        Document::Flags => flags::page(&command),
        Document::Registry => registry::page(),
    }
}

pub(super) fn completions(shell: clap_complete::Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut args::command(), "restmap", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// Without `--help` and `--version`.
fn arguments(command: &Command) -> impl Iterator<Item = &Arg> {
    command.get_arguments().filter(|argument| !matches!(argument.get_action(), ArgAction::Help | ArgAction::Version))
}

fn help(argument: &Arg) -> String {
    argument.get_help().map(ToString::to_string).unwrap_or_default()
}

/// None for a switch, although clap gives it `true` and `false`.
fn choices(argument: &Arg) -> Vec<String> {
    let values = if argument.get_action().takes_values() { argument.get_possible_values() } else { Vec::new() };
    values.iter().map(|value| value.get_name().to_owned()).collect()
}

/// None for a switch.
fn value_names(argument: &Arg) -> Vec<String> {
    let names = argument.get_value_names().filter(|_| argument.get_action().takes_values());
    names.unwrap_or_default().iter().map(ToString::to_string).collect()
}

fn most_values(argument: &Arg) -> usize {
    argument.get_num_args().map_or(0, |range| range.max_values())
}
