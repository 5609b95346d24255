//! The output dataset: its top-level files, and the names of a run's files.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use restmap_io::bids::name::{Entities, Name};
pub(crate) use restmap_io::source::Links;
use restmap_io::{file_name, json};
use serde::Serialize;
use serde_json::{Value, json};

use crate::store::atomic::Claim;

pub(crate) const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The version of the output folder's layout and of its records. It rises only when this release could no longer read
/// what a later one writes.
pub(crate) const FORMAT_VERSION: u32 = 1;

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

/// The released standard has no suffixes for these results.
const BIDSIGNORE: &str = "*.html\nlogs\nlog\ngroup\npreproc\n*.ica\n*_boldmap.*\n*_timeseries.*\n*_relmat.*\n\
                          *_regions.*\n*_design.*\n*_frames.*\n*_qc.*\n*_boldref.*\n*_bands.*\n*_control.*\n*_components.*\n*_labels.*\n";

/// The entities that outputs add to those of their run.
const OUTPUT_ENTITIES: [&str; 6] = ["seed", "atlas", "band", "stat", "label", "desc"];

/// The path of one of a run's files, relative to the output folder. `ending` is suffix and extension.
pub(crate) fn run_file(run: &Entities, extra: &[(&str, &str)], ending: &str) -> String {
    let entities = extra.iter().fold(run.clone(), |entities, (key, value)| entities.with(key, value));
    format!("{}/func/{entities}_{ending}", run.folder())
}

/// The path of the JSON sidecar of an output.
pub(crate) fn sidecar_of(path: &str) -> String {
    let stem = [".nii.gz", ".tsv", ".txt", ".html"].iter().find_map(|extension| path.strip_suffix(extension));
    format!("{}.json", stem.unwrap_or(path))
}

/// The files in the output folder that one pipeline has written for one run, whether or not a record lists them.
pub(crate) fn files_of(output: &Path, run: &Entities, pipeline: &str) -> Vec<String> {
    let folder = format!("{}/func", run.folder());
    let belongs = |name: &String| {
        Name::parse(name).is_some_and(|name| {
            name.entities.get("desc") == Some(pipeline) && name.entities.without(&OUTPUT_ENTITIES) == *run
        })
    };
    let paths = restmap_io::bids::dataset::children(&output.join(&folder)).unwrap_or_default();
    paths.iter().map(|path| file_name(path)).filter(belongs).map(|name| format!("{folder}/{name}")).collect()
}

/// An error if a format version is one that this release cannot read.
pub(crate) fn check_format(version: Option<u64>, path: &Path) -> Result<()> {
    ensure!(
        version.is_none_or(|version| version <= FORMAT_VERSION.into()),
        "{} has the format version {}, and restmap {VERSION} reads up to {FORMAT_VERSION}\n  help: use a later release",
        path.display(),
        version.unwrap_or_default()
    );
    Ok(())
}

/// An error if writing to `output` would overwrite another program's dataset.
pub(crate) fn check_output_folder(output: &Path) -> Result<()> {
    let path = output.join("dataset_description.json");
    if path.exists() {
        let description: Value = json::read(&path)?;
        let generator = &description["GeneratedBy"][0];
        ensure!(
            generator["Name"] == "restmap" && generator["FormatVersion"].is_u64(),
            "{} holds another dataset, not results of restmap\n  help: give OUTPUT_DIR a folder of its own",
            output.display()
        );
        check_format(generator["FormatVersion"].as_u64(), &path)?;
    }
    Ok(())
}

/// Text as part of a URL.
pub(crate) fn percent_encoded(text: &str) -> String {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/-_.~".contains(&byte);
    text.bytes().map(|byte| if plain(byte) { char::from(byte).to_string() } else { format!("%{byte:02X}") }).collect()
}

/// Writes `dataset_description.json` and `.bidsignore`.
pub(crate) fn describe(output: &Path, links: &Links) -> Result<()> {
    write_description(output, links, "Resting-state measures from restmap", BIDSIGNORE)
}

/// The same for the dataset of preprocessed scans.
pub(crate) fn describe_preprocessed(output: &Path, links: &Links) -> Result<()> {
    let ignored = "log\n*_xfm.*\n*_boldref.*\n*_boldmap.*\n*_timeseries.*\n*_fieldmap.*\n";
    write_description(output, links, PREPROCESSED_NAME, ignored)
}

pub(super) const PREPROCESSED_NAME: &str = "Scans preprocessed by restmap";

fn write_description(output: &Path, links: &Links, name: &str, ignored: &str) -> Result<()> {
    let url = |root: &PathBuf| Value::from(format!("file://{}", percent_encoded(&root.to_string_lossy())));
    let description = json!({
        "Name": name,
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "restmap", "Version": VERSION, "FormatVersion": FORMAT_VERSION}],
        "SourceDatasets": links.0.iter().map(|(_, root)| json!({"URL": url(root)})).collect::<Vec<_>>(),
        "DatasetLinks": links.0.iter().map(|(name, root)| ((*name).to_owned(), url(root))).collect::<serde_json::Map<_, _>>(),
        "HowToAcknowledge": "logs/methods.md describes the analysis and lists what to cite.",
    });
    let claim = Claim::acquire(output, "dataset")?;
    claim.stage_bytes("dataset_description.json", &json::to_bytes(&description))?;
    claim.stage_bytes(".bidsignore", ignored.as_bytes())?;
    claim.commit().context("cannot set up the output folder")
}
