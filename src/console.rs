//! Standard error: progress bars on a terminal, plain lines in a log.

use std::collections::HashMap;
use std::io::Write;
use std::sync::{LazyLock, Mutex, PoisonError};

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::Monitor;

const BAR_STEPS: u64 = 1000;

/// Draws nothing where standard error is not a terminal.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

struct Logger;

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.target().starts_with("restmap")
    }

    fn log(&self, record: &Record) {
        if self.enabled(record.metadata()) {
            let prefix = match record.level() {
                Level::Error => "error: ",
                Level::Warn => "warning: ",
                _ => "",
            };
            // Names from a dataset must not be able to send commands to the terminal.
            let line = format!("{prefix}{}\n", record.args())
                .replace(|c: char| c.is_control() && !matches!(c, '\n' | '\t'), "\u{fffd}");
            // A closed log is no reason to stop the work.
            let _ = BARS.suspend(|| std::io::stderr().write_all(line.as_bytes()));
        }
    }

    fn flush(&self) {}
}

pub(crate) fn init(level: LevelFilter) {
    // A second call in one process keeps the first logger, which is the same.
    let _ = log::set_logger(&Logger);
    log::set_max_level(level);
}

/// A monitor that shows a bar for each task while it lasts.
pub(crate) fn monitor() -> Monitor {
    let bars = Mutex::new(HashMap::<String, ProgressBar>::new());
    Monitor::new().on_progress(move |progress| {
        let mut bars = bars.lock().unwrap_or_else(PoisonError::into_inner);
        if progress.has_ended {
            bars.remove(progress.task);
        } else if log::max_level() >= LevelFilter::Info {
            let bar = bars.entry(progress.task.into()).or_insert_with(|| new_bar(progress.task));
            bar.set_message(progress.stage.to_owned());
            bar.set_position((progress.share * BAR_STEPS as f64) as u64);
        }
    })
}

/// A bar that disappears when it is dropped.
fn new_bar(label: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{bar:28} {percent:>3}% {prefix} {wide_msg}").expect("the template is valid");
    let bar = ProgressBar::new(BAR_STEPS).with_style(style).with_prefix(label.to_owned());
    BARS.add(bar.with_finish(ProgressFinish::AndClear))
}

/// Writes to standard output. A reader that has gone away, as `head` does, is not an error.
pub(crate) fn print(text: &str) {
    let _ = BARS.suspend(|| std::io::stdout().write_all(text.as_bytes()));
}
