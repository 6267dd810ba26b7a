//! An archive that is a folder of volumes, on this machine or on a server.
//!
//! On a server the place may also hold an archive that is one file, which can then only be read.

mod bytes;
mod head;
mod inventory;
mod joining;
mod listing;
pub(super) mod names;
#[cfg(test)]
mod tests;
mod v1;
mod writing;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use self::bytes::VolumeBytes;
use self::inventory::Inventory;
use self::names::{DEFAULT_VOLUME, SMALLEST_VOLUME};
use self::writing::write::ClaimedFolder;
use self::writing::{file_ops, takeover};
use super::file::lock::lock_folder;
use super::interface::{Claim, Intent, PendingWrite, Replacing, Store, StoredBytes};
use super::objects::{Objects, Writing};
use crate::common::error::{Context, Error, FileType, Refusal, Result};
use crate::platform::errors;
use crate::platform::lock::FolderLock;

pub(super) struct VolumeStore {
    /// The path or URL for messages, without secrets.
    pub(super) path: PathBuf,
    pub(super) objects: Arc<dyn Objects>,
    pub(super) volume_size: Option<u64>,
}

impl VolumeStore {
    fn inventory(&self) -> Result<Inventory> {
        let inventory = Inventory::take(&*self.objects).context("open", &self.path)?;
        if inventory.current.is_none() && inventory.listing.has_others {
            return Err(Error::NotAnArchive { path: self.path.clone(), found: FileType::Folder });
        }
        Ok(inventory)
    }

    fn lock(&self) -> Result<Option<FolderLock>> {
        Ok(self.objects.local().map(lock_folder).transpose()?.flatten())
    }

    fn held(&self, inventory: Inventory, lock: Option<FolderLock>) -> ClaimedFolder {
        let stored = inventory.current.as_ref().and_then(|current| current.volume_size());
        let volume_size =
            self.volume_size.or(stored).unwrap_or(DEFAULT_VOLUME).max(SMALLEST_VOLUME);
        let (path, objects) = (self.path.clone(), self.objects.clone());
        ClaimedFolder { path, objects, inventory, volume_size, tenure: None, _lock: lock }
    }

    /// Becomes the one writer of the folder, of which `found` is the state.
    fn take_over(
        &self,
        found: Inventory,
        lock: Option<FolderLock>,
        is_new: bool,
    ) -> Result<ClaimedFolder> {
        let refuse_doubts = |inventory: &Inventory| match inventory.doubts.first() {
            Some(doubt) => Err(io::Error::other(doubt.clone())).context("write", &self.path),
            None => Ok(()),
        };
        if found.listing.file.is_some() {
            return Err(Refusal::ReadOnlyOnServer.of(&self.path));
        }
        refuse_doubts(&found)?;
        let taken = takeover::take_over(&self.objects, found.listing, is_new)
            .context("write", &self.path)?;
        let (tenure, inventory) = taken.ok_or_else(|| Error::Locked { path: self.path.clone() })?;
        refuse_doubts(&inventory)?;
        Ok(ClaimedFolder { tenure: Some(tenure), ..self.held(inventory, lock) })
    }
}

impl Store for VolumeStore {
    fn open(&self) -> Result<Box<dyn StoredBytes>> {
        let bytes = VolumeBytes::of(&self.objects, &self.path, &self.inventory()?);
        Ok(Box::new(bytes.ok_or_else(errors::not_found).context("open", &self.path)?))
    }

    fn is_taken(&self) -> Result<bool> {
        Ok(self.inventory()?.has_archive())
    }

    fn claim(&self, intent: Intent) -> Result<Option<Box<dyn Claim>>> {
        if intent == Intent::Change {
            file_ops::writing(&*self.objects).context("write", &self.path)?;
        }
        let (lock, found) = (self.lock()?, self.inventory()?);
        let folder = match intent {
            Intent::Change if found.has_archive() => self.take_over(found, lock, false)?,
            _ => self.held(found, lock),
        };
        Ok(folder.inventory.has_archive().then(|| Box::new(folder) as _))
    }

    fn create(&self, replace: bool, reads_back: bool) -> Result<Box<dyn PendingWrite>> {
        let writing = file_ops::writing(&*self.objects).context("write", &self.path)?;
        let refuse_to_replace = |inventory: &Inventory| match inventory.current {
            Some(_) if !replace => Err(Refusal::Exists.of(&self.path)),
            _ => Ok(()),
        };
        let (lock, found) = (self.lock()?, self.inventory()?);
        refuse_to_replace(&found)?;
        let is_new = match writing {
            Writing::Staged(place) if !found.has_archive() => {
                place.make_folder().context("create", &self.path)?
            }
            _ => false,
        };
        let lock = if lock.is_some() { lock } else { self.lock()? };
        let folder = self.take_over(found, lock, is_new)?;
        refuse_to_replace(&folder.inventory)?;
        Ok(Box::new(folder.begin_generation(Replacing::Other, reads_back)?))
    }
}
