//! The results of one anatomy or one run on their way into the preprocessed dataset.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;
use restmap_core::artifact::{Artifact, ArtifactKey, Entity, Role};
use restmap_core::image::{Affine, Mask, Warp};
use restmap_core::journal::Kind;
use restmap_core::tissue::Tissue;
use restmap_core::units::Seconds;
use restmap_draw::slices::Stage;
use restmap_io::bids::name::Entities;
use restmap_io::itk;
use restmap_preproc::segmentation::TissueProbabilities;
use restmap_preproc::{Findings, Picture, Scores};
use serde::Serialize;

use super::artifacts::{self, PREPROC};
use super::specification::Provenance;
use crate::report::exhibit::Exhibit;
use crate::store::atomic::Claim;
use crate::store::batch::{Batch, Origin};
use crate::store::derivative::{FORMAT_VERSION, VERSION};
use crate::store::place::Place;
use crate::store::preprocessed::{Record, SpaceFiles};

pub(super) const NIFTI: &str = "nii.gz";

/// What a record tells the participant level about the files that it lists.
pub(super) struct Contents {
    pub(super) spaces: BTreeMap<String, SpaceFiles>,
    /// None for an anatomy.
    pub(super) repetition_time: Option<Seconds>,
}

/// The fields that follow an artifact's own in its sidecar.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct SidecarEnd<'a> {
    sources: Vec<&'a String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    spatial_reference: Option<&'a str>,
    /// For the preprocessed scan and anatomy only.
    #[serde(flatten)]
    assessment: Option<Assessment<'a>>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Assessment<'a> {
    registration_scores: &'a Scores,
    warnings: Vec<&'a str>,
    notes: Vec<&'a str>,
}

/// Each `put` returns the path that the file will have within the dataset.
pub(super) struct Staging<'a> {
    batch: Batch<'a>,
    place: Place,
    entities: &'a Entities,
    pub(super) findings: Findings,
    /// The figures of the report, with the pictures that have been drawn.
    pub(super) figures: Vec<Exhibit>,
}

impl<'a> Staging<'a> {
    /// `datatype` is `anat` or `func`.
    pub(super) fn new(claim: &'a Claim, entities: &'a Entities, datatype: &str) -> Self {
        Self {
            batch: Batch::new(claim),
            place: Place::of_scan(entities, datatype),
            entities,
            findings: Findings::default(),
            figures: Vec::new(),
        }
    }

    pub(super) fn put(&self, artifact: &Artifact) -> Result<PathBuf> {
        self.put_of_product(artifact, None)
    }

    /// For an artifact that may belong to a version of the scan with MP-PCA.
    pub(super) fn put_of_product(&self, artifact: &Artifact, product: Option<&str>) -> Result<PathBuf> {
        Ok(self.batch.put(&self.place, artifact, product)?.into())
    }

    /// For an image that `fill` writes.
    pub(super) fn put_streamed(
        &self,
        artifact: &Artifact<()>,
        product: Option<&str>,
        fill: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<PathBuf> {
        Ok(self.batch.put_streamed(&self.place, artifact, NIFTI, product, fill)?.into())
    }

    pub(super) fn put_warp(&self, artifact: &Artifact<()>, warp: &Warp) -> Result<PathBuf> {
        self.put_streamed(artifact, None, |output| itk::write_warp(output, warp))
    }

    pub(super) fn put_affines(&self, artifact: &Artifact<()>, maps: &[Affine]) -> Result<PathBuf> {
        let fill = |output: &mut dyn Write| Ok(output.write_all(&itk::affines(maps))?);
        Ok(self.batch.put_streamed(&self.place, artifact, "txt", None, fill)?.into())
    }

    /// The tissue maps and the lesion of one space.
    pub(super) fn put_labels(
        &self,
        space: Option<&str>,
        tissues: Option<&TissueProbabilities>,
        lesion: Option<&Mask>,
    ) -> Result<SpaceFiles> {
        let mut files = SpaceFiles::default();
        if let Some(tissues) = tissues {
            for tissue in Tissue::ALL {
                files.tissues.push(self.put(&artifacts::tissue(space, tissue, tissues.of(tissue)))?);
            }
        }
        if let Some(lesion) = lesion {
            files.lesion = Some(self.put(&artifacts::lesion(space, lesion))?);
        }
        Ok(files)
    }

    pub(super) fn put_figures(&self, label: &str, figures: &[Exhibit]) -> Result<PathBuf> {
        Ok(self.batch.put_log(Record::figures_path(self.entities, label), Role::Figures, &figures)?.into())
    }

    /// Turns the pictures that the methods have made so far into figures, which are far smaller, and logs their
    /// remarks.
    pub(super) fn collect_findings(&mut self) {
        for remark in self.findings.remarks.drain(..) {
            log::debug!("{remark}");
        }
        for picture in self.findings.pictures.drain(..) {
            self.figures.push(figure_of(&picture));
        }
    }

    /// Adds figures and sidecars, replaces what the dataset at `root` had before, and writes the record last.
    pub(super) fn commit(mut self, root: &Path, provenance: Provenance, mut contents: Contents) -> Result<Record> {
        self.collect_findings();
        let figures = self.put_figures(PREPROC, &self.figures)?;
        for files in contents.spaces.values_mut() {
            files.figures = Some(figures.clone());
        }
        let outputs = self.batch.seal(|staged| {
            Ok(Origin {
                fingerprint: Record::fingerprint_of(&provenance.fingerprint, staged.product.as_deref())?,
                provenance: sidecar_end(&staged.artifact.key, &provenance, &self.findings),
            })
        })?;
        let record = Record {
            format_version: FORMAT_VERSION,
            version: VERSION.into(),
            settings: provenance.settings,
            inputs: provenance.checksums,
            repetition_time: contents.repetition_time.map(f64::from),
            spaces: contents.spaces,
            journal: self.findings.journal,
            outputs,
        };
        let obsolete = Record::stored(root, self.entities).unwrap_or_default().files_replaced_by(&record);
        self.batch.commit(&obsolete, &Record::path(self.entities), &record)?;
        Ok(record)
    }
}

fn sidecar_end<'a>(key: &ArtifactKey, provenance: &'a Provenance, findings: &'a Findings) -> SidecarEnd<'a> {
    let spatial_reference = key.get(Entity::Space).map(|space| match provenance.template {
        Some(template) if template.name == space => template.image.uri(),
        _ => "orig",
    });
    let mut assessment = None;
    if key.get(Entity::Description) == Some(PREPROC) {
        assessment = Some(Assessment {
            registration_scores: &findings.scores,
            warnings: findings.journal.texts(Kind::Warning),
            notes: findings.journal.texts(Kind::Note),
        });
    }
    SidecarEnd { sources: provenance.checksums.keys().collect(), spatial_reference, assessment }
}

fn figure_of(picture: &Picture) -> Exhibit {
    let masks: Vec<_> = picture.outlines.iter().map(|outline| (outline.name, &outline.mask)).collect();
    let outlines = Stage::new(&picture.frame, Some(&picture.underlay)).outlines(&masks);
    Exhibit::outlines(&picture.title, &picture.caption, outlines)
}
