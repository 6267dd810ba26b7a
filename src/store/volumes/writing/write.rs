//! A write to a folder of volumes: more packs for its generation, or a new generation.
//!
//! This does not rely on locks or on exclusive creation. `format-spec/volumes.md` has the steps.

use std::collections::BTreeSet;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use super::sender::VolumeSender;
use super::tenure::{Footprint, Tenure};
use super::{dead_files, file_ops, takeover};
use crate::common::error::{Context, Refusal, Result, describe};
use crate::format::packs::ledger::PackName;
use crate::platform::errors;
use crate::platform::lock::FolderLock;
use crate::platform::status::Status;
use crate::store::audience::Audience;
use crate::store::interface::{
    Claim, PendingWrite, Replacing, Sink, StoredBytes, concurrent_change,
};
use crate::store::objects::Objects;
use crate::store::recent::RecentBytes;
use crate::store::volumes::bytes::VolumeBytes;
use crate::store::volumes::head::Head;
use crate::store::volumes::inventory::Inventory;
use crate::store::volumes::listing::Listing;
use crate::store::volumes::names::{FileName, GenerationId, SMALLEST_VOLUME};

/// A folder that is held against other writers, with its state at that time.
pub(in crate::store::volumes) struct ClaimedFolder {
    pub(in crate::store::volumes) path: PathBuf,
    pub(in crate::store::volumes) objects: Arc<dyn Objects>,
    pub(in crate::store::volumes) inventory: Inventory,
    pub(in crate::store::volumes) volume_size: u64,
    /// None if it is only to be read. It ends before the lock is released.
    pub(in crate::store::volumes) tenure: Option<Tenure>,
    pub(in crate::store::volumes) _lock: Option<FolderLock>,
}

impl ClaimedFolder {
    fn footprint(&self) -> Result<&Footprint> {
        let tenure = self.tenure.as_ref().ok_or(io::ErrorKind::PermissionDenied);
        Ok(&tenure.context("write", &self.path)?.footprint)
    }

    pub(in crate::store::volumes) fn begin_generation(
        mut self,
        why: Replacing,
        reads_back: bool,
    ) -> Result<VolumeWrite> {
        let (own, replaces) = (self.footprint()?.clone(), self.inventory.current.is_some());
        match why {
            Replacing::Erasure => dead_files::check_erasable(&own, &self.inventory, &self.path)?,
            Replacing::Other if replaces => self.require_removal()?,
            _ => {}
        }
        let highest = self
            .inventory
            .listing
            .names()
            .filter_map(FileName::generation)
            .map(|id| id.count)
            .max();
        let count = highest.max(self.inventory.current_id().map(|id| id.count)).unwrap_or(0);
        if count >= 99_999_999 {
            return Err(io::Error::other("its generations are used up"))
                .context("write", &self.path);
        }
        let stage = if replaces { Stage::Replacing(why) } else { Stage::First };
        if replaces {
            own.mark_as_replacing();
        }
        VolumeWrite::new(
            self,
            GenerationId { count: count + 1, creator: own.writer },
            stage,
            reads_back,
        )
    }
}

impl Claim for ClaimedFolder {
    fn bytes(&self) -> Result<Box<dyn StoredBytes>> {
        let bytes = VolumeBytes::of(&self.objects, &self.path, &self.inventory);
        Ok(Box::new(bytes.ok_or_else(errors::not_found).context("open", &self.path)?))
    }

    fn append(mut self: Box<Self>, _: u64, reads_back: bool) -> Result<Box<dyn PendingWrite>> {
        let current = self.inventory.current.as_ref().filter(|current| current.old.is_none());
        let current = current.ok_or_else(errors::not_found).context("open", &self.path)?.clone();
        // The storage may have a limit on file size, so volumes can only get larger with a new generation.
        self.volume_size =
            self.volume_size.min(current.volume_size().unwrap_or(u64::MAX).max(SMALLEST_VOLUME));
        Ok(Box::new(VolumeWrite::new(*self, current.id, Stage::Current, reads_back)?))
    }

