//! Writing a simulated study in fMRIPrep's layout, with its truth under `sourcedata/truth`.

use std::io::Write;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Result, ensure};
use flate2::Compression;
use flate2::write::GzEncoder;
use rayon::prelude::*;
use restmap_core::image::{Mask, Volume};
use restmap_core::journal::count;
use restmap_core::numeric::{flat, from_columns};
use restmap_core::tissue::Tissue;
use restmap_core::units::{Hertz, Seconds};
use restmap_io::bids::dataset::children;
use restmap_io::bids::name::Entities;
use restmap_io::json;
use restmap_io::nifti::{self, Content, Writer};
use restmap_io::tsv::{self, Tsv};
use restmap_sim::{Anatomy, Effect, Node, Participant, Recording, Simulation};
use serde::Serialize;
use serde_json::Value;

use super::resources::{MEGABYTE, Resources};
use crate::Monitor;
use crate::store::atomic::Claim;
use crate::store::derivative::{DESCRIPTION_FILE, VERSION};

const GENERATOR: &str = "restmap simulate";
const TRUTH_FOLDER: &str = "sourcedata/truth";
const TASK: &str = "rest";

/// The frames that are put on the grid and compressed together: restmap's own choice, so that a whole scan is never
/// held on its grid.
const FRAMES_AT_ONCE: usize = 32;
/// An upper bound, fitted to the peak memory: the sample itself, and what the confounds are computed from.
const BYTES_IN_A_SAMPLE: usize = 8;

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Description<'a> {
    name: &'a str,
    #[serde(rename = "BIDSVersion")]
    bids_version: &'a str,
    dataset_type: &'a str,
    generated_by: [Generator<'a>; 1],
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Generator<'a> {
    name: &'a str,
    version: &'a str,
    #[serde(rename = "Plan")]
    simulation: &'a Simulation,
}

/// What an analysis should find.
#[derive(Serialize)]
struct Truth<'a> {
    #[serde(rename = "plan")]
    simulation: &'a Simulation,
    higher_amplitude_in_patients: Effect,
    higher_amplitude_in_session_2: Effect,
    network_weaker_in_patients: &'a str,
    nodes: &'a [Node],
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct BoldSidecar {
    repetition_time: Seconds,
    task_name: &'static str,
    skull_stripped: bool,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct PhysioSidecar {
    sampling_frequency: Hertz,
    /// In whole seconds after the first frame.
    start_time: u32,
    columns: [&'static str; 2],
}

pub(crate) fn run(folder: &Path, simulation: &Simulation, resources: &Resources, monitor: &Monitor) -> Result<()> {
    check_folder(folder, simulation)?;
    let anatomy = &Anatomy::new(simulation)?;
    let at_once = runs_at_once(simulation, anatomy, resources)?;
    let participants: Vec<Participant> =
        (1..=simulation.subjects).map(|number| Participant::new(number, simulation, anatomy)).collect();
    let runs = simulation.subjects * simulation.sessions * simulation.runs;
    let who = count(simulation.subjects, "participant");
    log::info!("simulating {} of {who} in {}", count(runs, "run"), folder.display());

    let dataset = Dataset { folder, simulation, anatomy };
    dataset.write_top_level(&participants)?;
    // All participants have the same tissue maps, so they are compressed once.
    let tissue_files = anatomy.tissues.par_iter().map(encode).collect::<Result<Vec<_>>>()?;

    let meter = monitor.meter("simulating");
    let finished = AtomicUsize::new(0);
    let after_run = || meter.report_steps("", finished.fetch_add(1, Ordering::Relaxed) + 1, runs);
    // A few participants at a time, since a thread that waits inside one would otherwise start ever more.
    for some in participants.chunks(at_once) {
        some.par_iter().try_for_each(|participant| dataset.write_participant(participant, &tissue_files, after_run))?;
    }
    Ok(())
}

/// One for each thread, as far as they fit into the memory; an error if none does.
fn runs_at_once(simulation: &Simulation, anatomy: &Anatomy, resources: &Resources) -> Result<usize> {
    let brain = &anatomy.brain;
    let bytes = BYTES_IN_A_SAMPLE * (simulation.frames * brain.len() + FRAMES_AT_ONCE * brain.grid().len());
    ensure!(
        bytes <= resources.memory_bytes,
        "one simulated run needs {} MB, but only {} MB are allowed\n  \
         help: lower --frames, or raise --voxel-size or --mem-mb",
        bytes.div_ceil(MEGABYTE),
        resources.memory_bytes / MEGABYTE
    );
    Ok(resources.threads.min(resources.memory_bytes / bytes))
}

/// An error unless the folder is empty or holds the same study, so that nothing is overwritten or mixed.
fn check_folder(folder: &Path, simulation: &Simulation) -> Result<()> {
    if !folder.exists() || children(folder)?.is_empty() {
        return Ok(());
    }
    // It could be any dataset's description, or none at all.
    let description: Value = json::read(&folder.join(DESCRIPTION_FILE)).unwrap_or_default();
    let generator = &description["GeneratedBy"][0];
    ensure!(
        generator["Name"] == GENERATOR && generator["Plan"] == serde_json::to_value(simulation)?,
        "{} is not empty and does not hold this simulated study\n  help: choose a new folder",
        folder.display()
    );
    Ok(())
}

fn encode(volume: &Volume) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    nifti::write_volume(&mut bytes, volume)?;
    Ok(bytes)
}

/// The folder of a simulated study, while it is written.
struct Dataset<'a> {
    folder: &'a Path,
    simulation: &'a Simulation,
    anatomy: &'a Anatomy,
}

