//! Confound tables of every fMRIPrep version, and the motion files of SPM, FSL, AFNI and HCP.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use restmap_core::confounds::{Column, Confounds, MOTION};
use restmap_core::suggest;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::file_name;
use crate::table::Table;

/// Who wrote a motion file, which decides the order and units of its columns.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MotionFormat {
    /// A table with named columns.
    Fmriprep,
    Spm,
    Fsl,
    Afni,
    Hcp,
}

/// Where the six parameters stand in a file without a header.
struct MotionLayout {
    /// The columns for x, y and z, in millimetres.
    translations: [usize; 3],
    /// The columns for the rotations about x, y and z.
    rotations: [usize; 3],
    is_in_degrees: bool,
    /// The number of columns as the program writes them. The first six alone are accepted too.
    width: usize,
}

impl MotionFormat {
    const ALL: [Self; 5] = [Self::Fmriprep, Self::Spm, Self::Fsl, Self::Afni, Self::Hcp];

    fn name(self) -> &'static str {
        match self {
            Self::Fmriprep => "fmriprep",
            Self::Spm => "spm",
            Self::Fsl => "fsl",
            Self::Afni => "afni",
            Self::Hcp => "hcp",
        }
    }

    /// Its name in messages.
    pub(crate) fn in_capitals(self) -> String {
        self.name().to_uppercase()
    }

    pub fn named(name: &str) -> Result<Self> {
        let Some(format) = Self::ALL.into_iter().find(|format| name.eq_ignore_ascii_case(format.name())) else {
            let known = Self::ALL.map(Self::name);
            bail!("`{name}` is none of the motion formats {}{}", known.join(", "), suggest::help(name, known));
        };
        Ok(format)
    }

    /// The format that a file's name gives away. Six bare columns do not say which of them are rotations, so nothing
    /// is guessed from the values.
    pub fn of(path: &Path) -> Option<Self> {
        let name = file_name(path).to_lowercase();
        let extension = name.rsplit('.').next()?;
        match extension {
            "txt" if name.starts_with("rp_") => Some(Self::Spm),
            "txt" if name.starts_with("movement_regressors") => Some(Self::Hcp),
            "par" => Some(Self::Fsl),
            "1d" => Some(Self::Afni),
            "tsv" | "csv" => Some(Self::Fmriprep),
            _ => None,
        }
    }

    /// `None` where the columns have names.
    fn layout(self) -> Option<MotionLayout> {
        Some(match self {
            Self::Fmriprep => return None,
            Self::Spm => MotionLayout { translations: [0, 1, 2], rotations: [3, 4, 5], is_in_degrees: false, width: 6 },
            Self::Fsl => MotionLayout { translations: [3, 4, 5], rotations: [0, 1, 2], is_in_degrees: false, width: 6 },
            // Roll (about z), pitch (x) and yaw (y), and then the shifts to superior (z), left (x) and posterior (y).
            Self::Afni => MotionLayout { translations: [4, 5, 3], rotations: [1, 2, 0], is_in_degrees: true, width: 6 },
            // The derivatives follow.
            Self::Hcp => MotionLayout { translations: [0, 1, 2], rotations: [3, 4, 5], is_in_degrees: true, width: 12 },
        })
    }
}

/// Reads the confounds of one run, and what had to be assumed about the file. `sidecar` says which tissue each
/// `a_comp_cor` column came from.
pub fn read(path: &Path, format: MotionFormat, sidecar: &Map<String, Value>) -> Result<(Confounds, Vec<String>)> {
    let table = Table::read(path)?;
    let confounds = from_table(&table, format, sidecar)?;
    Ok((confounds, table.assumptions))
}

pub fn from_table(table: &Table, format: MotionFormat, sidecar: &Map<String, Value>) -> Result<Confounds> {
    let columns = match format.layout() {
        Some(layout) => motion_columns(table, &layout, format)?,
        None => named_columns(table, sidecar)?,
    };
    Ok(Confounds::new(&table.source, table.rows.len(), columns))
}

fn named_columns(table: &Table, sidecar: &Map<String, Value>) -> Result<Vec<Column>> {
    ensure!(!table.header.is_empty(), "{} has no header line, so its columns cannot be told apart", table.source);
    let mut columns = Vec::new();
    for (index, name) in table.header.iter().enumerate() {
        // A column that cannot be read matters only if a pipeline asks for it, so its error is kept until then.
        let values = table.numbers(index).map_err(|error| error.to_string());
        let mask = sidecar.get(name).and_then(|entry| entry["Mask"].as_str());
        columns.push(Column { name: name.clone(), values, mask: mask.map(str::to_owned) });
    }
    Ok(columns)
}

/// The six parameters under fMRIPrep's names, in millimetres and radians.
fn motion_columns(table: &Table, layout: &MotionLayout, format: MotionFormat) -> Result<Vec<Column>> {
    ensure!(
        table.width() == layout.width || table.width() == MOTION.len(),
        "{} has {} columns, but a motion file of {} has {}",
        table.source,
        table.width(),
        format.in_capitals(),
        layout.width
    );
    let mut parameters = Vec::new();
    for column in layout.translations {
        parameters.push(table.numbers(column)?);
    }
    let radians_per_unit = if layout.is_in_degrees { 1.0_f64.to_radians() } else { 1.0 };
    for column in layout.rotations {
        parameters.push(table.numbers(column)?.into_iter().map(|angle| angle * radians_per_unit).collect());
    }
    let named = MOTION.into_iter().zip(parameters);
    Ok(named.map(|(name, values)| Column { name: name.into(), values: Ok(values), mask: None }).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_motion_format_gives_millimetres_then_radians() {
        let [x, y, z] = [0.01_f64, 0.02, 0.03].map(f64::to_degrees);
        for (name, line) in [
            ("rp_rest.txt", "  1e0  2e0  3e0  1e-2  2e-2  3e-2".to_owned()),
            ("mc.par", "0.01  0.02  0.03  1  2  3  ".to_owned()),
            ("dfile.1D", format!("# roll pitch yaw dS dL dP\n{z} {x} {y} 3 1 2")),
            ("Movement_Regressors.txt", format!("1 2 3 {x} {y} {z} 0 0 0 0 0 0")),
            ("old_confounds.tsv", "RotX\tRotY\tRotZ\tX\tY\tZ\n0.01\t0.02\t0.03\t1\t2\t3".to_owned()),
        ] {
            let format = MotionFormat::of(Path::new(name)).unwrap();
            let confounds = from_table(&Table::parse(&line, name).unwrap(), format, &Map::new()).unwrap();
            let motion = confounds.motion().unwrap();
            for (value, expected) in motion.iter().zip([1.0, 2.0, 3.0, 0.01, 0.02, 0.03]) {
                assert!((value - expected).abs() < 1e-12, "{name}: {motion}");
            }
        }
        assert_eq!(MotionFormat::of(Path::new("motion.txt")), None);
    }
}
