//! From `--pipeline` to recipes, and `restmap pipelines`.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use restmap_core::numeric::band::Band;
use restmap_core::species::Species;
use restmap_core::suggest;
use restmap_io::bids::name::{capitalised, check_label, to_label};
use restmap_io::toml_file;
use restmap_signal::denoise::recipe::{Pipeline, Recipe};
use toml::Table;

use crate::study::builtin::{self, Builtin};

/// Values of `desc` that other files of the output folder use.
const RESERVED: [&str; 4] = ["brain", "mean", "preproc", "confounds"];

/// The built-in pipeline of this name, or the members of the set.
fn builtins(name: &str) -> Result<Vec<Builtin>> {
    let (mut found, others): (Vec<_>, Vec<_>) =
        builtin::all().into_iter().partition(|known| known.name == name || known.set == Some(name));
    if found.is_empty() {
        let names = others.iter().flat_map(|known| [Some(known.name.as_str()), known.set]).flatten();
        bail!(
            "`{name}` is neither a built-in pipeline (see `restmap pipelines`) nor a .toml file{}",
            suggest::help(name, names)
        );
    }
    found.dedup_by(|a, b| a.name == b.name);
    Ok(found)
}

/// A recipe from its TOML, which may start from a built-in one with `extends`. What it leaves open comes from the
/// species: the one given, else its own.
pub(super) fn recipe(mut table: Table, species: Option<Species>) -> Result<Recipe> {
    let mut own = Table::new();
    if let Some(base) = table.remove("extends") {
        let name = base.as_str().context("`extends` must be the name of a built-in pipeline")?;
        let base = builtins(name)?.into_iter().find(|known| known.name == name);
        own = base.with_context(|| format!("`{name}` is a set; extend one of its members"))?.toml.parse()?;
        own.remove("description");
    }
    toml_file::overlay(&mut own, table);
    let stated = own
        .contains_key("species")
        .then(|| toml_file::convert::<Recipe>(own.clone()))
        .transpose()?
        .map(|recipe| recipe.species);
    if let Some((stated, asked)) = stated.zip(species).filter(|(stated, asked)| stated != asked) {
        bail!("it is for the species {stated:?}, not {asked:?}\n  help: start from `restmap pipelines NAME --species`");
    }
    let species = species.or(stated).unwrap_or_default();
    let blocks = own
        .get_mut("regressors")
        .and_then(toml::Value::as_array_mut)
        .into_iter()
        .flatten()
        .filter_map(toml::Value::as_table_mut);
    for block in blocks.filter(|block| block.get("kind").and_then(toml::Value::as_str) == Some("tissue")) {
        block.entry("erode_mm").or_insert(species.usual_mask_rule().erode_mm.into());
    }
    let mut merged: Table = builtin::for_species(species).parse()?;
    toml_file::overlay(&mut merged, own);
    Ok(Recipe { species, ..toml_file::convert(merged)? })
}

/// The pipelines that one argument stands for. `saved` are the recipes of a `--config` file, by label.
pub(super) fn resolve(argument: &str, saved: &Table, species: Option<Species>) -> Result<Vec<Pipeline>> {
    if let Some(table) = saved.get(argument).and_then(toml::Value::as_table) {
        check_label("pipeline's label", argument)?;
        let recipe =
            recipe(table.clone(), species).with_context(|| format!("the recipe `{argument}` of the settings file"))?;
        return Ok(vec![Pipeline { label: argument.into(), recipe }]);
    }
    let path = Path::new(argument);
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml")) {
        let pipeline =
            |known: Builtin| Ok(Pipeline { recipe: recipe(known.toml.parse()?, species)?, label: known.name });
        return builtins(argument)?.into_iter().map(pipeline).collect();
    }
    let mut table = toml_file::read(path)?;
    let read = || {
        let label = match table.remove("name") {
            Some(name) => name.as_str().context("`name` must be text")?.to_owned(),
            None => to_label(&path.file_stem().unwrap_or_default().to_string_lossy()),
        };
        check_label("pipeline's label", &label)?;
        ensure!(
            !RESERVED.contains(&label.as_str()),
            "the label `{label}` is taken by other outputs\n  help: set `name` in the recipe"
        );
        let recipe = recipe(table, species)?;
        recipe.validate()?;
        Ok(vec![Pipeline { label, recipe }])
    };
    read().with_context(|| format!("cannot use the recipe {argument}"))
}

