//! An archive that passes through something that cannot seek.

use std::fs::{File, OpenOptions};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use super::audience::Audience;
use super::calls;
use super::file::bytes::FileBytes;
use super::interface::{Claim, Intent, PendingWrite, Sink, Store, StoredBytes};
use super::recent::RecentBytes;
use crate::common::error::{Context, Error, FileType, Refusal, Result};
use crate::platform::file;
use crate::platform::names::check_new_path;
use crate::platform::status::{EntryKind, Status};

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub(super) fn is_pipe(path: &Path) -> bool {
    let is_stream =
        |found: Status| found.is(EntryKind::Fifo) || found.is(EntryKind::CharacterDevice);
    is_standard_stream(path) || Status::of_path(path).is_ok_and(is_stream)
}

/// Opens `path` if it is a pipe. Standard input that is redirected from a file gives None.
#[cfg(feature = "foreign")]
pub(crate) fn open_pipe(path: &Path) -> Result<Option<File>> {
    let input = is_pipe(path).then(|| open_input(path)).transpose()?;
    let can_seek = |found: Status| found.is(EntryKind::File) || found.is(EntryKind::BlockDevice);
    Ok(input.filter(|input| !Status::of(input).is_ok_and(can_seek)))
}

fn open_input(path: &Path) -> Result<File> {
    if is_standard_stream(path) { file::standard_input() } else { File::open(path) }
        .context("open", path)
}

/// Standard input or output, a FIFO or a character device.
pub(super) struct PipeStore(pub(super) PathBuf);

impl Store for PipeStore {
    fn open(&self) -> Result<Box<dyn StoredBytes>> {
        FileBytes::of_any(open_input(&self.0)?, &self.0)
    }

    fn is_taken(&self) -> Result<bool> {
        Ok(false)
    }

    fn claim(&self, _: Intent) -> Result<Option<Box<dyn Claim>>> {
        Err(if is_standard_stream(&self.0) {
            Refusal::Pipe.of(&self.0)
        } else {
            Error::NotAnArchive { path: self.0.clone(), found: FileType::Special }
        })
    }

    fn create(&self, _: bool, reads_back: bool) -> Result<Box<dyn PendingWrite>> {
        let output = match is_standard_stream(&self.0) {
            true => file::standard_output(),
            false => {
                check_new_path(&self.0).and_then(|()| OpenOptions::new().write(true).open(&self.0))
            }
        };
        let output = output.context("open", &self.0)?;
        if output.is_terminal() {
            return Err(Refusal::Terminal.of(&self.0));
        }
        Ok(Box::new(Pipe {
            output,
            copy: RecentBytes::new(reads_back)?,
            end: 0,
            audience: Audience::Everyone,
        }))
    }
}

struct Pipe {
    output: File,
    copy: RecentBytes,
    end: u64,
    audience: Audience,
}

impl PendingWrite for Pipe {
    /// Standard output may have been sent to a file.
    fn files(&self) -> Vec<Status> {
        Status::of(&self.output).into_iter().filter(|status| status.is(EntryKind::File)).collect()
    }

    fn bytes(&mut self) -> io::Result<Box<dyn StoredBytes>> {
        Err(io::ErrorKind::NotSeekable.into())
    }

    fn publish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

impl Sink for Pipe {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.output.write_all(bytes)?;
        self.copy.keep(bytes, self.end)?;
        self.end += bytes.len() as u64;
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        if Status::of(&self.output)?.is(EntryKind::File) {
            calls::sync_content(&self.output)?;
            calls::confirm(&self.output)?;
        }
        Ok(())
    }

    /// Standard output may be redirected to a file. Failure is ignored, since the user has chosen that
    /// file.
    fn restrict(&mut self, audience: Audience) -> Result<()> {
        let audience = self.audience.and(audience);
        if std::mem::replace(&mut self.audience, audience) != audience && !self.files().is_empty() {
            let _ = audience.narrow(&self.output);
        }
        Ok(())
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.copy.read(buffer, offset)
    }

    fn release(&mut self) {
        self.copy.forget_before(self.end);
    }
}
