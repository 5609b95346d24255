//! Writing a simulated study in fMRIPrep's layout.

use std::path::Path;

use anyhow::{Result, ensure};
use rayon::prelude::*;
use restmap_core::image::distance;
use restmap_core::journal::count;
use restmap_core::numeric::from_columns;
use restmap_core::tissue::Tissue;
use restmap_io::bids::dataset::children;
use restmap_io::bids::name::Entities;
use restmap_io::json;
use restmap_io::nifti::{self, Content, Writer};
use restmap_io::tsv::{self, Tsv};
use restmap_sim::{Anatomy, Effect, Participant, Plan, Recording};
use serde_json::{Value, json};

use crate::Monitor;
use crate::store::atomic::Claim;
use crate::store::derivative::VERSION;

const GENERATOR: &str = "restmap simulate";

pub(crate) fn run(folder: &Path, plan: &Plan, monitor: &Monitor) -> Result<()> {
    check_folder(folder, plan)?;
    let anatomy = if plan.species == Default::default() {
        Anatomy::human(plan.voxel_size)
    } else {
        Anatomy::rodent(plan.species, plan.atlas.as_ref())
    }?;
    let participants: Vec<_> = (1..=plan.subjects).map(|number| Participant::new(number, plan, &anatomy)).collect();
    let scans = plan.subjects * plan.sessions * plan.runs;
    log::info!("simulating {} of {} in {}", count(scans, "run"), count(plan.subjects, "participant"), folder.display());
    write_study(folder, plan, &anatomy, &participants)?;

    let encoded = |volume| {
        let mut bytes = Vec::new();
        nifti::write_volume(&mut bytes, volume).map(|()| bytes)
    };
    let tissues = anatomy.tissues.par_iter().map(encoded).collect::<Result<Vec<_>>>()?;
    let progress = monitor.meter("simulating");
    let finished = std::sync::atomic::AtomicUsize::new(0);
    // A few subjects at a time, since a thread that waits inside one would otherwise start ever more.
    for batch in participants.chunks(rayon::current_num_threads()) {
        batch.par_iter().try_for_each(|participant| {
            let subject = format!("sub-{}", participant.label);
            let claim = Claim::acquire(folder, &subject)?;
            for (tissue, bytes) in Tissue::ALL.iter().zip(&tissues) {
                claim.stage_bytes(
                    &format!(
                        "{subject}/anat/{subject}_space-{}_label-{}_probseg.nii.gz",
                        anatomy.space,
                        tissue.label()
                    ),
                    bytes,
                )?;
            }
            for (session, run) in (1..=plan.sessions).flat_map(|session| (1..=plan.runs).map(move |run| (session, run)))
            {
                let name = format!("{subject}_ses-{session}_task-rest_run-{run}");
                let unused = [(plan.sessions, "ses"), (plan.runs, "run")].into_iter().filter(|(count, _)| *count == 1);
                let entities = Entities::from(name).without(&unused.map(|(_, key)| key).collect::<Vec<_>>());
                write_run(
                    &claim,
                    &entities,
                    plan,
                    &anatomy,
                    &Recording::new(plan, &anatomy, participant, session, run)?,
                )?;
                progress.report_steps("", finished.fetch_add(1, std::sync::atomic::Ordering::Relaxed) + 1, scans)?;
            }
            claim.commit()
        })?;
    }
    Ok(())
}

/// An error unless the folder is empty or holds the same study, so that nothing is overwritten or mixed.
fn check_folder(folder: &Path, plan: &Plan) -> Result<()> {
    let description: Value = json::read(&folder.join("dataset_description.json")).unwrap_or_default();
    let generator = &description["GeneratedBy"][0];
    ensure!(
        !folder.exists()
            || children(folder)?.is_empty()
            || generator["Name"] == GENERATOR && generator["Plan"] == json!(plan),
        "{} is not empty and does not hold this simulated study\n  help: choose a new folder",
        folder.display()
    );
    Ok(())
}

