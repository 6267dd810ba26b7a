//! An archive that is written to something that cannot seek.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::Path;

use rustix::fs::{FallocateFlags, fallocate};

use super::{Sink, calls, is_standard_stream, spool};
use crate::common::error::{Context, Error, Result};
use crate::common::metadata::EntryKind;
use crate::disk::status::Status;

/// Standard output, a FIFO or a character device.
pub(crate) struct Pipe {
    output: File,
    /// A copy of the bytes that parity is yet to cover, at their own offsets.
    copy: Option<File>,
    end: u64,
}

impl Pipe {
    /// None if `path` is not a pipe of some kind.
    pub(crate) fn open(path: &Path, reads_back: bool) -> Result<Option<Self>> {
        let is_stream =
            |found: fs::Metadata| found.file_type().is_fifo() || found.file_type().is_char_device();
        let output = if is_standard_stream(path) {
            io::stdout().as_fd().try_clone_to_owned().map(File::from)
        } else if fs::metadata(path).is_ok_and(is_stream) {
            OpenOptions::new().write(true).open(path)
        } else {
            return Ok(None);
        };
        let output = output.context("open", path)?;
        if io::IsTerminal::is_terminal(&output) {
            return Err(Error::Usage(
                "refusing to write an archive to a terminal; redirect the output or name a file"
                    .into(),
            ));
        }
        Ok(Some(Self { output, copy: reads_back.then(spool).transpose()?, end: 0 }))
    }

    pub(crate) fn statuses(&self) -> Vec<Status> {
        Status::of(&self.output).into_iter().filter(|status| status.is(EntryKind::File)).collect()
    }
}

impl Sink for Pipe {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.output.write_all(bytes)?;
        self.copy.iter().try_for_each(|copy| copy.write_all_at(bytes, self.end))?;
        self.end += bytes.len() as u64;
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        if self.output.metadata()?.is_file() {
            calls::sync_content(&self.output)?;
            calls::confirm(&self.output)?;
        }
        Ok(())
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.copy.as_ref().ok_or(io::ErrorKind::Unsupported)?.read_exact_at(buffer, offset)
    }

    fn release(&mut self) {
        if let Some(copy) = &self.copy {
            let _ = fallocate(
                copy,
                FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE,
                0,
                self.end,
            );
        }
    }
}
