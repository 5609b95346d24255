//! Whether the participants' results are still those of the dataset's files. The dataset need not be there any more.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use restmap_core::journal::{Journal, enumerate_some};
use restmap_io::bids::acquisition::RESAMPLING;
use restmap_io::bids::name::Entities;
use restmap_io::checksum;
use restmap_io::source::Links;

use super::preprocessing;
use super::sample::Entry;
use crate::run::source::{Input, Source};
use crate::store::read::modified;
use crate::store::record::Record;

/// Only inputs that are newer than their results are read, and only so many bytes of them, since in a dataset that has
/// been copied they all are. restmap's own choice: some ten seconds.
const MOST_BYTES_READ: u64 = 2_000_000_000;

pub(super) struct PresentInputs<'a> {
    output: &'a Path,
    /// Empty if no dataset was found.
    links: Links,
}

/// A file that a record names in the dataset.
struct RecordedInput {
    path: PathBuf,
    checksum: String,
}

impl RecordedInput {
    /// A link without its content, as DataLad leaves one, is still there.
    fn is_gone(&self) -> bool {
        self.path.symlink_metadata().is_err()
    }
}

impl<'a> PresentInputs<'a> {
    pub(super) fn find(source: &'a Source) -> Self {
        let links = match source.locate() {
            Ok(Input::Preprocessed(discovery)) => discovery.links,
            Ok(Input::Raw(dataset)) => Links(vec![("raw", dataset.root)]),
            Err(_) => Links::default(),
        };
        Self { output: &source.output_dir, links }
    }

    /// With those of restmap's own preprocessing.
    fn inputs_of(&self, record: &Record) -> Vec<RecordedInput> {
        let raw = preprocessing::source_of(self.output, record).map(|source| source.inputs).unwrap_or_default();
        let locate = |(uri, checksum): (&String, &String)| {
            Some(RecordedInput { path: self.links.path_of(uri)?, checksum: checksum.clone() })
        };
        record.inputs.iter().chain(&raw).filter_map(locate).collect()
    }

    /// Leaves out results whose files have since been renamed and analysed again, which would count twice.
    pub(super) fn leave_out_renamed(&self, entries: &mut [Entry]) {
        let mut by_content = BTreeMap::<_, Vec<usize>>::new();
        for (place, entry) in entries.iter().enumerate() {
            if let Some(record) = &entry.record {
                let checksums = BTreeSet::from_iter(record.inputs.values().cloned());
                by_content.entry((record.pipeline.clone(), checksums)).or_default().push(place);
            }
        }
        for places in by_content.into_values().filter(|places| places.len() > 1) {
            let is_gone = |&place: &usize| {
                entries[place].record.iter().flat_map(|record| self.inputs_of(record)).any(|input| input.is_gone())
            };
            let (gone, present): (Vec<usize>, Vec<usize>) = places.into_iter().partition(is_gone);
            let Some(&new) = present.first() else { continue };
            let reason = format!("its files are gone, and {} has the same data", entries[new].run);
            for place in gone {
                entries[place].left_out_because.get_or_insert(reason.clone());
            }
        }
    }

    /// `records` are in the order of their runs.
    pub(super) fn warn(&self, records: &[&Record], journal: &mut Journal) {
        let mut gone = BTreeSet::new();
        let mut changed = BTreeSet::new();
        let mut is_any_there = false;
        let mut reader = Reader::default();
        for record in records {
            let inputs = self.inputs_of(record);
            let written = modified(&self.output.join(Record::path(&record.run, &record.pipeline)));
            is_any_there |= inputs.iter().any(|input| !input.is_gone());
            if inputs.iter().any(RecordedInput::is_gone) {
                gone.insert(short_name(record));
            } else if inputs.iter().any(|input| modified(&input.path) > written && reader.finds_changed(input)) {
                changed.insert(short_name(record));
            }
        }
        // This needs no dataset: a later call has read other inputs, and did not have all of the pipelines.
        for of_run in records.chunk_by(|a, b| a.run == b.run) {
            if of_run.iter().any(|record| record.contradicts(&of_run[0].inputs)) {
                changed.insert(short_name(of_run[0]));
            }
        }

        // If none is there, this is another dataset, or one that was laid out anew.
        if is_any_there && !gone.is_empty() {
            let names = enumerate_some(&Vec::from_iter(gone));
            journal.warn(format!("included, though their files are no longer in the dataset (see --exclude): {names}"));
        }
        if !changed.is_empty() {
            journal.warn(format!(
                "included, though their inputs have changed since some of their results were made: {}. Run the \
                 participant level again, with all pipelines",
                enumerate_some(&Vec::from_iter(changed))
            ));
        }
        if reader.bytes > MOST_BYTES_READ {
            log::info!(
                "many inputs are newer than their results, and not all were compared; the participant level does"
            );
        }
    }
}

fn short_name(record: &Record) -> Entities {
    record.run.without(&RESAMPLING)
}

/// Takes each file's checksum once, up to [`MOST_BYTES_READ`].
#[derive(Default)]
struct Reader {
    bytes: u64,
    checksums: BTreeMap<PathBuf, Option<String>>,
}

impl Reader {
    fn finds_changed(&mut self, input: &RecordedInput) -> bool {
        let present = self.checksums.entry(input.path.clone()).or_insert_with(|| {
            self.bytes += input.path.metadata().ok()?.len();
            if self.bytes > MOST_BYTES_READ { None } else { checksum::of_file(&input.path).ok() }
        });
        present.as_ref().is_some_and(|present| *present != input.checksum)
    }
}
