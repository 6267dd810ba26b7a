//! Locks that keep writers apart, and checks that detect another writer where locks do not work.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use crate::common::error::{Context, Error, FileType, Result, if_present};
use crate::platform::errors::is_unsupported;
use crate::platform::lock::{FolderLock, try_lock};
use crate::platform::status::Status;
use crate::store::interface::concurrent_change;

/// Readers hold the lock only for an instant, so a lock that outlasts this many tries is a writer's.
const TRIES: usize = 20;

/// An existing archive that no other writer holds.
pub(crate) struct LockedFile {
    pub(crate) file: File,
    pub(crate) status: Status,
}

impl LockedFile {
    /// None if there is no such file.
    pub(crate) fn open(path: &Path, writable: bool) -> Result<Option<Self>> {
        for _ in 0..TRIES {
            let Some(found) = if_present(fs::metadata(path)).context("open", path)? else {
                return Ok(None);
            };
            if !found.is_file() {
                return Err(Error::NotAnArchive { path: path.into(), found: FileType::Special });
            }
            // NFS grants an exclusive lock only on a descriptor that can write.
            let file = OpenOptions::new().read(true).write(true).open(path);
            let file = file
                .or_else(|error| if writable { Err(error) } else { File::open(path) })
                .context("open", path)?;
            if may_proceed(try_lock(&file)).context("lock", path)? {
                // The writer before may have renamed another file over the one just locked.
                let status = Status::of(&file).context("open", path)?;
                // Comparing inode numbers is not enough, since some file systems make them up.
                if Status::of_path(path).is_ok_and(|now| now.is_unchanged_since(&status)) {
                    return Ok(Some(Self { file, status }));
                }
            }
        }
        Err(Error::Locked { path: path.into() })
    }
}

/// Keeps other writers out of a folder of volumes. None if there is no such folder yet.
pub(in crate::store) fn lock_folder(path: &Path) -> Result<Option<FolderLock>> {
    let Some(mut folder) = if_present(FolderLock::of(path)).context("open", path)? else {
        return Ok(None);
    };
    for _ in 0..TRIES {
        if may_proceed(folder.try_lock()).context("lock", path)? {
            return Ok(Some(folder));
        }
    }
    Err(Error::Locked { path: path.into() })
}

/// True if the lock was taken, or if the file system has no locks. Otherwise it sleeps briefly.
pub(super) fn may_proceed(attempt: Result<(), TryLockError>) -> io::Result<bool> {
    match attempt {
        Err(TryLockError::WouldBlock) => {
            sleep(Duration::from_millis(10));
            Ok(false)
        }
        Err(TryLockError::Error(error)) if !is_unsupported(&error) => Err(error),
        _ => Ok(true),
    }
}

/// Opens the file that is now at `path`. Opening forces a network file system to ask its server, whereas
/// the `held` descriptor may answer from a cache.
pub(super) fn reopen(path: &Path, held: &File) -> io::Result<File> {
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Err(concurrent_change()),
        opened => opened.or_else(|_| held.try_clone()),
    }
}

/// Fails if another process has added to, cut, replaced or removed the file.
pub(super) fn expect_length(path: &Path, held: &File, length: u64) -> io::Result<()> {
    if reopen(path, held)?.metadata()?.len() == length { Ok(()) } else { Err(concurrent_change()) }
}
