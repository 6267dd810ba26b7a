//! The system calls on an archive's file. They all pass through here, so that tests can make any of them
//! fail.

use std::fs::{self, File};
use std::io;
use std::path::Path;

#[cfg(test)]
use super::faults::{self, Call};
use crate::platform::errors::is_unsupported;
use crate::platform::file::{self as system, AtOffset, close, rename_exclusively};

pub(super) fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    #[cfg(test)]
    faults::intercept(Call::Read)?;
    file.read_exact_at(buffer, offset)
}

pub(super) fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    #[cfg(test)]
    faults::intercept_write(file, bytes, offset)?;
    file.write_all_at(bytes, offset)
}

/// Returns once the file's content would survive a loss of power.
pub(super) fn sync_content(file: &File) -> io::Result<()> {
    #[cfg(test)]
    faults::intercept_sync(file)?;
    system::sync_content(file)
}

/// Like [`sync_content`], but also saves the owner and the mode.
pub(super) fn sync_all(file: &File) -> io::Result<()> {
    #[cfg(test)]
    faults::intercept_sync(file)?;
    system::sync_all(file)
}

/// Checks for write errors that only `close` reports. It closes a duplicate descriptor, so that the file
/// stays locked and the write can still be rolled back.
pub(super) fn confirm(file: &File) -> io::Result<()> {
    #[cfg(test)]
    faults::intercept(Call::Close)?;
    close(file.try_clone()?)
}

pub(super) fn truncate(file: &File, length: u64) -> io::Result<()> {
    #[cfg(test)]
    faults::intercept(Call::Truncate)?;
    file.set_len(length)
}

/// Fails with `AlreadyExists` if `to` is taken, unless `replace` is set.
pub(super) fn rename(from: &Path, to: &Path, replace: bool) -> io::Result<()> {
    #[cfg(test)]
    faults::intercept(Call::Rename)?;
    if replace {
        return system::replace(from, to);
    }
    match rename_exclusively(from, to) {
        Err(error) if is_unsupported(&error) => {}
        done => return done,
    }
    match fs::hard_link(from, to) {
        Err(error) if is_unsupported(&error) => {}
        // The file has its name now, and a second one does no harm.
        linked => return linked.map(|()| drop(fs::remove_file(from))),
    }
    // Without either call, the check and the rename are two steps, which leaves a short race.
    match fs::symlink_metadata(to) {
        Ok(_) => Err(io::ErrorKind::AlreadyExists.into()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => fs::rename(from, to),
        Err(error) => Err(error),
    }
}

/// Makes renames in `folder` survive a loss of power, if the file system supports that.
pub(super) fn sync_folder(folder: &Path) -> io::Result<()> {
    match system::open_folder(folder).and_then(|folder| system::sync_all(&folder)) {
        Err(error) if is_unsupported(&error) => Ok(()),
        result => result,
    }
}
