//! `restmap train-ica`: a classifier from the components that someone has labelled.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::slice;

use anyhow::{Context, Result, ensure};
use restmap_core::components::Label;
use restmap_core::journal::{count, enumerate};
use restmap_core::text::number;
use restmap_io::bids::components::{find, id_of, is_label_file};
use restmap_io::bids::name::Entities;
use restmap_io::file_name;
use restmap_io::fix::read_labels;
use restmap_io::table::Table;
use restmap_signal::denoise::ica::classifier::{Example, Forest, Score, cross_validate};

use super::Outcome;
use crate::console;
use crate::store::atomic::write_file;
use crate::store::classifier::Model;

/// The table in a decomposition's folder that the classifier learns from.
const FEATURES: &str = "features.tsv";

/// `folders` hold the label files, and the decompositions that they label.
pub(crate) fn run(folders: &[PathBuf], model_path: &Path, seed: u64) -> Result<Outcome> {
    let label_files = find(folders, is_label_file);
    ensure!(
        !label_files.is_empty(),
        "there is no label file in {}\n  help: label components on a run's components.html page, and name both the \
         output folder and the folder of saved files",
        enumerate(folders.iter().map(|folder| folder.display()))
    );
    let is_used = |path: &Path| is_label_file(path) || path.ends_with(FEATURES);
    for folder in folders.iter().filter(|&folder| find(slice::from_ref(folder), is_used).is_empty()) {
        log::warn!("{} has no effect, since neither label files nor components were found in it", folder.display());
    }
    let examples = read_examples(folders, &label_files)?;
    let subjects: BTreeSet<&String> = examples.iter().map(|example| &example.subject).collect();
    log::info!(
        "training on {} of {} of {}",
        count(examples.len(), "component"),
        count(label_files.len(), "run"),
        count(subjects.len(), "subject")
    );

    let forest = Forest::train(&Vec::from_iter(&examples), seed)?;
    let held_out = cross_validate(&examples, seed)?;
    let model = Model::new(forest, subjects.len(), label_files.len(), held_out);
    write_file(model_path, &serde_json::to_vec(&model)?)?;

    if model.held_out.is_empty() {
        log::warn!("with one subject, nothing can be left out, so the classifier was not validated");
    }
    console::print(&score_table(&model.held_out));
    log::info!(
        "those are per cent of the components of subjects left out of training; the classifier is {}",
        model_path.display()
    );
    Ok(Outcome::complete())
}

/// Pairs each label file with the features of its decomposition, by the id that both have in their paths.
fn read_examples(folders: &[PathBuf], label_files: &[PathBuf]) -> Result<Vec<Example>> {
    let feature_files = find(folders, |path| path.ends_with(FEATURES));
    let mut labelled_ids = BTreeSet::new();
    let mut examples = Vec::new();
    for label_file in label_files {
        let id = id_of(label_file);
        let shown = label_file.display();
        let feature_file = feature_files.iter().find(|file| id_of(file) == id);
        ensure!(
            labelled_ids.insert(id),
            "{shown} labels the same components as another file\n  help: keep one of them"
        );
        let feature_file = feature_file.with_context(|| {
            format!("no folder holds the components that {shown} labels\n  help: name the output folder too")
        })?;
        examples.extend(examples_of_run(feature_file, label_file)?);
    }
    Ok(examples)
}

/// The components that are labelled as signal or as noise.
fn examples_of_run(feature_file: &Path, label_file: &Path) -> Result<Vec<Example>> {
    let decomposition = Entities::from(file_name(feature_file.parent().unwrap_or(feature_file)));
    let table = Table::read(feature_file)?;
    let values = table.matrix(0)?;
    let labels = read_labels(label_file, values.nrows())?;

    let mut examples = Vec::new();
    for (row, label) in values.rows().into_iter().zip(labels) {
        if label != Label::Unknown {
            examples.push(Example {
                subject: decomposition.subject().into(),
                features: table.header.iter().cloned().zip(row.iter().copied()).collect(),
                is_signal: label == Label::Signal,
            });
        }
    }
    Ok(examples)
}

/// Tab-separated, to one decimal place.
fn score_table(scores: &[Score]) -> String {
    let rounded = |value: Option<f64>| number((10.0 * value.unwrap_or(f64::NAN)).round() / 10.0);
    let mut table = String::from("threshold\trecall\tprecision\tsignal_kept\n");
    for score in scores {
        let cells = [Some(score.threshold), score.recall, score.precision, score.signal_kept].map(rounded);
        table += &cells.join("\t");
        table.push('\n');
    }
    table
}
