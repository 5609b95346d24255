//! From `--pipeline` and `--bands` to recipes, and `restmap pipelines`.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use restmap_core::numeric::band::Band;
use restmap_core::species::Species;
use restmap_core::suggest;
use restmap_core::text::capitalised;
use restmap_io::bids::name::{check_label, to_label};
use restmap_io::{checksum, toml_file};
use restmap_signal::recipe::{Pipeline, Recipe};
use toml::{Table, Value};

use super::builtin::{self, Builtin};
use super::file::absolute;
use crate::store::names::Naming;

/// Values of `desc` that other files of the output folder use.
const RESERVED_LABELS: [&str; 4] = ["brain", "mean", "preproc", "confounds"];

/// The pipelines that one argument stands for. `saved` are the recipes of a settings file, by label.
pub(super) fn resolve(argument: &str, saved: &Table, species: Option<Species>) -> Result<Vec<Pipeline>> {
    if let Some(table) = saved.get(argument).and_then(Value::as_table) {
        check_label("pipeline's label", argument)?;
        let recipe =
            recipe(table.clone(), species).with_context(|| format!("the recipe `{argument}` of the settings file"))?;
        return Ok(vec![Pipeline { label: argument.into(), recipe }]);
    }
    let path = Path::new(argument);
    if is_recipe_file(path) {
        let table = toml_file::read(path)?;
        return Ok(vec![of_file(path, table, species).with_context(|| format!("cannot use the recipe {argument}"))?]);
    }
    let pipeline = |known: Builtin| Ok(Pipeline { recipe: recipe(known.toml.parse()?, species)?, label: known.name });
    builtins(argument)?.into_iter().map(pipeline).collect()
}

fn is_recipe_file(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
}

/// What the label of a pipeline stands for, which [`resolve`] has made of this argument.
pub(super) fn naming(argument: &str, pipeline: &Pipeline) -> Result<Naming> {
    let path = Path::new(argument);
    Ok(Naming {
        entity: "desc",
        label: pipeline.label.clone(),
        source: if is_recipe_file(path) {
            absolute(path).display().to_string()
        } else {
            "the built-in pipeline".into()
        },
        content: checksum::of_bytes(&serde_json::to_vec(&pipeline.recipe.without_description())?),
        remedy: Some("set another `name` in the recipe"),
    })
}

fn of_file(path: &Path, mut table: Table, species: Option<Species>) -> Result<Pipeline> {
    let label = match table.remove("name") {
        Some(name) => name.as_str().context("`name` must be text")?.to_owned(),
        None => to_label(&path.file_stem().unwrap_or_default().to_string_lossy()),
    };
    check_label("pipeline's label", &label)?;
    ensure!(
        !RESERVED_LABELS.contains(&label.as_str()),
        "the label `{label}` is taken by other outputs\n  help: set `name` in the recipe"
    );
    if table.keys().all(|key| key == "description") {
        log::warn!(
            "the recipe {} is empty, so it has no regressors at all; to start from the default pipeline, write \
             extends = \"default\"",
            path.display()
        );
    }
    let recipe = recipe(table, species)?;
    recipe.validate()?;
    Ok(Pipeline { label, recipe })
}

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
    // `none` is listed by itself and in a set.
    found.dedup_by(|a, b| a.name == b.name);
    Ok(found)
}

/// A recipe from its TOML. Under what it says lies the pipeline that it `extends`, and under that what its species
/// sets: the species that is given, else its own.
fn recipe(table: Table, species: Option<Species>) -> Result<Recipe> {
    let mut table = over_its_base(table)?;
    let species = species_of(&table, species)?;
    add_erosion(&mut table, species);
    let mut merged: Table = builtin::for_species(species).parse()?;
    toml_file::overlay(&mut merged, table);
    let mut recipe: Recipe = toml_file::convert(merged)?;
    recipe.species = species;
    Ok(recipe)
}

fn over_its_base(mut table: Table) -> Result<Table> {
    let Some(base) = table.remove("extends") else { return Ok(table) };
    let name = base.as_str().context("`extends` must be the name of a built-in pipeline")?;
    let base = builtins(name)?.into_iter().find(|known| known.name == name);
    let mut merged: Table =
        base.with_context(|| format!("`{name}` is a set; extend one of its members"))?.toml.parse()?;
    merged.remove("description");
    toml_file::overlay(&mut merged, table);
    Ok(merged)
}

fn species_of(table: &Table, asked: Option<Species>) -> Result<Species> {
    if !table.contains_key("species") {
        return Ok(asked.unwrap_or_default());
    }
    let stated = toml_file::convert::<Recipe>(table.clone())?.species;
    if let Some(asked) = asked.filter(|&asked| asked != stated) {
        bail!("it is for the species {stated:?}, not {asked:?}\n  help: start from `restmap pipelines NAME --species`");
    }
    Ok(stated)
}

