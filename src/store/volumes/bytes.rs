//! Reads volumes as the one archive that they make up.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::inventory::Inventory;
use super::joining::{ALLOWED_HOLE, Volumes, holes};
use super::listing::{Listing, is_undone_by};
use super::names::{FileName, GenerationId};
use crate::common::error::describe;
use crate::format::packs::ledger::PackName;
use crate::platform::lock::FolderLock;
use crate::platform::status::Status;
use crate::store::audience::Audience;
use crate::store::interface::{ListedFolder, ListedPack, OutOfReach, RemoteId, StoredBytes};
use crate::store::objects::{Object, Objects};

pub(super) struct VolumeBytes {
    objects: Arc<dyn Objects>,
    generation: Option<GenerationId>,
    volumes: Volumes,
    length: u64,
    flaws: Vec<String>,
    doubts: Vec<String>,
    warnings: Vec<String>,
    folder: Option<ListedFolder>,
    /// In format 1, the volume that would come next.
    next: Option<FileName>,
    remote_id: Option<RemoteId>,
}

/// The key of an archive in the cache.
pub(super) fn place_of(path: &Path) -> String {
    path.to_string_lossy().trim_end_matches('/').into()
}

impl VolumeBytes {
    /// None if there is no archive.
    pub(super) fn of(
        objects: &Arc<dyn Objects>,
        path: &Path,
        inventory: &Inventory,
    ) -> Option<Self> {
        let Inventory { listing, current, doubts, .. } = inventory;
        let Some(current) = current else {
            let file = listing.file.as_ref()?;
            let (volumes, length) = ([(0, file.clone())].into(), file.size);
            return Some(Self {
                volumes,
                length,
                ..Self::empty(objects, path, file.version.clone())
            });
        };
        let mut bytes = match &current.old {
            Some(old) => Self {
                generation: Some(old.id),
                volumes: old.volumes.clone(),
                length: old.length(),
                flaws: old.holes(),
                warnings: old.warnings.clone(),
                next: Some(FileName::OldVolume(old.id, old.length())),
                ..Self::empty(objects, path, old.id.to_string())
            },
            None => Self::of_packs(objects, path, current.id, listing),
        };
        if current.old.is_none() && current.head.is_none() {
            let head = FileName::Head(current.id);
            bytes.warnings.push(format!(
                "{head} is missing or damaged, which costs only the size of its volumes"
            ));
        }
        bytes.flaws.splice(..0, doubts.clone());
        Some(Self { doubts: doubts.clone(), ..bytes })
    }

    /// The packs of one generation, end to end.
    pub(super) fn of_packs(
        objects: &Arc<dyn Objects>,
        path: &Path,
        id: GenerationId,
        listing: &Listing,
    ) -> Self {
        let mut packs: BTreeMap<PackName, Volumes> = BTreeMap::new();
        for (name, object) in &listing.files {
            if let FileName::Volume(generation, pack, offset) = *name
                && generation == id
            {
                packs.entry(pack).or_default().insert(offset, object.clone());
            }
        }
        let (open, undo_marks) = (listing.open_writers(), listing.undo_marks());
        let (mut bytes, mut folder) =
            (Self::empty(objects, path, id.to_string()), ListedFolder::default());
        for (name, volumes) in packs {
            let (start, mut end) = (bytes.length, 0);
            let flaws = holes(&volumes, 0, |offset| FileName::Volume(id, name, offset));
            for (offset, volume) in volumes {
                if offset.saturating_sub(end) <= ALLOWED_HOLE && volume.size > 0 {
                    end = offset.saturating_add(volume.size);
                    bytes.volumes.insert(start.saturating_add(offset), volume);
                }
            }
            bytes.length = start.saturating_add(end);
            folder.packs.push(ListedPack {
                name,
                range: start..bytes.length,
                files: id.volumes_of(name),
                flaws,
                is_leftover: open.contains(&name.writer),
                is_undone: undo_marks.iter().any(|first| is_undone_by(name, *first)),
            });
        }
        folder.claimed = listing
            .open_claims()
            .map(|(_, number, _)| number)
            .filter(|number| *number > 0)
            .collect();
        folder.has_open_claims = !open.is_empty();
        Self { generation: Some(id), folder: Some(folder), ..bytes }
    }

