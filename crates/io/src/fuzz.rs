//! The parsers, each behind a function that takes any bytes and must not panic. The property
//! tests below and the targets in `fuzz/` both call them.

use std::fs;
use std::io::{self, Read};
use std::path::Path;

use flate2::bufread::GzDecoder;
use flate2::{Decompress, FlushDecompress, Status};
#[cfg(test)]
use proptest::test_runner::{Config, RngSeed};
use serde_json::Map;
use tempfile::NamedTempFile;

use crate::bids::name::Name;
use crate::confounds::{self, MotionFormat};
use crate::deflate::{self, WINDOW};
use crate::gzip::{Gunzip, PLAIN_HEADER, Trailer};
use crate::matrix::{Content, GivenFile};
use crate::nifti::{self, Scan};
use crate::table::{Table, Workbook};
use crate::{fix, labels, matrix, text};

/// A NIfTI file.
pub fn image(bytes: &[u8]) {
    let file = NamedTempFile::new().expect("a scratch file");
    fs::write(file.path(), bytes).expect("a scratch file");
    if let Ok(volume) = nifti::read_volume(file.path()) {
        assert_eq!(volume.data.len(), volume.grid.len());
    }
    if let Ok(scan) = Scan::open(&[file.path().to_owned()]) {
        let _ = scan.preview(0..scan.header.frames);
    }
}

/// A table, and what is read from tables.
pub fn table(bytes: &[u8]) {
    let Ok(text) = text::decode(bytes) else { return };
    connections(bytes);
    if let Ok(matrix) = matrix::parse(&text.content, "") {
        assert!(matrix.values.is_square());
        assert!(matrix.names.is_empty() || matrix.names.len() == matrix.values.nrows());
    }
    let Ok(table) = Table::parse(&text.content, "") else { return };
    assert!(table.rows.iter().all(|row| row.cells.len() == table.width()));
    for format in [MotionFormat::Fmriprep, MotionFormat::Afni] {
        if let Ok(confounds) = confounds::from_table(&table, format, &Map::new()) {
            let _ = confounds.motion();
            let _ = confounds.non_steady_frames();
            let _ = confounds.compcor(None);
        }
    }
}

/// A workbook, a file of MATLAB or NumPy, or text, as a table and as what `restmap nbs` is given.
pub fn connections(bytes: &[u8]) {
    if let Ok(sheet) = Workbook::open(bytes.to_vec()).and_then(|mut workbook| workbook.sheet(None))
        && let Ok(table) = Table::of_sheet(sheet.without_gaps(), Path::new(""))
    {
        assert!(table.rows.iter().all(|row| row.cells.len() == table.width()));
    }
    let Ok(mut file) = GivenFile::of_bytes(bytes.to_vec(), "") else { return };
    for is_series in [false, true] {
        let (names, shape) = match file.take(None, is_series).map(|given| given.content) {
            Ok(Content::Matrix(matrix)) => (matrix.names, matrix.values.dim()),
            Ok(Content::Stack(stack)) => (stack.layer(0).names, stack.layer(stack.layer_count() - 1).values.dim()),
            Ok(Content::Series(series)) => (series.names, series.values.dim()),
            Err(_) => continue,
        };
        assert!([0, shape.0, shape.1].contains(&names.len()));
    }
}

/// The small grammars: atlas label tables, component labels and file names.
pub fn names(bytes: &[u8]) {
    let content = String::from_utf8_lossy(bytes);
    let _ = labels::parse(&content);
    let _ = fix::parse_labels(&content, 2);
    if let Some(name) = Name::parse(&content) {
        assert!(name.entities.iter().all(|(key, value)| !key.is_empty() && !value.is_empty()));
    }
}

/// A gzip file, read by restmap and by flate2: both give the same bytes, or both refuse it.
///
/// restmap reads three things that flate2 refuses, on purpose. The checksum must still match in each case.
///
/// - Zeros before or after a member, which some programs pad a file with.
/// - A block whose code is incomplete or has words without meaning, as long as the block uses none of those.
/// - A repeat that reaches back into the member before, which would cost a check in the innermost loop to notice.
pub fn gzip(file: &[u8]) {
    // The fifth byte is of the time stamp, which neither reader looks at, so a fuzzer is free to choose with it.
    let sizes = [300, 2500, WINDOW, 5 * WINDOW];
    let read_size = sizes[usize::from(file.get(4).copied().unwrap_or(0)) % sizes.len()];
    compare_file(file, read_size);

    // Nearly every change to a file fails its checksum, which would hide a difference between the inflaters. So the
    // stream is also compared bare, and then as a file with the checksum that fits.
    let Some(stream) = file.get(PLAIN_HEADER.len()..) else { return };
    let theirs = zlib_inflated(stream);
    let ours = deflate::inflated(stream, read_size);
    match theirs {
        Ok(ZlibStream { content, length }) => {
            assert!(ours.is_ok_and(|ours| ours == content), "restmap does not give what zlib gives");
            let trailer = Trailer::of(&content).into_bytes();
            compare_file(&[&PLAIN_HEADER, &stream[..length], &trailer].concat(), read_size);
        }
        Err(Refusal::UnusualCode) => {}
        Err(_) => assert!(ours.is_err(), "restmap inflates what zlib refuses"),
    }
}

