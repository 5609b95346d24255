//! Which results enter the group analysis, and why the others do not.

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};
use rayon::prelude::*;
use restmap_core::journal::{Journal, count, enumerate, enumerate_some};
use restmap_core::suggest;
use restmap_io::bids::dataset::Dataset;
use restmap_io::bids::name::Entities;
use restmap_io::tsv::{self, Tsv};
use serde_json::json;

use super::cohort::Cohort;
use super::files::Files;
use super::{Settings, exclusion, preprocessing};
use crate::report::svg::short;
use crate::run::stored;
use crate::store::record::{self, Qc, Record};

/// One pipeline on one run.
pub(super) struct Entry {
    pub(super) run: Entities,
    pub(super) pipeline: String,
    /// Absent for a run that failed.
    pub(super) record: Option<Record>,
    pub(super) left_out_because: Option<String>,
}

pub(super) struct Sample {
    pub(super) entries: Vec<Entry>,
}

impl Sample {
    pub(super) fn load(settings: &Settings, journal: &mut Journal) -> Result<Self> {
        let (output, selection) = (&settings.source.output_dir, &settings.source.selection);
        let mut subjects = stored::subjects(output)?;
        let absent: Vec<_> = selection.participants.iter().filter(|label| !subjects.contains(label)).collect();
        ensure!(
            absent.is_empty(),
            "{} holds no results of the participants {}",
            output.display(),
            enumerate_some(&absent)
        );
        subjects.retain(|subject| selection.has_participant(subject));
        let records =
            subjects.par_iter().map(|subject| Record::of_subject(output, subject)).collect::<Result<Vec<_>>>()?;
        let mut failures = record::failures(output, None);
        let unfinished = subjects
            .iter()
            .zip(&records)
            .filter(|(_, records)| records.is_empty())
            .map(|(subject, _)| format!("sub-{subject}"));
        let unfinished: Vec<String> = unfinished.collect();
        if !unfinished.is_empty() {
            journal.warn(format!("{} has a folder but no finished results", enumerate_some(&unfinished)));
        }

        let in_dataset = Dataset::open(&settings.source.bids_dir).map(|dataset| dataset.subjects).unwrap_or_default();
        let is_unknown = |subject: &&String| {
            !subjects.contains(subject) && !failures.iter().any(|failure| failure.entities.subject() == *subject)
        };
        let unknown: Vec<String> = in_dataset
            .iter()
            .filter(|subject| selection.has_participant(subject))
            .filter(is_unknown)
            .map(|subject| format!("sub-{subject}"))
            .collect();
        if !unknown.is_empty() {
            journal.warn(format!("the dataset has participants without results: {}", enumerate_some(&unknown)));
        }

        let labels: BTreeSet<String> = records.iter().flatten().map(|record| record.pipeline.clone()).collect();
        if let Some(unknown) = settings.pipelines.iter().find(|label| !labels.contains(*label)) {
            bail!(
                "{} holds no results of the pipeline `{unknown}`, only of {}{}",
                output.display(),
                enumerate(&labels),
                suggest::help(unknown, &labels)
            );
        }
        let mut entries = Vec::new();
        for record in records.into_iter().flatten() {
            let left_out_because = record
                .superseded_by(&failures)
                .map(|failure| format!("out of date, since a later attempt failed: {}", failure.cause));
            failures.retain(|failure| failure.entities != record.run || !failure.pipelines.contains(&record.pipeline));
            entries.push(Entry {
                run: record.run.clone(),
                pipeline: record.pipeline.clone(),
                record: Some(record),
                left_out_because,
            });
        }
        for failure in failures {
            let left_out_because = Some(format!("failed: {}", failure.cause));
            entries.push(Entry {
                run: failure.entities,
                pipeline: failure.pipelines.concat(),
                record: None,
                left_out_because,
            });
        }
        let all: Vec<Entities> = entries.iter().map(|entry| entry.run.clone()).collect();
        entries.retain(|entry| {
            let is_wanted = settings.pipelines.is_empty() || settings.pipelines.contains(&entry.pipeline);
            is_wanted && selection.has_participant(entry.run.subject()) && selection.admits(&entry.run, &["desc"])
        });
        if entries.is_empty() {
            return Err(selection.nothing_among(&all));
        }
        entries.sort_by(|a, b| a.run.cmp(&b.run));
        preprocessing::leave_out_replaced(output, &mut entries);
        let mut sample = Self { entries };
        sample.exclude(settings, &all, journal)?;
        preprocessing::warn(output, &Vec::from_iter(sample.included()), journal);
        let known: BTreeSet<&str> = in_dataset.iter().map(String::as_str).collect();
        let is_gone = |subject: &&str| !known.is_empty() && !known.contains(subject);
        let gone =
            Vec::from_iter(sample.subjects().into_iter().filter(is_gone).map(|subject| format!("sub-{subject}")));
        if !gone.is_empty() {
            journal.warn(format!("included, though not in the dataset (see --exclude): {}", enumerate_some(&gone)));
        }
        Ok(sample)
    }

