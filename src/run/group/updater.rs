//! Bringing the results of one call up to date, one after the other.

use super::log_journal;
use anyhow::Result;
use restmap_core::journal::Journal;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::monitor::{Meter, Monitor};
use crate::store::group::{Draft, GroupStore, Stored, Wanted};

/// Asks the store for results, gathers their journals, reports the progress and heeds a cancellation.
pub(super) struct Updater<'a> {
    store: &'a mut GroupStore,
    pub(super) monitor: &'a Monitor,
    meter: Meter,
    /// The tests take nearly all of the time, so they are the measure of progress.
    test_count: usize,
    tests_begun: usize,
    results: usize,
    current_results: usize,
    pub(super) journal: Journal,
}

impl<'a> Updater<'a> {
    pub(super) fn new(store: &'a mut GroupStore, monitor: &'a Monitor, test_count: usize) -> Self {
        Self {
            store,
            monitor,
            meter: monitor.meter("tests"),
            test_count,
            tests_begun: 0,
            results: 0,
            current_results: 0,
            journal: Journal::default(),
        }
    }

    pub(super) fn begin_test(&mut self, stage: &str) -> Result<()> {
        self.meter.report_steps(stage, self.tests_begun, self.test_count)?;
        self.tests_begun += 1;
        Ok(())
    }

    /// The stored result if it is current; otherwise that of `compute`, which may use nothing that is not in the
    /// fingerprint.
    pub(super) fn obtain<S: Serialize + DeserializeOwned>(
        &mut self,
        wanted: &Wanted,
        compute: impl FnOnce(&mut Draft) -> Result<S>,
    ) -> Result<Stored<S>> {
        self.monitor.check()?;
        let stored = self.store.obtain(wanted, compute)?;
        self.journal.append(&stored.journal);
        self.results += 1;
        self.current_results += usize::from(stored.was_current);
        Ok(stored)
    }

    /// Deals with the files of earlier calls, and logs the journal of all results and adds it to the call's.
    pub(super) fn finish(mut self, of_call: &mut Journal) -> Result<()> {
        if self.current_results > 0 {
            log::info!("{} of {} results are up to date, and were kept", self.current_results, self.results);
        }
        self.store.settle_earlier(&mut self.journal)?;
        log_journal(&self.journal);
        of_call.append(&self.journal);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::fingerprint::Fingerprint;
    use crate::store::group::{Layout, Stem};

    #[test]
    fn a_cancelled_call_keeps_what_is_complete_and_the_next_goes_on_from_there() {
        let output = tempfile::tempdir().unwrap();
        let mut store = GroupStore::open(output.path(), Layout::GROUP, false).unwrap();
        let stem = Stem::default();
        let wanted = |kind| Wanted { stem: &stem, kind, fingerprint: Fingerprint::new(&(), &()).unwrap() };

        let monitor = Monitor::new();
        let mut updater = Updater::new(&mut store, &monitor, 2);
        updater.obtain(&wanted("first"), |_| Ok(1)).unwrap();
        monitor.cancel();
        assert!(updater.begin_test("second").is_err());
        assert!(updater.obtain(&wanted("second"), |_| Ok(2)).is_err());
        drop(store);

        let mut store = GroupStore::open(output.path(), Layout::GROUP, false).unwrap();
        let monitor = Monitor::new();
        let mut updater = Updater::new(&mut store, &monitor, 2);
        assert_eq!(updater.obtain(&wanted("first"), |_| Ok(10)).unwrap().summary, 1);
        assert_eq!(updater.obtain(&wanted("second"), |_| Ok(20)).unwrap().summary, 20);
    }
}
