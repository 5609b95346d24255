//! The settings file of `--config`: the flags as keys, and the resolved recipes under `recipes`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use toml::{Table, Value};

use super::args::Options;
use crate::bids::derivative::{FORMAT_VERSION, VERSION, check_format};
use crate::denoise::recipe::Pipeline;
use crate::formats::{nifti, toml_file};
use crate::workflow::targets::split_atlas;

/// The options that were set.
fn given(options: &Options) -> Result<Table> {
    let mut table = Table::try_from(options).context("a path in the options is not valid Unicode")?;
    table.retain(|_, value| value.as_bool() != Some(false) && value.as_array().is_none_or(|list| !list.is_empty()));
    Ok(table)
}

/// The options of a file with the flags laid over them, and the file's recipes.
pub(super) fn load(path: Option<&Path>, flags: &Options) -> Result<(Options, Table)> {
    let Some(path) = path else { return Ok((flags.clone(), Table::new())) };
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
        table.extend(given(flags)?);
        anyhow::Ok((toml_file::convert(table)?, recipes))
    };
    convert().with_context(|| format!("cannot use the settings {}", path.display()))
}

pub(super) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

/// A file that repeats these options from any folder. Participants are left out, so that the processes that share an
/// output folder write the same file.
pub(super) fn save(options: &Options, pipelines: &[Pipeline]) -> Result<String> {
    let mut options = Options { participant_label: Vec::new(), ..options.clone() };
    if !pipelines.is_empty() {
        options.pipeline = pipelines.iter().map(|pipeline| pipeline.label.clone()).collect();
    }
    options.paths().for_each(|path| *path = absolute(path));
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
    table.extend(given(&options)?);
    let recipes = pipelines.iter().map(|pipeline| Ok((pipeline.label.clone(), Value::try_from(&pipeline.recipe)?)));
    table.extend(
        (!pipelines.is_empty())
            .then(|| recipes.collect::<Result<Table>>())
            .transpose()?
            .map(|all| ("recipes".into(), all.into())),
    );
    Ok(format!("# Pass this file to --config to run with the same settings.\n{table}"))
}

impl Options {
    fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [&mut self.bids_filter_file, &mut self.derivatives].into_iter().flatten()
    }
}