    fn exclude(&mut self, settings: &Settings, all: &[Entities], journal: &mut Journal) -> Result<()> {
        let listed = settings.exclude.as_deref().map(exclusion::read).transpose()?.unwrap_or_default();
        for unused in listed.iter().filter(|exclusion| !all.iter().any(|run| exclusion.entities.within(run))) {
            journal.warn(format!("{} is {}, but no run has that name", unused.entities, unused.reason));
        }
        for entry in self.entries.iter_mut().filter(|entry| entry.left_out_because.is_none()) {
            let Some(Record { qc, recipe, .. }) = &entry.record else { continue };
            let mut reasons: Vec<String> = listed
                .iter()
                .filter(|listed| listed.entities.within(&entry.run))
                .map(|listed| listed.reason.clone())
                .collect();
            match (settings.max_mean_fd_mm, qc.mean_fd) {
                (Some(most), Some(fd)) if fd > most => {
                    reasons.push(format!("mean FD {} mm is above {most} mm", short(fd)))
                }
                (Some(_), None) => reasons.push("mean FD is not known".into()),
                _ => {}
            }
            let too_short =
                settings.min_seconds.or(Some(recipe.min_seconds.0)).filter(|&least| qc.seconds_kept < least - 1e-6);
            reasons.extend(too_short.map(|least| format!("{} s were kept, under {least} s", short(qc.seconds_kept))));
            entry.left_out_because = (!reasons.is_empty()).then(|| reasons.join("; "));
        }
        let rules = [
            settings.max_mean_fd_mm.map(|most| format!("a mean framewise displacement above {most} mm")),
            settings
                .min_seconds
                .or(self
                    .entries
                    .iter()
                    .filter_map(|entry| Some(entry.record.as_ref()?.recipe.min_seconds.0))
                    .find(|&least| least > 0.0))
                .map(|least| format!("less than {least} s of uncensored data")),
            (!listed.is_empty()).then(|| "an entry in a list of exclusions".into()),
        ];
        let left_out: BTreeSet<_> =
            self.entries.iter().filter(|entry| entry.left_out_because.is_some()).map(|entry| &entry.run).collect();
        if rules.iter().any(Option::is_some) {
            journal.method(format!(
                "Runs were excluded for {}.",
                rules.into_iter().flatten().collect::<Vec<_>>().join(", or ")
            ));
        }
        if !left_out.is_empty() {
            let names = enumerate_some(&Vec::from_iter(left_out.iter().map(|run| run.without(&["space", "res"]))));
            journal.warn(format!("left out {} (group/qc.tsv says why): {names}", count(left_out.len(), "run")));
        }
        let first = self.entries.first().and_then(|entry| entry.left_out_because.as_deref()).unwrap_or_default();
        ensure!(self.included().next().is_some(), "every run is left out; the first because {first}");
        Ok(())
    }

    pub(super) fn included(&self) -> impl Iterator<Item = &Record> {
        self.entries.iter().filter(|entry| entry.left_out_because.is_none()).filter_map(|entry| entry.record.as_ref())
    }

    /// The subjects with an included run.
    pub(super) fn subjects(&self) -> Vec<&str> {
        Vec::from_iter(self.included().map(|record| record.run.subject()).collect::<BTreeSet<_>>())
    }

    pub(super) fn write_table(&self, files: &Files, cohort: &Cohort) -> Result<()> {
        let figures: Vec<String> = Qc::default().columns().into_iter().map(|(name, _)| name).collect();
        let first = ["participant_id", "session", "task", "run", "name", "pipeline", "group", "included", "reason"];
        let mut table = Tsv::new(first.into_iter().chain(figures.iter().map(String::as_str)));
        for Entry { run, pipeline, record, left_out_because } in &self.entries {
            let [session, task, number] = ["ses", "task", "run"].map(|key| run.get(key).unwrap_or_default().to_owned());
            let group = cohort.group_of(run.subject()).unwrap_or_default().to_owned();
            let (included, reason) =
                (left_out_because.is_none().to_string(), left_out_because.clone().unwrap_or_default());
            let texts = [
                format!("sub-{}", run.subject()),
                session,
                task,
                number,
                run.to_string(),
                pipeline.clone(),
                group,
                included,
                reason,
            ];
            let values = record.as_ref().map_or(vec![f64::NAN; figures.len()], |record| {
                record.qc.columns().into_iter().map(|(_, value)| value).collect()
            });
            table.row(texts.into_iter().chain(values.into_iter().map(tsv::number)));
        }
        let sidecar = json!({"Description": "Each run and pipeline: its quality figures, whether it was included, and if not, why"});
        files.put_table("qc.tsv", sidecar, &table.into_bytes())
    }
}
