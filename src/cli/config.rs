//! The settings file of `--config`: the flags as keys, and the resolved recipes under `recipes`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use restmap_io::{nifti, toml_file};
use restmap_signal::denoise::recipe::Pipeline;
use serde::Serialize;
use toml::{Table, Value};

use super::args::Options;
use super::statistics::Statistics;
use crate::run::targets::split_atlas;
use crate::store::derivative::{FORMAT_VERSION, VERSION, check_format};

/// The options that were set.
fn given(options: &impl Serialize) -> Result<Table> {
    let mut table = Table::try_from(options).context("a path in the options is not valid Unicode")?;
    table.retain(|_, value| value.as_bool() != Some(false) && value.as_array().is_none_or(|list| !list.is_empty()));
    Ok(table)
}

/// The options of a file with the flags laid over them, and the file's recipes.
pub(super) fn load(
    path: Option<&Path>,
    flags: &Options,
    statistics: &Statistics,
) -> Result<(Options, Statistics, Table)> {
    let Some(path) = path else { return Ok((flags.clone(), statistics.clone(), Table::new())) };
    let mut table = toml_file::read(path)?;
    check_format(
        table.remove("format_version").and_then(|version| version.as_integer()).map(|version| version as u64),
        path,
    )?;
    if let Some(version) = table.remove("restmap_version").filter(|version| version.as_str() != Some(VERSION)) {
        log::warn!("{} was written by restmap {version}, and this is {VERSION}", path.display());
    }
    let convert = || {
        let recipes = table.remove("recipes").map(Value::try_into).transpose()?.unwrap_or_default();
        let mut table: Table = table.into_iter().map(|(key, value)| (key.replace('-', "_"), value)).collect();
        table.extend(given(flags)?.into_iter().chain(given(statistics)?));
        let flags = super::args::command();
        let known: Vec<&str> = flags.get_arguments().map(|argument| argument.get_id().as_str()).collect();
        if let Some(key) = table.keys().find(|key| !known.contains(&key.as_str())) {
            anyhow::bail!("unknown key `{key}`{}", restmap_core::suggest::help(key, known));
        }
        let statistical = Statistics::augment_args(clap::Command::new(""));
        let (theirs, own) = table
            .into_iter()
            .partition(|(key, _)| statistical.get_arguments().any(|argument| argument.get_id() == key));
        Ok((toml_file::convert(own)?, toml_file::convert(theirs)?, recipes))
    };
    convert().with_context(|| format!("cannot use the settings {}", path.display()))
}

pub(super) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

/// A file that repeats these options from any folder. With `pipelines`, which is at the participant level, the
/// participants are left out, so that the processes that share an output folder write the same file.
pub(super) fn save(options: &Options, statistics: &Statistics, pipelines: &[Pipeline]) -> Result<String> {
    let (mut options, mut statistics) = (options.clone(), statistics.clone());
    if !pipelines.is_empty() {
        options.participant_label.clear();
        // The recipes hold what these did, and a variant in a band must not be overridden or varied again.
        options.band.clear();
        options.bands.clear();
        options.pipeline = pipelines.iter().map(|pipeline| pipeline.label.clone()).collect();
    }
    options
        .paths()
        .chain([&mut statistics.participants, &mut statistics.exclude].into_iter().flatten())
        .for_each(|path| *path = absolute(path));
    for argument in options.seed.iter_mut().chain(&mut options.atlas) {
        let (name, image, table) = split_atlas(argument);
        if nifti::stem(Path::new(image)).is_some() {
            let paths: Vec<_> = [Some(image), table]
                .iter()
                .flatten()
                .map(|path| absolute(Path::new(path)).display().to_string())
                .collect();
            *argument = name.map_or_else(String::new, |name| format!("{name}=")) + &paths.join(",");
        }
    }
    let mut table = Table::from_iter([
        ("format_version".into(), FORMAT_VERSION.into()),
        ("restmap_version".into(), VERSION.into()),
    ]);
    table.extend(given(&options)?.into_iter().chain(given(&statistics)?));
    let recipes = pipelines.iter().map(|pipeline| Ok((pipeline.label.clone(), Value::try_from(&pipeline.recipe)?)));
    table.extend(
        (!pipelines.is_empty())
            .then(|| recipes.collect::<Result<Table>>())
            .transpose()?
            .map(|all| ("recipes".into(), all.into())),
    );
    Ok(format!("# Pass this file to --config to run with the same settings.\n{table}"))
}

/// The files and folders that the options name.
pub(super) fn inputs_of(options: &Options, statistics: &Statistics) -> Vec<PathBuf> {
    let targets = options.seed.iter().chain(&options.atlas).map(|argument| split_atlas(argument));
    let targets = targets
        .flat_map(|(_, image, table)| [Some(image), table])
        .flatten()
        .map(PathBuf::from)
        .filter(|path| path.exists());
    let tables = [&statistics.participants, &statistics.exclude].into_iter().flatten().cloned();
    options.clone().paths().map(|path| path.clone()).chain(targets).chain(tables).map(|path| absolute(&path)).collect()
}

impl Options {
    fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [
            &mut self.bids_filter_file,
            &mut self.derivatives,
            &mut self.template,
            &mut self.rois,
            &mut self.ica_model,
            &mut self.aroma_masks,
        ]
        .into_iter()
        .flatten()
        .chain(&mut self.ica_labels)
    }
}
