//! Reading an archive's file.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::Path;

use super::temporary::spool;
use crate::common::error::{Context, Error, FileType, Result};
use crate::platform::lock::is_locked;
use crate::platform::status::{EntryKind, Status};
use crate::store::audience::Audience;
use crate::store::calls;
use crate::store::interface::StoredBytes;

pub(crate) struct FileBytes {
    file: File,
    length: u64,
    /// Whether this is a temporary copy of a stream. Its mode then says nothing about the archive's
    /// readers.
    is_spooled: bool,
}

impl FileBytes {
    /// Reads through a duplicate of the descriptor.
    pub(crate) fn sharing(file: &File) -> io::Result<Box<dyn StoredBytes>> {
        Self::boxed(file.try_clone()?, false)
    }

    /// A file that cannot seek is first copied to an unnamed temporary file.
    pub(in crate::store) fn of_any(mut file: File, path: &Path) -> Result<Box<dyn StoredBytes>> {
        match Status::of(&file).context("open", path)?.kind {
            Some(EntryKind::File | EntryKind::BlockDevice) => {}
            Some(EntryKind::Directory) => {
                return Err(Error::NotAnArchive { path: path.into(), found: FileType::Folder });
            }
            _ => return Self::of_stream(&mut file),
        }
        Self::boxed(file, false).context("read", path)
    }

    /// Copies all of it to a temporary file.
    pub(crate) fn of_stream(stream: &mut impl io::Read) -> Result<Box<dyn StoredBytes>> {
        let mut copy = spool()?;
        let copied = io::copy(stream, &mut copy).and_then(|_| Self::boxed(copy, true));
        copied.context("copy the archive to this temporary folder", std::env::temp_dir())
    }

    fn boxed(mut file: File, is_spooled: bool) -> io::Result<Box<dyn StoredBytes>> {
        Ok(Box::new(Self { length: file.seek(SeekFrom::End(0))?, file, is_spooled }))
    }
}

impl StoredBytes for FileBytes {
    fn length(&self) -> u64 {
        self.length
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        calls::read_at(&self.file, buffer, offset)
    }

    fn is_growing(&self) -> bool {
        is_locked(&self.file)
            || self.file.metadata().is_ok_and(|now| now.is_file() && now.len() != self.length)
    }

    fn audience(&self) -> Audience {
        if self.is_spooled { Audience::Owner } else { Audience::of_file(&self.file) }
    }

    fn files(&self) -> Vec<Status> {
        Status::of(&self.file).into_iter().collect()
    }
}
