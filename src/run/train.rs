//! `restmap train-ica`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use restmap_core::journal::count;
use restmap_io::bids::components::{find, id_of, is_label_file};
use restmap_io::bids::name::Entities;
use restmap_io::file_name;
use restmap_io::fix::{Label, read_labels};
use restmap_io::table::Table;
use restmap_io::tsv::{self, Tsv};
use restmap_signal::denoise::ica::classifier::{Example, Forest, cross_validate};

use super::Outcome;
use crate::console;
use crate::store::atomic::write_file;
use crate::store::classifier::Model;

pub(crate) fn run(folders: &[PathBuf], model_path: &Path, seed: u64) -> Result<Outcome> {
    let (tables, label_files) = (find(folders, |path| path.ends_with("features.tsv")), find(folders, is_label_file));
    ensure!(
        !label_files.is_empty(),
        "there is no label file in {}\n  help: label components on a run's components.html page, and name both the output folder and the folder of saved files",
        restmap_core::journal::enumerate(folders.iter().map(|folder| folder.display()))
    );
    let (mut examples, mut seen) = (Vec::new(), BTreeSet::new());
    for path in &label_files {
        ensure!(
            seen.insert(id_of(path)),
            "{} labels the same components as another file\n  help: keep one of them",
            path.display()
        );
        let table = tables.iter().find(|table| id_of(table) == id_of(path));
        let table = table.with_context(|| {
            format!("no folder holds the components that {} labels\n  help: name the output folder too", path.display())
        })?;
        let subject = Entities::from(file_name(table.parent().unwrap_or(table))).subject().to_owned();
        let table = Table::read(table)?;
        let values = table.matrix(0)?;
        for (row, label) in values
            .rows()
            .into_iter()
            .zip(read_labels(path, values.nrows())?)
            .filter(|(_, label)| *label != Label::Unknown)
        {
            let features = table.header.iter().cloned().zip(row.iter().copied()).collect();
            examples.push(Example { subject: subject.clone(), features, is_signal: label == Label::Signal });
        }
    }
    let subjects = examples.iter().map(|example| &example.subject).collect::<BTreeSet<_>>().len();
    log::info!(
        "training on {} of {} of {}",
        count(examples.len(), "component"),
        count(label_files.len(), "run"),
        count(subjects, "subject")
    );
    let forest = Forest::train(&Vec::from_iter(&examples), seed)?;
    let model = Model::new(forest, subjects, label_files.len(), cross_validate(&examples, seed)?);
    write_file(model_path, &serde_json::to_vec(&model)?)?;
    if model.held_out.is_empty() {
        log::warn!("with one subject, nothing can be left out, so the classifier was not validated");
    }
    let mut table = Tsv::new(["threshold", "recall", "precision", "signal_kept"]);
    for score in &model.held_out {
        table.row(
            [Some(score.threshold), score.recall, score.precision, score.signal_kept]
                .map(|value| tsv::number((10.0 * value.unwrap_or(f64::NAN)).round() / 10.0)),
        );
    }
    console::print(&String::from_utf8_lossy(&table.into_bytes()));
    log::info!(
        "those are per cent of the components of subjects left out of training; the classifier is {}",
        model_path.display()
    );
    Ok(Outcome::complete())
}
