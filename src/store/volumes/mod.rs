//! An archive that is a folder of volumes, on this machine or on a server.
//!
//! On a server the place may also hold an archive that is one file, which can then only be read.

mod bytes;
mod created_files;
mod dead_files;
mod file_ops;
mod generation;
mod inventory;
pub(super) mod names;
mod sender;
#[cfg(test)]
mod tests;
mod write;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use self::bytes::VolumeBytes;
use self::inventory::Inventory;
use self::names::DEFAULT_VOLUME;
use self::write::{ClaimedFolder, VolumeWrite};
use super::file::lock::lock_folder;
use super::interface::{Claim, Intent, PendingWrite, Store, StoredBytes};
use super::objects::Objects;
use crate::common::error::{Context, Error, FileType, Refusal, Result};
use crate::platform::errors;

pub(super) const SMALLEST_VOLUME: u64 = 1024;

pub(super) struct VolumeStore {
    /// The path or URL for messages, without secrets.
    pub(super) path: PathBuf,
    pub(super) objects: Arc<dyn Objects>,
    pub(super) volume_size: Option<u64>,
}

impl VolumeStore {
    fn inventory(&self) -> Result<Inventory> {
        match Inventory::take(&*self.objects).context("open", &self.path)? {
            Inventory { current: None, has_others: true, .. } => {
                Err(Error::NotAnArchive { path: self.path.clone(), found: FileType::Folder })
            }
            inventory => Ok(inventory),
        }
    }

    fn hold(&self, intent: Intent) -> Result<ClaimedFolder> {
        if intent == Intent::Change {
            file_ops::writing(&*self.objects).context("write", &self.path)?;
        }
        let lock = self.objects.local().map(lock_folder).transpose()?.flatten();
        let inventory = self.inventory()?;
        let current = inventory.current.as_ref();
        if intent == Intent::Change {
            if inventory.file.is_some() {
                return Err(Refusal::ReadOnlyOnServer.of(&self.path));
            }
            if let Some(conflict) = inventory.conflict.clone() {
                return Err(io::Error::other(conflict)).context("write", &self.path);
            }
        }
        let stored =
            current.and_then(|current| Some(current.head?.volume_size.max(SMALLEST_VOLUME)));
        let volume_size = self.volume_size.or(stored).unwrap_or(DEFAULT_VOLUME);
        Ok(ClaimedFolder {
            path: self.path.clone(),
            objects: self.objects.clone(),
            inventory,
            volume_size,
            lock,
            must_erase: false,
        })
    }
}

fn bytes_of(
    inventory: &Inventory,
    objects: &Arc<dyn Objects>,
    path: &std::path::Path,
) -> Result<Box<dyn StoredBytes>> {
    Ok(Box::new(match (&inventory.current, &inventory.file) {
        (Some(current), _) => VolumeBytes::of_generation(objects, path, current),
        (None, Some(file)) => VolumeBytes::of_file(objects, path, file),
        (None, None) => return Err(errors::not_found()).context("open", path),
    }))
}

impl Store for VolumeStore {
    fn open(&self) -> Result<Box<dyn StoredBytes>> {
        bytes_of(&self.inventory()?, &self.objects, &self.path)
    }

    fn is_taken(&self) -> Result<bool> {
        Ok(self.inventory()?.has_archive())
    }

    fn claim(&self, intent: Intent) -> Result<Option<Box<dyn Claim>>> {
        let folder = self.hold(intent)?;
        Ok(folder.inventory.has_archive().then(|| Box::new(folder) as _))
    }

    fn create(&self, replace: bool, reads_back: bool) -> Result<Box<dyn PendingWrite>> {
        let folder = self.hold(Intent::Change)?;
        if folder.inventory.current.is_some() && !replace {
            return Err(Refusal::Exists.of(&self.path));
        }
        let write = VolumeWrite::of_new_generation(folder, reads_back)?;
        if write.ignores_conditions && !replace {
            return Err(Refusal::UnsafeServer.of(&self.path));
        }
        Ok(Box::new(write))
    }
}

impl Claim for ClaimedFolder {
    fn bytes(&self) -> Result<Box<dyn StoredBytes>> {
        bytes_of(&self.inventory, &self.objects, &self.path)
    }

    fn append(mut self: Box<Self>, _: u64, reads_back: bool) -> Result<Box<dyn PendingWrite>> {
        let current = self.inventory.current.clone();
        let current = current.ok_or_else(errors::not_found).context("open", &self.path)?;
        // The storage may have a limit on file size, so volumes can only get larger with a new
        // generation.
        self.volume_size = current.head.map_or(self.volume_size, |head| {
            self.volume_size.min(head.volume_size.max(SMALLEST_VOLUME))
        });
        Ok(Box::new(VolumeWrite::appending(*self, &current, reads_back)?))
    }

    fn require_erasure(&mut self) -> Result<()> {
        self.must_erase = true;
        dead_files::check_erasable(&*self.objects, &self.inventory, &self.path)
    }

    fn replace(self: Box<Self>, reads_back: bool) -> Result<Box<dyn PendingWrite>> {
        Ok(Box::new(VolumeWrite::of_new_generation(*self, reads_back)?))
    }
}