/// The dataset's top-level files, and its truth.
fn write_study(folder: &Path, plan: &Plan, anatomy: &Anatomy, participants: &[Participant]) -> Result<()> {
    let claim = Claim::acquire(folder, "dataset")?;
    let description = json!({
        "Name": "A simulated resting-state study",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": GENERATOR, "Version": VERSION, "Plan": plan}],
    });
    claim.stage_bytes("dataset_description.json", &json::to_bytes(&description))?;
    let mut table = Tsv::new(["participant_id", "group", "age"]);
    for Participant { label, is_patient, age, .. } in participants {
        table.row([format!("sub-{label}"), if *is_patient { "patient" } else { "control" }.into(), tsv::number(*age)]);
    }
    claim.stage_bytes("participants.tsv", &table.into_bytes())?;
    let truth = json!({
        "plan": plan,
        "higher_amplitude_in_patients": anatomy.group_effect,
        "higher_amplitude_in_session_2": anatomy.session_effect,
        "network_weaker_in_patients": anatomy.weakened,
        "nodes": anatomy.nodes.iter().map(|(centre, network)| json!({"centre": centre, "network": network})).collect::<Vec<_>>(),
    });
    claim.stage_bytes("sourcedata/truth/truth.json", &json::to_bytes(&truth))?;
    if let Some(regions) = &anatomy.regions {
        claim.stage("sourcedata/truth/regions.nii.gz", |writer| nifti::write_volume(writer, regions))?;
        let mut names = Tsv::new(["index", "name"]);
        anatomy
            .nodes
            .iter()
            .zip(1..)
            .for_each(|((_, network), index): (_, u32)| names.row([index.to_string(), format!("{network}{index}")]));
        claim.stage_bytes("sourcedata/truth/regions.tsv", &names.into_bytes())?;
    }
    for (name, Effect { centre, radius_mm }) in [("group", anatomy.group_effect), ("session", anatomy.session_effect)] {
        let brain = &anatomy.brain;
        let mask = brain.retain(|column| distance(brain.grid().centre(brain.index(column)), centre) <= radius_mm);
        claim.stage(&format!("sourcedata/truth/{name}_effect.nii.gz"), |writer| nifti::write_mask(writer, &mask))?;
    }
    claim.commit()
}

fn write_run(claim: &Claim, entities: &Entities, plan: &Plan, anatomy: &Anatomy, recording: &Recording) -> Result<()> {
    let (stem, brain) = (format!("{}/func/{entities}", entities.folder()), &anatomy.brain);
    let in_space = format!("{stem}_space-{}", anatomy.space);
    claim.stage(&format!("{in_space}_desc-preproc_bold.nii.gz"), |output| {
        let mut writer = Writer::new(output, brain.grid(), Content::Int16, Some((plan.frames, plan.repetition_time)))?;
        let frames: Vec<&[f32]> = restmap_core::numeric::flat(&recording.samples).chunks(brain.len()).collect();
        frames.chunks(32).try_for_each(|frames| writer.volumes(frames, |frame| brain.unmask(frame).data))?;
        writer.finish()
    })?;
    let sidecar = json!({"RepetitionTime": plan.repetition_time, "TaskName": "rest", "SkullStripped": true});
    claim.stage_bytes(&format!("{in_space}_desc-preproc_bold.json"), &json::to_bytes(&sidecar))?;
    claim.stage(&format!("{in_space}_desc-brain_mask.nii.gz"), |writer| nifti::write_mask(writer, brain))?;
    let sidecar =
        json!({"SamplingFrequency": Recording::PHYSIO_HZ, "StartTime": 0, "Columns": ["cardiac", "respiratory"]});
    claim.stage_bytes(&format!("{stem}_physio.json"), &json::to_bytes(&sidecar))?;
    claim.stage(&format!("{stem}_physio.tsv.gz"), |output| {
        let lines: String =
            recording.physio.rows().into_iter().map(|row| format!("{}\t{}\n", row[0], row[1])).collect();
        let mut encoder = flate2::write::GzEncoder::new(output, flate2::Compression::fast());
        std::io::Write::write_all(&mut encoder, lines.as_bytes())?;
        Ok(encoder.try_finish()?)
    })?;
    if anatomy.regions.is_some() {
        let names: Vec<String> = (1..=anatomy.nodes.len()).map(|index| format!("region{index}")).collect();
        claim.stage_bytes(
            &format!("sourcedata/truth/{entities}_regions.tsv"),
            &tsv::columns(&names, &recording.nodes),
        )?;
    }
    let (names, columns): (Vec<_>, Vec<_>) = recording.confounds.iter().map(|(name, values)| (name, values)).unzip();
    claim.stage_bytes(
        &format!("{stem}_desc-confounds_timeseries.tsv"),
        &tsv::columns(&names, &from_columns(plan.frames, &columns)),
    )?;
    Ok(())
}