/// The pipelines again in a named band, with its name added to their labels.
pub(super) fn in_band(pipelines: &[Pipeline], argument: &str) -> Result<Vec<Pipeline>> {
    let (name, band) = if let Some((name, edges)) = argument.split_once('=') {
        let edge = |text: &str| {
            if text.eq_ignore_ascii_case("nyquist") { Some(f64::INFINITY) } else { text.trim().parse().ok() }
        };
        let (low, high) = edges
            .split_once(',')
            .and_then(|(low, high)| edge(low).zip(edge(high)))
            .context("expected NAME=LOW,HIGH in Hz")?;
        (name, Band::new(low, high)?)
    } else {
        let known = Band::NAMED.into_iter().find(|(name, _)| argument.replace('-', "").eq_ignore_ascii_case(name));
        known.context("the built-in bands are slow5 and slow4; give others as NAME=LOW,HIGH")?
    };
    let variant = |Pipeline { label, recipe }: &Pipeline| {
        let (label, mut recipe) = (format!("{label}{}", capitalised(name)), recipe.clone());
        check_label("band's name", name).and(check_label("pipeline's label", &label))?;
        (recipe.amplitude.band_hz, recipe.connectivity.band_hz) = (band, band);
        recipe.description += &format!("; from {band}");
        Ok(Pipeline { label, recipe })
    };
    pipelines.iter().map(variant).collect()
}

/// The list of built-in pipelines, or one of them with every key spelled out.
pub(super) fn show(name: Option<&str>, species: Option<Species>) -> Result<String> {
    let listed = name.map_or_else(|| Ok(builtin::all()), builtins)?;
    if let Some((name, only)) = name.zip(listed.iter().find(|known| Some(known.name.as_str()) == name)) {
        let recipe = toml::to_string(&recipe(only.toml.parse()?, species)?)?;
        return Ok(format!(
            "# The pipeline `{name}`. Save it as NAME.toml, change it, and pass it to --pipeline.\n{recipe}"
        ));
    }
    let (mut text, mut set) = (String::new(), None);
    for known in &listed {
        if known.set != set {
            set = known.set;
            text += &format!("\n{} stands for all of these:\n", set.unwrap_or_default());
        }
        let indent = if set.is_some() { "  " } else { "" };
        text += &format!("{indent}{:<22} {}\n", known.name, recipe(known.toml.parse()?, species)?.description);
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_builtin_is_valid_and_prints_as_itself() {
        for known in builtin::all() {
            let own = recipe(known.toml.parse().unwrap(), None).unwrap();
            own.validate().unwrap();
            check_label("label", &known.name).unwrap();
            assert_eq!(
                recipe(show(Some(&known.name), None).unwrap().parse().unwrap(), None).unwrap(),
                own,
                "{}",
                known.name
            );
            assert_eq!(serde_json::from_value::<Recipe>(serde_json::json!(own)).unwrap(), own, "{}", known.name);
        }
    }

    #[test]
    fn an_unknown_key_or_value_gets_the_nearest_one() {
        for (text, expected) in [
            ("smoth_fwhm_mm = 4", "`smooth_fwhm_mm`?"),
            ("[connectivity]\nfd_treshold_mm = 1", "`fd_threshold_mm`?"),
            ("[[regressors]]\nkind = 'moton'", "`motion`?"),
            ("[[regressors]]\nkind = 'motion'\nsquare = true", "`squares`?"),
            ("extends = 'defualt'", "`default`?"),
        ] {
            let error = recipe(text.parse().unwrap(), None).unwrap_err().to_string();
            assert!(error.ends_with(expected), "{error}");
        }
    }
}