    fn require_removal(&mut self) -> Result<()> {
        let tried = dead_files::try_removal(self.footprint()?, &self.path)?;
        tried.map_err(|error| Refusal::CannotRemove { cause: describe(&error) }.of(&self.path))
    }

    fn remove_upgraded(&mut self) -> io::Result<()> {
        let Inventory { listing, upgraded, .. } = &self.inventory;
        let heads =
            listing.names().filter(|it| matches!(it, FileName::OldHead(_)) && !upgraded.is_empty());
        let volumes =
            listing.names().filter(|it| it.generation().is_some_and(|id| upgraded.contains(&id)));
        // Without its head it is dead, and any writer removes the rest.
        file_ops::remove_all(&*self.objects, heads)?;
        file_ops::remove_all(&*self.objects, volumes)
    }

    fn replace(self: Box<Self>, why: Replacing, reads_back: bool) -> Result<Box<dyn PendingWrite>> {
        Ok(Box::new(self.begin_generation(why, reads_back)?))
    }
}

/// What the generation that is written is to readers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Current,
    /// There was no archive, and nothing of this one has been kept yet.
    First,
    /// It is pending.
    Replacing(Replacing),
}

pub(in crate::store::volumes) struct VolumeWrite {
    // Fields drop in this order: sending stops, and then the claim ends.
    sender: VolumeSender,
    own: Footprint,
    folder: ClaimedFolder,
    stage: Stage,
    /// The bytes that parity is yet to cover, and where they end in the archive.
    recent: RecentBytes,
    end: u64,
    /// The volumes that have been settled and are not removed since.
    settled: Vec<FileName>,
}

impl VolumeWrite {
    fn new(
        folder: ClaimedFolder,
        id: GenerationId,
        stage: Stage,
        reads_back: bool,
    ) -> Result<Self> {
        let own = folder.footprint()?.clone();
        let write = Self {
            sender: VolumeSender::new(&own, id, folder.volume_size),
            recent: RecentBytes::new(reads_back)?,
            end: if stage == Stage::Current { folder.bytes()?.length() } else { 0 },
            own,
            folder,
            stage,
            settled: Vec::new(),
        };
        if !matches!(stage, Stage::Replacing(_))
            && !write.folder.inventory.listing.has(FileName::Head(id))
        {
            write.create_head().context("write", &write.folder.path)?;
        }
        Ok(write)
    }

    fn create_head(&self) -> io::Result<()> {
        let old = self.folder.inventory.current.as_ref().filter(|_| self.stage != Stage::Current);
        let upgraded = old
            .and_then(|old| old.old.as_ref())
            .filter(|_| self.stage == Stage::Replacing(Replacing::Upgrade));
        let head = Head {
            generation: self.sender.generation,
            volume_size: self.folder.volume_size,
            volumes: self.sender.sent.len() as u64,
            replaces: old.map(|old| old.id),
            upgrades: upgraded.map_or(0, |old| old.length()),
        };
        let name = FileName::Head(head.generation);
        if self.stage != Stage::Current {
            self.own.add(name)?;
        }
        file_ops::create(
            &*self.own.objects,
            name,
            &head.encode(),
            FileName::Temporary(self.own.writer, 2),
        )
    }

    /// Waits for all volumes, and makes sure that they are there and that this writer still counts.
    fn check(&mut self) -> io::Result<Listing> {
        self.sender.flush()?;
        let now = self.own.check()?;
        match self.sender.sent.keys().chain(&self.settled).find(|name| !now.has(**name)) {
            Some(lost) => {
                Err(io::Error::other(format!("the volume {lost} was accepted, but is not there")))
            }
            None => Ok(now),
        }
    }

    /// Makes the new generation the current one. Says whether the old one can be removed.
    fn switch(&mut self, why: Replacing, heads: &[FileName]) -> io::Result<bool> {
        self.sender.flush()?;
        self.create_head()?;
        // A writer of format 1 knows nothing of claims.
        let (now, found) = (self.check()?, &self.folder.inventory.listing);
        if now.names().any(|name| matches!(name, FileName::OldVolume(..)) && !found.has(name)) {
            return Err(concurrent_change());
        }
        self.own.keep(true)?;
        let objects = &*self.own.objects;
        match heads.iter().try_for_each(|head| file_ops::remove_all(objects, [*head])) {
            Err(_) if why == Replacing::Upgrade => {
                file_ops::mark(objects, FileName::Done(self.own.writer)).map(|()| false)
            }
            removed => removed.map(|()| true),
        }
    }

