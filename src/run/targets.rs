//! Seeds and atlases from the user's files.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use restmap_core::image::{Point, Volume};
use restmap_core::journal::{Journal, enumerate_some};
use restmap_core::suggest;
use restmap_core::targets::{BUILTIN_ATLASES, BUILTIN_SEEDS, Node, SEED_RADIUS_MM, Shape, Target};
use restmap_io::bids::name::{Entities, check_label, to_label};
use restmap_io::labels::{self, LabelNames};
use restmap_io::{checksum, file_name, nifti};

const MOST_REGIONS: usize = 5000;

/// Reads an image whose place in the world matters.
pub(super) fn read_oriented(path: &Path) -> Result<Volume> {
    let image = nifti::read_volume(path)?;
    ensure!(
        image.grid.is_oriented(),
        "{} has neither a qform nor an sform, so it does not say where its voxels lie or which side is left",
        path.display()
    );
    Ok(image)
}

/// `PCC`, `NAME=X,Y,Z[,RADIUS]` or `NAME=MASK.nii`.
pub(crate) fn seed(argument: &str) -> Result<Target> {
    let Some((name, definition)) = argument.split_once('=') else {
        return Target::builtin_seed(argument).with_context(|| {
            let help = suggest::help(argument, BUILTIN_SEEDS.map(|(name, _)| name));
            format!("`{argument}` is not a built-in seed (PCC, visual), NAME=X,Y,Z[,RADIUS] or NAME=MASK.nii{help}")
        });
    };
    check_label("seed name", name)?;
    let path = Path::new(definition);
    if nifti::stem(path).is_some() {
        let phrase = format!("the mask {}", file_name(path));
        let nodes = vec![mask_node(name, path)?];
        return Ok(Target { definition: checksum::of_file(path)?, ..Target::new(name, nodes, phrase) });
    }
    let numbers: Option<Vec<f64>> =
        definition.split(',').map(|part| part.trim().replace('\u{2212}', "-").parse().ok()).collect();
    let (centre, radius_mm) = match numbers.as_deref() {
        Some(&[x, y, z]) => ([x, y, z], SEED_RADIUS_MM),
        Some(&[x, y, z, radius]) => ([x, y, z], radius),
        _ => bail!("the seed `{argument}` is neither NAME=X,Y,Z[,RADIUS] in millimetres nor NAME=MASK.nii"),
    };
    check_sphere(name, centre, radius_mm)?;
    Ok(Target::sphere(name, centre, radius_mm))
}

pub(super) fn check_sphere(name: &str, centre: Point, radius_mm: f64) -> Result<()> {
    ensure!(
        centre.iter().all(|mm| mm.abs() <= 1e4) && radius_mm > 0.0 && radius_mm <= 100.0,
        "the sphere `{name}` needs coordinates within 10 m and a radius above 0 and up to 100 mm"
    );
    Ok(())
}

/// The voxels of an image that are above zero, as one node.
pub(super) fn mask_node(name: &str, path: &Path) -> Result<Node> {
    let mut image = read_oriented(path)?;
    image.data.iter_mut().for_each(|value| *value = f32::from(*value > 0.0));
    let image = image.cropped(&image.select(|value| value > 0.0))?;
    let centre =
        *centres(&image, path)?.get(&1).with_context(|| format!("{} has no voxel above zero", path.display()))?;
    Ok(Node {
        name: name.into(),
        index: 1,
        network: None,
        grey: None,
        centre,
        shape: Shape::Labels { image: Arc::new(image), labels: vec![1] },
    })
}

/// The centre of mass of each label; an error if the image holds anything but labels.
pub(super) fn centres(image: &Volume, path: &Path) -> Result<BTreeMap<u32, Point>> {
    let mut sums = BTreeMap::<u32, [f64; 4]>::new();
    for (index, &value) in image.data.iter().enumerate().filter(|(_, value)| value.abs() > 0.01) {
        ensure!(
            (value - value.round()).abs() < 0.01 && (0.0..16_777_216.0).contains(&value),
            "{} holds the value {value}, but an atlas's labels are whole numbers from 0 to 16777215\n  \
             help: resample atlases with nearest-neighbour interpolation",
            path.display()
        );
        let ([x, y, z], sum) = (image.grid.centre(index), sums.entry(value.round() as u32).or_default());
        *sum = [sum[0] + x, sum[1] + y, sum[2] + z, sum[3] + 1.0];
    }
    Ok(sums.into_iter().map(|(label, [x, y, z, count])| (label, [x / count, y / count, z / count])).collect())
}

/// The table beside an atlas: the same stem, or the start of it, with a text extension.
fn table_beside(image: &Path, stem: &str) -> Option<PathBuf> {
    let entities = Entities::from(stem.to_owned());
    let mut stems = vec![stem.to_owned(), format!("{stem}.nii"), format!("{stem}_labels"), format!("{stem}_LUT")];
    if stem.ends_with("_dseg") {
        stems.extend(
            [entities.without(&["res"]), entities.without(&["res", "space", "tpl"])].map(|rest| format!("{rest}_dseg")),
        );
    }
    stems.extend(stem.split_once("_FSLMNI152").map(|(start, _)| start.to_owned()));
    let names = stems
        .iter()
        .flat_map(|stem| ["tsv", "csv", "txt", "label", "lut"].map(|extension| format!("{stem}.{extension}")));
    names.map(|name| image.with_file_name(name)).find(|path| path.is_file() || path.is_symlink())
}

