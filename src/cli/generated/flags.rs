//! The manual's page of flags.

use clap::{Arg, Command};

use super::{arguments, choices, help, most_values, value_names};

const OPENING: &str = "# Flags\n\nThis page is the output of `restmap describe flags`. Every flag also takes its \
                       underscore spelling, and lists are separated by spaces.\n\n\
                       ## restmap BIDS_DIR OUTPUT_DIR participant|group\n";

/// A flag that takes up to so many values shows them all, and one that takes more shows dots.
const MOST_NAMED_VALUES: usize = 3;

pub(super) fn page(command: &Command) -> String {
    let mut text = String::from(OPENING);
    let mut headings = Vec::new();
    for heading in arguments(command).map(Arg::get_help_heading) {
        if !headings.contains(&heading) {
            headings.push(heading);
        }
    }
    for heading in headings {
        if let Some(heading) = heading {
            text += &format!("\n### {heading}\n");
        }
        text += &format!("\n{}", table(arguments(command).filter(|argument| argument.get_help_heading() == heading)));
    }
    for subcommand in command.get_subcommands() {
        text += &section(subcommand, command);
    }
    text
}

/// A subcommand's own flags in full, and by name those that it shares with the `main` command.
fn section(subcommand: &Command, main: &Command) -> String {
    let is_shared = |argument: &&Arg| {
        let is_same = |other: &Arg| other.get_id() == argument.get_id() && help(other) == help(argument);
        !argument.is_positional() && arguments(main).any(is_same)
    };
    let (shared, others): (Vec<&Arg>, Vec<&Arg>) = arguments(subcommand).partition(is_shared);
    let about = subcommand.get_about().map(ToString::to_string).unwrap_or_default();
    let mut text = format!("\n## restmap {}\n\n{about}.\n\n{}", subcommand.get_name(), table(others.into_iter()));
    if !shared.is_empty() {
        let flags: Vec<String> =
            shared.into_iter().filter_map(Arg::get_long).map(|long| format!("`--{long}`")).collect();
        text += &format!("\nAs above: {}.\n", flags.join(", "));
    }
    text
}

fn table<'a>(arguments: impl Iterator<Item = &'a Arg>) -> String {
    let mut table = String::from("| argument | meaning |\n| --- | --- |\n");
    for argument in arguments {
        table +=
            &format!("| `{}` | {} |\n", usage(argument).replace('|', "\\|"), meaning(argument).replace('|', "\\|"));
    }
    table
}

fn usage(argument: &Arg) -> String {
    let mut spellings = Vec::from_iter(argument.get_short().map(|short| format!("-{short}")));
    for long in argument.get_long_and_visible_aliases().unwrap_or_default() {
        spellings.push(format!("--{long}"));
    }
    let more = if most_values(argument) > MOST_NAMED_VALUES { " ..." } else { "" };
    format!("{} {}{more}", spellings.join(", "), value_names(argument).join(" ")).trim().into()
}

fn meaning(argument: &Arg) -> String {
    let mut text = help(argument);
    let choices = choices(argument);
    if !choices.is_empty() {
        text += &format!("; one of {}", choices.join(", "));
    }
    if argument.get_action().takes_values() {
        for default in argument.get_default_values() {
            text += &format!(" [default: {}]", default.to_string_lossy());
        }
    }
    text
}