impl Dataset<'_> {
    fn write_top_level(&self, participants: &[Participant]) -> Result<()> {
        let claim = Claim::acquire(self.folder, "dataset")?;
        let description = Description {
            name: "A simulated resting-state study",
            bids_version: "1.10.0",
            dataset_type: "derivative",
            generated_by: [Generator { name: GENERATOR, version: VERSION, simulation: self.simulation }],
        };
        claim.stage_bytes(DESCRIPTION_FILE, &json::to_bytes(&description))?;

        let mut table = Tsv::new(["participant_id", "group", "age"]);
        for participant in participants {
            let group = if participant.is_patient { "patient" } else { "control" };
            table.row([format!("sub-{}", participant.label), group.into(), tsv::number(participant.age)]);
        }
        claim.stage_bytes("participants.tsv", &table.into_bytes())?;
        self.stage_truth(&claim)?;
        claim.commit()
    }

    fn stage_truth(&self, claim: &Claim) -> Result<()> {
        let anatomy = self.anatomy;
        let truth = Truth {
            simulation: self.simulation,
            higher_amplitude_in_patients: anatomy.group_effect,
            higher_amplitude_in_session_2: anatomy.session_effect,
            network_weaker_in_patients: &anatomy.weakened,
            nodes: &anatomy.nodes,
        };
        claim.stage_bytes(&format!("{TRUTH_FOLDER}/truth.json"), &json::to_bytes(&truth))?;
        if let Some(regions) = &anatomy.regions {
            claim.stage_bytes(&format!("{TRUTH_FOLDER}/regions.nii.gz"), &encode(regions)?)?;
            let mut names = Tsv::new(["index", "name"]);
            for (node, label) in anatomy.nodes.iter().zip(1_u32..) {
                names.row([label.to_string(), format!("{}{label}", node.network)]);
            }
            claim.stage_bytes(&format!("{TRUTH_FOLDER}/regions.tsv"), &names.into_bytes())?;
        }
        let brain = &anatomy.brain;
        for (name, effect) in [("group", anatomy.group_effect), ("session", anatomy.session_effect)] {
            let mask = brain.retain(|column| effect.covers(brain.grid().centre(brain.index(column))));
            stage_mask(claim, &format!("{TRUTH_FOLDER}/{name}_effect.nii.gz"), &mask)?;
        }
        Ok(())
    }

    /// `tissue_files` are the encoded maps of [`Tissue::ALL`]. An error of `after_run` stops the work.
    fn write_participant(
        &self,
        participant: &Participant,
        tissue_files: &[Vec<u8>],
        after_run: impl Fn() -> Result<()>,
    ) -> Result<()> {
        let subject = format!("sub-{}", participant.label);
        let claim = Claim::acquire(self.folder, &subject)?;
        let stem = format!("{subject}/anat/{subject}_space-{}", self.anatomy.space);
        for (tissue, bytes) in Tissue::ALL.iter().zip(tissue_files) {
            claim.stage_bytes(&format!("{stem}_label-{}_probseg.nii.gz", tissue.label()), bytes)?;
        }
        for session in 1..=self.simulation.sessions {
            for run in 1..=self.simulation.runs {
                let recording = Recording::new(self.simulation, self.anatomy, participant, session, run)?;
                self.stage_run(&claim, &self.entities(&subject, session, run), &recording)?;
                after_run()?;
            }
        }
        claim.commit()
    }

    /// A run's name has its session and its number only where there are several.
    fn entities(&self, subject: &str, session: usize, run: usize) -> Entities {
        let session = if self.simulation.sessions > 1 { format!("_ses-{session}") } else { String::new() };
        let run = if self.simulation.runs > 1 { format!("_run-{run}") } else { String::new() };
        Entities::from(format!("{subject}{session}_task-{TASK}{run}"))
    }

    fn stage_run(&self, claim: &Claim, entities: &Entities, recording: &Recording) -> Result<()> {
        let stem = format!("{}/func/{entities}", entities.folder());
        let in_space = format!("{stem}_space-{}", self.anatomy.space);
        claim.stage(&format!("{in_space}_desc-preproc_bold.nii.gz"), |output| self.write_bold(output, recording))?;
        let sidecar =
            BoldSidecar { repetition_time: self.simulation.repetition_time, task_name: TASK, skull_stripped: true };
        claim.stage_bytes(&format!("{in_space}_desc-preproc_bold.json"), &json::to_bytes(&sidecar))?;
        stage_mask(claim, &format!("{in_space}_desc-brain_mask.nii.gz"), &self.anatomy.brain)?;
        stage_physio(claim, &stem, recording)?;
        if self.anatomy.regions.is_some() {
            let names: Vec<String> = (1..=self.anatomy.nodes.len()).map(|label| format!("region{label}")).collect();
            let table = tsv::columns(&names, &recording.nodes);
            claim.stage_bytes(&format!("{TRUTH_FOLDER}/{entities}_regions.tsv"), &table)?;
        }
        let names: Vec<_> = recording.confounds.iter().map(|confound| &confound.name).collect();
        let columns: Vec<_> = recording.confounds.iter().map(|confound| &confound.values).collect();
        let table = tsv::columns(&names, &from_columns(self.simulation.frames, &columns));
        claim.stage_bytes(&format!("{stem}_desc-confounds_timeseries.tsv"), &table)?;
        Ok(())
    }

    fn write_bold(&self, output: &mut dyn Write, recording: &Recording) -> Result<()> {
        let brain = &self.anatomy.brain;
        let timing = (self.simulation.frames, self.simulation.repetition_time.0);
        let mut writer = Writer::new(output, brain.grid(), Content::Int16, Some(timing))?;
        let frames: Vec<&[f32]> = flat(&recording.samples).chunks(brain.len()).collect();
        for some in frames.chunks(FRAMES_AT_ONCE) {
            writer.volumes(some, |frame| brain.unmask(frame).data)?;
        }
        writer.finish()
    }
}

fn stage_mask(claim: &Claim, path: &str, mask: &Mask) -> Result<()> {
    claim.stage(path, |output| nifti::write_mask(output, mask))?;
    Ok(())
}

fn stage_physio(claim: &Claim, stem: &str, recording: &Recording) -> Result<()> {
    let sidecar = PhysioSidecar {
        sampling_frequency: Recording::PHYSIO_RATE,
        start_time: 0,
        columns: ["cardiac", "respiratory"],
    };
    claim.stage_bytes(&format!("{stem}_physio.json"), &json::to_bytes(&sidecar))?;
    let lines: String = recording.physio.rows().into_iter().map(|row| format!("{}\t{}\n", row[0], row[1])).collect();
    claim.stage(&format!("{stem}_physio.tsv.gz"), |output| {
        let mut encoder = GzEncoder::new(output, Compression::fast());
        encoder.write_all(lines.as_bytes())?;
        Ok(encoder.try_finish()?)
    })?;
    Ok(())
}
