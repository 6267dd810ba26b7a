//! Spares: the XOR of some frames of metadata in a pack, from which any one of them can be rebuilt. This needs no key.

use crate::archive::frames::raw::RawArchive;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::format::frame::{FrameKind, HEAD_LENGTH, Offset};
use crate::format::limits;
use crate::format::packs::table::{Item, Table};

/// The payload of the spare for the frames so far.
#[derive(Default)]
pub(super) struct Spare {
    pub(super) bytes: Vec<u8>,
    pub(super) frames: usize,
}

impl Spare {
    /// Takes in a payload that comes in parts.
    pub(super) fn add(&mut self, parts: &[&[u8]]) {
        let length = parts.iter().map(|part| part.len()).sum();
        self.bytes.resize(self.bytes.len().max(length), 0);
        let mut start = 0;
        for part in parts {
            self.bytes[start..].iter_mut().zip(*part).for_each(|(own, byte)| *own ^= byte);
            start += part.len();
        }
        self.frames += 1;
    }
}

/// The payload of the frame at `offset`, from the others of its group. That may be the spare itself. `pack` is a window on the pack.
///
/// None if it has no spare, or the result lacks its CRC because another is damaged too.
pub(crate) fn rebuild(pack: &RawArchive, table: &Table, offset: Offset) -> Result<Option<Vec<u8>>> {
    let kind = |(_, item): &(Offset, Item)| item.name.map(|name| name.kind);
    let is_spare = |placed: &(Offset, Item)| kind(placed) == Some(FrameKind::Spare);
    let members =
        table.placed().filter(|it| is_spare(it) || kind(it).is_some_and(FrameKind::is_metadata));
    let members = Vec::from_iter(members);
    let group =
        members.split_inclusive(is_spare).find(|group| group.iter().any(|it| it.0 == offset));
    let is_complete = |group: &&[_]| {
        group.last().is_some_and(is_spare) && group.len() <= 1 + limits::FRAMES_OF_SPARE
    };
    let (own, others): (Vec<_>, Vec<_>) =
        group.filter(is_complete).into_iter().flatten().copied().partition(|it| it.0 == offset);
    let [(_, own)] = own[..] else { return Ok(None) };
    let (pack, mut sum) = (pack.without_read_ahead(), Spare::default());
    for (offset, other) in others {
        let start = offset + HEAD_LENGTH as u64;
        sum.add(&[&pack.bytes_at(start..start + other.length.min(own.length))?]);
    }
    Ok(Some(sum.bytes)
        .filter(|bytes| bytes.len() as u64 == own.length && Crc::of(bytes) == own.crc))
}
