//! The error of the public interface.

use std::fmt;

/// Why a study could not be run, or a result not be read. Its text names the file, the cause, and often the remedy.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    cause: anyhow::Error,
}

/// What kind of [`Error`] it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting, or a recipe, seed or atlas that it names, cannot be used. Nothing was written.
    Usage,
    /// The work could not be done.
    Failed,
    /// The monitor cancelled the work.
    Cancelled,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, cause: anyhow::Error) -> Self {
        Self { kind, cause }
    }

    pub(crate) fn failed(cause: anyhow::Error) -> Self {
        Self::new(ErrorKind::Failed, cause)
    }

    /// Whose fault it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// Takes any error of `check` as one of usage.
pub(crate) fn usage<T>(check: impl FnOnce() -> anyhow::Result<T>) -> Result<T, Error> {
    check().map_err(|cause| Error::new(ErrorKind::Usage, cause))
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{:#}", self.cause)
    }
}

impl std::error::Error for Error {}
