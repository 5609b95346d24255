//! Matching a scan with the same subject's anatomy.

use anyhow::Result;
use restmap_core::image::Affine;

use crate::anatomy::Structure;
use crate::registration::linear::{self, Freedom, Start};
use crate::registration::{Registration, by_headers};
use crate::{Brain, Findings, Protocol, Step};

/// The rigid map from the scan's undistorted reference to the anatomy, with its score and its picture.
pub fn fit(scan: &Brain, anatomy: &Structure, protocol: &Protocol, findings: &mut Findings) -> Result<Affine> {
    let to_anatomy = if protocol.does(Step::Coregistration) {
        findings.journal.method("The scan was registered rigidly to the anatomy by mutual information [@mattes2003].");
        linear::register(scan, &anatomy.brain, Freedom::Rigid, Start::for_species(protocol))?.map
    } else {
        by_headers(scan, &anatomy.brain)
    };
    let to_scan = to_anatomy.inverse();
    let registration = Registration {
        name: "scan to anatomy",
        source: scan,
        target: &anatomy.brain,
        target_tissues: anatomy.tissues.as_ref(),
        is_detailed: false,
    };
    registration.judge(|point| to_anatomy.apply(point), |point| to_scan.apply(point), protocol, findings)?;
    Ok(to_anatomy)
}
