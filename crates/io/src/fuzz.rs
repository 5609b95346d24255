//! The parsers that are written here, each behind a function that takes any bytes and must not panic. The property tests
//! below and the targets in `fuzz/` both call them.

use crate::bids::name::Name;
use crate::confounds::{self, MotionFormat};
use crate::table::Table;
use crate::{labels, matrix, nifti, text};

/// A NIfTI file.
pub fn image(bytes: &[u8]) {
    let file = tempfile::NamedTempFile::new().expect("a scratch file");
    std::fs::write(file.path(), bytes).expect("a scratch file");
    if let Ok(volume) = nifti::read_volume(file.path()) {
        assert_eq!(volume.data.len(), volume.grid.len());
    }
    if let Ok(scan) = nifti::Scan::open(&[file.path().to_owned()]) {
        let _ = scan.preview(0..scan.header.frames);
    }
}

/// A table, and what is read from tables.
pub fn table(bytes: &[u8]) {
    let Ok(table) = text::decode(bytes).and_then(|text| Table::parse(&text.content, "")) else { return };
    assert!(table.rows.iter().all(|row| row.cells.len() == table.width()));
    for format in [MotionFormat::Fmriprep, MotionFormat::Afni] {
        if let Ok(confounds) = confounds::from_table(&table, format, &Default::default()) {
            let _ = (confounds.motion(), confounds.non_steady_frames(), confounds.compcor(None));
        }
    }
    if let Ok(matrix) = matrix::from_table(table) {
        assert!(matrix.values.is_square());
    }
}

/// The small grammars: atlas label tables, component labels and file names.
pub fn names(bytes: &[u8]) {
    let content = String::from_utf8_lossy(bytes);
    let _ = (labels::parse(&content), crate::fix::parse_labels(&content, 2));
    if let Some(name) = Name::parse(&content) {
        assert!(name.entities.iter().all(|(key, value)| !key.is_empty() && !value.is_empty()));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use restmap_core::image::{Grid, Volume};

    use super::*;
    use crate::tsv;

    fn plain_image() -> Vec<u8> {
        let (mut zipped, mut plain) = (Vec::new(), Vec::new());
        nifti::write_volume(
            &mut zipped,
            &Volume { grid: Grid::axis_aligned([2; 3], 1.0, [0.0; 3]).unwrap(), data: vec![1.0; 8] },
        )
        .unwrap();
        std::io::Read::read_to_end(&mut flate2::read::GzDecoder::new(&zipped[..]), &mut plain).unwrap();
        plain
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn damaged_headers_do_not_panic(changes in prop::collection::vec((0..352_usize, any::<u8>()), 0..12), length in 340..400_usize) {
            let mut bytes = plain_image();
            changes.into_iter().for_each(|(at, byte)| bytes[at] = byte);
            image(&bytes[..length.min(bytes.len())]);
        }

        #[test]
        fn odd_text_does_not_panic(content in "(sep=.\n)?([\t,; \n\n\"#=_.-]|[0-2]|é|n/a|index|name|X|bold|preproc|\\[|\\]|True){0,40}") {
            table(content.as_bytes());
            names(content.as_bytes());
        }

        #[test]
        fn written_numbers_come_back_in_every_dialect(values in prop::collection::vec(-1e6..1e6_f64, 6), dialect in 0..4_usize) {
            let matrix = ndarray::Array2::from_shape_vec((3, 2), values).unwrap();
            let written = String::from_utf8(tsv::columns(&["a", "b"], &matrix)).unwrap();
            let saved = [written.clone(), written.replace('\t', ","), written.replace('\t', ";").replace('.', ","), written.replace('\n', "\r\n\r\n")];
            let read = Table::parse(&text::decode(saved[dialect].as_bytes()).unwrap().content, "").unwrap().matrix(0).unwrap();
            prop_assert!(read.iter().zip(&matrix).all(|(read, value)| (read - value).abs() <= 1e-8 * value.abs()));
        }

        #[test]
        fn names_give_back_their_entities(pairs in prop::collection::btree_map("[a-k]{2,5}", "[A-Za-z0-9+.]{1,6}", 1..6)) {
            let stem = pairs.iter().map(|(key, value)| format!("{key}-{value}")).collect::<Vec<_>>().join("_");
            prop_assert_eq!(Name::parse(&format!("{stem}_bold.nii.gz")).unwrap().entities.to_string(), stem);
        }
    }
}
