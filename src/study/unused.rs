//! The flags that have no effect on a call. They get a warning and no error, since scripts pass the same flags to both
//! levels.

use std::collections::BTreeMap;

use clap::{Args, Command};
use restmap_core::journal::enumerate;
use restmap_signal::inputs::Need;
use restmap_signal::measures::{self, TargetKind, control};
use restmap_signal::recipe::AmplitudeMeasure;
use restmap_signal::steps::remove_components::ICA;

use super::Study;
use super::options::Options;
use super::statistics::Statistics;
use crate::run::participant;

/// The heading in `--help` of the flags that only the group level uses.
const OF_GROUP: &str = "Group";
/// The headings of those that only the participant level uses, and those of its flags that stand elsewhere.
const OF_PARTICIPANTS: [&str; 3] = ["Overrides of the recipe", "ICA cleaning", "Raw data"];
const MORE_OF_PARTICIPANTS: [&str; 4] = ["seed", "rois", "phase_control", "save_denoised"];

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
}

impl Study {
    pub(super) fn warn_of_unused_by_participants(&self, settings: &participant::Settings) {
        let mut unused = Unused::default();
        unused.add(&keys_under(&[OF_GROUP]), "at the participant level");

        let request = &settings.request;
        let with_measures = "with these --measures";
        let uses_seeds = request.uses(TargetKind::Seeds);
        let uses_atlases = request.uses(TargetKind::Atlases);
        unused.unless(uses_seeds, "seed", with_measures);
        unused.unless(uses_atlases, "atlas", with_measures);
        unused.unless(uses_seeds || uses_atlases, "rois", with_measures);
        unused.unless(request.wants(control::NAME), "phase_control", with_measures);
        unused.unless(request.wants(AmplitudeMeasure::Alff.key()), "bias_correction", with_measures);
        for about in measures::ALL.iter().map(|measure| measure.about()) {
            let is_wanted = about.names.iter().any(|name| request.wants(name));
            for flag in about.keys.iter().filter_map(|key| key.flag()) {
                unused.unless(is_wanted, &flag.replace('-', "_"), with_measures);
            }
        }

        let recipes = || settings.pipelines.iter().map(|pipeline| &pipeline.recipe);
        let is_needed = |need: Need| recipes().any(|recipe| recipe.needs().contains(&need));
        let with_pipelines = "with this --pipeline";
        unused.unless(is_needed(Need::Classifier), "ica_model", with_pipelines);
        unused.unless(is_needed(Need::ComponentLabels), "ica_labels", with_pipelines);
        unused.unless(is_needed(Need::AromaMasks), "aroma_masks", with_pipelines);
        unused.unless(recipes().any(|recipe| recipe.get(&ICA).is_some()), "ica_threshold", with_pipelines);
        self.warn(unused);
    }

    pub(super) fn warn_of_unused_by_group(&self) {
        let mut unused = Unused::default();
        let reason = "at the group level, which takes the participant level's results as they are";
        unused.add(&keys_under(&OF_PARTICIPANTS), reason);
        unused.add(&MORE_OF_PARTICIPANTS, reason);
        unused.unless(!self.options.pipeline.is_empty(), "bands", "at the group level without --pipeline");
        unused.unless(self.options.group_ica.is_some(), "keep_components", "without --group-ica");
        self.warn(unused);
    }

    /// A settings file is meant to serve both levels, so what came from one is passed over.
    fn warn(&self, unused: Unused) {
        let given = self.given().unwrap_or_default();
        for (reason, mut keys) in unused.0 {
            keys.retain(|key| given.contains_key(key) && !self.keys_from_file.contains(key));
            let flags = enumerate(keys.iter().map(|key| format!("--{}", key.replace('_', "-"))));
            match keys.len() {
                0 => {}
                1 => log::warn!("{flags} has no effect {reason}"),
                _ => log::warn!("{flags} have no effect {reason}"),
            }
        }
    }
}
