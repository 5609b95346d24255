//! The binary, run as a user runs it.

mod group;
mod participant;
mod reference;
mod support;
mod targets;
