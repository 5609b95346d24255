//! The command line. The doc comments here are the help text.

use std::path::PathBuf;

use clap::{ArgAction, Args, CommandFactory, Parser, Subcommand, ValueEnum};
use restmap_core::species::Species;
use restmap_preproc::slice_timing::SliceOrder;
use restmap_signal::denoise::recipe::DummyScans;
use restmap_stats::inference::Correction;
use serde::{Deserialize, Serialize};

use super::generated::Document;
use super::slurm::Slurm;
use super::statistics::{Nbs, Statistics};
use super::tools::{Lnm, View};
use crate::run::preproc::Step;

/// Resting-state fMRI to ALFF, fALFF, hfALFF and connectivity maps, quality reports and group statistics.
#[derive(Parser)]
#[command(
    name = "restmap",
    version,
    args_conflicts_with_subcommands = true,
    subcommand_negates_reqs = true,
    arg_required_else_help = true,
    disable_help_subcommand = true,
    max_term_width = 110,
    after_help = "Exit codes: 0 everything was done; 1 nothing could be done; 2 wrong usage; 3 some runs failed."
)]
pub(super) struct Cli {
    /// fMRIPrep's output, a raw BIDS dataset, an HCP folder, or a manifest with a row a run
    #[arg(required = true)]
    pub(super) bids_dir: Option<PathBuf>,
    /// Where the results go
    #[arg(required = true)]
    pub(super) output_dir: Option<PathBuf>,
    /// Each run by itself, or statistics over the results of that
    #[arg(required = true)]
    pub(super) analysis_level: Option<Level>,
    #[command(flatten)]
    pub(super) options: Options,
    #[command(flatten)]
    pub(super) statistics: Statistics,
    #[command(flatten)]
    pub(super) modes: Modes,
    #[command(flatten)]
    pub(super) running: Running,
    #[command(subcommand)]
    pub(super) command: Option<Command>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Level {
    Participant,
    Group,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Simulate a small study into DIR/bids and analyse it into DIR/restmap
    Demo {
        /// A new or empty folder
        dir: PathBuf,
        #[command(flatten)]
        study: Study,
        #[command(flatten)]
        running: Running,
    },
    /// Write a simulated study, with its truth in sourcedata/truth
    Simulate {
        /// A new or empty folder
        dir: PathBuf,
        #[command(flatten)]
        study: Study,
        #[command(flatten)]
        running: Running,
    },
    /// The network-based statistic on anyone's matrices
    Nbs {
        #[command(flatten)]
        arguments: Box<Nbs>,
        #[command(flatten)]
        running: Running,
    },
    /// Lesion network mapping: many lesion masks against a normative dataset
    Lnm(Box<Lnm>),
    /// Write the interactive viewer for any NIfTI maps, as one page that works offline
    View(View),
    /// Train the component classifier from label files
    TrainIca {
        /// Output folders with .ica folders in them, and folders of saved label files
        #[arg(required = true, value_name = "DIR")]
        folders: Vec<PathBuf>,
        /// The classifier to write
        #[arg(short, long, value_name = "MODEL")]
        output: PathBuf,
        /// The seed of all random numbers
        #[arg(long, default_value_t = 0, value_name = "N")]
        random_seed: u64,
        #[command(flatten)]
        running: Running,
    },
    /// Submit a Slurm array over the participants that have work left, and the group job that waits for it
    Slurm(Box<Slurm>),
    /// Print the completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print a description of this command line
    Describe {
        /// The kind of description
        document: Document,
    },
    /// List the built-in pipelines, or print one as TOML to start from
    Pipelines {
        /// The pipeline to print
        name: Option<String>,
        /// Print it with the settings for this species
        #[arg(long)]
        species: Option<Species>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Measure {
    Alff,
    Falff,
    Hfalff,
    Seed,
    Matrix,
    Reho,
    Vmhc,
    Lag,
    Bands,
}

impl Measure {
    pub(super) fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// The flags that decide the results. Their names are also the keys of a `--config` file.
#[derive(Args, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Options {
    /// The participants to process, with or without `sub-` [default: all]
    #[arg(long, num_args = 1.., value_name = "LABEL", help_heading = "Selection")]
    pub(super) participant_label: Vec<String>,
    /// The sessions to process [default: all]
    #[arg(long, num_args = 1.., value_name = "LABEL", help_heading = "Selection")]
    pub(super) session_label: Vec<String>,
    /// The tasks to process [default: those whose label contains `rest`]
    #[arg(long, num_args = 1.., value_name = "LABEL", help_heading = "Selection")]
    pub(super) task_id: Vec<String>,
    /// The spaces to process [default: MNI152NLin2009cAsym, else MNI152NLin6Asym, else another; for raw scans the template, else T1w, else boldref]
    #[arg(long, num_args = 1.., value_name = "LABEL", help_heading = "Selection")]
    pub(super) space: Vec<String>,
    /// A JSON file whose "bold" query selects scans by any entity, as for fMRIPrep; "t1w" and "t2w" select raw anatomies
    #[arg(long, value_name = "FILE", help_heading = "Selection")]
    pub(super) bids_filter_file: Option<PathBuf>,
    /// The preprocessed data, where BIDS_DIR is the raw dataset
    #[arg(long, value_name = "DIR", help_heading = "Selection")]
    pub(super) derivatives: Option<PathBuf>,

    /// Built-in pipelines (see `restmap pipelines`) or recipe files [default: default]
    #[arg(long, num_args = 1.., value_name = "NAME|FILE.toml", help_heading = "What to compute")]
    pub(super) pipeline: Vec<String>,
    /// The measures [default: alff falff hfalff seed matrix]
    #[arg(long, num_args = 1.., value_name = "MEASURE", ignore_case = true, help_heading = "What to compute")]
    pub(super) measures: Vec<Measure>,
    /// Seeds: PCC, visual, NAME=X,Y,Z[,RADIUS] in mm, or NAME=MASK.nii [default: PCC visual]
    #[arg(long, num_args = 1.., value_name = "SEED", help_heading = "What to compute")]
    pub(super) seed: Vec<String>,
    /// Atlases: dosenbach160, power264, or a label image as [NAME=]IMAGE[,TABLE] [default: dosenbach160]
    #[arg(long, num_args = 1.., value_name = "NAME|FILE", help_heading = "What to compute")]
    pub(super) atlas: Vec<String>,
    /// Regions from a file: spheres, images and atlas labels, which give seed maps and a matrix
    #[arg(long, value_name = "FILE.toml", help_heading = "What to compute")]
    pub(super) rois: Option<PathBuf>,
    /// Run each pipeline also in these bands: slow5, slow4, or NAME=LOW,HIGH in Hz
    #[arg(long, num_args = 1.., value_name = "BAND", help_heading = "What to compute")]
    pub(super) bands: Vec<String>,
    /// Repeat the amplitude measures with phase-randomised regressors, 25 times unless N is given
    #[arg(long, num_args = 0..=1, default_missing_value = "25", value_name = "N", help_heading = "What to compute")]
    pub(super) phase_control: Option<u16>,
    /// Sets head radius, FD threshold, smoothing, erosion and band [default: human]
    #[arg(long, help_heading = "What to compute")]
    pub(super) species: Option<Species>,
    /// Also write the scan as denoised for connectivity
    #[arg(long, help_heading = "What to compute")]
    pub(super) save_denoised: bool,

    /// The band in Hz, for amplitude and connectivity
    #[arg(long, num_args = 2, value_names = ["LOW", "HIGH"], action = ArgAction::Set, help_heading = "Overrides of the recipe")]
    pub(super) band: Vec<f64>,
    /// Censor frames whose framewise displacement is larger; 0 turns censoring off
    #[arg(long, value_name = "MM", help_heading = "Overrides of the recipe")]
    pub(super) fd_threshold: Option<f64>,
    /// Smoothing of standardised and seed maps; 0 turns it off
    #[arg(long, value_name = "MM", help_heading = "Overrides of the recipe")]
    pub(super) smooth_fwhm: Option<f64>,
    /// Frames to drop from the start; `auto` takes those marked as not in the steady state
    #[arg(long, value_name = "N|auto", help_heading = "Overrides of the recipe")]
    pub(super) dummy_scans: Option<DummyScans>,
    /// Divide ALFF by the N4 bias field, estimated in the white matter
    #[arg(long, help_heading = "Overrides of the recipe")]
    pub(super) bias_correction: bool,
    /// First remove what is locked to pulse and breathing, from the _physio.tsv.gz recordings
    #[arg(long, help_heading = "Overrides of the recipe")]
    pub(super) retroicor: bool,
    /// The time from one frame to the next, where sidecar and header lack it or are wrong
    #[arg(long, value_name = "S", help_heading = "Overrides of the recipe")]
    pub(super) repetition_time: Option<f64>,

    /// How many times too large the headers' millimetres are [default: 10 for a rodent image wider than 100 mm, else 1]
    #[arg(long, value_name = "N", help_heading = "Overrides of the recipe")]
    pub(super) voxel_scale: Option<f64>,

    /// The classifier from `restmap train-ica`
    #[arg(long, value_name = "FILE", help_heading = "ICA cleaning")]
    pub(super) ica_model: Option<PathBuf>,
    /// Folders of saved label files, which win over the classifier
    #[arg(long, num_args = 1.., value_name = "DIR", help_heading = "ICA cleaning")]
    pub(super) ica_labels: Vec<PathBuf>,
    /// Noise has at most this P(signal) in per cent; with a second value, the page lists the components between [default: 20]
    #[arg(long, num_args = 1..=2, action = ArgAction::Set, value_name = "T", help_heading = "ICA cleaning")]
    pub(super) ica_threshold: Vec<f64>,
    /// The folder with ICA-AROMA's mask_csf, mask_edge and mask_out, for recipes with its rule
    #[arg(long, value_name = "DIR", help_heading = "ICA cleaning")]
    pub(super) aroma_masks: Option<PathBuf>,

    /// A standard brain, as an image or a TemplateFlow folder: raw scans are normalised to it, and its tissue maps stand in where a subject has none
    #[arg(long, value_name = "FILE|DIR", help_heading = "Raw data")]
    pub(super) template: Option<PathBuf>,
    /// Preprocess the raw scans even where derivatives exist
    #[arg(long, conflicts_with = "derivatives", help_heading = "Raw data")]
    pub(super) preprocess: bool,
    /// Steps of preprocessing to switch off [default: none; realignment for rodents]
    #[arg(long, num_args = 1.., value_name = "STEP", help_heading = "Raw data")]
    pub(super) skip_steps: Vec<Step>,
    /// Realign the frames of rodents too
    #[arg(long, help_heading = "Raw data")]
    pub(super) realign: bool,
    /// The order of the slices, in place of the sidecar's SliceTiming
    #[arg(long, value_name = "ORDER", help_heading = "Raw data")]
    pub(super) slice_order: Option<SliceOrder>,
    /// The preprocessed scan's voxel size [default: 2 in a template, 0.3 for rats, 0.2 for mice; else the scan's smallest]
    #[arg(long, value_name = "MM", help_heading = "Raw data")]
    pub(super) output_voxel_size: Option<f64>,

    /// The maps to test, such as malff or seedPCC, and `matrix` [default: all but the quality maps]
    #[arg(long, num_args = 1.., value_name = "NAME", help_heading = "Group")]
    pub(super) maps: Vec<String>,
    /// The corrections for maps; the report thresholds by the first [default: max fdr rft]
    #[arg(long, num_args = 1.., value_name = "KIND", help_heading = "Group")]
    pub(super) corrections: Vec<Correction>,
    /// The uncorrected two-sided p below which voxels form clusters [default: 0.001]
    #[arg(long, value_name = "P", help_heading = "Group")]
    pub(super) cluster_p: Option<f64>,

    /// Group ICA of the scans from --save-denoised, with 30 components unless N is given, and NBS between them
    #[arg(long, num_args = 0..=1, default_missing_value = "30", value_name = "N", help_heading = "Group")]
    pub(super) group_ica: Option<u16>,
    /// The group's components that are no artefacts, counted from 1 [default: all]
    #[arg(long, num_args = 2.., value_name = "N", help_heading = "Group")]
    pub(super) keep_components: Vec<u16>,

    /// The seed of all random numbers [default: 0]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(..=i64::MAX as u64), help_heading = "Running")]
    pub(super) random_seed: Option<u64>,
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Running")]
pub(super) struct Modes {
    /// Settings from a file, such as OUTPUT_DIR/logs/settings-participant.toml; flags win over it
    #[arg(long, value_name = "FILE.toml")]
    pub(super) config: Option<PathBuf>,
    /// Compute again even what is up to date
    #[arg(long)]
    pub(super) overwrite: bool,
    /// Print what was matched to what, and write nothing
    #[arg(long)]
    pub(super) dry_run: bool,
    /// Only draw the reports again, from the results that are there
    #[arg(long)]
    pub(super) reports_only: bool,
    /// Accepted as in other BIDS Apps; restmap does not run the validator
    #[arg(long, alias = "skip-bids-validation")]
    pub(super) skip_bids_validator: bool,
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Running")]
pub(super) struct Running {
    /// Threads [default: what Slurm or the container grants]
    #[arg(long, visible_aliases = ["n_cpus", "nthreads"], alias = "n-cpus", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub(super) nprocs: Option<u16>,
    /// The most memory to use; a scan that does not fit goes to the work folder [default: what is granted]
    #[arg(long, value_name = "MB", value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) mem_mb: Option<u32>,
    /// A folder for scratch files [default: OUTPUT_DIR]
    #[arg(short, long, value_name = "DIR")]
    pub(super) work_dir: Option<PathBuf>,
    /// Say more
    #[arg(short, long, action = ArgAction::Count)]
    pub(super) verbose: u8,
    /// Print only warnings and errors
    #[arg(short, long, conflicts_with = "verbose")]
    pub(super) quiet: bool,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "The study")]
pub(super) struct Study {
    /// People in MNI space, or rodents in a slab of 8 slices
    #[arg(long, default_value = "human")]
    pub(super) species: Species,
    /// For rodents, a label image whose regions replace the built-in phantom's
    #[arg(long, value_name = "FILE")]
    pub(super) atlas: Option<String>,
    /// Participants, alternately controls and patients
    #[arg(long, default_value_t = 16, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=10_000))]
    pub(super) subjects: u16,
    /// Sessions of each participant
    #[arg(long, default_value_t = 2, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=20))]
    pub(super) sessions: u16,
    /// Runs in each session
    #[arg(long, default_value_t = 1, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=20))]
    pub(super) runs: u16,
    /// Frames in each run [default: 180; 370 for rodents]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(20..=5000))]
    pub(super) frames: Option<u16>,
    /// The time from one frame to the next [default: 2; 1.6 for rodents]
    #[arg(long, value_name = "S")]
    pub(super) repetition_time: Option<f64>,
    /// The size of the scan's voxels [default: 4]
    #[arg(long, value_name = "MM")]
    pub(super) voxel_size: Option<f64>,
    /// Scales the planted group and session effects; 0 plants none
    #[arg(long, default_value_t = 1.0, value_name = "FACTOR")]
    pub(super) effect: f64,
    /// The seed of all random numbers
    #[arg(long, default_value_t = 0, value_name = "N", value_parser = clap::value_parser!(u64).range(..=i64::MAX as u64))]
    pub(super) random_seed: u64,
}

/// The command line, with every flag also in its underscore spelling, as the BIDS Apps convention has it.
pub(super) fn command() -> clap::Command {
    fn add_aliases(command: clap::Command) -> clap::Command {
        let with_alias = |argument: clap::Arg| match argument.get_long().filter(|long| long.contains('-')) {
            Some(long) => {
                let alias = long.replace('-', "_");
                argument.alias(alias)
            }
            None => argument,
        };
        command.mut_args(with_alias).mut_subcommands(add_aliases)
    }
    add_aliases(Cli::command())
}
