//! The errors that end an operation.

mod reasons;

use std::io;
use std::path::{Path, PathBuf};

pub use self::reasons::{FileType, InvalidOption, KeyFault, PatternFault, Refusal, Unsupported};
use super::name::Escaped;
use super::report::Problem;

/// The result of an operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation stopped. Anything that does not stop it is a [`Problem`](crate::Problem) instead.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Error {
    /// A system call failed.
    #[error("{}: cannot {action}: {}", Escaped::path(path), describe(cause))]
    Io { path: PathBuf, action: &'static str, cause: io::Error },
    /// A read of the archive failed, so what it holds is not known. That is no proof of damage.
    #[error("{}: cannot read: {}", Escaped::path(path), describe(cause))]
    Unreadable { path: PathBuf, cause: io::Error },
    /// The writer that the caller has given for the content has failed.
    #[error("cannot write the output: {}", describe(cause))]
    Output { cause: io::Error },
    /// The file is something other than an lzar archive.
    #[error("{}: not an lzar archive: {found}", Escaped::path(path))]
    NotAnArchive { path: PathBuf, found: FileType },
    /// The archive needs a later release.
    #[error("{}: written in a newer format ({what}); upgrade lzar to read it", Escaped::path(path))]
    NewerFormat { path: PathBuf, what: Unsupported },
    /// Damage keeps the operation from doing anything safely.
    #[error("{}: {what}", Escaped::path(path))]
    Damaged { path: PathBuf, what: String },
    /// Snapshots have lost their commits or some of their frames. Writing waits until those are back, or the snapshots are dropped.
    #[error("{}: {what}, so nothing was changed", Escaped::path(path))]
    SnapshotLost { path: PathBuf, numbers: Vec<u64>, what: String },
    /// An archive of format 1 must be written anew before it can change, and there is no room for that.
    #[error(
        "{}: not upgraded to format 2, since there is no room for a second copy of its {size} bytes; it is as it was",
        Escaped::path(path)
    )]
    NoRoomToUpgrade { path: PathBuf, size: u64 },
    /// The operation would do harm or makes no sense here, and nothing has been changed.
    #[error("{}: {why}", Escaped::path(path))]
    Refused { path: PathBuf, why: Refusal },
    /// An option or argument is wrong.
    #[error(transparent)]
    Invalid(#[from] InvalidOption),
    /// The archive that was to be brought up to date is no copy of the other, or has diverged from it.
    #[error("{}: not changed, since {why}", Escaped::path(path))]
    Diverged { path: PathBuf, why: String },
    /// An input, a stream or a mounted disk is unexpectedly empty, and storing it would supersede a good
    /// backup. [`WriteOptions::allow_empty`](crate::WriteOptions::allow_empty) allows that.
    #[error("{}: {why}", Escaped(name))]
    NoContent { name: Vec<u8>, why: String },
    /// Something would be written in the clear although it is meant to be secret.
    /// [`Settings::no_encrypt`](crate::Settings::no_encrypt) allows that.
    #[error("{}: {why}", Escaped::path(path))]
    NotEncrypted { path: PathBuf, why: &'static str },
    /// The archive was to be rewritten so that its old bytes are gone, and they would not be.
    #[error("{}: not changed, since the old archive would stay: {why}", Escaped::path(path))]
    NotErasable { path: PathBuf, why: String },
    /// The new archive is in place, but bytes of the one that it replaces are still there.
    #[error("{}: rewritten, but the old archive is not gone: {why}", Escaped::path(path))]
    NotErased { path: PathBuf, why: String },
    /// Another writer holds the archive.
    #[error(
        "{}: another process is writing to it; try again when that has finished",
        Escaped::path(path)
    )]
    Locked { path: PathBuf },
    /// The archive is encrypted, or is to be, and there is no password.
    #[error("{}: a password is needed", Escaped::path(path))]
    PasswordNeeded { path: PathBuf },
    /// The password does not open the archive.
    #[error("{}: wrong password", Escaped::path(path))]
    WrongPassword { path: PathBuf },
    /// The archive has no snapshot with this number, or none that fits a [`SnapshotQuery`](crate::SnapshotQuery).
    #[error("{}: there is no snapshot {wanted}", Escaped::path(path))]
    NoSuchSnapshot { path: PathBuf, wanted: String },
    /// A path or pattern selects no entry: in the snapshot with this number, or else anywhere in the archive.
    #[error("{}: not in {}", Escaped(name), snapshot.map_or("the archive".into(), |it| format!("snapshot {it}")))]
    NoSuchEntry { name: Vec<u8>, snapshot: Option<u64> },
    /// The content is larger than the caller allows.
    #[error(
        "{}: would unpack to at least {size} bytes, more than the limit of {limit}",
        Escaped::path(path)
    )]
    TooLarge { path: PathBuf, size: u64, limit: u64 },
    /// [`Settings::strict`](crate::Settings::strict) is set, and there were these cautions.
    #[error("{}: nothing was done, since there was a caution", Escaped::path(path))]
    Cautions { path: PathBuf, cautions: Vec<Problem> },
    /// [`Monitor::cancel`](crate::Monitor::cancel) was called.
    #[error("cancelled")]
    Cancelled,
}

impl Error {
    pub(crate) fn no_such_series(path: &Path, series: &str) -> Self {
        let wanted = format!("in the series \"{}\"", Escaped(series.as_bytes()));
        Self::NoSuchSnapshot { path: path.into(), wanted }
    }

    pub(crate) fn is_lack_of_room(&self) -> bool {
        use io::ErrorKind::{QuotaExceeded, StorageFull};
        matches!(self, Self::Io { cause, .. } if matches!(cause.kind(), StorageFull | QuotaExceeded))
    }
}

impl Refusal {
    pub(crate) fn of(self, path: impl Into<PathBuf>) -> Error {
        Error::Refused { path: path.into(), why: self }
    }
}

impl PatternFault {
    pub(crate) fn of(self, pattern: &[u8]) -> Error {
        InvalidOption::Pattern { pattern: pattern.into(), fault: self }.into()
    }
}

/// Passes I/O errors on and turns all other errors into None, for a caller to whom the archive is
/// optional.
pub(crate) fn if_it_opens<T>(opened: Result<T>) -> Result<Option<T>> {
    match opened {
        Err(failure @ (Error::Io { .. } | Error::Unreadable { .. })) => Err(failure),
        opened => Ok(opened.ok()),
    }
}

/// Turns the error `NotFound` into None.
pub(crate) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

/// The system's message for an error, without the error number.
pub(crate) fn describe(error: &io::Error) -> String {
    let mut text = error.to_string();
    text.truncate(text.find(" (os error").unwrap_or(text.len()));
    text
}

/// Names the path and the action that an I/O error belongs to.
pub(crate) trait Context<T> {
    fn context(self, action: &'static str, path: impl AsRef<Path>) -> Result<T>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn context(self, action: &'static str, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|cause| Error::Io {
            path: path.as_ref().to_owned(),
            action,
            cause: cause.into(),
        })
    }
}
