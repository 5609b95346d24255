//! A recipe as files hold it: one table, in which the declared keys stand among the recipe's own.

use anyhow::{Result, anyhow, bail};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use toml::{Table, Value};

use super::{Recipe, declared_keys};

/// The tables that a declared key can lie in. The first is the recipe itself.
const SECTIONS: [&str; 3] = ["", "amplitude", "connectivity"];

/// The recipe's own fields, without the declared keys.
struct OwnFields<'a>(&'a Recipe);

impl Serialize for OwnFields<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Recipe::serialize(self.0, serializer)
    }
}

/// A key's section, and its name in there.
fn split(name: &str) -> (&str, &str) {
    name.split_once('.').unwrap_or(("", name))
}

fn section<'a>(recipe: &'a mut Table, name: &str) -> Option<&'a mut Table> {
    if name.is_empty() { Some(recipe) } else { recipe.get_mut(name)?.as_table_mut() }
}

fn to_table(recipe: &Recipe) -> Result<Table> {
    let mut table = Table::try_from(OwnFields(recipe))?;
    for key in declared_keys() {
        let (section_name, name) = split(key.name());
        let Some(section) = section(&mut table, section_name) else {
            bail!("the key `{}` lies in a table that recipes do not have", key.name())
        };
        if let Some(value) = recipe.declared.get(key.name()) {
            section.insert(name.into(), value.clone());
        }
    }
    Ok(table)
}

fn from_table(mut table: Table) -> Result<Recipe> {
    refuse_unknown_keys(&mut table)?;
    let mut written = Vec::new();
    for key in declared_keys() {
        let (section_name, name) = split(key.name());
        if let Some(value) = section(&mut table, section_name).and_then(|section| section.remove(name)) {
            written.push((key, value));
        }
    }
    let mut recipe =
        Recipe::deserialize(Value::Table(table)).map_err(|error| anyhow!("{}", error.to_string().trim()))?;
    recipe.declared = Recipe::default().declared;
    for (key, value) in written {
        recipe.set_written(key, value)?;
    }
    Ok(recipe)
}

/// Serde would refuse them too, but would not list the declared keys among those that may have been meant.
fn refuse_unknown_keys(table: &mut Table) -> Result<()> {
    let complete = Recipe { voxel_scale: Some(1.0), ..Recipe::default() };
    let mut own_fields = Table::try_from(OwnFields(&complete))?;
    for section_name in SECTIONS {
        let mut known: Vec<&str> = Vec::new();
        if let Some(own) = section(&mut own_fields, section_name) {
            known.extend(own.keys().map(String::as_str));
        }
        let declared = declared_keys().map(|key| split(key.name()));
        known.extend(declared.filter(|(section, _)| *section == section_name).map(|(_, name)| name));

        let Some(written) = section(table, section_name) else { continue };
        if let Some(unknown) = written.keys().find(|key| !known.contains(&key.as_str())) {
            let place = if section_name.is_empty() { String::new() } else { format!(" in [{section_name}]") };
            // In serde's words, from which the reader of TOML files makes its suggestion.
            bail!("unknown field `{unknown}`{place}, expected one of `{}`", known.join("`, `"));
        }
    }
    Ok(())
}

impl Serialize for Recipe {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        to_table(self).map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Recipe {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_table(Table::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Recipe, toml::de::Error> {
        toml::from_str(text)
    }

    #[test]
    fn declared_keys_are_spelled_out_and_come_back_from_json() {
        let recipe = parse("high_pass_hz = 1\n[mppca]\n[connectivity]\nreho_neighbours = 7").unwrap();
        let json = serde_json::to_value(&recipe).unwrap();
        assert_eq!(json["mppca"]["stride"], 1);
        assert_eq!(json["high_pass_hz"], 1.0);
        assert_eq!(json["connectivity"]["reho_neighbours"], 7);
        assert_eq!(json["retroicor"], false);
        assert!(json.get("ica").is_none());
        assert_eq!(serde_json::from_value::<Recipe>(json).unwrap(), recipe);
    }

    #[test]
    fn a_key_at_its_default_is_the_same_as_none() {
        assert_eq!(parse("early_smooth_fwhm_mm = 0\nretroicor = false").unwrap(), Recipe::default());
    }

    #[test]
    fn a_declared_key_of_the_wrong_type_or_in_the_wrong_table_is_named() {
        assert!(parse("high_pass_hz = 'low'").unwrap_err().message().contains("`high_pass_hz`"));
        assert!(parse("reho_neighbours = 7").unwrap_err().message().contains("`reho_neighbours`"));
    }
}
