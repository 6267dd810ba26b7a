//! A write to a folder of volumes: more volumes for its generation, or a new generation.
//!
//! This does not rely on locks. The writer that creates the file at the end of the current generation
//! wins: an appender puts a volume there, and a rewriter puts a seal that names the next generation.
//! `format-spec/volumes.md` has the steps and the reasons for them.

use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use super::bytes::VolumeBytes;
use super::created_files::CreatedFiles;
use super::generation::Generation;
use super::inventory::Inventory;
use super::names::{FileName, GenerationId, Head};
use super::sender::VolumeSender;
use super::{dead_files, file_ops};
use crate::common::error::{Context, Result};
use crate::common::report::Problem;
use crate::common::threads::pool::lock;
use crate::disk::cleanup::Undo;
use crate::platform::lock::FolderLock;
use crate::platform::status::Status;
use crate::store::audience::Audience;
use crate::store::file::lock::lock_folder;
use crate::store::interface::{PendingWrite, Sink, StoredBytes, concurrent_change};
use crate::store::objects::{Object, Objects, Writing};
use crate::store::recent::RecentBytes;

const DRAFT: &[u8] =
    b"lzar was still writing this generation. It does not count without its head.\n";
/// Parity is computed over at most this much at a time.
const LONGEST_GROUP: u64 = 256 << 20;

/// A folder that is about to be written to, with its lock and its state at that time.
pub(super) struct ClaimedFolder {
    pub(super) path: PathBuf,
    pub(super) objects: Arc<dyn Objects>,
    pub(super) inventory: Inventory,
    pub(super) volume_size: u64,
    pub(super) lock: Option<FolderLock>,
    /// Whether nothing of the generation that is replaced may stay anywhere.
    pub(super) must_erase: bool,
}

pub(super) struct VolumeWrite {
    // Fields drop in this order: sending stops, then the created files are removed, then the lock is
    // released.
    sender: VolumeSender,
    _cleanup: Cleanup,
    created: CreatedFiles,
    folder: ClaimedFolder,
    generation: GenerationId,
    /// Whether the server has let a file be replaced although it was told not to.
    pub(super) ignores_conditions: bool,
    recent: RecentBytes,
    /// The archive before this write, and the range of it that has been copied into `recent`.
    earlier: Option<(VolumeBytes, Mutex<Range<u64>>)>,
}

/// Removes the created files on drop. Only local files are also removed after a signal, since the
/// process then ends too soon to wait for a server.
enum Cleanup {
    Local { _undo: Undo },
    Remote(CreatedFiles),
}

impl Drop for Cleanup {
    fn drop(&mut self) {
        if let Self::Remote(created) = self {
            created.clear();
        }
    }
}

impl VolumeWrite {
    pub(super) fn appending(
        folder: ClaimedFolder,
        current: &Generation,
        reads_back: bool,
    ) -> Result<Self> {
        let earlier = VolumeBytes::of_generation(&folder.objects, &folder.path, current);
        let mut write = Self::new(folder, current.id, current.length(), false, reads_back)?;
        write.earlier = Some((earlier, Mutex::default()));
        Ok(write)
    }

    pub(super) fn of_new_generation(mut folder: ClaimedFolder, reads_back: bool) -> Result<Self> {
        let path = folder.path.clone();
        let count =
            folder.inventory.current_id().map_or(Some(1), |current| current.count.checked_add(1));
        let count = count
            .filter(|count| *count < 100_000_000)
            .ok_or(io::Error::other("its generations are used up"));
        let count = count.context("write", &path)?;
        let tag = getrandom::u64().map_err(io::Error::other).context("write", &path)?;
        let id = GenerationId { count, tag };
        let has_made_the_folder =
            match file_ops::writing(&*folder.objects).context("write", &path)? {
                Writing::Staged(place) if id.count == 1 => {
                    place.make_folder().context("create", &path)?
                }
                _ => false,
            };
        if let Some(local) = folder.objects.local().filter(|_| folder.lock.is_none()) {
            folder.lock = lock_folder(local)?;
        }
        let mut write = Self::new(folder, id, 0, has_made_the_folder, reads_back)?;
        write.begin_draft().context("create", &path).map(|()| write)
    }

