//! Group statistics on a matrix of subjects by elements. An element is a location of a map, or an edge of a network.
//!
//! A test is a [`glm::Model`] that is fitted to every element. Its p-values are then corrected for the number of
//! elements: by [`inference`] for a map, and by [`nbs`] for a network. Each correction has a file, and those that
//! permute share [`arrangements`] and [`permutation`].
//!
//! The models come from a [`design::Design`], and their data from [`averaging`]. [`voxelwise`] and [`edgewise`] do one
//! test from there to its maps, tables and methods sentences.

pub mod arrangements;
pub mod averaging;
mod cluster;
pub mod cluster_table;
pub mod descriptive;
pub mod design;
mod diagnostics;
pub mod distribution;
pub mod edges;
pub mod edgewise;
mod fdr;
pub mod forest;
pub mod glm;
pub mod group_ica;
pub mod inference;
pub mod lesion_networks;
mod max_statistic;
pub mod missing;
pub mod motion;
pub mod nbs;
mod null;
#[cfg(test)]
mod null_studies;
mod number;
pub mod permutation;
pub mod pipelines;
mod problem;
pub mod protocol;
pub mod qcfc;
pub mod random_field;
#[cfg(test)]
mod references;
pub mod reliability;
pub mod retest;
pub mod series;
pub mod statistic_map;
mod symmetric;
mod tfce;
pub mod voxelwise;
