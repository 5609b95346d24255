//! Calling the parsers of other crates, which may panic on a damaged file.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use anyhow::{Result, anyhow};

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Turns a panic of `parse` into an error, and keeps its message off the console. Other panics are reported as before.
pub(crate) fn guarded<T>(parse: impl FnOnce() -> Result<T>) -> Result<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                report(panic);
            }
        }));
    });
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(parse));
    IS_GUARDED.set(was_guarded);
    outcome.unwrap_or_else(|_| Err(damaged("its parts do not fit together")))
}

pub(crate) fn damaged(cause: impl std::fmt::Display) -> anyhow::Error {
    anyhow!("it is damaged or incomplete ({cause})\n  help: copy or save it again")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        let error = guarded::<()>(|| panic!("out of bounds")).unwrap_err();
        assert!(error.to_string().contains("damaged") && !IS_GUARDED.get(), "{error}");
    }
}
