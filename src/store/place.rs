//! From an artifact's key to its path.

use restmap_core::artifact::{ArtifactKey, Scope};
use restmap_io::bids::name::Entities;

/// Where the artifacts of one run, anatomy or analysis lie, and what their names have in common.
#[derive(Clone)]
pub(crate) struct Place {
    /// Relative to the dataset; empty for its top.
    folder: String,
    /// The entities that every name begins with.
    stem: Entities,
    /// The label that a pipeline's own artifacts end with, as `desc`.
    pipeline: Option<String>,
}

impl Place {
    /// In a subject's folder for a BIDS datatype, `func` or `anat`.
    pub(crate) fn of_scan(scan: &Entities, datatype: &str) -> Self {
        Self::in_folder(&format!("{}/{datatype}", scan.folder()), scan)
    }

    pub(crate) fn in_folder(folder: &str, stem: &Entities) -> Self {
        Self { folder: folder.into(), stem: stem.clone(), pipeline: None }
    }

    pub(crate) fn for_pipeline(self, label: &str) -> Self {
        Self { pipeline: Some(label.into()), ..self }
    }

    /// The name of the decomposition `id` of this run. Label files count for it if their names begin like this.
    pub(crate) fn decomposition(&self, id: &str) -> String {
        self.stem.with("ica", id).to_string()
    }

    /// The name of that decomposition's folder.
    pub(crate) fn decomposition_folder(&self, id: &str) -> String {
        format!("{}_melodic.ica", self.decomposition(id))
    }

    /// The path of an artifact, relative to the dataset. `extension` is without its dot, and may be empty.
    pub(crate) fn path(&self, key: &ArtifactKey, extension: &str) -> String {
        let mut path = match &key.scope {
            Scope::Decomposition { id } => format!("{}/{}", self.decomposition_folder(id), key.suffix),
            Scope::Pipeline | Scope::Run => self.bids_name(key),
        };
        if !self.folder.is_empty() {
            path = format!("{}/{path}", self.folder);
        }
        if !extension.is_empty() {
            path = format!("{path}.{extension}");
        }
        path
    }

    fn bids_name(&self, key: &ArtifactKey) -> String {
        let mut entities = self.stem.clone();
        for (entity, value) in &key.entities {
            entities = entities.with(entity.key(), value);
        }
        if let (Scope::Pipeline, Some(label)) = (&key.scope, &self.pipeline) {
            entities = entities.with("desc", label);
        }
        match entities.to_string() {
            start if start.is_empty() => key.suffix.into(),
            start => format!("{start}_{}", key.suffix),
        }
    }
}

#[cfg(test)]
mod tests {
    use restmap_core::artifact::{Artifact, Entity};

    use super::*;

    #[test]
    fn only_a_pipelines_own_artifacts_carry_its_label() {
        let place = Place::of_scan(&Entities::from("sub-1_ses-a_task-rest".to_owned()), "func").for_pipeline("gsr");
        let artifact = || Artifact::new("mask", "", ()).entity(Entity::Label, "WM");
        let start = "sub-1/ses-a/func/sub-1_ses-a_task-rest";
        assert_eq!(place.path(&artifact().key, "nii.gz"), format!("{start}_label-WM_desc-gsr_mask.nii.gz"));
        assert_eq!(place.path(&artifact().scope(Scope::Run).key, "nii.gz"), format!("{start}_label-WM_mask.nii.gz"));

        let mixing = Artifact::new("melodic_mix", "", ()).scope(Scope::Decomposition { id: "0a".into() });
        assert_eq!(place.path(&mixing.key, ""), format!("{start}_ica-0a_melodic.ica/melodic_mix"));
    }
}