    fn empty(objects: &Arc<dyn Objects>, path: &Path, generation: String) -> Self {
        Self {
            objects: objects.clone(),
            generation: None,
            volumes: Volumes::new(),
            length: 0,
            flaws: Vec::new(),
            doubts: Vec::new(),
            warnings: Vec::new(),
            folder: None,
            next: None,
            remote_id: objects.is_distant().then(|| RemoteId { place: place_of(path), generation }),
        }
    }

    /// The stretch around `offset` that is one volume, or else a hole.
    fn locate(&self, offset: u64) -> (Range<u64>, Option<&Object>) {
        let next = self
            .volumes
            .range(offset.saturating_add(1)..)
            .next()
            .map_or(self.length, |(start, _)| *start);
        match self.volumes.range(..=offset).next_back() {
            Some((&start, volume)) if offset - start < volume.size => {
                (start..next.min(start.saturating_add(volume.size)), Some(volume))
            }
            before => (before.map_or(0, |(start, volume)| start + volume.size)..next, None),
        }
    }

    /// Marks an error as affecting the whole archive. Only a local disk's I/O error is left as it is,
    /// since that may affect just a few sectors.
    fn explain(&self, error: io::Error, volume: &Object) -> io::Error {
        let cause = match error.kind() {
            io::ErrorKind::NotFound => {
                "it has gone, as happens when the archive is pruned or rewritten; try again".into()
            }
            io::ErrorKind::InvalidData | io::ErrorKind::PermissionDenied => describe(&error),
            _ if self.remote_id.is_some() => describe(&error),
            _ => return error,
        };
        let message =
            if volume.name.is_empty() { cause } else { format!("{}: {cause}", volume.name) };
        io::Error::new(error.kind(), OutOfReach(message))
    }
}

impl StoredBytes for VolumeBytes {
    fn length(&self) -> u64 {
        self.length
    }

    fn read_at(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        while !buffer.is_empty() {
            let (range, volume) = self.locate(offset);
            let length = range.end.saturating_sub(offset).min(buffer.len() as u64) as usize;
            let part = buffer
                .split_off_mut(..length)
                .filter(|part| !part.is_empty())
                .ok_or(io::ErrorKind::UnexpectedEof)?;
            match volume {
                Some(volume) => self
                    .objects
                    .read(volume, part, offset - range.start)
                    .map_err(|error| self.explain(error, volume))?,
                None => part.fill(0),
            }
            offset += length as u64;
        }
        Ok(())
    }

    fn is_growing(&self) -> bool {
        self.objects.local().is_some_and(|path| FolderLock::of(path).is_ok_and(|it| it.is_locked()))
    }

    fn files(&self) -> Vec<Status> {
        self.objects.local_files()
    }

    fn audience(&self) -> Audience {
        self.objects.audience()
    }

    fn missing(&self) -> Vec<String> {
        self.flaws.clone()
    }

    fn doubts(&self) -> Vec<String> {
        self.doubts.clone()
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    fn has_volume(&self, name: &[u8]) -> bool {
        let found = str::from_utf8(name).ok().and_then(FileName::parse);
        found.is_some_and(|name| name.is_volume() && name.generation() == self.generation)
    }

    fn folder(&self) -> Option<&ListedFolder> {
        self.folder.as_ref()
    }

    fn next_volume(&self) -> Option<String> {
        self.next.map(|name| name.to_string())
    }

    fn part_at(&self, offset: u64) -> (Range<u64>, &str) {
        let (range, volume) = self.locate(offset);
        (range, volume.map_or("", |volume| &volume.version))
    }

    fn remote_id(&self) -> Option<&RemoteId> {
        self.remote_id.as_ref()
    }
}