fn compare_file(file: &[u8], read_size: usize) {
    let ours = gunzipped(file, read_size);
    let mut theirs = Vec::new();
    let mut rest = file;
    while let Some(padding) = rest.iter().position(|&byte| byte != 0) {
        let follows_content = !theirs.is_empty();
        let mut member = GzDecoder::new(&rest[padding..]);
        let stream = member.header().map(|_| *member.get_ref());
        if member.read_to_end(&mut theirs).is_err() {
            // flate2's gzip reader does not pass zlib's reason on.
            let may_be_read = match stream.map(zlib_inflated) {
                Some(Err(Refusal::UnusualCode)) => true,
                Some(Err(Refusal::TooFarBack)) => follows_content,
                _ => false,
            };
            assert!(ours.is_err() || may_be_read, "restmap reads what flate2 refuses");
            return;
        }
        rest = member.into_inner();
    }
    assert!(ours.is_ok_and(|ours| ours == theirs), "restmap does not give what flate2 gives");
}

fn gunzipped(file: &[u8], read_size: usize) -> io::Result<Vec<u8>> {
    let mut reader = Gunzip::new(file);
    let mut buffer = vec![0; read_size];
    let mut content = Vec::new();
    loop {
        match reader.read(&mut buffer)? {
            0 => return Ok(content),
            count => content.extend_from_slice(&buffer[..count]),
        }
    }
}

/// A deflate stream as zlib reads it.
struct ZlibStream {
    content: Vec<u8>,
    /// The compressed bytes up to its end.
    length: usize,
}

/// Why zlib does not read a stream.
enum Refusal {
    UnusualCode,
    TooFarBack,
    Other,
}

impl Refusal {
    fn from_message(message: Option<&str>) -> Self {
        match message.unwrap_or_default() {
            "invalid code lengths set"
            | "invalid literal/lengths set"
            | "invalid distances set"
            | "too many length or distance symbols" => Self::UnusualCode,
            message if message.ends_with("too far back") => Self::TooFarBack,
            _ => Self::Other,
        }
    }
}

fn zlib_inflated(stream: &[u8]) -> Result<ZlibStream, Refusal> {
    let mut zlib = Decompress::new(false);
    let mut buffer = vec![0; WINDOW];
    let mut content = Vec::new();
    loop {
        let rest = &stream[zlib.total_in() as usize..];
        let status = zlib.decompress(rest, &mut buffer, FlushDecompress::None);
        content.extend_from_slice(&buffer[..zlib.total_out() as usize - content.len()]);
        match status.map_err(|error| Refusal::from_message(error.message()))? {
            Status::Ok => {}
            Status::StreamEnd => return Ok(ZlibStream { content, length: zlib.total_in() as usize }),
            // It needs more input.
            Status::BufError => return Err(Refusal::Other),
        }
    }
}

