//! The lock that keeps writers apart.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use crate::common::error::{Context, Error, Result};
use crate::disk::status::Status;

/// An existing archive that no other writer holds.
pub(crate) struct LockedFile {
    pub(crate) file: File,
    pub(crate) status: Status,
}

impl LockedFile {
    /// None if there is no such file.
    pub(crate) fn open(path: &Path, writable: bool) -> Result<Option<Self>> {
        // Readers take the lock for an instant, so a short wait tells them from writers.
        for _ in 0..20 {
            match fs::metadata(path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
                Ok(found) if !found.is_file() => {
                    return Err(Error::NotAnArchive {
                        path: path.into(),
                        found: "it is not a regular file",
                    });
                }
                other => other.context("open", path)?,
            };
            // NFS grants an exclusive lock only on a descriptor that can write.
            let file = OpenOptions::new().read(true).write(true).open(path);
            let file = file
                .or_else(|error| if writable { Err(error) } else { File::open(path) })
                .context("open", path)?;
            match file.try_lock() {
                Err(TryLockError::WouldBlock) => sleep(Duration::from_millis(10)),
                Err(TryLockError::Error(error)) if error.kind() != io::ErrorKind::Unsupported => {
                    return Err(error).context("lock", path);
                }
                _ => {
                    // The writer before may have renamed another file over the one just locked.
                    let status = Status::of(&file).context("open", path)?;
                    if rustix::fs::stat(path).is_ok_and(|now| Status::from(now).id == status.id) {
                        return Ok(Some(Self { file, status }));
                    }
                }
            }
        }
        Err(Error::Locked { path: path.into() })
    }
}

/// Whether another process holds the archive for writing.
pub(crate) fn is_being_written(file: &File) -> bool {
    let attempt = file.try_lock_shared();
    if attempt.is_ok() {
        let _ = file.unlock();
    }
    matches!(attempt, Err(TryLockError::WouldBlock))
}
