//! The contrast of an image.

/// What an image is weighted by, which decides the order of the tissues' intensities.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Contrast {
    T1,
    T2,
    Epi,
}
