//! Scratch studies, and readers that share no code with restmap.

use std::collections::BTreeMap;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

pub const SPACE: &str = "space-MNI152NLin2009cAsym";

/// A scratch folder in which commands run.
pub struct Scratch(tempfile::TempDir);

/// What a command printed, and its exit code.
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}", self.stderr);
        assert!(!self.stderr.contains("panicked"), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.stderr.contains(text) || self.stdout.contains(text),
            "no `{text}` in:\n{}{}",
            self.stderr,
            self.stdout
        );
        self
    }
}

impl Scratch {
    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With a coarse simulated study in `bids`.
    pub fn study(subjects: usize, sessions: usize) -> Self {
        let scratch = Self::empty();
        scratch.ok(&format!("simulate bids --subjects {subjects} --sessions {sessions} --voxel-size 8 --frames 140"));
        scratch
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.0.path().join(relative)
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(binary());
        command.current_dir(self.0.path());
        command
    }

    /// Runs restmap with arguments that are separated by spaces.
    pub fn run(&self, arguments: &str) -> Ran {
        finish(self.command().args(arguments.split(' ')))
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> Ran {
        self.run(arguments).exits(0)
    }

    /// The files below a folder, by their paths from it.
    pub fn files(&self, folder: &str) -> Vec<String> {
        let root = self.path(folder);
        let entries = walkdir::WalkDir::new(&root).into_iter().flatten().filter(|entry| entry.file_type().is_file());
        let mut files: Vec<_> =
            entries.map(|entry| entry.path().strip_prefix(&root).unwrap().display().to_string()).collect();
        files.sort();
        files
    }

    /// The one file below a folder whose path holds all of these space-separated parts.
    #[track_caller]
    pub fn find(&self, folder: &str, parts: &str) -> PathBuf {
        let mut files = self.files(folder);
        files.retain(|file| parts.split(' ').all(|part| file.contains(part)));
        assert_eq!(files.len(), 1, "`{parts}` matches {files:?}");
        self.path(folder).join(&files[0])
    }

    pub fn count(&self, folder: &str, parts: &str) -> usize {
        self.files(folder).iter().filter(|file| parts.split(' ').all(|part| file.contains(part))).count()
    }

    /// The content of the maps and tables below a folder.
    pub fn results(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let files = self.files(folder).into_iter().filter(|file| file.ends_with(".nii.gz") || file.ends_with(".tsv"));
        files.map(|file| (file.clone(), fs::read(self.path(folder).join(file)).unwrap())).collect()
    }

    pub fn write(&self, relative: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(relative).parent().unwrap()).unwrap();
        fs::write(self.path(relative), content).unwrap();
    }

    pub fn text(&self, relative: &str) -> String {
        fs::read_to_string(self.path(relative)).unwrap()
    }
}

pub fn finish(command: &mut Command) -> Ran {
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { code: output.status.code().unwrap_or(-1), stdout, stderr }
}

#[track_caller]
pub fn assert_same(a: &BTreeMap<String, Vec<u8>>, b: &BTreeMap<String, Vec<u8>>) {
    assert!(!a.is_empty());
    assert_eq!(Vec::from_iter(a.keys()), Vec::from_iter(b.keys()));
    a.iter().for_each(|(name, bytes)| assert!(b[name] == *bytes, "{name} differs"));
}

pub fn json(path: &Path) -> serde_json::Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// A tab-separated table.
pub struct Sheet {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Sheet {
    pub fn read(path: &Path) -> Self {
        let text = fs::read_to_string(path).unwrap();
        let mut lines = text.lines().map(|line| line.split('\t').map(String::from).collect());
        Self { header: lines.next().unwrap(), rows: lines.collect() }
    }

    #[track_caller]
    fn place(&self, name: &str) -> usize {
        self.header.iter().position(|title| title == name).unwrap_or_else(|| panic!("no {name} in {:?}", self.header))
    }

    #[track_caller]
    pub fn texts(&self, name: &str) -> Vec<&str> {
        let column = self.place(name);
        self.rows.iter().map(|row| row[column].as_str()).collect()
    }

    #[track_caller]
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.texts(name).iter().map(|&cell| if cell == "n/a" { f64::NAN } else { cell.parse().unwrap() }).collect()
    }

