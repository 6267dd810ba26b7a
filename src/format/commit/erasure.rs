//! The erasure: where content lies that the user has deleted, and that must not stay as waste.

use crate::format::Parsed;
use crate::format::frame::{FrameId, FrameKind};
use crate::format::sets::{IdSet, NumberSet};
use crate::format::wire::WireReader;

/// The clear part of an erasure.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Erasure {
    pub(crate) blocks: IdSet,
    pub(crate) catalogs: IdSet,
    pub(crate) coverage: IdSet,
}

impl Erasure {
    /// Whether this frame holds deleted content or names, or tells something about them. Any index may.
    pub(crate) fn concerns(&self, kind: FrameKind, id: FrameId) -> bool {
        match kind {
            FrameKind::Block | FrameKind::Blanked | FrameKind::Chunks => self.blocks.contains(id),
            _ if kind.principal() == FrameKind::Catalog => self.catalogs.has_serial(id.serial()),
            FrameKind::Coverage => self.coverage.contains(id),
            FrameKind::Index => !self.blocks.is_empty(),
            _ => false,
        }
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut output = Vec::new();
        [&self.blocks, &self.catalogs, &self.coverage]
            .iter()
            .for_each(|set| set.write(&mut output));
        output
    }

    pub(crate) fn decode(clear: &[u8]) -> Parsed<Self> {
        let input = &mut WireReader(clear);
        let (blocks, catalogs, coverage) =
            (IdSet::read(input)?, IdSet::read(input)?, IdSet::read(input)?);
        input.finish().map(|()| Self { blocks, catalogs, coverage })
    }

    /// The decoded body, given the deleted bytes of each of its blocks.
    pub(crate) fn encode_bytes<'a>(&self, of: impl Fn(FrameId) -> &'a NumberSet) -> Vec<u8> {
        let mut output = Vec::new();
        self.blocks.iter().for_each(|block| of(block).write(&mut output));
        output
    }

    pub(crate) fn decode_bytes(&self, decoded: &[u8]) -> Parsed<Vec<(FrameId, NumberSet)>> {
        let mut input = WireReader(decoded);
        let sets = self.blocks.iter().map(|block| Ok((block, NumberSet::read(&mut input)?)));
        let sets = sets.collect::<Parsed<_>>()?;
        input.finish().map(|()| sets)
    }
}
