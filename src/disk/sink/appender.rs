//! Appending to an archive, all or nothing.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use super::{LockedFile, Sink};
use crate::disk::cleanup::Undo;

/// The end of an existing archive. Unless it is kept, all that was appended is taken back.
pub(crate) struct Appender {
    // First, so that it runs while the lock is still held.
    undo: Undo,
    file: File,
    end: u64,
}

impl Appender {
    pub(crate) fn new(LockedFile { file, status }: LockedFile) -> io::Result<Self> {
        let handle = file.try_clone()?;
        let undo = Undo::new(move || {
            if handle.metadata().is_ok_and(|now| now.len() > status.size) {
                // If this fails, the bytes stay as a tail that the next writer steps over.
                let _ = handle.set_len(status.size).and_then(|()| handle.sync_data());
            }
        });
        Ok(Self { undo, file, end: status.size })
    }

    pub(crate) fn keep(self) {
        self.undo.dismiss();
    }
}

impl Sink for Appender {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.undo.guard(|| self.file.write_all_at(bytes, self.end))?;
        self.end += bytes.len() as u64;
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }
}
