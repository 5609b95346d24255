//! The numbers that restmap exists for.

pub(crate) mod amplitude;
pub(crate) mod connectivity;
pub(crate) mod labelling;
pub(crate) mod quality;
pub(crate) mod targets;
