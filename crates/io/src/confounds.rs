//! Confound tables of every fMRIPrep version, and the motion files of SPM, FSL, AFNI and HCP.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use restmap_core::confounds::{Column, Confounds, MOTION};
use restmap_core::suggest;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::table::Table;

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

impl MotionFormat {
    const NAMES: [(&str, Self); 5] = [
        ("fmriprep", Self::Fmriprep),
        ("spm", Self::Spm),
        ("fsl", Self::Fsl),
        ("afni", Self::Afni),
        ("hcp", Self::Hcp),
    ];

    pub fn named(name: &str) -> Result<Self> {
        match Self::NAMES.iter().find(|(known, _)| name.eq_ignore_ascii_case(known)) {
            Some(&(_, format)) => Ok(format),
            None => {
                let known = Self::NAMES.map(|(name, _)| name);
                bail!("`{name}` is none of the motion formats {}{}", known.join(", "), suggest::help(name, known))
            }
        }
    }

    /// The format that a file's name gives away. Six bare columns do not say which of them are rotations, so nothing
    /// is guessed from the values.
    pub fn of(path: &Path) -> Option<Self> {
        let name = super::file_name(path).to_lowercase();
        match name.rsplit('.').next()? {
            "txt" if name.starts_with("rp_") => Some(Self::Spm),
            "txt" if name.starts_with("movement_regressors") => Some(Self::Hcp),
            "par" => Some(Self::Fsl),
            "1d" => Some(Self::Afni),
            "tsv" | "csv" => Some(Self::Fmriprep),
            _ => None,
        }
    }
}

/// Reads the confounds of one run, and what had to be assumed about the file. `sidecar` says which tissue each
/// `a_comp_cor` column came from.
pub fn read(path: &Path, format: MotionFormat, sidecar: &Map<String, Value>) -> Result<(Confounds, Vec<String>)> {
    let table = Table::read(path)?;
    Ok((from_table(&table, format, sidecar)?, table.assumptions))
}

pub fn from_table(table: &Table, format: MotionFormat, sidecar: &Map<String, Value>) -> Result<Confounds> {
    let source = &table.source;
    let degree = 1.0_f64.to_radians();
    // Where translations x, y, z and rotations about x, y, z stand, and the rotations' unit in radians.
    let (order, angle, widths): (_, _, &[usize]) = match format {
        MotionFormat::Spm => ([0, 1, 2, 3, 4, 5], 1.0, &[6]),
        MotionFormat::Fsl => ([3, 4, 5, 0, 1, 2], 1.0, &[6]),
        MotionFormat::Afni => ([4, 5, 3, 1, 2, 0], degree, &[6]),
        MotionFormat::Hcp => ([0, 1, 2, 3, 4, 5], degree, &[6, 12]),
        MotionFormat::Fmriprep => {
            ensure!(!table.header.is_empty(), "{source} has no header line, so its columns cannot be told apart");
            let column = |(index, name): (usize, &String)| Column {
                name: name.clone(),
                values: table.numbers(index).map_err(|error| error.to_string()),
                mask: sidecar.get(name).and_then(|entry| entry.get("Mask")?.as_str()).map(str::to_owned),
            };
            return Ok(Confounds::new(source, table.rows.len(), table.header.iter().enumerate().map(column).collect()));
        }
    };
    ensure!(
        widths.contains(&table.width()),
        "{source} has {} columns, but a motion file of {} has {}",
        table.width(),
        format!("{format:?}").to_uppercase(),
        widths[widths.len() - 1]
    );
    let column = |axis: usize| {
        let unit = if axis < 3 { 1.0 } else { angle };
        let values = table.numbers(order[axis])?.into_iter().map(|value| value * unit).collect();
        Ok(Column { name: MOTION[axis].into(), values: Ok(values), mask: None })
    };
    Ok(Confounds::new(source, table.rows.len(), (0..6).map(column).collect::<Result<_>>()?))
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
