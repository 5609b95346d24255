//! Following a running analysis, and stopping it.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// How far one piece of work has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// What is being worked on, such as `runs` or `sub-01_task-rest`. Several can be under way at once.
    pub task: &'a str,
    /// What is being done to it, such as `reading`. For people to read: the words can change between releases.
    pub stage: &'a str,
    /// From 0 to 1, roughly in proportion to the time.
    pub share: f64,
    /// True in the last report of a task, whether it succeeded or not.
    pub has_ended: bool,
}

/// The error of an analysis that [`Monitor::cancel`] stopped.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cancelled;

impl fmt::Display for Cancelled {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("the analysis was cancelled")
    }
}

impl std::error::Error for Cancelled {}

type Callback = dyn Fn(&Progress) + Send + Sync;

/// The link to a running analysis: it hears of its progress, and can cancel it. Copies are the same link.
#[derive(Clone, Default)]
pub struct Monitor {
    callback: Option<Arc<Callback>>,
    is_cancelled: Arc<AtomicBool>,
}

impl Monitor {
    /// A monitor that ignores the progress.
    pub fn new() -> Self {
        Self::default()
    }

    /// Has `callback` called as the work goes on. It is called from the working threads, and should return soon.
    #[must_use]
    pub fn on_progress(self, callback: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        Self { callback: Some(Arc::new(callback)), ..self }
    }

    /// Stops the analysis at its next stage. What is complete stays, nothing is left half written or marked as failed,
    /// and the same study goes on from there when it is run again with a new monitor.
    pub fn cancel(&self) {
        self.is_cancelled.store(true, Ordering::Relaxed);
    }

    /// Whether [`cancel`](Self::cancel) has been called.
    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Ordering::Relaxed)
    }

    /// An error once the analysis has been cancelled.
    pub(crate) fn check(&self) -> anyhow::Result<()> {
        if self.is_cancelled() { Err(Cancelled.into()) } else { Ok(()) }
    }

    /// Begins a task, which ends when its meter is dropped.
    pub(crate) fn meter(&self, task: &str) -> Meter {
        Meter { monitor: self.clone(), task: task.into() }
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Monitor").field("is_cancelled", &self.is_cancelled()).finish_non_exhaustive()
    }
}

/// Reports the progress of one task.
pub(crate) struct Meter {
    monitor: Monitor,
    task: String,
}

impl Meter {
    /// Says how far the task is; an error once the analysis has been cancelled.
    pub(crate) fn report(&self, stage: &str, share: f64) -> anyhow::Result<()> {
        self.send(stage, share, false);
        self.monitor.check()
    }

    /// An error once the analysis has been cancelled.
    pub(crate) fn check(&self) -> anyhow::Result<()> {
        self.monitor.check()
    }

    /// The same as [`report`](Self::report), for a task of `total` like steps.
    pub(crate) fn report_steps(&self, stage: &str, done: usize, total: usize) -> anyhow::Result<()> {
        self.report(stage, done as f64 / total.max(1) as f64)
    }

    fn send(&self, stage: &str, share: f64, has_ended: bool) {
        if let Some(callback) = &self.monitor.callback {
            callback(&Progress { task: &self.task, stage, share: share.clamp(0.0, 1.0), has_ended });
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.send("", 1.0, true);
    }
}
