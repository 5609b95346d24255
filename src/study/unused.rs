//! The flags that have no effect on a call. They get a warning and no error, since scripts pass the same flags to both
//! levels.
//!
//! What the settings alone decide is here. Where it takes the data to tell, a level is handed the [`GivenFlags`].

use std::collections::BTreeMap;

use clap::{Args, Command};
use restmap_core::species::Species;
use restmap_signal::inputs::Need;
use restmap_signal::measures::{self, Denoising, Request, TargetKind, control};
use restmap_signal::recipe::AmplitudeMeasure;

use super::Study;
use super::options::Options;
use super::statistics::Statistics;
use crate::run::flags::GivenFlags;
use crate::run::group::{self, MATRICES, MEAN_FD, Tested};
use crate::run::{participant, preproc};

/// The heading in `--help` of the flags that only the group level uses.
const OF_GROUP: &str = "Group";
/// The headings of those that only the participant level uses, and those of its flags that stand elsewhere.
const OF_PARTICIPANTS: [&str; 3] = ["Overrides of the recipe", "ICA cleaning", "Raw data"];
const MORE_OF_PARTICIPANTS: [&str; 5] = ["seed", "rois", "phase_control", "save_denoised", "species"];

/// The measures whose maps are never smoothed, and those that draw no random numbers. A new measure is taken to do
/// both, so that it draws no false warning.
const UNSMOOTHED: [&str; 5] = ["matrix", "reho", "vmhc", "lag", "denoised"];
const DETERMINED: [&str; 9] = ["alff", "falff", "hfalff", "seed", "matrix", "reho", "vmhc", "lag", "denoised"];

const WITH_MEASURES: &str = "with these --measures";

/// The keys of the settings under some headings.
fn keys_under(headings: &[&str]) -> Vec<String> {
    let command = Statistics::augment_args(Options::augment_args(Command::new("")));
    let is_under = |argument: &&clap::Arg| argument.get_help_heading().is_some_and(|own| headings.contains(&own));
    command.get_arguments().filter(is_under).map(|argument| argument.get_id().to_string()).collect()
}

/// For each reason, the keys that it leaves without effect.
#[derive(Default)]
struct Unused(BTreeMap<String, Vec<String>>);

impl Unused {
    fn add(&mut self, keys: &[impl ToString], reason: &str) {
        self.0.entry(reason.into()).or_default().extend(keys.iter().map(ToString::to_string));
    }

    fn unless(&mut self, has_effect: bool, key: &str, reason: &str) {
        if !has_effect {
            self.add(&[key], reason);
        }
    }

    fn warn(&self, given: &GivenFlags) {
        for (reason, keys) in &self.0 {
            given.have_no_effect(keys, reason);
        }
    }

    fn add_of_measures(&mut self, request: &Request) {
        let uses_seeds = request.uses(TargetKind::Seeds);
        let uses_atlases = request.uses(TargetKind::Atlases);
        self.unless(uses_seeds, "seed", WITH_MEASURES);
        self.unless(uses_atlases, "atlas", WITH_MEASURES);
        self.unless(uses_seeds || uses_atlases, "rois", WITH_MEASURES);
        self.unless(request.wants(control::NAME) || request.control_repetitions == 0, "phase_control", WITH_MEASURES);
        self.unless(request.wants(AmplitudeMeasure::Alff.key()), "bias_correction", WITH_MEASURES);
        self.unless(wants_other_than(request, &UNSMOOTHED), "smooth_fwhm", WITH_MEASURES);
        let censors = measures::ALL.iter().any(|measure| {
            measure.denoising() == Denoising::Connectivity
                && measure.about().names.iter().any(|name| request.wants(name))
        });
        self.unless(censors, "fd_threshold", "on the amplitude measures, which take all frames");
        for about in measures::ALL.iter().map(|measure| measure.about()) {
            let is_wanted = about.names.iter().any(|name| request.wants(name));
            for flag in about.keys.iter().filter_map(|key| key.flag()) {
                self.unless(is_wanted, &flag.replace('-', "_"), WITH_MEASURES);
            }
        }
    }

