//! Every setting of an analysis.

pub(crate) mod builtin;
