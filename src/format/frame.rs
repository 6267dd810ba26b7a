//! The head that starts each frame, and references to frames.

use std::fmt;
use std::ops::{Add, Range};

use super::limits;
use super::wire::{WireReader, WireWriter};
use crate::common::checksum::Crc;

pub(crate) const HEAD_LENGTH: usize = 20;
pub(crate) const MARKER: [u8; 3] = *b"\xf7zf";

/// A position in the archive, or in one of its packs.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Offset(pub(crate) u64);

impl Offset {
    pub(crate) const FIRST_FRAME: Self = Self(super::header::LENGTH as u64);

    /// The bytes from `earlier` to here, or 0 if it is later.
    pub(crate) fn since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}

impl Add<u64> for Offset {
    type Output = Self;

    fn add(self, length: u64) -> Self {
        Self(self.0.saturating_add(length))
    }
}

impl fmt::Display for Offset {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "byte {}", self.0)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum FrameKind {
    Block,
    Catalog,
    Chunks,
    Commit,
    Key,
    Parity,
    Table,
    Blanked,
    Outdated,
    Erasure,
    Ledger,
    ExtentList,
    Spare,
    Bounds,
    Index,
    /// Only in format 1.
    Label,
    Coverage,
    /// A kind from a later release that this one may skip.
    Extension(u8),
}

impl FrameKind {
    pub(crate) fn code(self) -> u8 {
        match self {
            Self::Block => 1,
            Self::Catalog => 2,
            Self::Chunks => 3,
            Self::Commit => 4,
            Self::Key => 5,
            Self::Parity => 6,
            Self::Table => 0x11,
            Self::Blanked => 0x12,
            Self::Outdated => 0x13,
            Self::Erasure => 0x14,
            Self::Ledger => 0x15,
            Self::ExtentList => 0x17,
            Self::Spare => 0x18,
            Self::Bounds => 0x19,
            Self::Index => 0x1a,
            Self::Label => 0xcc,
            Self::Coverage => 0xcd,
            Self::Extension(code) => code,
        }
    }

    pub(super) fn from_code(code: u8) -> Option<Self> {
        let known = [
            Self::Block,
            Self::Catalog,
            Self::Chunks,
            Self::Commit,
            Self::Key,
            Self::Parity,
            Self::Table,
            Self::Blanked,
            Self::Outdated,
            Self::Erasure,
            Self::Ledger,
            Self::ExtentList,
            Self::Spare,
            Self::Bounds,
            Self::Index,
            Self::Label,
            Self::Coverage,
        ];
        known
            .into_iter()
            .find(|kind| kind.code() == code)
            .or((code >= 0x80).then_some(Self::Extension(code)))
    }

    /// Whether frames of this kind have ids. An encrypted archive seals just those.
    pub(crate) fn is_named(self) -> bool {
        self.is_metadata() || self.family() == Self::Block
    }

    /// Whether it is named, and no block. Spares protect just those.
    pub(crate) fn is_metadata(self) -> bool {
        use FrameKind::{Catalog, Chunks, Commit, Coverage, Erasure, ExtentList, Outdated};
        matches!(self, Catalog | Chunks | Commit | Coverage | Erasure | ExtentList | Outdated)
            || matches!(self, Self::Bounds | Self::Index)
    }

    /// The kind of the frame with the same id that such a frame goes with.
    pub(crate) fn principal(self) -> Self {
        match self {
            Self::Chunks | Self::Blanked => Self::Block,
            Self::Outdated | Self::Bounds => Self::Catalog,
            _ => self,
        }
    }

    /// The kind under which such a frame is referred to.
    pub(crate) fn family(self) -> Self {
        if self == Self::Blanked { Self::Block } else { self }
    }
}

impl fmt::Display for FrameKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Block | Self::Blanked => "block",
            Self::Catalog => "catalog",
            Self::Chunks => "chunk list",
            Self::Commit => "commit",
            Self::Key => "key frame",
            Self::Parity => "parity",
            Self::Table => "table",
            Self::Outdated => "list of outdated names",
            Self::Erasure => "list of deleted content",
            Self::Ledger => "ledger",
            Self::ExtentList => "list of extents",
            Self::Spare => "spare",
            Self::Bounds => "list of bounds",
            Self::Index => "index of chunks",
            Self::Label => "label",
            Self::Coverage => "coverage list",
            Self::Extension(_) => "extension frame",
        })
    }
}

/// Where a frame lies, and its payload's CRC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place {
    pub(crate) offset: Offset,
    pub(crate) crc: Crc,
}

/// Names a frame among those of its kind, wherever it lies. Frames that were written later have greater ids.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FrameId {
    /// In two halves, so that no padding follows the tag. Every extent in memory holds one of these.
    serial: [u32; 2],
    pub(crate) tag: u32,
}

impl FrameId {
    pub(crate) fn new(serial: u64, tag: u32) -> Self {
        Self { serial: [(serial >> 32) as u32, serial as u32], tag }
    }

    pub(crate) fn serial(self) -> u64 {
        u64::from(self.serial[0]) << 32 | u64::from(self.serial[1])
    }

    /// Format 1 names a frame by its place. Only its code may use this and the next, as `tests/layers.rs` checks.
    pub(crate) fn of_place(Place { offset, crc }: Place) -> Self {
        Self::new(offset.0, crc.0)
    }

    pub(crate) fn to_place(self) -> Place {
        Place { offset: Offset(self.serial()), crc: Crc(self.tag) }
    }
}

/// A frame's head, with its place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Frame {
    pub(crate) place: Place,
    pub(crate) kind: FrameKind,
    /// Of the payload.
    pub(crate) length: u64,
}

impl Frame {
    pub(crate) fn new(kind: FrameKind, offset: Offset, payload: &[u8]) -> Self {
        Self { place: Place { offset, crc: Crc::of(payload) }, kind, length: payload.len() as u64 }
    }

    pub(crate) fn payload_offset(&self) -> Offset {
        self.place.offset + HEAD_LENGTH as u64
    }

    pub(crate) fn end(&self) -> Offset {
        self.payload_offset() + self.length
    }

    pub(crate) fn range(&self) -> Range<Offset> {
        self.place.offset..self.end()
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut bytes = MARKER.to_vec();
        bytes.push(self.kind.code());
        bytes.extend(self.length.to_le_bytes());
        bytes.crc(self.place.crc);
        bytes.crc(head_crc(self.place.offset, &bytes));
        bytes
    }

    /// The head at the start of `bytes`, if they hold one that belongs at `offset`.
    pub(crate) fn decode(bytes: &[u8], offset: Offset) -> Option<Self> {
        let mut input = WireReader(bytes.strip_prefix(&MARKER)?);
        let (code, length, crc, stored) =
            (input.u8().ok()?, input.u64().ok()?, input.crc().ok()?, input.crc().ok()?);
        let valid = head_crc(offset, &bytes[..HEAD_LENGTH - 4]).verifies(stored)
            && length <= limits::PAYLOAD_LENGTH;
        valid.then_some(Self {
            place: Place { offset, crc },
            kind: FrameKind::from_code(code)?,
            length,
        })
    }
}

fn head_crc(offset: Offset, fields: &[u8]) -> Crc {
    Crc::of(&offset.0.to_le_bytes()).update(fields)
}
