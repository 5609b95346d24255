//! Telling how far one anatomy or one run has come, and noticing that it was cancelled.

use std::sync::atomic::{AtomicU8, Ordering};

use anyhow::Result;
use restmap_io::bids::name::Entities;

use crate::monitor::{Meter, Monitor};

pub(super) struct Progress<'a> {
    entities: &'a Entities,
    monitor: &'a Monitor,
    meter: Meter,
    /// The highest so far, since some stages come once for each space.
    percent: AtomicU8,
}

impl<'a> Progress<'a> {
    pub(super) fn new(entities: &'a Entities, monitor: &'a Monitor) -> Self {
        Self { entities, monitor, meter: monitor.meter(&entities.to_string()), percent: AtomicU8::new(0) }
    }

    /// Begins a stage, before which roughly `percent` of the time has passed. An error if the work was cancelled.
    pub(super) fn begin(&self, stage: &str, percent: u8) -> Result<()> {
        log::debug!("{}: {stage}", self.entities);
        let percent = percent.max(self.percent.fetch_max(percent, Ordering::Relaxed));
        self.meter.report(stage, f64::from(percent) / 100.0)
    }

    /// An error if the work was cancelled, for use within a long stage.
    pub(super) fn go_on(&self) -> Result<()> {
        self.monitor.check()
    }
}
