//! Reads volumes as the one archive that they make up.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::generation::{Generation, Volumes};
use super::names::FileName;
use crate::common::error::describe;
use crate::platform::lock::FolderLock;
use crate::platform::status::Status;
use crate::store::audience::Audience;
use crate::store::interface::{OutOfReach, RemoteId, StoredBytes};
use crate::store::objects::{Object, Objects};

pub(super) struct VolumeBytes {
    objects: Arc<dyn Objects>,
    volumes: Volumes,
    length: u64,
    flaws: Vec<String>,
    doubts: Vec<String>,
    warnings: Vec<String>,
    next: Option<FileName>,
    remote_id: Option<RemoteId>,
}

/// The key of an archive in the cache.
pub(super) fn place_of(path: &Path) -> String {
    path.to_string_lossy().trim_end_matches('/').into()
}

impl VolumeBytes {
    pub(super) fn of_generation(
        objects: &Arc<dyn Objects>,
        path: &Path,
        generation: &Generation,
    ) -> Self {
        let (id, length) = (generation.id, generation.length());
        Self {
            flaws: generation.flaws(),
            doubts: generation.doubts.clone(),
            warnings: generation.warnings.clone(),
            next: Some(FileName::Volume(id, length)),
            ..Self::new(objects, path, id.to_string(), generation.volumes.clone(), length)
        }
    }

    pub(super) fn of_file(objects: &Arc<dyn Objects>, path: &Path, file: &Object) -> Self {
        Self::new(objects, path, file.version.clone(), [(0, file.clone())].into(), file.size)
    }

    fn new(
        objects: &Arc<dyn Objects>,
        path: &Path,
        generation: String,
        volumes: Volumes,
        length: u64,
    ) -> Self {
        let remote_id =
            objects.local().is_none().then(|| RemoteId { place: place_of(path), generation });
        Self {
            objects: objects.clone(),
            volumes,
            length,
            flaws: Vec::new(),
            doubts: Vec::new(),
            warnings: Vec::new(),
            next: None,
            remote_id,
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
                "it has gone, as happens when the archive is rewritten; try again".into()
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
        matches!((found, self.next), (Some(FileName::Volume(id, _)), Some(FileName::Volume(own, _))) if id == own)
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
