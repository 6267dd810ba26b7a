//! Appending to an archive, all or nothing.
//!
//! The file system may have no locks, or locks that other machines do not see. So before each write the
//! appender checks the file's length, and it never truncates bytes that another writer has added.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use super::bytes::FileBytes;
use super::lock::{self, LockedFile};
use crate::common::error::{Context, Result};
use crate::disk::cleanup::Undo;
use crate::platform::status::Status;
use crate::store::audience::Audience;
use crate::store::calls;
use crate::store::interface::{PendingWrite, Sink, StoredBytes, concurrent_change};

/// How many of the first appended bytes are read back to detect a second writer. Two writers that pass
/// the length check at the same moment overwrite each other there, until one gets ahead.
const CHECKED_LENGTH: usize = 64 << 10;

/// Appends to an existing archive. Dropping it without publishing removes the appended bytes.
pub(super) struct Appender {
    // Declared first, so that the rollback runs while the lock is still held.
    undo: Undo,
    file: File,
    path: PathBuf,
    /// The length to which a rollback truncates the file.
    start: Arc<AtomicU64>,
    /// Where the file ends once the write in progress, if any, is done.
    end: Arc<AtomicU64>,
    first_bytes: Vec<u8>,
    audience: Audience,
}

impl Appender {
    /// Appends at `start`, which is the length that the file had when it was read.
    pub(super) fn new(path: &Path, locked: LockedFile, start: u64) -> io::Result<Self> {
        let [start, end] = [start; 2].map(|offset| Arc::new(AtomicU64::new(offset)));
        let (file, name, from, reach) =
            (locked.file.try_clone()?, path.to_owned(), start.clone(), end.clone());
        let undo = Undo::new(move || {
            // If this fails, the bytes stay as a tail that the next writer steps over.
            let _ = roll_back(&name, &file, from.load(SeqCst), reach.load(SeqCst));
        });
        Ok(Self {
            undo,
            file: locked.file,
            path: path.into(),
            start,
            end,
            first_bytes: Vec::new(),
            audience: Audience::Everyone,
        })
    }

    /// Checks that the appended bytes are in the file that now has the archive's name.
    fn confirm(&self) -> io::Result<()> {
        calls::confirm(&self.file)?;
        let current = lock::reopen(&self.path, &self.file)?;
        // A longer file is fine: the next writer may have begun after the finished snapshot.
        if current.metadata()?.len() < self.end.load(SeqCst) {
            return Err(concurrent_change());
        }
        let mut found = vec![0; self.first_bytes.len()];
        calls::read_at(&current, &mut found, self.start.load(SeqCst))?;
        if found == self.first_bytes { Ok(()) } else { Err(concurrent_change()) }
    }
}

fn roll_back(path: &Path, file: &File, start: u64, end: u64) -> io::Result<()> {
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
        self.first_bytes.extend(bytes.iter().take(CHECKED_LENGTH - self.first_bytes.len()));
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
        self.first_bytes.clear();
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
