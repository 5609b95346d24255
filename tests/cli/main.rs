//! The binary, run as a user runs it.

mod aroma;
mod experiments;
mod group;
mod inputs;
mod participant;
mod phantom;
mod raw;
mod reference;
mod reruns;
mod shipping;
mod support;
mod targets;
mod values;
