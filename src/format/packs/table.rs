//! The table that lists a pack's frames, and the footer that leads to it.

use super::name::FrameName;
use crate::common::checksum::Crc;
use crate::format::commit::SnapshotNumber;
use crate::format::frame::{FrameId, FrameKind, HEAD_LENGTH, Offset};
use crate::format::header::ArchiveId;
use crate::format::wire::{WireReader, WireWriter};
use crate::format::{FormatError, Parsed, limits, parity, require};

pub(crate) const FOOTER_LENGTH: usize = 20;
const FOOTER_MARKER: [u8; 4] = *b"\xf7zf\0";
const GAP: u8 = 0;

/// A frame of a pack, or a gap.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Item {
    /// None for a gap, which an interrupted writer has left.
    pub(crate) name: Option<FrameName>,
    /// Of the frame's payload or of the gap, as is the CRC.
    pub(crate) length: u64,
    pub(crate) crc: Crc,
}

impl Item {
    /// What it takes in its pack.
    pub(crate) fn size(&self) -> u64 {
        self.length + if self.name.is_some() { HEAD_LENGTH as u64 } else { 0 }
    }
}

/// The description of one pack.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Table {
    pub(crate) serial: u64,
    /// The snapshot that its writer was storing.
    pub(crate) number: Option<SnapshotNumber>,
    /// Its share of parity.
    pub(crate) percent: u8,
    pub(crate) items: Vec<Item>,
}

/// The packs before a pack, nearest first, each with its length.
pub(crate) type Summary = Vec<(u64, Table)>;

impl Table {
    /// Whether it starts with a header, and not with a gap.
    pub(crate) fn has_header(&self) -> bool {
        self.items.first().is_none_or(|first| first.name.is_some())
    }

    fn start(&self) -> Offset {
        if self.has_header() { Offset::FIRST_FRAME } else { Offset(0) }
    }

    /// Each item, with its offset in the pack.
    pub(crate) fn placed(&self) -> impl Iterator<Item = (Offset, Item)> {
        let place = |next: &mut Offset, item: &Item| {
            Some((std::mem::replace(next, *next + item.size()), *item))
        };
        self.items.iter().scan(self.start(), place)
    }

    /// Where the items end, and the table's frame lies.
    pub(crate) fn end(&self) -> Offset {
        self.items.iter().fold(self.start(), |end, item| end + item.size())
    }

    /// The payload of its frame.
    pub(crate) fn encode<'a>(&self, summary: impl Iterator<Item = &'a (u64, Self)>) -> Vec<u8> {
        let mut output = Vec::new();
        self.write(&mut output);
        for (length, table) in summary {
            output.varint(*length);
            table.write(&mut output);
        }
        output
    }

    pub(crate) fn decode(payload: &[u8]) -> Parsed<(Self, Summary)> {
        let mut input = WireReader(payload);
        let (own, mut summary) = (Self::read(&mut input)?, Vec::new());
        while !input.0.is_empty() {
            let length = input.bounded(limits::PACK_LENGTH, "a pack's length")?;
            let table = Self::read(&mut input)?;
            require(table.end().0 < length, "its frames do not fit their pack")?;
            summary.push((length, table));
        }
        Ok((own, summary))
    }

    fn write(&self, output: &mut Vec<u8>) {
        output.varint(self.serial);
        output.varint(self.number.map_or(0, |number| number.0));
        output.push(self.percent);
        output.varint(self.items.len() as u64);
        let mut previous = FrameId::default();
        for Item { name, length, crc } in &self.items {
            output.push(name.map_or(GAP, |name| name.kind.code()));
            output.varint(*length);
            output.crc(*crc);
            name.iter().for_each(|name| name.write(&mut previous, output));
        }
    }

    fn read(input: &mut WireReader) -> Parsed<Self> {
        let serial = input.bounded(limits::PACK_SERIAL, "a pack's serial")?;
        let number = SnapshotNumber::read_optional(input)?;
        let percent = input.bounded(parity::MAX_PERCENT, "the share of parity")?;
        let mut previous = FrameId::default();
        let items = input.list(|input| {
            let code = input.u8()?;
            let limit = if code == GAP { limits::PACK_LENGTH } else { limits::PAYLOAD_LENGTH };
            let (length, crc) = (input.bounded(limit, "a frame's length")?, input.crc()?);
            let name = match FrameKind::from_code(code) {
                None if code == GAP => None,
                None | Some(FrameKind::Parity | FrameKind::Table) => {
                    return Err(FormatError::Invalid("it lists a frame of the wrong kind"));
                }
                Some(kind) => Some(FrameName::read(kind, input, &mut previous)?),
            };
            Ok(Item { name, length, crc })
        })?;
        Ok(Self { serial, number, percent, items })
    }
}

/// The last bytes of a pack.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Footer {
    pub(crate) archive: ArchiveId,
    pub(crate) table: Offset,
    /// Of the whole pack.
    pub(crate) length: u64,
}

impl Footer {
    pub(crate) fn encode(self) -> Vec<u8> {
        let mut bytes = FOOTER_MARKER.to_vec();
        bytes.extend(
            [self.archive.0, self.table.0 as u32, self.length as u32]
                .into_iter()
                .flat_map(u32::to_le_bytes),
        );
        bytes.crc(Crc::of(&bytes));
        bytes
    }

    /// The footer at the start of `bytes`, if they hold one.
    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut input = WireReader(bytes.strip_prefix(&FOOTER_MARKER)?);
        let mut field = || input.u32().ok();
        let (archive, table, length, crc) =
            (field()?, u64::from(field()?), u64::from(field()?), field()?);
        let lengths = table + (HEAD_LENGTH + FOOTER_LENGTH) as u64..=limits::PACK_LENGTH;
        (Crc::of(&bytes[..FOOTER_LENGTH - 4]).verifies(Crc(crc)) && lengths.contains(&length))
            .then_some(Self { archive: ArchiveId(archive), table: Offset(table), length })
    }
}
