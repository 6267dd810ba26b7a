//! The head that starts each frame, and references to frames.

use std::fmt;
use std::ops::Add;

use super::limits;
use super::wire::{WireReader, WireWriter};
use crate::common::checksum::Crc;

pub(crate) const HEAD_LENGTH: usize = 20;
pub(crate) const MARKER: [u8; 3] = *b"\xf7zf";

/// A position in the archive.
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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FrameKind {
    Block,
    Catalog,
    Chunks,
    Commit,
    Key,
    Parity,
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
            Self::Label,
            Self::Coverage,
        ];
        known
            .into_iter()
            .find(|kind| kind.code() == code)
            .or((code >= 0x80).then_some(Self::Extension(code)))
    }

    /// Whether an encrypted archive seals frames of this kind.
    pub(crate) fn is_sealed(self) -> bool {
        matches!(
            self,
            Self::Block
                | Self::Catalog
                | Self::Chunks
                | Self::Commit
                | Self::Label
                | Self::Coverage
        )
    }
}

impl fmt::Display for FrameKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Block => "block",
            Self::Catalog => "catalog",
            Self::Chunks => "chunk list",
            Self::Commit => "commit",
            Self::Key => "key frame",
            Self::Parity => "parity",
            Self::Label => "label",
            Self::Coverage => "coverage list",
            Self::Extension(_) => "extension frame",
        })
    }
}

/// Names one frame. The payload's CRC tells it from a frame at the same place in a diverged copy.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FrameId {
    pub(crate) offset: Offset,
    pub(crate) crc: Crc,
}

/// Names one block. Blocks that were written later have greater ids, and nothing else follows from one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct BlockId {
    /// In two halves, so that no padding follows the CRC. Every extent in memory holds one of these.
    offset: [u32; 2],
    crc: Crc,
}

/// Only the code that reads or writes frames may use these, as `tests/layers.rs` checks.
impl BlockId {
    pub(crate) fn of_frame(FrameId { offset, crc }: FrameId) -> Self {
        Self { offset: [(offset.0 >> 32) as u32, offset.0 as u32], crc }
    }

    pub(crate) fn to_frame(self) -> FrameId {
        let [high, low] = self.offset.map(u64::from);
        FrameId { offset: Offset(high << 32 | low), crc: self.crc }
    }
}

/// A frame's head, with its place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Frame {
    pub(crate) id: FrameId,
    pub(crate) kind: FrameKind,
    /// Of the payload.
    pub(crate) length: u64,
}

impl Frame {
    pub(crate) fn new(kind: FrameKind, offset: Offset, payload: &[u8]) -> Self {
        Self { id: FrameId { offset, crc: Crc::of(payload) }, kind, length: payload.len() as u64 }
    }

    /// The block that it holds, if it is one.
    pub(crate) fn block(&self) -> Option<BlockId> {
        (self.kind == FrameKind::Block).then_some(BlockId::of_frame(self.id))
    }

    pub(crate) fn payload_offset(&self) -> Offset {
        self.id.offset + HEAD_LENGTH as u64
    }

    pub(crate) fn end(&self) -> Offset {
        self.payload_offset() + self.length
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut bytes = MARKER.to_vec();
        bytes.push(self.kind.code());
        bytes.extend(self.length.to_le_bytes());
        bytes.crc(self.id.crc);
        bytes.crc(head_crc(self.id.offset, &bytes));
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
            id: FrameId { offset, crc },
            kind: FrameKind::from_code(code)?,
            length,
        })
    }
}

fn head_crc(offset: Offset, fields: &[u8]) -> Crc {
    Crc::of(&offset.0.to_le_bytes()).update(fields)
}