/// Splits `[NAME=]IMAGE[,TABLE]`, unless the whole argument is a file.
pub(crate) fn split_atlas(argument: &str) -> (Option<&str>, &str, Option<&str>) {
    let is_file = |text: &str| Path::new(text).exists();
    let named = argument.split_once('=').filter(|(name, _)| !is_file(argument) && !name.contains('/'));
    let rest = named.map_or(argument, |(_, rest)| rest);
    let commas = rest.match_indices(',').map(|(at, _)| (&rest[..at], &rest[at + 1..]));
    let paired = commas.filter(|_| !is_file(rest)).find(|(image, _)| nifti::stem(Path::new(image)).is_some());
    (named.map(|(name, _)| name), paired.map_or(rest, |(image, _)| image), paired.map(|(_, table)| table))
}

/// A built-in atlas, or `[NAME=]IMAGE[,TABLE]`.
pub(crate) fn atlas(argument: &str) -> Result<Target> {
    let (name, image_path, table) = split_atlas(argument);
    let path = Path::new(image_path);
    let Some(stem) = nifti::stem(path) else {
        return Target::builtin_atlas(argument).with_context(|| {
            let known = BUILTIN_ATLASES.map(|(name, ..)| name);
            format!(
                "`{argument}` is neither a built-in atlas ({}) nor a NIfTI file{}",
                known.join(", "),
                suggest::help(argument, known)
            )
        });
    };
    let entities = Entities::from(stem.clone());
    let name =
        name.map_or_else(|| to_label(entities.get("atlas").or(entities.get("seg")).unwrap_or(&stem)), String::from);
    check_label("atlas name", &name)?;
    let image = Arc::new(read_oriented(path)?);
    let (centres, mut journal) = (centres(&image, path)?, Journal::default());
    let mut definition = checksum::of_file(path)?;
    let mut names = BTreeMap::new();
    if let Some(table) = table.map(PathBuf::from).or_else(|| table_beside(path, &stem)) {
        definition += &format!(" {}", checksum::of_file(&table)?);
        names = label_names(&table, &Vec::from_iter(centres.keys().copied()), &mut journal)?;
        journal.note(format!("the names of the atlas {name} are from {}", file_name(&table)));
    } else {
        journal.note(format!("no label table lies beside {}, so its regions are named by number", file_name(path)));
    }
    for label in centres.keys() {
        names.entry(*label).or_insert_with(|| format!("label{label}"));
    }
    ensure!(
        (1..=MOST_REGIONS).contains(&names.len()),
        "{} has {} labels, and an atlas needs 1 to {MOST_REGIONS}",
        path.display(),
        names.len()
    );
    let mut seen = HashSet::new();
    let repeated: HashSet<&String> = names.values().filter(|name| !seen.insert(*name)).collect();
    let node = |(&label, own): (&u32, &String)| Node {
        name: if repeated.contains(own) { format!("{own}_{label}") } else { own.clone() },
        index: label,
        network: None,
        grey: None,
        centre: centres.get(&label).copied().unwrap_or([f64::NAN; 3]),
        shape: Shape::Labels { image: image.clone(), labels: vec![label] },
    };
    let phrase = format!("the {} labels of {}", names.len(), file_name(path));
    Ok(Target { definition, journal, ..Target::new(&name, names.iter().map(node).collect(), phrase) })
}

/// Joins a table to the labels that an image holds.
fn label_names(table: &Path, present: &[u32], journal: &mut Journal) -> Result<BTreeMap<u32, String>> {
    let (names, assumption) = labels::read(table)?;
    assumption.into_iter().for_each(|text| journal.warn(text));
    let mut names: BTreeMap<u32, String> = match names {
        LabelNames::Numbered(names) => names,
        LabelNames::Listed(list) if list.len() == present.len() => present.iter().copied().zip(list).collect(),
        LabelNames::Listed(list) if present.last() == Some(&(list.len() as u32)) => (1..).zip(list).collect(),
        LabelNames::Listed(list) => bail!(
            "{} lists {} names without numbers, but the atlas has {} labels\n  help: give the table the header `index<TAB>name`",
            table.display(),
            list.len(),
            present.len()
        ),
    };
    let unnamed: Vec<_> = present.iter().filter(|label| !names.contains_key(label)).collect();
    ensure!(unnamed.is_empty(), "{} has no name for the atlas's labels {}", table.display(), enumerate_some(&unnamed));
    // A general table, such as FreeSurfer's, lists far more than one image holds.
    if names.len() > 2 * present.len() {
        journal.note(format!(
            "{} names in {} are not in the atlas and were left out",
            names.len() - present.len(),
            file_name(table)
        ));
        names.retain(|label, _| present.binary_search(label).is_ok());
    }
    Ok(names)
}