/// Gives each tissue block that names no erosion that of the species. Lists are not merged, so its file cannot.
fn add_erosion(table: &mut Table, species: Species) {
    let Some(blocks) = table.get_mut("regressors").and_then(Value::as_array_mut) else { return };
    for block in blocks.iter_mut().filter_map(Value::as_table_mut) {
        if block.get("kind").and_then(Value::as_str) == Some("tissue") {
            block.entry("erode_mm").or_insert(species.usual_mask_rule().erode_mm.0.into());
        }
    }
}

/// The pipelines again in a named band, with its name added to their labels.
pub(super) fn in_band(pipelines: &[Pipeline], argument: &str) -> Result<Vec<Pipeline>> {
    let (name, band) = named_band(argument)?;
    check_label("band's name", name)?;
    let mut variants = pipelines.to_vec();
    for Pipeline { label, recipe } in &mut variants {
        *label += &capitalised(name);
        check_label("pipeline's label", label)?;
        recipe.set_band(band);
        recipe.description += &format!("; from {band}");
    }
    Ok(variants)
}

/// `slow4`, or `NAME=LOW,HIGH`.
fn named_band(argument: &str) -> Result<(&str, Band)> {
    let Some((name, edges)) = argument.split_once('=') else {
        let known = Band::NAMED.into_iter().find(|(name, _)| argument.replace('-', "").eq_ignore_ascii_case(name));
        return known.context("the built-in bands are slow5 and slow4; give others as NAME=LOW,HIGH");
    };
    let edge =
        |text: &str| if text.eq_ignore_ascii_case("nyquist") { Some(f64::INFINITY) } else { text.trim().parse().ok() };
    let edges = edges.split_once(',').and_then(|(low, high)| edge(low).zip(edge(high)));
    let (low, high) = edges.context("expected NAME=LOW,HIGH in Hz")?;
    Ok((name, Band::new(low, high)?))
}

/// The list of built-in pipelines or of a set's, or one pipeline with every key spelled out.
pub(crate) fn show(name: Option<&str>, species: Option<Species>) -> Result<String> {
    let Some(name) = name else { return list(&builtin::all(), species) };
    let found = builtins(name)?;
    let Some(only) = found.iter().find(|known| known.name == name) else { return list(&found, species) };
    let keys = toml::to_string(&recipe(only.toml.parse()?, species)?)?;
    Ok(format!("# The pipeline `{name}`. Save it as NAME.toml, change it, and pass it to --pipeline.\n{keys}"))
}

fn list(pipelines: &[Builtin], species: Option<Species>) -> Result<String> {
    let mut text = String::new();
    for members in pipelines.chunk_by(|a, b| a.set == b.set) {
        let mut indent = "";
        if let Some(set) = members[0].set {
            text += &format!("\n{set} stands for all of these:\n");
            indent = "  ";
        }
        for known in members {
            text += &format!("{indent}{:<22} {}\n", known.name, recipe(known.toml.parse()?, species)?.description);
        }
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Recipe> {
        recipe(text.parse().unwrap(), None)
    }

    #[test]
    fn every_builtin_is_valid_and_prints_as_itself() {
        for Builtin { name, toml, .. } in builtin::all() {
            let recipe = parse(&toml).unwrap();
            recipe.validate().unwrap();
            check_label("label", &name).unwrap();
            assert_eq!(parse(&show(Some(&name), None).unwrap()).unwrap(), recipe, "{name}");
            assert_eq!(serde_json::from_value::<Recipe>(serde_json::json!(recipe)).unwrap(), recipe, "{name}");
        }
    }

    #[test]
    fn an_unknown_key_or_value_gets_the_nearest_one() {
        for (text, expected) in [
            ("smoth_fwhm_mm = 4", "`smooth_fwhm_mm`?"),
            ("hihg_pass_hz = 4", "`high_pass_hz`?"),
            ("[connectivity]\nfd_treshold_mm = 1", "`fd_threshold_mm`?"),
            ("[connectivity]\nreho_neighbors = 7", "`reho_neighbours`?"),
            ("[mppca]\nstrid = 2", "`stride`?"),
            ("[[regressors]]\nkind = 'moton'", "`motion`?"),
            ("[[regressors]]\nkind = 'motion'\nsquare = true", "`squares`?"),
            ("extends = 'defualt'", "`default`?"),
        ] {
            let error = parse(text).unwrap_err().to_string();
            assert!(error.ends_with(expected), "{error}");
        }
    }
}
