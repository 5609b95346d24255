//! The coordinate system of a domain.

use std::fmt;

use serde::Serialize;

use crate::units::Millimetres;

/// The starts of the BIDS labels in which adult MNI coordinates hold.
const MNI_PREFIXES: [&str; 5] = ["MNI152", "MNI305", "MNIColin27", "IXI549", "ICBM452"];

/// The labels of spaces that belong to one subject: those of BIDS, and those that fMRIPrep has used.
const INDIVIDUAL_LABELS: [&str; 10] =
    ["T1w", "T2w", "anat", "boldref", "func", "run", "individual", "native", "orig", "scanner"];

/// Where coordinates mean something, and how large their unit is.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Space {
    /// The value of the BIDS entity `space`; none for a scan as it was acquired.
    label: Option<String>,
    /// The header's millimetres in one true millimetre.
    scale: f64,
}

impl Space {
    /// The space of this label, in true millimetres.
    pub fn new(label: Option<&str>) -> Self {
        Self { label: label.map(String::from), scale: 1.0 }
    }

    /// The same space for headers that overstate lengths by this factor.
    pub fn scaled(self, scale: f64) -> Self {
        Self { scale, ..self }
    }

    pub fn label(&self) -> Option<&str> {
        self.label.as_deref()
    }

    pub fn scale(&self) -> f64 {
        self.scale
    }

    /// A true length as the headers count it.
    pub fn header_mm(&self, length: Millimetres) -> f64 {
        length.0 * self.scale
    }

    /// Whether adult MNI coordinates hold.
    pub fn is_mni(&self) -> bool {
        self.label().is_some_and(|label| label == "MNI" || MNI_PREFIXES.iter().any(|start| label.starts_with(start)))
    }

    /// Whether it belongs to one subject, so that locations do not correspond between subjects.
    pub fn is_individual(&self) -> bool {
        self.label().is_none_or(|label| INDIVIDUAL_LABELS.contains(&label))
    }

    /// Whether it is that of one of the subject's anatomical images.
    pub fn is_anatomical(&self) -> bool {
        matches!(self.label(), Some("T1w" | "T2w" | "anat"))
    }

    /// Whether it is known to be the same on both sides of x = 0.
    pub fn is_symmetric(&self) -> bool {
        self.label().is_some_and(|label| label.ends_with("Sym"))
    }

    /// Whether a scan in it still has the slices in which it was acquired.
    pub fn has_acquired_slices(&self) -> bool {
        self.label().is_none_or(|label| label == "boldref")
    }
}

impl Default for Space {
    fn default() -> Self {
        Self::new(None)
    }
}

impl fmt::Display for Space {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.label().unwrap_or("the scan's own space"))
    }
}
