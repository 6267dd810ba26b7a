//! Appending to an archive, all or nothing.
//!
//! The lock may be missing, or be known only to this machine. So before each write the appender
//! looks whether the file still ends where it should, and it never cuts off bytes that are not its own.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::bytes::FileBytes;
use super::lock::{self, LockedFile};
use crate::common::error::{Context, Result};
use crate::disk::cleanup::Undo;
use crate::platform::status::Status;
use crate::store::audience::Audience;
use crate::store::calls;
use crate::store::interface::{PendingWrite, Sink, StoredBytes, disturbed};

/// How much of the first bytes is read back. Two writers that pass their first look at the same
/// moment overwrite each other there, until one gets ahead and the other stops.
const OPENING_LENGTH: usize = 64 << 10;

/// The end of an existing archive. Unless it is published, all that was appended is taken back.
pub(super) struct Appender {
    // First, so that it runs while the lock is still held.
    undo: Undo,
    file: File,
    path: PathBuf,
    /// Where the bytes begin that do not count yet.
    start: Arc<AtomicU64>,
    /// Where the file ends once the write in progress, if any, is done.
    end: Arc<AtomicU64>,
    opening: Vec<u8>,
    audience: Audience,
}

impl Appender {
    /// Goes on at `start`, which is where the file ended when it was read.
    pub(super) fn new(path: &Path, locked: LockedFile, start: u64) -> io::Result<Self> {
        let [start, end] = [start; 2].map(|offset| Arc::new(AtomicU64::new(offset)));
        let (file, name, from, reach) =
            (locked.file.try_clone()?, path.to_owned(), start.clone(), end.clone());
        let undo = Undo::new(move || {
            // If this fails, the bytes stay as a tail that the next writer steps over.
            let _ = take_back(&name, &file, from.load(SeqCst), reach.load(SeqCst));
        });
        Ok(Self {
            undo,
            file: locked.file,
            path: path.into(),
            start,
            end,
            opening: Vec::new(),
            audience: Audience::Everyone,
        })
    }

    /// Makes sure that all has arrived in the file that now has the archive's name.
    fn confirm(&self) -> io::Result<()> {
        calls::confirm(&self.file)?;
        let current = lock::reopen(&self.path, &self.file)?;
        // A longer file is in order: the next writer may have begun after the finished snapshot.
        if current.metadata()?.len() < self.end.load(SeqCst) {
            return Err(disturbed());
        }
        let mut found = vec![0; self.opening.len()];
        calls::read_at(&current, &mut found, self.start.load(SeqCst))?;
        if found == self.opening { Ok(()) } else { Err(disturbed()) }
    }
}

fn take_back(path: &Path, file: &File, start: u64, end: u64) -> io::Result<()> {
    let length = file.metadata()?.len();
    let length_by_name = lock::reopen(path, file).and_then(|current| current.metadata());
    if length > start && length <= end && !length_by_name.is_ok_and(|now| now.len() > end) {
        calls::truncate(file, start)?;
        calls::sync_content(file)?;
    }
    Ok(())
}

impl Sink for Appender {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let offset = self.end.load(SeqCst);
        lock::expect_length(&self.path, &self.file, offset)?;
        self.undo.guard(|| {
            self.end.store(offset + bytes.len() as u64, SeqCst);
            calls::write_at(&self.file, bytes, offset)
        })?;
        self.opening.extend(bytes.iter().take(OPENING_LENGTH - self.opening.len()));
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        calls::sync_content(&self.file)
    }

    fn restrict(&mut self, audience: Audience) -> Result<()> {
        let audience = self.audience.and(audience);
        if audience != self.audience {
            // The mode must be on the disk before the bytes that it guards.
            let narrowed = audience.narrow(&self.file).and_then(|()| calls::sync_all(&self.file));
            narrowed.context("keep it private", &self.path)?;
            self.audience = audience;
        }
        Ok(())
    }

    fn settle(&mut self) -> Result<()> {
        self.confirm().context("write", &self.path)?;
        self.undo.guard(|| self.start.store(self.end.load(SeqCst), SeqCst));
        self.opening.clear();
        Ok(())
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        calls::read_at(&self.file, buffer, offset)
    }
}

impl PendingWrite for Appender {
    fn files(&self) -> Vec<Status> {
        Status::of(&self.file).into_iter().collect()
    }

    fn bytes(&mut self) -> io::Result<Box<dyn StoredBytes>> {
        FileBytes::sharing(&self.file)
    }

    fn publish(self: Box<Self>) -> Result<()> {
        self.confirm().context("write", &self.path)?;
        self.undo.dismiss();
        Ok(())
    }
}
