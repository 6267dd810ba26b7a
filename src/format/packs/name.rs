//! The start of a named frame's payload, which says what it is without the key.

use crate::format::frame::{FrameId, FrameKind};
use crate::format::sets::{read_id, write_id};
use crate::format::wire::{WireReader, WireWriter};
use crate::format::{Parsed, limits, require};

/// What a frame is. A kind that is not named has the default id and no detail.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FrameName {
    pub(crate) kind: FrameKind,
    pub(crate) id: FrameId,
    /// The number of a commit's snapshot, or how many bytes a blanked block keeps.
    pub(crate) detail: u64,
}

/// No name, with the length of the clear part after it, is longer.
pub(crate) const LONGEST_NAME: usize = 35;

impl FrameName {
    pub(crate) fn new(kind: FrameKind, id: FrameId) -> Self {
        Self { kind, id, detail: 0 }
    }

    pub(crate) fn unnamed(kind: FrameKind) -> Self {
        Self::new(kind, FrameId::default())
    }

    pub(crate) fn encode(self) -> Vec<u8> {
        let mut output = Vec::new();
        self.write(&mut FrameId::default(), &mut output);
        output
    }

    /// All of the payload that comes before the body.
    pub(crate) fn prefix(self, clear: &[u8]) -> Vec<u8> {
        let mut output = self.encode();
        output.bytes(clear);
        output
    }

    /// The name at the start of a payload, and where in the payload the clear part lies. The body follows that.
    pub(crate) fn decode(kind: FrameKind, start: &[u8]) -> Parsed<(Self, std::ops::Range<usize>)> {
        let mut input = WireReader(start);
        let name = Self::read(kind, &mut input, &mut FrameId::default())?;
        let length = input.bounded(limits::DECODED_LENGTH, "its clear part")?;
        let has_clear = matches!(kind, FrameKind::Commit | FrameKind::Blanked | FrameKind::Erasure);
        require(has_clear || length == 0, "it has a clear part")?;
        let offset = start.len() - input.0.len();
        Ok((name, offset..offset + length))
    }

    pub(super) fn write(self, previous: &mut FrameId, output: &mut Vec<u8>) {
        if self.kind.is_named() {
            write_id(self.id, previous, output);
            output.varint(self.detail);
        }
    }

    pub(super) fn read(
        kind: FrameKind,
        input: &mut WireReader,
        previous: &mut FrameId,
    ) -> Parsed<Self> {
        if !kind.is_named() {
            return Ok(Self::unnamed(kind));
        }
        let (id, detail) = (read_id(input, previous)?, input.varint()?);
        let allowed = match kind {
            FrameKind::Commit => 1..=limits::NUMBER,
            FrameKind::Blanked => 0..=limits::DECODED_LENGTH as u64,
            _ => 0..=0,
        };
        require(allowed.contains(&detail), "a frame's detail does not fit its kind")?;
        Ok(Self { kind, id, detail })
    }
}
