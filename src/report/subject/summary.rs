//! The top of the report: what went wrong, and a row of quality figures for each run and pipeline.

use restmap_core::journal::{Kind, enumerate};
use restmap_io::bids::name::Entities;

use super::run_title;
use crate::report::page::{Block, Cell};
use crate::store::failures::Note;
use crate::store::record::Record;

pub(super) fn blocks(records: &[Record], failure_lines: Vec<String>) -> Vec<Block> {
    let mut blocks = Vec::new();
    blocks.extend(Block::notices("error", "Failures", failure_lines));
    blocks.extend(Block::notices("warning", "Warnings", journal_lines(records, Kind::Warning)));
    if blocks.is_empty() {
        blocks.push(Block::Notices { tone: "good", title: "No warnings".into(), lines: Vec::new() });
    }
    blocks.push(quality_table(records));
    blocks.extend(Block::notices("note", "Notes", journal_lines(records, Kind::Note)));
    blocks
}

pub(super) fn failure_lines(records: &[Record], failures: &[Note]) -> Vec<String> {
    let mut lines: Vec<String> = failures.iter().map(|note| note.failure.to_string()).collect();
    for record in records {
        let name = format!("{} ({})", run_title(&record.run, records), record.pipeline);
        if let Some(cause) = &record.refusal {
            lines.push(format!("{name}: {cause}"));
        }
        let outdated = Note::after(record, failures).map(|note| note.outdated_in(record)).unwrap_or_default();
        if !outdated.is_empty() {
            lines.push(format!("{name}: {} below are from an earlier call and out of date", enumerate(outdated)));
        }
    }
    lines
}

/// A text in the journals of one run, with the pipelines that have it.
struct Remark<'a> {
    run: &'a Entities,
    text: &'a str,
    pipelines: Vec<&'a str>,
}

/// Each text once for a run. Its pipelines are named unless it holds for all of them.
fn journal_lines(records: &[Record], kind: Kind) -> Vec<String> {
    let mut remarks: Vec<Remark> = Vec::new();
    for record in records {
        for text in record.journal.texts(kind) {
            match remarks.iter_mut().find(|remark| *remark.run == record.run && remark.text == text) {
                Some(remark) => remark.pipelines.push(&record.pipeline),
                None => remarks.push(Remark { run: &record.run, text, pipelines: vec![&record.pipeline] }),
            }
        }
    }

    let mut lines = Vec::new();
    for Remark { run, text, pipelines } in remarks {
        let title = run_title(run, records);
        let pipelines_of_run = records.iter().filter(|record| record.run == *run).count();
        if pipelines.len() == pipelines_of_run {
            lines.push(format!("{title}: {text}"));
        } else {
            lines.push(format!("{title} ({}): {text}", pipelines.join(", ")));
        }
    }
    lines
}

fn quality_table(records: &[Record]) -> Block {
    let mut header = Vec::new();
    let mut rows = Vec::new();
    for record in records {
        let columns = quality_columns(record, run_title(&record.run, records));
        header = columns.iter().map(|(name, _)| *name).collect();
        rows.push(columns.into_iter().map(|(_, cell)| cell).collect());
    }
    Block::table(header, rows)
}

/// Each column's name and cell.
fn quality_columns(record: &Record, run_title: String) -> Vec<(&'static str, Cell)> {
    let qc = &record.qc;
    vec![
        ("run", run_title.into()),
        ("space", record.run.get("space").unwrap_or("n/a").into()),
        ("pipeline", record.pipeline.as_str().into()),
        ("TR (s)", qc.repetition_time.into()),
        ("frames", qc.n_frames.into()),
        ("dummy", qc.n_dummy.into()),
        ("censored", qc.n_censored.into()),
        ("kept (s)", qc.seconds_kept.into()),
        ("mean FD (mm)", qc.mean_fd.into()),
        ("max FD (mm)", qc.max_fd.into()),
        ("tSNR", qc.tsnr.into()),
        ("degrees of freedom", qc.dof.into()),
    ]
}
