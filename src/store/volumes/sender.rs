//! Cuts an archive's bytes into volumes, and sends them while the next ones are being made.
//!
//! Only one volume is sent at a time. So on a store with atomic uploads the volumes appear in order, and
//! a writer that loses a name to another writer has written nothing after it.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use super::created_files::CreatedFiles;
use super::file_ops::{self, Fingerprint};
use super::names::{FileName, GenerationId};
use crate::store::audience::Audience;
use crate::store::objects::{Objects, Writing};

/// How much of a volume is collected before it is written, where it can be written in pieces.
const PIECE: u64 = 16 << 20;
/// The largest volume for atomic uploads, which need two whole volumes in memory.
const LARGEST_AT_ONCE: u64 = 64 << 20;

pub(super) struct VolumeSender {
    objects: Arc<dyn Objects>,
    generation: GenerationId,
    /// A random number that identifies this writer in temporary names.
    pub(super) tag: u64,
    pub(super) is_staged: bool,
    /// Whether this writes a new generation, whose volumes are useless unless the write finishes.
    pub(super) is_draft: bool,
    audience: Audience,
    created: CreatedFiles,
    volume_size: u64,
    /// The offset of the volume that is being filled.
    start: u64,
    pub(super) end: u64,
    piece: Vec<u8>,
    hasher: blake3::Hasher,
    /// The thread that is sending a piece. It returns the buffer for reuse.
    in_flight: Option<JoinHandle<io::Result<Vec<u8>>>>,
    /// The offset and content of each complete volume, until it gets its final name.
    pub(super) sent: Vec<(u64, Fingerprint)>,
}

impl VolumeSender {
    pub(super) fn new(
        objects: &Arc<dyn Objects>,
        generation: GenerationId,
        start: u64,
        volume_size: u64,
        created: CreatedFiles,
    ) -> io::Result<Self> {
        let is_staged = matches!(file_ops::writing(&**objects)?, Writing::Staged(_));
        Ok(Self {
            objects: objects.clone(),
            generation,
            tag: getrandom::u64().map_err(io::Error::other)?,
            is_staged,
            is_draft: false,
            audience: Audience::Everyone,
            created,
            volume_size: if is_staged { volume_size } else { volume_size.min(LARGEST_AT_ONCE) },
            start,
            end: start,
            piece: Vec::new(),
            hasher: blake3::Hasher::new(),
            in_flight: None,
            sent: Vec::new(),
        })
    }

    /// The name under which the volume at `start` is written. On a staging store it is a temporary one.
    pub(super) fn first_name(&self, start: u64) -> FileName {
        if self.is_staged {
            FileName::Temporary(self.tag, start)
        } else {
            FileName::Volume(self.generation, start)
        }
    }

    pub(super) fn append(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        let piece_size = if self.is_staged { PIECE } else { self.volume_size };
        while !bytes.is_empty() {
            let (in_volume, in_piece) =
                (self.volume_size - (self.end - self.start), piece_size - self.piece.len() as u64);
            if in_volume.min(in_piece) == 0 {
                self.send(in_volume == 0)?;
                continue;
            }
            let (part, rest) =
                bytes.split_at(in_volume.min(in_piece).min(bytes.len() as u64) as usize);
            self.piece.extend_from_slice(part);
            (self.end, bytes) = (self.end + part.len() as u64, rest);
        }
        Ok(())
    }

    /// If part of the current volume has been written, that volume is ended first, since somebody may
    /// have opened its file under the old permissions.
    pub(super) fn restrict(&mut self, audience: Audience) -> io::Result<()> {
        let audience = self.audience.and(audience);
        if audience == self.audience {
            return Ok(());
        }
        if self.end - self.start > self.piece.len() as u64 {
            self.send(true)?;
        }
        self.wait()?;
        if let Some(Writing::Staged(place)) = self.objects.writing() {
            place.restrict(audience)?;
        }
        self.audience = audience;
        Ok(())
    }

    /// Ends the volume that is being filled, and waits until all has arrived.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        if self.end > self.start {
            self.send(true)?;
        }
        self.wait().map(drop)
    }

    /// Gives the volumes that have arrived their own names, in order.
    pub(super) fn give_final_names(&mut self) -> io::Result<Vec<FileName>> {
        let mut names = Vec::new();
        for (start, content) in std::mem::take(&mut self.sent) {
            let name = FileName::Volume(self.generation, start);
            if self.is_draft && self.is_staged {
                self.created.add(name)?;
            } else if self.is_staged && names.is_empty() {
                file_ops::expect_free(&*self.objects, name)?;
            }
            file_ops::give_final_name(&*self.objects, self.first_name(start), name, content)?;
            names.push(name);
        }
        Ok(names)
    }

    fn send(&mut self, ends_the_volume: bool) -> io::Result<()> {
        self.hasher.update(&self.piece);
        let mut spare = self.wait()?;
        spare.clear();
        let piece = std::mem::replace(&mut self.piece, spare);
        let (objects, name, tag) = (self.objects.clone(), self.first_name(self.start), self.tag);
        let offset = self.end - self.start - piece.len() as u64;
        if offset == 0 && (self.is_staged || self.is_draft) {
            self.created.add(name)?;
        }
        let claims_the_end = !self.is_staged && !self.is_draft && self.sent.is_empty();
        let send = move || {
            if claims_the_end {
                file_ops::expect_free(&*objects, name)?;
            }
            match file_ops::writing(&*objects)? {
                Writing::Staged(place) => place
                    .write(&name.to_string(), &piece, offset, ends_the_volume)
                    .map_err(file_ops::conflict_if_missing)?,
                Writing::AtOnce(_) => file_ops::create(&*objects, name, &piece, tag)?,
            }
            Ok(piece)
        };
        self.in_flight = Some(thread::Builder::new().spawn(send)?);
        if ends_the_volume {
            let hash = std::mem::take(&mut self.hasher).finalize();
            self.sent.push((self.start, Fingerprint { size: self.end - self.start, hash }));
            self.start = self.end;
        }
        Ok(())
    }

    fn wait(&mut self) -> io::Result<Vec<u8>> {
        let finish = |sending: JoinHandle<_>| {
            sending.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        };
        self.in_flight.take().map_or(Ok(Vec::new()), finish)
    }
}

impl Drop for VolumeSender {
    /// Waits for the volume in flight, which would be left behind if it arrived after the clean-up.
    fn drop(&mut self) {
        let _ = self.in_flight.take().map(JoinHandle::join);
    }
}
