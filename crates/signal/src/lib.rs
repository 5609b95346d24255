//! From a scan in memory to its measures. Everything here takes values and returns values: no paths, no printing.
//!
//! A scan goes through these in order:
//!
//! | module | job |
//! | --- | --- |
//! | [`screening`] | checks that the scan is what the methods assume |
//! | [`recipe`] | a pipeline as data: what the following do |
//! | [`steps`] | change the scan itself; one file each |
//! | [`regressors`] | the nuisance regressors; one file for each kind |
//! | [`pipeline`] | one recipe's denoising of one scan, and its quality figures |
//! | [`measures`] | what is computed from the denoised scan; one file each |
//!
//! [`method`] holds what steps and measures declare and return, [`inputs`] what they are handed, and [`denoise`] the
//! numerics that several of them use.

pub mod denoise;
pub mod inputs;
pub mod measures;
pub mod method;
pub mod pipeline;
pub mod recipe;
pub mod regressors;
pub mod screening;
pub mod steps;
#[cfg(test)]
mod testing;
