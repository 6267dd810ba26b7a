//! The errors that end an operation.

use std::io;
use std::path::{Path, PathBuf};

use super::name::Escaped;
use super::report::Problem;

/// The result of an operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation stopped. What it could go on past is a [`Problem`](crate::Problem) instead.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Error {
    /// A system call failed.
    #[error("{}: cannot {action}: {}", Escaped::path(path), describe(cause))]
    Io { path: PathBuf, action: &'static str, cause: io::Error },
    /// A read of the archive failed, so what it holds is not known. That is no proof of damage.
    #[error("{}: cannot read: {}", Escaped::path(path), describe(cause))]
    #[non_exhaustive]
    Unreadable { path: PathBuf, cause: io::Error },
    /// The file is something other than an lzar archive.
    #[error("{}: not an lzar archive: {found}", Escaped::path(path))]
    NotAnArchive { path: PathBuf, found: &'static str },
    /// What was to be imported is compressed, in this format, and must be unpacked first.
    #[error("{}: cannot import: it is compressed with {format}", Escaped::path(path))]
    #[non_exhaustive]
    Compressed { path: PathBuf, format: &'static str },
    /// The archive needs a later release.
    #[error("{}: written in a newer format ({what}); upgrade lzar to read it", Escaped::path(path))]
    NewerFormat { path: PathBuf, what: String },
    /// Damage keeps the operation from doing anything safely.
    #[error("{}: {what}", Escaped::path(path))]
    Damaged { path: PathBuf, what: String },
    /// The archive to be created is already there.
    #[error("{}: already exists", Escaped::path(path))]
    Exists { path: PathBuf },
    /// The archive that was to be brought up to date is not an earlier state of the other.
    #[error("{}: not changed, since {why}", Escaped::path(path))]
    #[non_exhaustive]
    Diverged { path: PathBuf, why: String },
    /// An input, a stream or a mounted disk has no content, where that would push a good backup aside.
    /// [`WriteOptions::allow_empty`](crate::WriteOptions::allow_empty) says that it is meant.
    #[error("{}: {why}", Escaped(name))]
    #[non_exhaustive]
    NoContent { name: Vec<u8>, why: String },
    /// Of an input only a symlink would be stored, and not the files that it leads to.
    #[error(
        "{}: it is a symlink, and the files that it leads to would not be stored",
        Escaped(name)
    )]
    #[non_exhaustive]
    OnlySymlink { name: Vec<u8> },
    /// Something would be written in the clear although it is meant to be secret.
    /// [`Settings::no_encrypt`](crate::Settings::no_encrypt) allows that.
    #[error("{}: {why}", Escaped::path(path))]
    #[non_exhaustive]
    NotEncrypted { path: PathBuf, why: &'static str },
    /// What was to be imported as the newest snapshot has an earlier date than the one that is there.
    #[error(
        "{}: not changed, since the new snapshot is dated before the last one, but would be read and kept in its place",
        Escaped::path(path)
    )]
    #[non_exhaustive]
    Backdated { path: PathBuf },
    /// The name is no URL, but looks too much like a place on a server to be taken for a local file.
    #[error(
        "{}: this looks like a place on a server, but a URL must start with s3://, sftp://, https:// or http://",
        Escaped::path(path)
    )]
    #[non_exhaustive]
    LooksRemote { path: PathBuf },
    /// A new archive was to be made on a server that cannot keep writers apart.
    #[error(
        "{}: not created, since this server ignores If-None-Match, so two writers at once could destroy each other's snapshots",
        Escaped::path(path)
    )]
    #[non_exhaustive]
    UnsafeServer { path: PathBuf },
    /// The archive was to be rewritten so that its old bytes are gone, and they would not be.
    #[error("{}: not changed, since the old archive would stay: {why}", Escaped::path(path))]
    #[non_exhaustive]
    NotErasable { path: PathBuf, why: String },
    /// The new archive is in place, but bytes of the one that it replaces are still there.
    #[error("{}: rewritten, but the old archive is not gone: {why}", Escaped::path(path))]
    #[non_exhaustive]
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
    /// The archive has no snapshot with this number.
    #[error("{}: there is no snapshot {number}", Escaped::path(path))]
    NoSuchSnapshot { path: PathBuf, number: u64 },
    /// No complete snapshot fits a [`SnapshotQuery`](crate::SnapshotQuery).
    #[error("{}: there is no snapshot {wanted}", Escaped::path(path))]
    #[non_exhaustive]
    NoMatchingSnapshot { path: PathBuf, wanted: String },
    /// A path or pattern selects no entry.
    #[error("{}: not in the archive", Escaped(name))]
    NoSuchEntry { name: Vec<u8> },
    /// The content is larger than the caller allows.
    #[error(
        "{}: would unpack to at least {size} bytes, more than the limit of {limit}",
        Escaped::path(path)
    )]
    TooLarge { path: PathBuf, size: u64, limit: u64 },
    /// [`Settings::strict`](crate::Settings::strict) is set, and there were these cautions.
    #[error("{}: nothing was done, since there was a caution", Escaped::path(path))]
    #[non_exhaustive]
    Refused { path: PathBuf, cautions: Vec<Problem> },
    /// The request makes no sense as it stands.
    #[error("{0}")]
    Usage(String),
    /// [`Monitor::cancel`](crate::Monitor::cancel) was called.
    #[error("cancelled")]
    Cancelled,
}

/// The system's words for an error, without its number.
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
