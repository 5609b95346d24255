//! The binary, run as a user runs it.

mod experiments;
mod group;
mod inputs;
mod participant;
mod reference;
mod reruns;
mod shipping;
mod support;
mod targets;
