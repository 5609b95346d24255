//! The masks that a pipeline used, and the image that reports show them on.

use restmap_core::artifact::{Artifact, Data, Entity, Role, Scope};
use restmap_core::domain::Domain;
use restmap_core::tissue::{MaskRule, Tissue, TissueMask, union_label};
use serde::Serialize;

use super::DenoisedScan;
use super::survey::GREY_PROBABILITY;

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct MaskDetails {
    /// As BIDS has it: `Brain` or `ROI`.
    r#type: &'static str,
}

/// The rule that the recipe gave, and the one that gave enough voxels.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct RuleDetails {
    asked: MaskRule,
    used: MaskRule,
}

pub(super) fn artifacts(scan: &DenoisedScan) -> Vec<Artifact> {
    let domain = scan.domain();
    let mean_image = Artifact::new("boldref", "The scan's mean over time", Data::Image(scan.run.mean_image.clone()))
        .entity(Entity::Description, "mean")
        .role(Role::MeanImage)
        .scope(Scope::Run);
    let brain = Artifact::new("mask", "The voxels that were analysed", Data::Mask(domain.clone()))
        .entity(Entity::Description, "brain")
        .role(Role::Mask { label: "brain".into() })
        .details(&MaskDetails { r#type: "Brain" })
        .scope(Scope::Run);
    let mut artifacts = vec![mean_image, brain];

    if let Some(grey) = scan.survey.grey_matter() {
        let description = format!("Grey matter: probability at least {GREY_PROBABILITY}");
        artifacts.push(labelled_mask("GM", description, domain.subset(&grey)).scope(Scope::Run));
    }
    let masks = &scan.regressors.masks;
    for (number, mask) in masks.iter().enumerate() {
        let earlier_alike = masks[..number].iter().filter(|earlier| earlier.tissues == mask.tissues).count();
        artifacts.push(regressors_mask(scan, mask, earlier_alike));
    }
    artifacts
}

fn labelled_mask(label: &str, description: String, locations: Domain) -> Artifact {
    Artifact::new("mask", description, Data::Mask(locations))
        .entity(Entity::Label, label)
        .role(Role::Mask { label: label.into() })
        .details(&MaskDetails { r#type: "ROI" })
}

/// `earlier_alike` counts the recipe's earlier masks of the same tissues. A second one of WM is called `WM2`.
fn regressors_mask(scan: &DenoisedScan, mask: &TissueMask, earlier_alike: usize) -> Artifact {
    let mut label = union_label(&mask.tissues);
    if earlier_alike > 0 {
        label += &(earlier_alike + 1).to_string();
    }
    // The usual masks are the same for every pipeline. The name of GM's is taken by the mask above.
    let is_usual =
        mask.asked == scan.run.species.usual_mask_rule() && earlier_alike == 0 && mask.tissues != [Tissue::Gm];
    let description = format!("The source of nuisance regressors: {}", mask.used);
    labelled_mask(&label, description, scan.domain().subset(&mask.columns))
        .details(&RuleDetails { asked: mask.asked, used: mask.used })
        .scope(if is_usual { Scope::Run } else { Scope::Pipeline })
}