    /// Changes a table on disk.
    pub fn edit(path: &Path, change: impl FnOnce(&mut Self)) {
        let mut sheet = Self::read(path);
        change(&mut sheet);
        fs::write(path, [sheet.header].iter().chain(&sheet.rows).map(|row| row.join("\t") + "\n").collect::<String>())
            .unwrap();
    }

    pub fn set(&mut self, name: &str, row: usize, value: impl ToString) {
        let column = self.place(name);
        self.rows[row][column] = value.to_string();
    }
}

/// A little-endian NIfTI-1 image with an upright sform.
#[derive(Clone)]
pub struct Image {
    pub header: Vec<u8>,
    pub data: Vec<f32>,
}

impl Image {
    pub fn read(path: &Path) -> Self {
        let mut header = Vec::new();
        flate2::read::GzDecoder::new(fs::File::open(path).unwrap()).read_to_end(&mut header).unwrap();
        let bytes = header.split_off(352);
        let data = match header[70] {
            2 => bytes.iter().map(|&byte| byte.into()).collect(),
            4 => bytes.as_chunks().0.iter().map(|&raw| i16::from_le_bytes(raw).into()).collect(),
            _ => bytes.as_chunks().0.iter().map(|&raw| f32::from_le_bytes(raw)).collect(),
        };
        Self { header, data }
    }

    /// The file's content as float32, not compressed.
    pub fn bytes(&self) -> Vec<u8> {
        let mut bytes = self.header.clone();
        bytes[70..74].copy_from_slice(&[16, 0, 32, 0]);
        bytes.extend(self.data.iter().flat_map(|value| value.to_le_bytes()));
        bytes
    }

    pub fn write(&self, path: &Path) {
        let mut encoder = flate2::write::GzEncoder::new(fs::File::create(path).unwrap(), flate2::Compression::fast());
        std::io::Write::write_all(&mut encoder, &self.bytes()).unwrap();
        encoder.finish().unwrap();
    }

    pub fn dims(&self) -> [usize; 4] {
        [42, 44, 46, 48].map(|at| u16::from_le_bytes([self.header[at], self.header[at + 1]]).into())
    }

    pub fn float(&self, at: usize) -> f32 {
        f32::from_le_bytes(self.header[at..at + 4].try_into().unwrap())
    }

    pub fn set_float(&mut self, at: usize, value: f32) {
        self.header[at..at + 4].copy_from_slice(&value.to_le_bytes());
    }

    pub fn position(&self, index: usize) -> [f32; 3] {
        let [nx, ny, nz, _] = self.dims();
        let voxel = [index % nx, index / nx % ny, index / nx / ny % nz];
        [0, 1, 2].map(|axis| self.float(280 + 20 * axis) * voxel[axis] as f32 + self.float(292 + 16 * axis))
    }

    /// The value of the voxel nearest to a world position.
    pub fn at(&self, point: [f32; 3]) -> f32 {
        let [x, y, z] = [0, 1, 2]
            .map(|axis| ((point[axis] - self.float(292 + 16 * axis)) / self.float(280 + 20 * axis)).round() as usize);
        self.data[x + self.dims()[0] * (y + self.dims()[1] * z)]
    }

    /// The same grid with values that depend on the position.
    pub fn painted(&self, value: impl Fn([f32; 3]) -> f32) -> Self {
        Self {
            header: self.header.clone(),
            data: (0..self.data.len()).map(|index| value(self.position(index))).collect(),
        }
    }

    /// The same image in the world, stored from right to left.
    pub fn mirrored(&self) -> Self {
        let (mut image, width) = (self.clone(), self.dims()[0]);
        image.data.chunks_mut(width).for_each(<[f32]>::reverse);
        image.set_float(280, -self.float(280));
        image.set_float(292, self.position(width - 1)[0]);
        image.header[252] = 0;
        image
    }

    /// The largest difference from another image, voxel by voxel.
    pub fn distance(&self, other: &Self) -> f32 {
        assert_eq!(self.dims(), other.dims());
        let gap = |(a, b): (&f32, &f32)| if a.is_nan() != b.is_nan() { f32::INFINITY } else { (a - b).abs() };
        self.data.iter().zip(&other.data).map(gap).fold(0.0, f32::max)
    }
}

/// The binary under test: this build's, unless `RESTMAP_BINARY` names another, such as an installed one.
pub fn binary() -> String {
    std::env::var("RESTMAP_BINARY").unwrap_or_else(|_| env!("CARGO_BIN_EXE_restmap").into())
}
