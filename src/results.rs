//! Listing and reading what an output folder holds.

use std::path::{Path, PathBuf};

use anyhow::ensure;
use restmap_core::artifact::Role;
use restmap_io::bids::dataset::children;
use restmap_io::bids::name::{Entities, Name};
use restmap_io::nifti::Scan;
use restmap_io::{file_name, matrix, table};

use crate::error::Error;
use crate::store::derivative::{check_output_folder, sidecar_of};
use crate::store::failures::{self, Note};
use crate::store::read;
use crate::store::record::{Record, StoredArtifact};
use crate::study::Level;

/// The images and tables of an output folder, from this release or any earlier one.
#[derive(Clone, Debug)]
pub struct Results {
    list: Vec<StoredResult>,
}

/// One image or table. Its JSON sidecar lies beside it.
#[derive(Clone, Debug)]
pub struct StoredResult {
    path: PathBuf,
    level: Level,
    entities: Entities,
    suffix: String,
    name: Option<String>,
    unit: Option<String>,
    is_out_of_date: bool,
}

/// The values of a map, a mask or a series.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Image {
    /// The voxels along each axis, and then the volumes.
    pub shape: [usize; 4],
    /// The three rows that take a voxel's indices and a 1 to its position in millimetres.
    pub affine: [[f64; 4]; 3],
    /// With the first axis running fastest, as in the file.
    pub values: Vec<f32>,
}

/// A table as text.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Table {
    /// The names of the columns.
    pub header: Vec<String>,
    /// Each with a cell for every column. A missing value is `n/a`.
    pub rows: Vec<Vec<String>>,
}

/// A value for each pair of nodes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Matrix {
    /// The names of the rows, which are also those of the columns.
    pub nodes: Vec<String>,
    /// Row by row; NaN where there is none.
    pub values: Vec<Vec<f64>>,
}

impl Results {
    /// Lists the finished results of an output folder. Files that a stopped call left behind are not among them.
    ///
    /// # Errors
    ///
    /// If the folder holds no results of restmap, or those of a later release.
    pub fn open(output_dir: impl AsRef<Path>) -> Result<Self, Error> {
        let output = output_dir.as_ref();
        let list_all = || {
            check_output_folder(output)?;
            Ok([of_participants(output)?, of_group(output)?].concat())
        };
        Ok(Self { list: list_all().map_err(Error::failed)? })
    }

    /// By subject and run, and then those of the group.
    pub fn list(&self) -> &[StoredResult] {
        &self.list
    }
}

fn of_participants(output: &Path) -> anyhow::Result<Vec<StoredResult>> {
    let failures = failures::read(output, None);
    let mut list = Vec::new();
    for subject in read::subjects(output)? {
        let mut of_subject: Vec<StoredResult> = Vec::new();
        for record in Record::of_subject(output, &subject)? {
            let later_failure = Note::after(&record, &failures);
            for (part, file) in record.parts().flat_map(|part| part.outputs.iter().map(move |file| (part, file))) {
                let has_failed = later_failure.is_some_and(|note| match &file.product {
                    Some(product) => note.outdates(product),
                    None => note.outdates_all_of(&record),
                });
                let is_out_of_date = has_failed || part.outdated_since.is_some();
                let Some(result) = StoredResult::at(output.join(&file.path), Level::Participant) else { continue };
                // Several pipelines list the masks that they share.
                if !of_subject.iter().any(|known| known.path == result.path) {
                    of_subject.push(StoredResult { is_out_of_date, ..result.described_by(file) });
                }
            }
        }
        list.extend(of_subject);
    }
    Ok(list)
}

/// The folder holds the results of every call, and the releases up to 0.2.1 kept no record of them.
fn of_group(output: &Path) -> anyhow::Result<Vec<StoredResult>> {
    let folder = output.join("group");
    let paths = if folder.is_dir() { children(&folder)? } else { Vec::new() };
    let has_sidecar = |path: &PathBuf| folder.join(sidecar_of(&file_name(path))).is_file();
    let mut list: Vec<_> =
        paths.into_iter().filter(has_sidecar).filter_map(|path| StoredResult::at(path, Level::Group)).collect();
    for result in &mut list {
        result.name = result.entity("meas").or(result.entity("atlas")).map(String::from);
    }
    Ok(list)
}

