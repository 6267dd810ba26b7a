//! Files on this machine: an archive that is one file, and a folder for volumes.

mod access;
mod appender;
pub(super) mod bytes;
pub(super) mod folder;
pub(super) mod lock;
pub(super) mod new_file;
pub(super) mod reservation;
pub(super) mod temporary;

use std::fs::File;
use std::path::PathBuf;

use self::appender::Appender;
use self::bytes::FileBytes;
use self::lock::LockedFile;
use self::new_file::NewFile;
use super::interface::{Claim, Intent, PendingWrite, Replacing, Store, StoredBytes};
use super::{cache, calls};
use crate::common::error::{Context, Error, Result};
use crate::common::name::Escaped;

pub(super) struct FileStore(pub(super) PathBuf);

impl Store for FileStore {
    fn open(&self) -> Result<Box<dyn StoredBytes>> {
        FileBytes::of_any(File::open(&self.0).context("open", &self.0)?, &self.0)
    }

    fn is_taken(&self) -> Result<bool> {
        Ok(self.0.symlink_metadata().is_ok())
    }

    fn claim(&self, intent: Intent) -> Result<Option<Box<dyn Claim>>> {
        let locked = LockedFile::open(&self.0, intent == Intent::Change)?;
        if locked.is_some() && intent == Intent::Change {
            self.0.canonicalize().iter().for_each(|real| temporary::remove_successors(real));
        }
        Ok(locked.map(|locked| Box::new(FileClaim { path: self.0.clone(), locked }) as _))
    }

    fn create(&self, replace: bool, _: bool) -> Result<Box<dyn PendingWrite>> {
        Ok(Box::new(NewFile::create(&self.0, replace)?))
    }
}

struct FileClaim {
    path: PathBuf,
    locked: LockedFile,
}

impl Claim for FileClaim {
    fn bytes(&self) -> Result<Box<dyn StoredBytes>> {
        FileBytes::sharing(&self.locked.file).context("read", &self.path)
    }

    fn append(self: Box<Self>, start: u64, _: bool) -> Result<Box<dyn PendingWrite>> {
        Ok(Box::new(Appender::new(&self.path, self.locked, start).context("open", &self.path)?))
    }

    fn truncate(&mut self, length: u64) -> Result<()> {
        let LockedFile { file, status } = &mut self.locked;
        let cut = lock::expect_length(&self.path, file, status.size)
            .and_then(|()| calls::truncate(file, length))
            .and_then(|()| calls::sync_content(file));
        cut.map(|()| status.size = length).context("write", &self.path)
    }

    fn replace(self: Box<Self>, why: Replacing, _: bool) -> Result<Box<dyn PendingWrite>> {
        if why == Replacing::Erasure {
            self.require_erasure()?;
        }
        Ok(Box::new(NewFile::replacing(&self.path, Some(self.locked))?))
    }
}

impl FileClaim {
    fn require_erasure(&self) -> Result<()> {
        let real = self.path.canonicalize().unwrap_or_else(|_| self.path.clone());
        let why = if self.locked.status.links > 1 {
            "the file has another name, a hard link".into()
        } else if let Some(leftover) = temporary::leftover(&real) {
            let leftover = Escaped::path(&leftover);
            format!(
                "{leftover} may hold a part of it, and can be removed if no process is writing to it"
            )
        } else {
            cache::forget_all();
            return Ok(());
        };
        Err(Error::NotErasable { path: self.path.clone(), why })
    }
}