/// For a property test that tries the same cases on every run. The variable `PROPTEST_CASES` can ask for more.
#[cfg(test)]
pub(crate) fn repeatable(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

#[cfg(test)]
mod tests {
    use std::io::{Cursor, Write};
    use std::sync::LazyLock;

    use ndarray::Array2;
    use proptest::collection::{btree_map, vec};
    use proptest::prelude::*;
    use proptest::sample::Index;
    use restmap_core::image::{Grid, Volume};
    use zip::write::SimpleFileOptions;
    use zip::{CompressionMethod, ZipArchive, ZipWriter};

    use super::*;
    use crate::deflate::samples::{contents, streams};
    use crate::{samples, tsv};

    /// Text made of whatever means something to one of the parsers.
    const ODD_TEXT: &str = "(sep=.\n)?([\t,; \n\n\"#=_.-]|[0-2]|é|n/a|index|name|X|bold|preproc|\\[|\\]|True){0,40}";

    /// Valid gzip files of one member, long enough for the lanes to start.
    static MEMBERS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
        let mut members = Vec::new();
        for content in contents(40).into_iter().chain(contents(40_000)) {
            for stream in streams(&content) {
                members.push([&PLAIN_HEADER[..], &stream, &Trailer::of(&content).into_bytes()].concat());
            }
        }
        members
    });

    /// A header and eight voxels, not compressed.
    fn plain_image() -> Vec<u8> {
        let volume = Volume { grid: Grid::axis_aligned([2; 3], 1.0, [0.0; 3]).unwrap(), data: vec![1.0; 8] };
        let mut zipped = Vec::new();
        nifti::write_volume(&mut zipped, &volume).unwrap();
        let mut plain = Vec::new();
        GzDecoder::new(&zipped[..]).read_to_end(&mut plain).unwrap();
        plain
    }

    fn damage(bytes: &mut [u8], changes: &[(Index, u8)]) {
        for (place, byte) in changes {
            *place.get_mut(bytes) = *byte;
        }
    }

    /// With damage to one of its files under a checksum that fits, so that the parser gets to see it.
    fn damaged_within(archive: Vec<u8>, file: Index, changes: &[(Index, u8)]) -> Vec<u8> {
        let mut archive = ZipArchive::new(Cursor::new(archive)).unwrap();
        let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
        let damaged = file.index(archive.len());
        for index in 0..archive.len() {
            let mut file = archive.by_index(index).unwrap();
            let mut content = Vec::new();
            file.read_to_end(&mut content).unwrap();
            if index == damaged {
                damage(&mut content, changes);
            }
            let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
            writer.start_file(file.name().unwrap(), stored).unwrap();
            writer.write_all(&content).unwrap();
        }
        writer.finish().unwrap().into_inner()
    }

    proptest! {
        #![proptest_config(repeatable(400))]

        #[test]
        fn damaged_arrays_and_workbooks_do_not_panic(
            name in prop::sample::select(&["nilearn.npy", "toolbox.mat", "types.mat", "conn.mat", "study.xlsx"][..]),
            changes in vec(any::<(Index, u8)>(), 1..6),
            cut in prop::option::weighted(0.1, any::<Index>()),
        ) {
            let mut bytes = samples::bytes(name);
            damage(&mut bytes, &changes);
            bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len())));
            connections(&bytes);
        }

        #[test]
        fn damage_within_an_archive_does_not_panic(
            name in prop::sample::select(&["named.npz", "labels.xlsx", "study.xlsx"][..]),
            file in any::<Index>(),
            changes in vec((any::<Index>(), b'0'..b'Z'), 1..4),
        ) {
            connections(&damaged_within(samples::bytes(name), file, &changes));
        }
    }

    proptest! {
        #![proptest_config(repeatable(1500))]

        #[test]
        fn damaged_headers_do_not_panic(changes in vec((0..352_usize, any::<u8>()), 0..12), length in 340..400_usize) {
            let mut bytes = plain_image();
            for (index, byte) in changes {
                bytes[index] = byte;
            }
            bytes.truncate(length);
            image(&bytes);
        }

        #[test]
        fn damaged_gzip_gives_what_flate2_gives(
            members in vec((any::<Index>(), 0..3_usize), 1..3),
            time_stamp in any::<u8>(),
            flips in vec((any::<Index>(), prop_oneof![Just(100), Just(usize::MAX)], 0..8_u32), 0..4),
            cut in prop::option::weighted(0.1, any::<Index>()),
        ) {
            let mut file = Vec::new();
            for (member, padding) in members {
                file.extend_from_slice(member.get::<Vec<u8>>(&MEMBERS));
                file.resize(file.len() + padding, 0);
            }
            file[4] = time_stamp;
            // Half of the flips stay close to the headers of the member and of its first block.
            for (place, reach, bit) in flips {
                let index = place.index(file.len().min(reach));
                file[index] ^= 1_u8 << bit;
            }
            if let Some(cut) = cut {
                file.truncate(cut.index(file.len()));
            }
            gzip(&file);
        }

        #[test]
        fn odd_text_does_not_panic(content in ODD_TEXT) {
            table(content.as_bytes());
            names(content.as_bytes());
        }

        #[test]
        fn written_numbers_come_back_in_every_dialect(values in vec(-1e6..1e6_f64, 6), dialect in 0..4_usize) {
            let matrix = Array2::from_shape_vec((3, 2), values).unwrap();
            let written = String::from_utf8(tsv::columns(&["a", "b"], &matrix)).unwrap();
            let saved = match dialect {
                0 => written,
                1 => written.replace('\t', ","),
                2 => written.replace('\t', ";").replace('.', ","),
                _ => written.replace('\n', "\r\n\r\n"),
            };
            let content = text::decode(saved.as_bytes()).unwrap().content;
            let read = Table::parse(&content, "").unwrap().matrix(0).unwrap();
            for (read, value) in read.iter().zip(&matrix) {
                prop_assert!((read - value).abs() <= 1e-8 * value.abs());
            }
        }

        #[test]
        fn names_give_back_their_entities(entities in btree_map("[a-k]{2,5}", "[A-Za-z0-9+.]{1,6}", 1..6)) {
            let pairs: Vec<String> = entities.iter().map(|(key, value)| format!("{key}-{value}")).collect();
            let stem = pairs.join("_");
            let name = Name::parse(&format!("{stem}_bold.nii.gz")).unwrap();
            prop_assert_eq!(name.entities.to_string(), stem);
        }
    }
}
