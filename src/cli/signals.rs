//! Ctrl-C and `docker stop`.

use std::process;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag::register_conditional_shutdown;

/// A shell reports a program that a signal has ended by this plus the signal's number.
const ENDED_BY_SIGNAL: i32 = 128;

/// In a container restmap is process 1, which gets only the signals that it handles. This makes it end at once there
/// too. That is safe at any moment, since files appear whole.
pub(super) fn end_on_request() {
    if process::id() != 1 {
        return;
    }
    let always = Arc::new(AtomicBool::new(true));
    for signal in [SIGINT, SIGTERM] {
        if let Err(error) = register_conditional_shutdown(signal, ENDED_BY_SIGNAL + signal, always.clone()) {
            log::warn!("signal {signal} will not end this process: {error}");
        }
    }
}
