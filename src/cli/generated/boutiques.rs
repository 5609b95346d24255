//! The Boutiques descriptor, by which platforms build a form for the command line.

use clap::{Arg, Command};
use serde::Serialize;
use serde_json::json;

use super::{arguments, choices, help, most_values, value_names};
use crate::store::derivative::VERSION;

#[derive(Serialize)]
#[serde(rename_all = "kebab-case")]
struct Input {
    id: String,
    name: String,
    description: String,
    r#type: &'static str,
    value_key: String,
    optional: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    command_line_flag: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    list: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    value_choices: Vec<String>,
}

impl Input {
    fn new(argument: &Arg) -> Self {
        let id = argument.get_id().as_str();
        // Clap does not tell a value's type, but its placeholder in the help does.
        let r#type = match value_names(argument).first().map(String::as_str) {
            None => "Flag",
            Some("N" | "MM" | "S" | "MB" | "P" | "T" | "LOW") => "Number",
            // The work folder is written, not read.
            Some("FILE" | "FILE.toml" | "FILE|DIR" | "DIR" | "BIDS_DIR") if id != "work_dir" => "File",
            Some(_) => "String",
        };
        Self {
            id: id.into(),
            name: id.replace('_', " "),
            description: help(argument),
            r#type,
            value_key: format!("[{}]", id.to_uppercase()),
            optional: !argument.is_positional(),
            command_line_flag: argument.get_long().map(|long| format!("--{long}")),
            list: most_values(argument) > 1,
            value_choices: choices(argument),
        }
    }
}

pub(super) fn descriptor(command: &Command) -> String {
    let inputs: Vec<Input> = arguments(command).map(Input::new).collect();
    let keys: Vec<&str> = inputs.iter().map(|input| input.value_key.as_str()).collect();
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
