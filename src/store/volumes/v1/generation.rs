//! The volumes of one generation, and what is wrong with them.

use std::io;

use memchr::memmem;

use super::head::Head;
use crate::format::frame::{Frame, FrameKind, HEAD_LENGTH, MARKER, Offset};
use crate::store::objects::{Object, Objects};
use crate::store::volumes::joining::{ALLOWED_HOLE, Volumes, holes};
use crate::store::volumes::names::{FileName, GenerationId};

#[derive(Debug, Clone)]
pub(in crate::store::volumes) struct Generation {
    pub(in crate::store::volumes) id: GenerationId,
    pub(in crate::store::volumes) volumes: Volumes,
    /// None if it is lost or damaged.
    pub(in crate::store::volumes) head: Option<Head>,
    /// A message for each sign, other than a hole, that this is not the whole, newest archive.
    pub(in crate::store::volumes) doubts: Vec<String>,
    pub(in crate::store::volumes) warnings: Vec<String>,
    longest_hole: u64,
}

impl Generation {
    /// Leaves out each volume that lies far from all others, whose name is then probably damaged.
    pub(super) fn new(id: GenerationId, mut volumes: Volumes, head: Option<Head>) -> Self {
        let present = volumes.values().map(|volume| volume.size).fold(0, u64::saturating_add);
        let longest_hole = present.saturating_mul(4).saturating_add(ALLOWED_HOLE);
        let (mut end, mut doubts) = (0, Vec::new());
        for start in Vec::from_iter(volumes.keys().copied()) {
            let next = start.saturating_add(volumes[&start].size);
            let is_confirmed = (next > start && volumes.contains_key(&next))
                || head.is_some_and(|head| head.length == next);
            if start.saturating_sub(end) <= longest_hole || is_confirmed {
                end = end.max(next);
            } else if let Some(Object { name, .. }) = volumes.remove(&start) {
                doubts.push(format!(
                    "the volume {name} lies far beyond all others and is left out; its name may be damaged"
                ));
            }
        }
        let warnings = Vec::new();
        Self { id, volumes, head, doubts, warnings, longest_hole }
    }

    fn end_of_volumes(&self) -> u64 {
        self.volumes.last_key_value().map_or(0, |(start, last)| start.saturating_add(last.size))
    }

    fn stated_length(&self) -> u64 {
        self.end_of_volumes().max(self.head.map_or(0, |head| head.length))
    }

    /// The length to read. An implausibly long hole at the end is cut short.
    pub(in crate::store::volumes) fn length(&self) -> u64 {
        self.stated_length().min(self.end_of_volumes().saturating_add(self.longest_hole))
    }

    /// A message for each gap or overlap between two volumes.
    pub(in crate::store::volumes) fn holes(&self) -> Vec<String> {
        holes(&self.volumes, self.stated_length(), |offset| FileName::OldVolume(self.id, offset))
    }

    /// The same, and one for each other sign of missing data.
    pub(in crate::store::volumes) fn flaws(&self) -> Vec<String> {
        [self.doubts.clone(), self.holes()].concat()
    }

    /// The head of the generation that has taken its place, if its last volume is a seal.
    pub(super) fn seal(&self, objects: &dyn Objects) -> io::Result<Option<Head>> {
        let Some((_, last)) = self.volumes.last_key_value() else { return Ok(None) };
        Ok(read_head(last, objects)?.filter(|next| next.generation.count > self.id.count))
    }

    /// Whether it ends with a complete snapshot, or soon after one.
    pub(super) fn seems_finished(&self, objects: &dyn Objects) -> io::Result<bool> {
        const REACH: u64 = 8 << 20;
        const MOST_VOLUMES: usize = 64;
        let (end, mut following) = (self.end_of_volumes(), Vec::new());
        let ends_a_snapshot = |frame: Frame| match frame.kind {
            FrameKind::Commit => frame.end().0 <= end,
            FrameKind::Parity => frame.end().0 == end,
            _ => false,
        };
        for (start, volume) in self.volumes.iter().rev().take(MOST_VOLUMES) {
            let from = end.saturating_sub(REACH).max(*start);
            let mut bytes = vec![0; volume.size.saturating_sub(from - start).min(REACH) as usize];
            if !bytes.is_empty() {
                objects.read(volume, &mut bytes, from - start)?;
            }
            // The head of a frame may lie across two volumes.
            bytes.extend(following.iter().take(HEAD_LENGTH));
            let head_at = |at: usize| Frame::decode(&bytes[at..], Offset(from + at as u64));
            if memmem::find_iter(&bytes, &MARKER).filter_map(head_at).any(ends_a_snapshot) {
                return Ok(true);
            }
            following = bytes;
        }
        Ok(false)
    }
}

/// None if `file` is not the text of a head.
pub(super) fn read_head(file: &Object, objects: &dyn Objects) -> io::Result<Option<Head>> {
    if file.size != Head::LENGTH {
        return Ok(None);
    }
    let mut bytes = [0; Head::LENGTH as usize];
    objects.read(file, &mut bytes, 0).map(|()| Head::decode(&bytes))
}