    fn keep(&mut self) -> io::Result<Listing> {
        let now = self.check()?;
        self.own.keep(false)?;
        self.settled.extend(std::mem::take(&mut self.sender.sent).into_keys());
        self.stage = Stage::Current;
        Ok(now)
    }
}

impl Sink for VolumeWrite {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.recent.keep(bytes, self.end)?;
        self.end += bytes.len() as u64;
        self.sender.append(bytes)
    }

    /// Volumes appear whole and in order, so there is nothing to do.
    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.recent.read(buffer, offset)
    }

    fn release(&mut self) {
        self.recent.forget_before(self.end);
    }

    fn restrict(&mut self, audience: Audience) -> Result<()> {
        self.sender.restrict(audience).context("keep it private", &self.folder.path)
    }

    fn has_volumes(&self) -> bool {
        true
    }

    fn begin_pack(&mut self, serial: u64) -> io::Result<()> {
        self.sender.begin_pack(serial)
    }

    fn announce(&mut self, number: u64) -> io::Result<()> {
        if matches!(self.stage, Stage::Replacing(_)) { Ok(()) } else { self.own.claim(number) }
    }

    fn prepare_decision(&mut self) -> io::Result<()> {
        match self.stage {
            Stage::Current => self.check().and_then(|_| self.own.keep(true)),
            Stage::First => self.check().map(drop),
            Stage::Replacing(_) => Ok(()),
        }
    }

    fn settle(&mut self) -> Result<()> {
        if matches!(self.stage, Stage::Replacing(_)) {
            return Ok(());
        }
        self.keep().map(drop).context("write", &self.folder.path)
    }
}

impl PendingWrite for VolumeWrite {
    fn files(&self) -> Vec<Status> {
        self.folder.objects.local_files()
    }

    fn replaced(&self) -> io::Result<Option<Box<dyn StoredBytes>>> {
        Ok(self.folder.bytes().ok())
    }

    fn bytes(&mut self) -> io::Result<Box<dyn StoredBytes>> {
        self.sender.flush()?;
        let listing = Listing { files: self.sender.sent.clone(), ..Listing::default() };
        Ok(Box::new(VolumeBytes::of_packs(
            &self.folder.objects,
            &self.folder.path,
            self.sender.generation,
            &listing,
        )))
    }

    fn own_pack(&self, serial: u64) -> Option<PackName> {
        Some(PackName { serial, writer: self.own.writer })
    }

    fn remove(&mut self, packs: &[PackName]) -> io::Result<()> {
        let (generation, packs) = (self.sender.generation, BTreeSet::from_iter(packs));
        let goes = |name: &FileName| matches!(name, FileName::Volume(id, pack, _) if *id == generation && packs.contains(pack));
        let own = Vec::from_iter(self.settled.extract_if(.., |name| goes(name)));
        let found = self.folder.inventory.listing.names().filter(goes);
        file_ops::remove_all(&*self.own.objects, found.chain(own).rev())
    }

    fn publish(mut self: Box<Self>) -> Result<()> {
        let path = self.folder.path.clone();
        let (heads, others) = dead_files::files_to_replace(&self.folder.inventory);
        let replacing = match self.stage {
            Stage::Replacing(why) => {
                self.switch(why, &heads).context("write", &path)?.then_some(why)
            }
            _ => None,
        };
        let now = self.keep().context("write", &path)?;
        self.own.succeed();
        let objects = &*self.own.objects;
        // Failure is ignored: these files are other writers' leftovers, and the next writer tries again.
        let _ = takeover::forget_earlier_writers(objects, &self.folder.inventory, &now);
        match replacing.map(|why| {
            (why, dead_files::clear_replaced(objects, &others, &path, why == Replacing::Erasure))
        }) {
            None | Some((Replacing::Upgrade, _)) => Ok(()),
            Some((_, cleared)) => cleared,
        }
    }
}
