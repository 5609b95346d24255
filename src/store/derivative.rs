//! The output dataset: its top-level files, and the names of a run's files.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use restmap_io::bids::dataset::children;
use restmap_io::bids::name::{Entities, Name};
pub(crate) use restmap_io::source::Links;
use restmap_io::{file_name, json};
use serde::Serialize;
use serde_json::{Map, Value};

use super::atomic::Claim;

pub(crate) const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The version of the output folder's layout and of its records. It rises only when this release could no longer read
/// what a later one writes.
pub(crate) const FORMAT_VERSION: u32 = 1;

const BIDS_VERSION: &str = "1.10.0";
pub(crate) const DESCRIPTION_FILE: &str = "dataset_description.json";

const RESULTS_NAME: &str = "Resting-state measures from restmap";
pub(super) const PREPROCESSED_NAME: &str = "Scans preprocessed by restmap";

/// The lines of `.bidsignore`: what the released standard has no folders or suffixes for.
const IGNORED_IN_RESULTS: &[&str] = &[
    "*.html",
    "logs",
    "log",
    "group",
    "preproc",
    "*.ica",
    "*_boldmap.*",
    "*_timeseries.*",
    "*_relmat.*",
    "*_regions.*",
    "*_design.*",
    "*_frames.*",
    "*_qc.*",
    "*_boldref.*",
    "*_bands.*",
    "*_control.*",
    "*_components.*",
    "*_labels.*",
];
const IGNORED_IN_PREPROCESSED: &[&str] =
    &["log", "*_xfm.*", "*_boldref.*", "*_boldmap.*", "*_timeseries.*", "*_fieldmap.*"];

/// The entities that outputs add to those of their run.
const OUTPUT_ENTITIES: [&str; 6] = ["seed", "atlas", "band", "stat", "label", "desc"];

/// An entry of `GeneratedBy`, in a sidecar or in a dataset's description.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "PascalCase")]
pub(crate) struct GeneratedBy {
    name: &'static str,
    version: &'static str,
    format_version: u32,
}

impl GeneratedBy {
    pub(crate) const THIS_RELEASE: Self = Self { name: "restmap", version: VERSION, format_version: FORMAT_VERSION };
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct DatasetDescription {
    name: &'static str,
    #[serde(rename = "BIDSVersion")]
    bids_version: &'static str,
    dataset_type: &'static str,
    generated_by: [GeneratedBy; 1],
    source_datasets: Vec<SourceDataset>,
    /// The URL of each dataset, by the name that BIDS URIs use for it.
    dataset_links: Map<String, Value>,
    how_to_acknowledge: &'static str,
}

#[derive(Serialize)]
struct SourceDataset {
    #[serde(rename = "URL")]
    url: String,
}

/// Writes `dataset_description.json` and `.bidsignore`.
pub(crate) fn describe(output: &Path, links: &Links) -> Result<()> {
    write_description(output, links, RESULTS_NAME, IGNORED_IN_RESULTS)
}

/// The same for the dataset of preprocessed scans.
pub(crate) fn describe_preprocessed(output: &Path, links: &Links) -> Result<()> {
    write_description(output, links, PREPROCESSED_NAME, IGNORED_IN_PREPROCESSED)
}

fn write_description(output: &Path, links: &Links, name: &'static str, ignored: &[&str]) -> Result<()> {
    let mut description = DatasetDescription {
        name,
        bids_version: BIDS_VERSION,
        dataset_type: "derivative",
        generated_by: [GeneratedBy::THIS_RELEASE],
        source_datasets: Vec::new(),
        dataset_links: Map::new(),
        how_to_acknowledge: "logs/methods.md describes the analysis and lists what to cite.",
    };
    for (link, root) in &links.0 {
        let url = format!("file://{}", percent_encoded(&root.to_string_lossy()));
        description.dataset_links.insert((*link).into(), url.as_str().into());
        description.source_datasets.push(SourceDataset { url });
    }
    let bidsignore = ignored.join("\n") + "\n";

    let claim = Claim::acquire(output, "dataset")?;
    claim.stage_bytes(DESCRIPTION_FILE, &json::to_bytes(&description))?;
    claim.stage_bytes(".bidsignore", bidsignore.as_bytes())?;
    claim.commit().context("cannot set up the output folder")
}

/// An error if writing to `output` would overwrite another program's dataset.
pub(crate) fn check_output_folder(output: &Path) -> Result<()> {
    let path = output.join(DESCRIPTION_FILE);
    if !path.exists() {
        return Ok(());
    }
    // Not read into a struct, since another program's description may have any form.
    let description: Value = json::read(&path)?;
    let generator = &description["GeneratedBy"][0];
    let format_version = generator["FormatVersion"].as_u64();
    ensure!(
        generator["Name"] == "restmap" && format_version.is_some(),
        "{} holds another dataset, not results of restmap\n  help: give OUTPUT_DIR a folder of its own",
        output.display()
    );
    check_format(format_version, &path)
}

/// An error if the file at `path` states a format version that this release cannot read.
pub(crate) fn check_format(version: Option<u64>, path: &Path) -> Result<()> {
    let Some(version) = version else { return Ok(()) };
    ensure!(
        version <= u64::from(FORMAT_VERSION),
        "{} has the format version {version}, and restmap {VERSION} reads up to {FORMAT_VERSION}\n  \
         help: use a later release",
        path.display()
    );
    Ok(())
}

/// The path of the JSON sidecar of an output.
pub(crate) fn sidecar_of(path: &str) -> String {
    let stem = [".nii.gz", ".tsv", ".txt", ".html"].iter().find_map(|extension| path.strip_suffix(extension));
    format!("{}.json", stem.unwrap_or(path))
}

/// The files in the output folder that one pipeline has written for one run, whether or not a record lists them.
pub(crate) fn files_of(output: &Path, run: &Entities, pipeline: &str) -> Vec<String> {
    let folder = format!("{}/func", run.folder());
    let mut files = Vec::new();
    for path in children(&output.join(&folder)).unwrap_or_default() {
        let name = file_name(&path);
        let Some(Name { entities, .. }) = Name::parse(&name) else { continue };
        if entities.get("desc") == Some(pipeline) && entities.without(&OUTPUT_ENTITIES) == *run {
            files.push(format!("{folder}/{name}"));
        }
    }
    files
}

/// A path as part of a URL.
pub(crate) fn percent_encoded(text: &str) -> String {
    let mut encoded = String::new();
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() || b"/-_.~".contains(&byte) {
            encoded.push(byte.into());
        } else {
            encoded += &format!("%{byte:02X}");
        }
    }
    encoded
}
