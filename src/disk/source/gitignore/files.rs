//! Reads git's own files, any of which may be missing, unreadable or not a regular file.

use std::fmt::Display;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rustc_hash::FxHashSet;

use crate::common::error::describe;
use crate::common::monitor::Reporter;
use crate::common::report::ProblemKind;
use crate::common::threads::pool::lock;
use crate::disk::source::open::open_to_read;
use crate::platform::errors::is_symlink_refused;
use crate::platform::names::{bytes_of, path_on_disk};
use crate::platform::{Folder, Opening};

/// Far more than any file of rules or settings that people write.
pub(super) const MAX_TEXT_LENGTH: u64 = 16 << 20;

/// Replaces a rules file that cannot be read, since it might re-include what weaker rules ignore.
const KEEP_ALL: &[u8] = b"!*";

/// A file that cannot be read or understood.
#[derive(Debug)]
pub(super) struct GitFileError {
    path: PathBuf,
    cause: String,
}

impl GitFileError {
    pub(super) fn io(path: &Path, error: &io::Error) -> Self {
        Self { path: path.into(), cause: format!("cannot read: {}", describe(error)) }
    }

    pub(super) fn malformed(path: &Path, why: impl Display) -> Self {
        Self { path: path.into(), cause: format!("not understood: {why}") }
    }
}

pub(super) struct GitFiles<'a> {
    reporter: &'a Reporter,
    /// The user's own files are read for each repository, and must be named only once.
    reported: Mutex<FxHashSet<PathBuf>>,
}

impl<'a> GitFiles<'a> {
    pub(super) fn new(reporter: &'a Reporter) -> Self {
        Self { reporter, reported: Mutex::default() }
    }

    pub(super) fn warn(&self, GitFileError { path, cause }: &GitFileError, consequence: &str) {
        if lock(&self.reported).insert(path.clone()) {
            let path = bytes_of(path.strip_prefix(".").unwrap_or(path));
            self.reporter.warn(
                ProblemKind::Unreadable,
                path,
                format_args!("{cause}; {consequence}"),
            );
        }
    }

    /// None if there is no regular file at `path`.
    pub(super) fn read(&self, path: &Path, limit: u64) -> Result<Option<Vec<u8>>, GitFileError> {
        self.read_at(&Folder::CURRENT, &path_on_disk(path), true, limit)
            .map_err(|error| GitFileError::io(path, &error))
    }

    /// The text of a file of rules.
    pub(super) fn rules(&self, path: &Path) -> Option<Vec<u8>> {
        self.or_keep_all(self.read(path, MAX_TEXT_LENGTH))
    }

    /// The text of the `.gitignore` in the open folder at `path`. Git does not follow a symlink there.
    pub(super) fn gitignore(&self, folder: &Folder, path: &Path) -> Option<Vec<u8>> {
        match self.read_at(folder, b".gitignore", false, MAX_TEXT_LENGTH) {
            Err(error) if is_symlink_refused(&error) => None,
            text => self.or_keep_all(
                text.map_err(|error| GitFileError::io(&path.join(".gitignore"), &error)),
            ),
        }
    }

    fn or_keep_all(&self, text: Result<Option<Vec<u8>>, GitFileError>) -> Option<Vec<u8>> {
        text.unwrap_or_else(|fault| {
            self.warn(&fault, "all that it may decide about is stored");
            Some(KEEP_ALL.to_vec())
        })
    }

    fn read_at(
        &self,
        folder: &Folder,
        path: &[u8],
        follows_symlink: bool,
        limit: u64,
    ) -> io::Result<Option<Vec<u8>>> {
        let opening = Opening { follows_symlink, spares_access_time: true, ..Opening::default() };
        let file = match open_to_read(folder, path, opening, self.reporter) {
            Err(error) if is_absence(&error) => return Ok(None),
            opened => opened?,
        };
        if !file.metadata()?.is_file() {
            return Ok(None);
        }
        let mut bytes = Vec::new();
        if file.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
            return Err(io::Error::other(format!("it is larger than {} MiB", limit >> 20)));
        }
        Ok(Some(bytes))
    }
}

pub(super) fn is_absence(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}
