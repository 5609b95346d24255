//! Which files come from the same time in the scanner.
//!
//! One acquisition can be there in several versions: as echoes, as reconstructions, or resampled in several ways. They
//! share their motion and their noise, so two of them are never a test and a retest.

use std::collections::BTreeSet;

use super::name::Entities;

/// The entities by which BIDS tells acquisitions apart. A mask, a table or a recording belongs to the scans that agree
/// with it on these.
pub const ACQUISITION: [&str; 7] = ["sub", "ses", "task", "acq", "ce", "dir", "run"];
/// The entities that tell apart the versions of one acquisition in one space.
pub(super) const VARIANTS: [&str; 5] = ["rec", "echo", "part", "res", "cohort"];
/// The entities that say how a scan was resampled.
pub const RESAMPLING: [&str; 4] = ["space", "cohort", "res", "den"];

/// What all versions of one acquisition have in common.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AcquisitionId(Entities);

impl AcquisitionId {
    /// An entity that BIDS does not know is taken to tell acquisitions apart.
    pub fn of(scan: &Entities) -> Self {
        Self(scan.without(&VARIANTS).without(&RESAMPLING))
    }
}

/// The places of the scans that are the first version of their acquisition in this list.
pub fn first_versions<'a>(scans: impl IntoIterator<Item = &'a Entities>) -> Vec<usize> {
    let mut seen = BTreeSet::new();
    let mut places = Vec::new();
    for (place, scan) in scans.into_iter().enumerate() {
        if seen.insert(AcquisitionId::of(scan)) {
            places.push(place);
        }
    }
    places
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn echoes_reconstructions_and_grids_are_versions_and_runs_are_not() {
        let scans = [
            "sub-1_run-1_echo-1",
            "sub-1_run-1_echo-2",
            "sub-1_rec-nordic_run-1_space-T1w_res-2",
            "sub-1_run-2_echo-2",
            "sub-1_dir-AP_run-1",
            "sub-2_run-1_echo-2",
        ];
        let scans = scans.map(|name| Entities::from(name.to_owned()));
        assert_eq!(first_versions(&scans), [0, 3, 4, 5]);
    }
}
