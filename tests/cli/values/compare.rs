//! Running restmap on the dataset in `tests/values`, and comparing what it writes with the references there.

use std::path::{Path, PathBuf};

use crate::support::{Image, Scratch, Sheet, Snapshot, files_below};

/// The folder of the run's results.
const RESULTS: &str = "derivatives/out/sub-01/func";

// From the package's root, where cargo runs the tests.
const DATASET: &str = "tests/values/dataset";
pub const EXPECTED: &str = "tests/values/expected";

/// Runs the default pipeline with these flags.
#[track_caller]
pub fn analyse(flags: &str) -> Analysis {
    analyse_with("", flags)
}

/// Runs a pipeline that differs from the default one by these lines of TOML.
#[track_caller]
pub fn analyse_with(changes: &str, flags: &str) -> Analysis {
    let scratch = Snapshot::of(Path::new(DATASET)).restore();
    scratch.write("recipe.toml", format!("extends = 'default'\n{changes}"));
    scratch.ok(&format!(". derivatives/out participant --pipeline recipe.toml {flags}"));
    Analysis(scratch)
}

/// What one call of restmap wrote.
pub struct Analysis(Scratch);

impl Analysis {
    /// Compares each file of `tests/values/expected/CASE` with restmap's. The tolerance is a share of the largest
    /// magnitude in the expected image or column.
    #[track_caller]
    pub fn assert_matches(&self, case: &str, tolerance: f64) {
        let folder = Path::new(EXPECTED).join(case);
        let names = files_below(&folder);
        assert!(!names.is_empty(), "there is no reference `{case}`; run tests/values/expect.py");
        for name in names {
            let found = self.file(&name);
            let expected = folder.join(&name);
            let label = format!("{case}/{name}");
            if name.ends_with(".tsv") {
                assert_tables_close(&Sheet::read(&found), &Sheet::read(&expected), tolerance, &label);
            } else {
                assert_images_close(&Image::read(&found), &Image::read(&expected), tolerance, &label);
            }
        }
    }

    /// The one result whose name has all the parts of a short name such as `atlas-parts_relmat.tsv`.
    #[track_caller]
    pub fn file(&self, short_name: &str) -> PathBuf {
        let mut names = self.0.files(RESULTS);
        names.retain(|name| parts(short_name).all(|wanted| parts(name).any(|part| part == wanted)));
        assert_eq!(names.len(), 1, "`{short_name}` matches {names:?}");
        self.0.path(RESULTS).join(&names[0])
    }
}

/// A file name's entities, suffix and extensions.
fn parts(name: &str) -> impl Iterator<Item = &str> {
    name.split(['_', '.'])
}

#[track_caller]
fn assert_tables_close(found: &Sheet, expected: &Sheet, tolerance: f64, label: &str) {
    for column in &expected.header {
        assert_close(&found.numbers(column), &expected.numbers(column), tolerance, &format!("{label}, {column}"));
    }
}

#[track_caller]
fn assert_images_close(found: &Image, expected: &Image, tolerance: f64, label: &str) {
    assert_eq!(found.dims(), expected.dims(), "{label}");
    for corner in [0, expected.data.len() - 1] {
        assert_eq!(found.position(corner), expected.position(corner), "{label}");
    }
    let widened = |image: &Image| image.data.iter().map(|&value| f64::from(value)).collect::<Vec<_>>();
    assert_close(&widened(found), &widened(expected), tolerance, label);
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, label: &str) {
    assert_eq!(found.len(), expected.len(), "{label}");
    let magnitudes = expected.iter().filter(|value| value.is_finite()).map(|value| value.abs());
    let allowed = tolerance * magnitudes.fold(0.0, f64::max);
    for (index, (found, expected)) in found.iter().zip(expected).enumerate() {
        let agrees = if expected.is_nan() {
            found.is_nan()
        } else if expected.is_infinite() {
            // `UNDECIDED` in expect.py.
            found.is_finite()
        } else {
            (found - expected).abs() <= allowed
        };
        assert!(agrees, "{label} differs at index {index}: found {found}, expected {expected} ± {allowed:.1e}");
    }
}