    fn add_of_participants(&mut self, settings: &participant::Settings) {
        self.add_of_measures(&settings.request);

        let is_needed = |need: Need| settings.pipelines.iter().any(|pipeline| pipeline.recipe.needs().contains(&need));
        let with_pipelines = "with this --pipeline";
        self.unless(is_needed(Need::Classifier), "ica_model", with_pipelines);
        self.unless(is_needed(Need::Classifier), "ica_threshold", with_pipelines);
        self.unless(is_needed(Need::ComponentLabels), "ica_labels", with_pipelines);
        self.unless(is_needed(Need::AromaMasks), "aroma_masks", with_pipelines);
        if is_needed(Need::Classifier) {
            self.unless(settings.ica.model.is_some(), "ica_threshold", "without --ica-model");
        }
        let is_random = is_needed(Need::RandomSeed) || wants_other_than(&settings.request, &DETERMINED);
        self.unless(is_random, "random_seed", "where nothing is drawn at random");

        let times_slices = !settings.preprocessing.skipped.contains(&preproc::Step::SliceTiming);
        self.unless(times_slices, "slice_order", "with --skip-steps slice-timing");
        self.unless(settings.species() != Species::Human, "realign", "for people, whose frames are realigned anyway");
    }

    fn add_of_group(&mut self, settings: &group::Settings) {
        self.unless(settings.group_ica.is_some(), "keep_components", "without --group-ica");
        let design = &settings.design;
        self.unless(
            design.reads_a_table(settings.cohort.pattern.is_some()),
            "participants",
            "where no group or covariate comes from it",
        );
        self.unless(!design.categorical.iter().any(|name| name == MEAN_FD), "categorical", "on mean_fd");
        self.unless(
            design.reads_a_table(settings.cohort.pattern.is_some()),
            "missing_values",
            "where no table is read",
        );
    }

    /// Takes back what was said of some keys.
    fn except(&mut self, used: &[&str]) {
        for keys in self.0.values_mut() {
            keys.retain(|key| !used.contains(&key.as_str()));
        }
    }
}

fn wants_other_than(request: &Request, names: &[&str]) -> bool {
    request.measures.iter().any(|name| !names.contains(&name.as_str()))
}

impl Study {
    /// A settings file is meant to serve both levels, so what came from one is passed over.
    pub(crate) fn given_flags(&self) -> GivenFlags {
        let settings = self.given().unwrap_or_default().into_iter().map(|(key, _)| key);
        let mut given = self.limits.given_flags();
        given.0.extend(settings.filter(|key| !self.keys_from_file.contains(key)));
        if self.overwrite {
            given.0.push("overwrite".into());
        }
        given
    }

    pub(super) fn warn_of_unused_by_participants(&self, settings: &participant::Settings) {
        let mut unused = Unused::default();
        if self.only_draws() {
            unused.add(&settings.given.0, "with --reports-only");
            unused.except(&["participant_label"]);
        } else {
            unused.add(&keys_under(&[OF_GROUP]), "at the participant level");
            unused.add_of_participants(settings);
        }
        unused.warn(&settings.given);
    }

    pub(super) fn warn_of_unused_by_group(&self, settings: &group::Settings) {
        let mut unused = Unused::default();
        if self.only_draws() {
            unused.add(&settings.given.0, "with --reports-only");
        } else {
            let reason = "at the group level, which takes the participant level's results as they are";
            unused.add(&keys_under(&OF_PARTICIPANTS), reason);
            unused.add(&MORE_OF_PARTICIPANTS, reason);
            unused.add(&GivenFlags::OF_MEMORY, "at the group level, which holds all in memory");
            unused.unless(!self.options.pipeline.is_empty(), "bands", "at the group level without --pipeline");
            unused.add_of_group(settings);
        }
        unused.warn(&settings.given);
    }

    /// For `restmap slurm`, whose jobs take their settings from a file and so say nothing.
    pub(crate) fn warn_of_unused_by_jobs(&self, participant: &participant::Settings, group: Option<&group::Settings>) {
        let mut unused = Unused::default();
        unused.add_of_participants(participant);
        if let Some(group) = group {
            unused.except(&["atlas", "random_seed"]);
            unused.add_of_group(group);
            // The output folder may hold more than these jobs make, so only what the flags rule out is certain.
            let lists = [&group.measures, &group.maps];
            let has_components = group.group_ica.is_some();
            group.warn_of_unused_by(Tested {
                maps: lists.iter().all(|list| list.is_empty() || list.iter().any(|name| name != MATRICES)),
                matrices: has_components || lists[0].is_empty() || lists[0].iter().any(|name| name == MATRICES),
            });
        } else {
            unused.add(&keys_under(&[OF_GROUP]), "with --no-group");
        }
        unused.warn(&participant.given);
    }

    fn only_draws(&self) -> bool {
        self.reports_only && !self.dry_run
    }
}
