//! The coordinate system of a domain.

use std::fmt;

use serde::Serialize;

use crate::units::Millimetres;

/// The starts of the BIDS labels in which adult MNI coordinates hold.
const MNI_PREFIXES: [&str; 5] = ["MNI152", "MNI305", "MNIColin27", "IXI549", "ICBM452"];

/// The labels of spaces that belong to one subject: those of BIDS, and those that fMRIPrep has used.
const INDIVIDUAL_LABELS: [&str; 11] =
    ["T1w", "T2w", "anat", "fsnative", "boldref", "func", "run", "individual", "native", "orig", "scanner"];

/// Where coordinates mean something, and how large their unit is.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Space {
    /// The value of the BIDS entity `space`; none for a scan as it was acquired.
    label: Option<String>,
    /// The value of the entity `cohort`, for a template that has one brain for each age.
    #[serde(skip_serializing_if = "Option::is_none")]
    cohort: Option<String>,
    /// The header's millimetres in one true millimetre.
    scale: f64,
}

/// How far coordinates of one space hold in another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Agreement {
    Same,
    /// Two of the adult MNI templates, which differ by a few millimetres.
    Close,
    /// The names do not settle it: one space has none, or two templates have different ones, which may be one brain's.
    Unknown,
    /// They cannot hold.
    Different,
}

impl Space {
    /// The space of this label, in true millimetres.
    pub fn new(label: Option<&str>) -> Self {
        Self { label: label.map(String::from), cohort: None, scale: 1.0 }
    }

    pub fn in_cohort(self, cohort: Option<&str>) -> Self {
        // It is a number, which may be written with leading zeros.
        let plain = |cohort: &str| cohort.parse::<u32>().map_or_else(|_| cohort.into(), |number| number.to_string());
        Self { cohort: cohort.map(plain), ..self }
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

    /// Two individual spaces are taken to be one subject's.
    pub fn agreement(&self, other: &Self) -> Agreement {
        let (Some(label), Some(other_label)) = (self.label(), other.label()) else { return Agreement::Unknown };
        if label.eq_ignore_ascii_case(other_label) {
            return match (&self.cohort, &other.cohort) {
                (own, others) if own == others => Agreement::Same,
                (Some(_), Some(_)) => Agreement::Different,
                _ => Agreement::Unknown,
            };
        }
        // An adult template has no cohorts, and one of children has.
        let is_adult_and_child = |a: &Self, b: &Self| a.is_mni() && b.cohort.is_some();
        if self.is_mni() && other.is_mni() {
            Agreement::Close
        } else if self.is_individual() != other.is_individual()
            || is_adult_and_child(self, other)
            || is_adult_and_child(other, self)
        {
            Agreement::Different
        } else {
            Agreement::Unknown
        }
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
        formatter.write_str(self.label().unwrap_or("the scan's own space"))?;
        match &self.cohort {
            Some(cohort) => write!(formatter, " (cohort {cohort})"),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agreement_goes_by_template_and_cohort() {
        let space = |label, cohort| Space::new(Some(label)).in_cohort(cohort);
        let adult = space("MNI152NLin6Asym", None);
        let child = space("MNIPediatricAsym", Some("2"));
        for (first, second, expected) in [
            (&adult, adult.clone(), Agreement::Same),
            (&adult, space("MNI152NLin2009cAsym", None), Agreement::Close),
            (&adult, space("T1w", None), Agreement::Different),
            (&adult, child.clone(), Agreement::Different),
            (&adult, space("Talairach", None), Agreement::Unknown),
            (&adult, Space::default(), Agreement::Unknown),
            (&child, space("MNIPediatricAsym", Some("02")), Agreement::Same),
            (&child, space("MNIPediatricAsym", Some("5")), Agreement::Different),
            (&child, space("MNIPediatricAsym", None), Agreement::Unknown),
        ] {
            assert_eq!([first.agreement(&second), second.agreement(first)], [expected; 2], "{first} and {second}");
        }
    }
}
