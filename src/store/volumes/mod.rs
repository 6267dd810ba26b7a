//! An archive that is a folder of volumes, on this machine or on a server.
//!
//! On a server the place may also hold an archive that is one file, which can then only be read.

mod bytes;
mod inventory;
mod litter;
pub(super) mod names;
mod placing;
mod sender;
#[cfg(test)]
mod tests;
mod write;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use self::bytes::VolumeBytes;
use self::inventory::{Inventory, about_a_stranger};
use self::write::{HeldFolder, VolumeWrite};
use super::interface::{Claim, Intent, PendingWrite, Store, StoredBytes};
use super::objects::Objects;
use crate::common::error::{Context, Error, Result};
use crate::common::name::Escaped;
use crate::platform::errors;

/// Large enough that a request's round trip hardly counts, and small enough to hold and to send again.
const DEFAULT_VOLUME: u64 = 16 << 20;
pub(super) const SMALLEST_VOLUME: u64 = 1024;

pub(super) struct VolumeStore {
    /// Without secrets.
    pub(super) path: PathBuf,
    pub(super) objects: Arc<dyn Objects>,
    pub(super) volume_size: Option<u64>,
}

impl VolumeStore {
    fn inventory(&self) -> Result<Inventory> {
        match Inventory::take(&*self.objects).context("open", &self.path)? {
            Inventory { current: None, has_others: true, .. } => Err(Error::NotAnArchive {
                path: self.path.clone(),
                found: "it is a folder that holds other things",
            }),
            inventory => Ok(inventory),
        }
    }

    fn hold(&self, intent: Intent) -> Result<HeldFolder> {
        if intent == Intent::Change {
            placing::writing(&*self.objects).context("write", &self.path)?;
        }
        let lock = self.objects.local().map(|folder| folder.lock()).transpose()?.flatten();
        let inventory = self.inventory()?;
        let current = inventory.current.as_ref();
        if intent == Intent::Change {
            let path = Escaped::path(&self.path);
            if inventory.file.is_some() {
                return Err(Error::Usage(format!(
                    "{path}: an archive that is one file on a server can only be read; copy it to a new name there"
                )));
            }
            if let Some(seal) = current.and_then(|current| current.idle_seal.as_ref()) {
                let cause = format!(
                    "{seal} says that it was rewritten, but the new volumes are not here; finish copying them"
                );
                return Err(io::Error::other(cause)).context("write", &self.path);
            }
        }
        let stored =
            current.and_then(|current| Some(current.head?.volume_size.max(SMALLEST_VOLUME)));
        let volume_size = self.volume_size.or(stored).unwrap_or(DEFAULT_VOLUME);
        Ok(HeldFolder {
            path: self.path.clone(),
            objects: self.objects.clone(),
            inventory,
            volume_size,
            lock,
        })
    }
}

fn bytes_of(
    inventory: &Inventory,
    objects: &Arc<dyn Objects>,
    path: &std::path::Path,
) -> Result<Box<dyn StoredBytes>> {
    let volumes = inventory
        .current
        .as_ref()
        .map(|current| VolumeBytes::of_generation(objects, path, current));
    let bytes =
        volumes.or_else(|| Some(VolumeBytes::of_file(objects, path, inventory.file.as_ref()?)));
    Ok(Box::new(bytes.ok_or_else(errors::not_found).context("open", path)?))
}

impl Store for VolumeStore {
    fn open(&self) -> Result<Box<dyn StoredBytes>> {
        bytes_of(&self.inventory()?, &self.objects, &self.path)
    }

    fn is_taken(&self) -> Result<bool> {
        self.inventory().map(|found| found.current.is_some() || found.file.is_some())
    }

    fn claim(&self, intent: Intent) -> Result<Option<Box<dyn Claim>>> {
        let folder = self.hold(intent)?;
        Ok((folder.inventory.current.is_some() || folder.inventory.file.is_some())
            .then(|| Box::new(folder) as _))
    }

    fn create(&self, replace: bool, reads_back: bool) -> Result<Box<dyn PendingWrite>> {
        let folder = self.hold(Intent::Change)?;
        if folder.inventory.current.is_some() && !replace {
            return Err(Error::Exists { path: self.path.clone() });
        }
        Box::new(folder).replace(reads_back)
    }
}

impl Claim for HeldFolder {
    fn bytes(&self) -> Result<Box<dyn StoredBytes>> {
        bytes_of(&self.inventory, &self.objects, &self.path)
    }

    fn append(mut self: Box<Self>, _: u64, reads_back: bool) -> Result<Box<dyn PendingWrite>> {
        let current = self
            .inventory
            .current
            .clone()
            .ok_or_else(errors::not_found)
            .context("open", &self.path)?;
        // The size is a promise to whatever the folder lies on, so it changes only with a new generation.
        self.volume_size = current.head.map_or(self.volume_size, |head| {
            self.volume_size.min(head.volume_size.max(SMALLEST_VOLUME))
        });
        Ok(Box::new(VolumeWrite::appending(*self, &current, reads_back)?))
    }

    fn replace(self: Box<Self>, reads_back: bool) -> Result<Box<dyn PendingWrite>> {
        // They would then look like an old generation, and be removed.
        if let Some(stranger) = self.inventory.stranger {
            return Err(io::Error::other(about_a_stranger(stranger)))
                .context("rewrite", &self.path);
        }
        Ok(Box::new(VolumeWrite::of_new_generation(*self, reads_back)?))
    }
}
