//! Keeps other writers away from the name of an archive that has no file yet.
//!
//! This only spares them wasted work. Where it fails, the rename that publishes an archive still refuses to replace one.

use std::io::ErrorKind;
use std::path::Path;

use super::lock::LockedFile;
use super::temporary::{PREFIX, folder_of, prefix_for};
use crate::common::error::{Error, Result};
use crate::disk::cleanup::Undo;
use crate::platform::file::{create_new, remove};
use crate::platform::status::Status;

const SUFFIX: &str = ".lock";

/// How often the lock file may vanish or prove useless before a writer goes on without one.
const TRIES: usize = 20;

/// An empty, locked file that is named after the archive and lies beside it. Dropping this removes it.
pub(super) struct Reservation {
    // Declared first, so that the file is removed while the lock is still held.
    _removal: Undo,
    locked: LockedFile,
}

impl Reservation {
    /// Fails if another writer holds it. None if no lock file can be had.
    pub(super) fn take(archive: &Path) -> Result<Option<Self>> {
        let path = folder_of(archive).join(prefix_for(archive) + SUFFIX);
        for _ in 0..TRIES {
            let is_own = match create_new(&path, 0o644) {
                Ok(_) => true,
                Err(error) if error.kind() == ErrorKind::AlreadyExists => false,
                Err(_) => break,
            };
            match LockedFile::open(&path, false) {
                Ok(Some(locked)) if is_own => {
                    let _removal = Undo::new(move || drop(remove(&path)));
                    return Ok(Some(Self { _removal, locked }));
                }
                // A killed writer has left it, perhaps as another user.
                Ok(Some(_held)) => drop(remove(&path)),
                Err(Error::Locked { .. }) => return Err(Error::Locked { path: archive.into() }),
                Err(_) if is_own => drop(remove(&path)),
                Ok(None) | Err(_) => {}
            }
        }
        Ok(None)
    }

    pub(super) fn status(&self) -> Status {
        self.locked.status
    }
}

pub(crate) fn is_reservation_name(part: &[u8]) -> bool {
    part.starts_with(PREFIX.as_bytes()) && part.ends_with(SUFFIX.as_bytes())
}
