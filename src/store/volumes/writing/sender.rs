//! Cuts packs into volumes, and sends them while the next ones are being made.
//!
//! Only one volume is sent at a time. So they appear in order, and only a writer's last pack can be torn.

use std::collections::BTreeMap;
use std::io;

use super::file_ops::{self, Fingerprint};
use super::tenure::Footprint;
use crate::common::threads::background::Background;
use crate::format::packs::ledger::PackName;
use crate::store::audience::Audience;
use crate::store::objects::{Object, Writing};
use crate::store::volumes::names::{FileName, GenerationId};

/// How much of a volume is collected before it is written, where it can be written in pieces.
const PIECE: u64 = 16 << 20;
/// The largest volume for atomic uploads, which need two whole volumes in memory.
const LARGEST_AT_ONCE: u64 = 64 << 20;

pub(super) struct VolumeSender {
    footprint: Footprint,
    pub(super) generation: GenerationId,
    is_staged: bool,
    audience: Audience,
    volume_size: u64,
    /// The serial of the pack that is being filled, and where in it the current volume starts and ends.
    serial: u64,
    start: u64,
    end: u64,
    piece: Vec<u8>,
    hasher: blake3::Hasher,
    /// The thread that is sending a piece. It returns the buffer for reuse.
    in_flight: Option<Background<io::Result<Vec<u8>>>>,
    /// The volumes that it has completed.
    pub(super) sent: BTreeMap<FileName, Object>,
}

impl VolumeSender {
    pub(super) fn new(footprint: &Footprint, generation: GenerationId, volume_size: u64) -> Self {
        let is_staged = matches!(footprint.objects.writing(), Some(Writing::Staged(_)));
        Self {
            footprint: footprint.clone(),
            generation,
            is_staged,
            audience: Audience::Everyone,
            volume_size: if is_staged { volume_size } else { volume_size.min(LARGEST_AT_ONCE) },
            serial: 0,
            start: 0,
            end: 0,
            piece: Vec::new(),
            hasher: blake3::Hasher::new(),
            in_flight: None,
            sent: BTreeMap::new(),
        }
    }

    pub(super) fn begin_pack(&mut self, serial: u64) -> io::Result<()> {
        self.end_volume()?;
        (self.serial, self.start, self.end) = (serial, 0, 0);
        Ok(())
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
        if let Some(Writing::Staged(place)) = self.footprint.objects.writing() {
            place.restrict(audience)?;
        }
        self.audience = audience;
        Ok(())
    }

    /// Ends the volume that is being filled, and waits until all has arrived.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.end_volume()?;
        self.wait().map(drop)
    }

    fn end_volume(&mut self) -> io::Result<()> {
        if self.end > self.start { self.send(true) } else { Ok(()) }
    }

    fn send(&mut self, ends_the_volume: bool) -> io::Result<()> {
        if self.is_staged {
            self.hasher.update(&self.piece);
        }
        let mut spare = self.wait()?;
        spare.clear();
        let piece = std::mem::replace(&mut self.piece, spare);
        let (objects, writer) = (self.footprint.objects.clone(), self.footprint.writer);
        let name =
            FileName::Volume(self.generation, PackName { serial: self.serial, writer }, self.start);
        let temporary = FileName::Temporary(writer, 0);
        let content = Fingerprint { size: self.end - self.start, hash: self.hasher.finalize() };
        let offset = content.size - piece.len() as u64;
        if offset == 0 {
            self.footprint.add(name)?;
            self.is_staged.then(|| self.footprint.add(temporary)).transpose()?;
        }
        let send = move || {
            match file_ops::writing(&*objects)? {
                Writing::Staged(place) => {
                    let written =
                        place.write(&temporary.to_string(), &piece, offset, ends_the_volume);
                    written.map_err(file_ops::conflict_if_missing)?;
                    if ends_the_volume {
                        file_ops::give_final_name(&*objects, temporary, name, content)?;
                    }
                }
                Writing::AtOnce(_) => file_ops::create(&*objects, name, &piece, temporary)?,
            }
            Ok(piece)
        };
        self.in_flight = Some(Background::start(send));
        if ends_the_volume {
            self.sent.insert(name, Object::new(name.to_string(), content.size));
            self.hasher.reset();
            self.start = self.end;
        }
        Ok(())
    }

    fn wait(&mut self) -> io::Result<Vec<u8>> {
        let finish = |sending: Background<_>| {
            sending.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        };
        self.in_flight.take().map_or(Ok(Vec::new()), finish)
    }
}

impl Drop for VolumeSender {
    /// Waits for the volume in flight, which would be left behind if it arrived after the clean-up.
    fn drop(&mut self) {
        let _ = self.in_flight.take().map(Background::join);
    }
}
