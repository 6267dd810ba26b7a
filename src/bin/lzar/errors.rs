//! Why a command has failed.

use std::path::Path;
use std::{fmt, io};

use lzar::Error;

use crate::output::advice;

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug)]
pub(crate) enum Failure {
    /// An error from the library, and advice that replaces the default advice for it.
    Library(Error, Option<String>),
    /// The arguments or the files that they name are invalid.
    Usage(String),
}

pub(crate) fn usage(message: impl Into<String>) -> Failure {
    Failure::Usage(message.into())
}

/// A usage error about the file or archive called `name`.
pub(crate) fn usage_about(name: impl fmt::Display, why: impl fmt::Display) -> Failure {
    usage(format!("{name}: {why}"))
}

pub(crate) fn out_of_memory(archive: Option<&Path>) -> Failure {
    let (path, cause) =
        (archive.unwrap_or("lzar".as_ref()).into(), io::ErrorKind::OutOfMemory.into());
    let advice = "fewer threads (-j) need less, and so do the lower levels";
    Failure::Library(Error::Io { path, action: "go on", cause }, Some(advice.into()))
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Library(error, None)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&without_secret_keys(&match self {
            Self::Usage(message) => message.clone(),
            Self::Library(error, own) => match own.clone().or_else(|| advice::for_error(error)) {
                Some(advice) => format!("{error}; {advice}"),
                None => error.to_string(),
            },
        }))
    }
}

pub(crate) const SECRET_KEY_START: &str = "AGE-SECRET-KEY-1";

/// For a message that may quote a secret key which was given in the place of something else.
pub(crate) fn without_secret_keys(text: &str) -> String {
    let mut parts = text.split(SECRET_KEY_START);
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |all, rest| {
        format!(
            "{all}{SECRET_KEY_START}...{}",
            rest.trim_start_matches(|it: char| it.is_ascii_alphanumeric())
        )
    })
}

/// Names the path and the action that an I/O error belongs to.
pub(crate) trait Context<T> {
    fn context(self, action: &'static str, path: impl AsRef<Path>) -> Result<T>;
}

impl<T> Context<T> for io::Result<T> {
    fn context(self, action: &'static str, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|cause| Error::Io { path: path.as_ref().into(), action, cause }.into())
    }
}

pub(crate) trait Advise<T> {
    /// Attaches the advice that `advise` returns to a library error, unless it has advice already.
    fn advise(self, advise: impl FnOnce(&Error) -> Option<String>) -> Result<T>;
}

impl<T, E: Into<Failure>> Advise<T> for Result<T, E> {
    fn advise(self, advise: impl FnOnce(&Error) -> Option<String>) -> Result<T> {
        self.map_err(|failure| match failure.into() {
            Failure::Library(error, None) => {
                let advice = advise(&error);
                Failure::Library(error, advice)
            }
            other => other,
        })
    }
}