    fn new(
        folder: ClaimedFolder,
        generation: GenerationId,
        start: u64,
        has_made_the_folder: bool,
        reads_back: bool,
    ) -> Result<Self> {
        let ClaimedFolder { objects, path, volume_size, inventory, .. } = &folder;
        let created = CreatedFiles::new(objects, has_made_the_folder);
        let cleanup = match (objects.local(), created.clone()) {
            (Some(_), created) => Cleanup::Local { _undo: Undo::new(move || created.clear()) },
            (None, created) => Cleanup::Remote(created),
        };
        let mut sender =
            VolumeSender::new(objects, generation, start, *volume_size, created.clone())
                .context("write", path)?;
        sender.is_draft = inventory.current_id() != Some(generation);
        // If the last writer was stopped just before it wrote its head file, write that file first.
        if let Some(head) =
            inventory.current.as_ref().filter(|it| it.lacks_its_head_file).and_then(|it| it.head)
        {
            let name = FileName::Head(head.generation.count);
            file_ops::create(&**objects, name, &head.encode(), sender.tag)
                .context("write", path)?;
        }
        let recent = RecentBytes::new(reads_back)?;
        Ok(Self {
            sender,
            _cleanup: cleanup,
            created,
            folder,
            generation,
            ignores_conditions: false,
            recent,
            earlier: None,
        })
    }

    fn begin_draft(&mut self) -> io::Result<()> {
        let name = FileName::Draft(self.generation);
        self.created.add(name)?;
        self.create(name, DRAFT)?;
        if let Some(Writing::AtOnce(place)) = self.folder.objects.writing() {
            self.ignores_conditions = place.upload(&name.to_string(), DRAFT).is_ok();
        }
        Ok(())
    }

    fn create(&self, name: FileName, bytes: &[u8]) -> io::Result<()> {
        file_ops::create(&*self.folder.objects, name, bytes, self.sender.tag)
    }

    /// Makes the new volumes part of the archive. Returns the folder's new state, or None if nothing was
    /// written.
    fn activate(&mut self) -> io::Result<Option<Inventory>> {
        self.sender.flush()?;
        let named = self.sender.give_final_names()?;
        if named.is_empty() && !self.sender.is_draft {
            return Ok(None);
        }
        let mut own = self.created.keep_all()?;
        own.retain(|name| !matches!(name, FileName::Temporary(..)));
        let switched = if self.sender.is_draft { self.switch() } else { Ok(()) };
        // Another writer may have replaced and removed the old generation, which frees its names. So
        // success in creating a file is not proof, and the folder is listed again.
        let objects = &*self.folder.objects;
        let now = match (Inventory::take(objects), switched.as_ref().err()) {
            (Err(error), None) => return Err(error),
            (Err(_), Some(_)) => return switched.map(|()| None),
            (Ok(now), _) => now,
        };
        if now.current_id() != Some(self.generation) {
            let has_lost =
                switched.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::ResourceBusy);
            if has_lost
                || now.current_id().is_some_and(|current| current.count >= self.generation.count)
            {
                let head = (self.sender.is_draft && switched.is_ok())
                    .then_some(FileName::Head(self.generation.count));
                let is_outdated = |_: &FileName| {
                    now.current_id().is_some_and(|it| it.count > self.generation.count)
                };
                let names = if self.sender.is_draft { own } else { named };
                let _ = file_ops::remove_all(
                    objects,
                    names.into_iter().chain(head.filter(is_outdated)),
                );
            }
            return switched.and(Err(concurrent_change()));
        }
        switched?;
        if let Some(lost) = named.iter().find(|name| !now.has(name)) {
            return Err(io::Error::other(format!(
                "the volume {lost} was accepted, but is not there"
            )));
        }
        Ok(Some(now))
    }

    /// Makes the new generation current. The deciding step is the seal, or the head if there is no old
    /// generation.
    fn switch(&self) -> io::Result<()> {
        let ClaimedFolder { ref inventory, volume_size, .. } = self.folder;
        let (generation, length) = (self.generation, self.sender.end);
        let head = Head { generation, volume_size, length }.encode();
        if let Some(old) = &inventory.current {
            let seal = FileName::Volume(old.id, old.length());
            file_ops::expect_free(&*self.folder.objects, seal)?;
            self.create(seal, &head)?;
        }
        self.create(FileName::Head(self.generation.count), &head)
    }
}

