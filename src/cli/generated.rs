//! What is derived from the definition of the command line: the Boutiques descriptor and the flag reference.

use clap::{Arg, ArgAction, Command};
use serde_json::{Value, json};

use super::args;
use crate::store::derivative::VERSION;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Document {
    /// The Boutiques descriptor
    Boutiques,
    /// The flag reference, as Markdown
    Flags,
}

fn built() -> Command {
    let mut command = args::command();
    command.build();
    command
}

fn arguments(command: &Command) -> impl Iterator<Item = &Arg> {
    command.get_arguments().filter(|argument| !matches!(argument.get_action(), ArgAction::Help | ArgAction::Version))
}

fn help(argument: &Arg) -> String {
    argument.get_help().map(ToString::to_string).unwrap_or_default()
}

fn choices(argument: &Arg) -> Vec<String> {
    let values = if argument.get_action().takes_values() { argument.get_possible_values() } else { Vec::new() };
    values.iter().map(|value| value.get_name().to_owned()).collect()
}

fn value_names(argument: &Arg) -> Vec<String> {
    let names = argument.get_value_names().filter(|_| argument.get_action().takes_values());
    names.unwrap_or_default().iter().map(ToString::to_string).collect()
}

fn is_list(argument: &Arg) -> bool {
    argument.get_num_args().is_some_and(|range| range.max_values() > 1)
}

fn boutiques() -> String {
    let input = |argument: &Arg| {
        let (id, names) = (argument.get_id().as_str(), value_names(argument));
        let kind = match names.first().map(String::as_str) {
            None => "Flag",
            Some("N" | "MM" | "S" | "MB" | "P" | "T" | "LOW") => "Number",
            Some("FILE" | "FILE.toml" | "BIDS_DIR") => "File",
            _ => "String",
        };
        let mut input = json!({
            "id": id,
            "name": id.replace('_', " "),
            "description": help(argument),
            "type": kind,
            "value-key": format!("[{}]", id.to_uppercase()),
            "optional": !argument.is_positional(),
        });
        if let Some(long) = argument.get_long() {
            input["command-line-flag"] = format!("--{long}").into();
        }
        if is_list(argument) {
            input["list"] = true.into();
        }
        if !choices(argument).is_empty() {
            input["value-choices"] = choices(argument).into();
        }
        input
    };
    let command = built();
    let inputs: Vec<Value> = arguments(&command).map(input).collect();
    let keys: Vec<&str> = inputs.iter().filter_map(|input| input["value-key"].as_str()).collect();
    let descriptor = json!({
        "name": "restmap",
        "tool-version": VERSION,
        "schema-version": "0.5",
        "description": command.get_about().map(ToString::to_string),
        "author": "The restmap contributors",
        "command-line": format!("restmap {}", keys.join(" ")),
        "inputs": inputs,
        "output-files": [{"id": "results", "name": "results", "path-template": "[OUTPUT_DIR]"}],
        "error-codes": [
            {"code": 1, "description": "Nothing could be done."},
            {"code": 2, "description": "Wrong usage."},
            {"code": 3, "description": "Some runs failed; the others are complete."},
        ],
        "tags": {"domain": ["neuroinformatics", "fmri"], "bids-app": true},
    });
    format!("{descriptor:#}\n")
}

fn table<'a>(arguments: impl Iterator<Item = &'a Arg>) -> String {
    let row = |argument: &Arg| {
        let flags = argument.get_short().map(|short| format!("-{short}")).into_iter();
        let longs = argument.get_long_and_visible_aliases().unwrap_or_default();
        let flags: Vec<String> = flags.chain(longs.iter().map(|long| format!("--{long}"))).collect();
        let more = if argument.get_num_args().is_some_and(|range| range.max_values() > 3) { " ..." } else { "" };
        let usage = format!("{} {}{more}", flags.join(", "), value_names(argument).join(" "));
        let mut text = help(argument);
        if !choices(argument).is_empty() {
            text += &format!("; one of {}", choices(argument).join(", "));
        }
        for default in argument.get_default_values().iter().filter(|_| argument.get_action().takes_values()) {
            text += &format!(" [default: {}]", default.to_string_lossy());
        }
        format!("| `{}` | {} |\n", usage.trim().replace('|', "\\|"), text.replace('|', "\\|"))
    };
    format!("| argument | meaning |\n| --- | --- |\n{}", arguments.map(row).collect::<String>())
}

fn flags() -> String {
    let command = built();
    let mut text = String::from(
        "# Flags\n\nThis page is the output of `restmap describe flags`. Every flag also takes its underscore spelling, \
         and lists are separated by spaces.\n\n## restmap BIDS_DIR OUTPUT_DIR participant|group\n",
    );
    let mut headings = Vec::new();
    for heading in arguments(&command).map(Arg::get_help_heading) {
        if !headings.contains(&heading) {
            headings.push(heading);
            text += &heading.map_or_else(String::new, |heading| format!("\n### {heading}\n"));
            text +=
                &format!("\n{}", table(arguments(&command).filter(|argument| argument.get_help_heading() == heading)));
        }
    }
    for subcommand in command.get_subcommands() {
        let is_shared = |argument: &&Arg| {
            !argument.is_positional()
                && arguments(&command).any(|main| main.get_id() == argument.get_id() && help(main) == help(argument))
        };
        let about = subcommand.get_about().map(ToString::to_string).unwrap_or_default();
        text += &format!("\n## restmap {}\n\n{about}.\n\n", subcommand.get_name());
        text += &table(arguments(subcommand).filter(|argument| !is_shared(argument)));
        let shared: Vec<String> = arguments(subcommand)
            .filter(is_shared)
            .filter_map(|argument| Some(format!("`--{}`", argument.get_long()?)))
            .collect();
        if !shared.is_empty() {
            text += &format!("\nAs above: {}.\n", shared.join(", "));
        }
    }
    text
}

pub(super) fn document(document: Document) -> String {
    match document {
        Document::Boutiques => boutiques(),
        Document::Flags => flags(),
    }
}

pub(super) fn completions(shell: clap_complete::Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut args::command(), "restmap", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}
