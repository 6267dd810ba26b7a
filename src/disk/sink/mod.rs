//! Where an archive's bytes go: a new file, the end of an existing one, or a pipe.

mod appender;
pub(crate) mod calls;
#[cfg(test)]
pub(crate) mod faults;
mod lock;
mod new_file;
mod pipe;
mod temporary;

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::Path;

pub(crate) use self::appender::Appender;
pub(crate) use self::lock::{LockedFile, is_being_written};
pub(crate) use self::new_file::NewFile;
pub(crate) use self::pipe::Pipe;
pub(crate) use self::temporary::TemporaryFile;
use super::status::Status;
use crate::common::error::{Context, Error, Result};
use crate::common::metadata::EntryKind;

/// Takes an archive's bytes in order.
pub(crate) trait Sink {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()>;
    /// Returns once all that was appended would survive a loss of power.
    fn sync(&mut self) -> io::Result<()>;
    /// Reads back bytes that parity is yet to cover.
    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    /// Tells that nothing appended so far will be read back.
    fn release(&mut self) {}
}

/// Opens an archive to read. What cannot seek is copied to a nameless temporary file first.
pub(crate) fn open_seekable(path: &Path) -> Result<File> {
    let mut file = if is_standard_stream(path) {
        io::stdin().as_fd().try_clone_to_owned().map(File::from)
    } else {
        File::open(path)
    }
    .context("open", path)?;
    match Status::of(&file).context("open", path)?.kind {
        Some(EntryKind::File | EntryKind::BlockDevice) => Ok(file),
        Some(EntryKind::Directory) => {
            Err(Error::NotAnArchive { path: path.into(), found: "it is a folder" })
        }
        _ => {
            let mut spool = spool()?;
            io::copy(Read::by_ref(&mut file), &mut spool)
                .context("copy the archive to this temporary folder", std::env::temp_dir())?;
            Ok(spool)
        }
    }
}

/// A temporary file that has no name, and so cannot be left behind.
pub(crate) fn spool() -> Result<File> {
    tempfile::tempfile().context("create a temporary file", std::env::temp_dir())
}

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}