impl Sink for VolumeWrite {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.recent.keep(bytes, self.sender.end)?;
        self.sender.append(bytes)
    }

    /// Volumes appear whole and in order, so there is nothing to do.
    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// Parity reads a group in many passes of small steps, so earlier bytes are fetched a group at a time.
    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        const STEP: u64 = 8 << 20;
        if let Some((earlier, fetched)) =
            self.earlier.as_ref().filter(|(earlier, _)| offset < earlier.length())
        {
            let (mut fetched, end) =
                (lock(fetched), earlier.length().min(offset + buffer.len() as u64));
            if offset < fetched.start || end > fetched.end {
                let wanted = offset..earlier.length().min(offset + LONGEST_GROUP);
                self.recent.forget_before(offset);
                for start in wanted.clone().step_by(STEP as usize) {
                    let mut bytes = vec![0; STEP.min(wanted.end - start) as usize];
                    earlier.read_at(&mut bytes, start)?;
                    self.recent.keep(&bytes, start)?;
                }
                *fetched = wanted;
            }
            // Read under the lock, or another thread might discard these bytes meanwhile.
            return self.recent.read(buffer, offset);
        }
        self.recent.read(buffer, offset)
    }

    fn release(&mut self) {
        self.recent.forget_before(self.sender.end);
    }

    fn restrict(&mut self, audience: Audience) -> Result<()> {
        self.sender.restrict(audience).context("keep it private", &self.folder.path)
    }

    fn settle(&mut self) -> Result<()> {
        let Some(now) = self.activate().context("write", &self.folder.path)? else {
            return Ok(());
        };
        let found = std::mem::take(&mut self.folder.inventory);
        let has_replaced = std::mem::take(&mut self.sender.is_draft) && found.current.is_some();
        let ClaimedFolder { objects, path, must_erase, .. } = &self.folder;
        if has_replaced {
            return dead_files::clear_replaced(&**objects, &found, &now, path, *must_erase);
        }
        // Failure is ignored: these files are other writers' leftovers, and the next writer tries again.
        let _ = dead_files::clear(&**objects, &found, &now);
        Ok(())
    }
}

impl PendingWrite for VolumeWrite {
    fn files(&self) -> Vec<Status> {
        self.folder.objects.local_files()
    }

    fn replaced(&self) -> io::Result<Option<Box<dyn StoredBytes>>> {
        let ClaimedFolder { objects, path, inventory, .. } = &self.folder;
        Ok(inventory
            .current
            .as_ref()
            .map(|old| Box::new(VolumeBytes::of_generation(objects, path, old)) as _))
    }

    fn caution(&self) -> Result<Option<Problem>> {
        let message = "this server ignores If-None-Match, so two writers at once could destroy each other's snapshots";
        Ok(self.ignores_conditions.then(|| Problem::caution_about(&self.folder.path, message)))
    }

    fn bytes(&mut self) -> io::Result<Box<dyn StoredBytes>> {
        self.sender.flush()?;
        let object = |(start, content): &(u64, file_ops::Fingerprint)| {
            (*start, Object::new(self.sender.first_name(*start).to_string(), content.size))
        };
        let volumes = self.sender.sent.iter().map(object).collect();
        let draft = Generation::new(self.generation, volumes, None);
        Ok(Box::new(VolumeBytes::of_generation(&self.folder.objects, &self.folder.path, &draft)))
    }

    fn publish(mut self: Box<Self>) -> Result<()> {
        self.settle()
    }
}