impl StoredResult {
    /// None for anything but an image or a table with a BIDS name.
    fn at(path: PathBuf, level: Level) -> Option<Self> {
        let name = Name::parse(&file_name(&path)).filter(|name| name.is_image() || name.extension == "tsv")?;
        let is_in_decomposition = path.parent()?.extension().is_some_and(|extension| extension == "ica");
        let Name { entities, suffix, .. } = name;
        let result = Self { path, level, entities, suffix, name: None, unit: None, is_out_of_date: false };
        (!is_in_decomposition).then_some(result)
    }

    fn described_by(self, file: &StoredArtifact) -> Self {
        let name = match &file.role {
            Role::Map { measure: name } | Role::Matrix { atlas: name } => Some(name.clone()),
            _ => None,
        };
        Self { name, unit: file.meaning.as_ref().map(|meaning| meaning.unit.clone()), ..self }
    }

    /// Where the file is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The level that made it.
    pub fn level(&self) -> Level {
        self.level
    }

    /// The value of one of its BIDS entities, such as `sub`, `stat` or `contrast`. `desc` is the pipeline.
    pub fn entity(&self, key: &str) -> Option<&str> {
        self.entities.get(key)
    }

    /// Its BIDS suffix, such as `boldmap`, `relmat` or `statmap`.
    pub fn suffix(&self) -> &str {
        &self.suffix
    }

    /// For a map or a matrix, and for the group's results on those: what `--maps` calls it, such as `malff`, `seedPCC`
    /// or the name of an atlas.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The unit of a participant's map or matrix, in words.
    pub fn unit(&self) -> Option<&str> {
        self.unit.as_deref()
    }

    /// Whether a later attempt at it has failed, or a later call found its inputs changed. The group level leaves such
    /// results out.
    pub fn is_out_of_date(&self) -> bool {
        self.is_out_of_date
    }

    /// Reads a map, a mask or a series.
    ///
    /// # Errors
    ///
    /// If it is no image, or cannot be read.
    pub fn read_image(&self) -> Result<Image, Error> {
        let read = || {
            let scan = Scan::open(std::slice::from_ref(&self.path))?;
            let grid = &scan.header.grid;
            let [x, y, z] = grid.dims();
            let mut values = Vec::new();
            scan.stream(scan.header.frames, |_, volume| {
                values.extend(volume.to_vec());
                Ok(())
            })?;
            Ok(Image { shape: [x, y, z, scan.header.frames], affine: grid.to_world().0, values })
        };
        read().map_err(Error::failed)
    }

    /// Reads any table.
    ///
    /// # Errors
    ///
    /// If it is no table, or cannot be read.
    pub fn read_table(&self) -> Result<Table, Error> {
        let read = || {
            self.check_is_table()?;
            let table = table::Table::read(&self.path)?;
            Ok(Table { header: table.header.clone(), rows: table.rows.into_iter().map(|row| row.cells).collect() })
        };
        read().map_err(Error::failed)
    }

    /// Reads a table with the suffix `relmat`.
    ///
    /// # Errors
    ///
    /// If it is no such matrix, or cannot be read.
    pub fn read_matrix(&self) -> Result<Matrix, Error> {
        let read = || {
            ensure!(self.suffix == "relmat", "{} is not a matrix", self.path.display());
            let values = matrix::read(&self.path)?.values.rows().into_iter().map(|row| row.to_vec()).collect();
            // The first column holds the rows' names.
            let nodes = table::Table::read(&self.path)?.header.iter().skip(1).cloned().collect();
            Ok(Matrix { nodes, values })
        };
        read().map_err(Error::failed)
    }

    fn check_is_table(&self) -> anyhow::Result<()> {
        let is_table = self.path.extension().is_some_and(|extension| extension == "tsv");
        ensure!(is_table, "{} is not a table", self.path.display());
        Ok(())
    }
}
