//! The files of a group analysis, each with its sidecar.

use std::collections::HashSet;
use std::io::Write;
use std::path::Path;
use std::sync::Mutex;

use anyhow::Result;
use restmap_core::image::Mask;
use restmap_core::journal::{Journal, count, enumerate_some};
use restmap_io::bids::dataset::children;
use restmap_io::bids::name::{Entities, Name};
use restmap_io::{file_name, json, nifti};
use serde_json::{Value, json};

use crate::store::atomic::Claim;
use crate::store::derivative::{FORMAT_VERSION, VERSION, sidecar_of};

pub(super) struct Files<'a> {
    claim: &'a Claim,
    /// The folder within the output folder, with its slash.
    folder: &'a str,
    written: Mutex<Vec<String>>,
    outdated: Mutex<Vec<String>>,
}

fn locked<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
}

/// `sidecar` with a description in front.
pub(super) fn described(description: &str, sidecar: &Value) -> Value {
    let mut fields = serde_json::Map::from_iter([("Description".into(), description.into())]);
    fields.extend(sidecar.as_object().cloned().unwrap_or_default());
    fields.into()
}

impl<'a> Files<'a> {
    pub(super) fn new(claim: &'a Claim, folder: &'a str) -> Self {
        Self { claim, folder, written: Mutex::default(), outdated: Mutex::default() }
    }

    pub(super) fn put(
        &self,
        name: &str,
        mut sidecar: Value,
        fill: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        sidecar["GeneratedBy"] = json!([{"Name": "restmap", "Version": VERSION, "FormatVersion": FORMAT_VERSION}]);
        self.claim.stage(&format!("{}{name}", self.folder), fill)?;
        self.claim.stage_bytes(&format!("{}{}", self.folder, sidecar_of(name)), &json::to_bytes(&sidecar))?;
        locked(&self.written).extend([name.to_owned(), sidecar_of(name)]);
        Ok(())
    }

    pub(super) fn put_table(&self, name: &str, sidecar: Value, bytes: &[u8]) -> Result<()> {
        self.put(name, sidecar, |writer| Ok(writer.write_all(bytes)?))
    }

    /// Writes `values` in the mask, and `elsewhere` outside it and where a value is missing.
    pub(super) fn put_map(
        &self,
        name: &Entities,
        sidecar: Value,
        mask: &Mask,
        values: &[f64],
        elsewhere: f32,
    ) -> Result<()> {
        let mut map =
            restmap_core::image::Volume { grid: mask.grid().clone(), data: vec![elsewhere; mask.grid().len()] };
        mask.indices()
            .zip(values)
            .filter(|(_, value)| !value.is_nan())
            .for_each(|(index, &value)| map.data[index] = value as f32);
        self.put(&format!("{name}_statmap.nii.gz"), sidecar, |writer| nifti::write_volume(writer, &map))
    }

    /// Decides about the files of earlier calls. Those of a test that was done again go; the others go only with
    /// `remove_all`, and are named otherwise.
    pub(super) fn settle_earlier(&self, output: &Path, remove_all: bool, journal: &mut Journal) {
        let test_of = |name: &String| {
            Name::parse(name).map(|name| name.entities.without(&["stat"]).to_string()).filter(|test| !test.is_empty())
        };
        let written: HashSet<String> = locked(&self.written).iter().cloned().collect();
        let tests: HashSet<String> = written.iter().filter_map(test_of).collect();
        let paths = children(&output.join(self.folder)).unwrap_or_default();
        let is_ours = |name: &String| {
            json::read::<Value>(&output.join(self.folder).join(sidecar_of(name.trim_end_matches(".json"))))
                .is_ok_and(|sidecar| sidecar["GeneratedBy"][0]["Name"] == "restmap")
        };
        let earlier = paths.iter().map(|path| file_name(path)).filter(|name| !written.contains(name) && is_ours(name));
        let (outdated, others): (Vec<_>, Vec<_>) =
            earlier.partition(|name| remove_all || test_of(name).is_some_and(|test| tests.contains(&test)));
        let others: Vec<_> = others.into_iter().filter(|name| !name.ends_with(".json")).collect();
        if !others.is_empty() {
            journal.warn(format!(
                "the folder also holds {} of earlier calls, which this report does not cover and --overwrite would remove: {}",
                count(others.len(), "file"),
                enumerate_some(&others[..others.len().min(3)])
            ));
        }
        *locked(&self.outdated) = outdated;
    }

    pub(super) fn commit(&self) -> Result<()> {
        locked(&self.outdated).iter().try_for_each(|name| self.claim.remove(&format!("{}{name}", self.folder)))?;
        self.claim.commit()
    }
}
