//! The erasure: where content lies that the user has deleted, and that must not stay as waste.

use crate::format::Parsed;
use crate::format::frame::{FrameId, FrameKind};
use crate::format::sets::{IdSet, NumberSet};
use crate::format::wire::{WireReader, WireWriter};

/// Some frames of the kinds that hold content and names.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct FrameSets {
    pub(crate) blocks: IdSet,
    pub(crate) catalogs: IdSet,
    pub(crate) coverage: IdSet,
}

impl FrameSets {
    /// Whether this frame is one of them, or goes with one. None for another kind.
    fn has(&self, kind: FrameKind, id: FrameId) -> Option<bool> {
        match kind.principal() {
            FrameKind::Block => Some(self.blocks.contains(id)),
            FrameKind::Catalog => Some(self.catalogs.has_serial(id.serial())),
            FrameKind::Coverage => Some(self.coverage.contains(id)),
            _ => None,
        }
    }

    fn write(&self, output: &mut Vec<u8>) {
        [&self.blocks, &self.catalogs, &self.coverage].iter().for_each(|set| set.write(output));
    }

    fn read(input: &mut WireReader) -> Parsed<Self> {
        let (blocks, catalogs) = (IdSet::read(input)?, IdSet::read(input)?);
        Ok(Self { blocks, catalogs, coverage: IdSet::read(input)? })
    }
}

/// The clear part of an erasure.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Erasure {
    /// Those that hold deleted content or names.
    pub(crate) marked: FrameSets,
    /// The frames that its writer has looked at, of those with a serial below `horizon`. A copy may have others, which may hold anything.
    pub(crate) examined: FrameSets,
    pub(crate) horizon: u64,
}

impl Erasure {
    /// All that any of them says. What an earlier one has not examined was gone for the later ones too.
    pub(crate) fn union(all: &[Self]) -> Self {
        let union =
            |set: fn(&FrameSets) -> &IdSet| IdSet::union(all.iter().map(|it| set(&it.marked)));
        let marked = FrameSets {
            blocks: union(|it| &it.blocks),
            catalogs: union(|it| &it.catalogs),
            coverage: union(|it| &it.coverage),
        };
        Self { marked, ..all.iter().max_by_key(|it| it.horizon).cloned().unwrap_or_default() }
    }

    /// Whether this frame may hold deleted content or names, or tell something about them. Any index may.
    pub(crate) fn concerns(&self, kind: FrameKind, id: FrameId) -> bool {
        self.marked.has(kind, id) == Some(true)
            || self.has_missed(kind, id)
            || (kind == FrameKind::Index && !self.marked.blocks.is_empty())
    }

    /// Whether this frame is older, and was not examined.
    pub(crate) fn has_missed(&self, kind: FrameKind, id: FrameId) -> bool {
        id.serial() < self.horizon && self.examined.has(kind, id) == Some(false)
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut output = Vec::new();
        self.marked.write(&mut output);
        if self.horizon > 0 {
            output.varint(self.horizon);
            self.examined.write(&mut output);
        }
        output
    }

    pub(crate) fn decode(clear: &[u8]) -> Parsed<Self> {
        let input = &mut WireReader(clear);
        let mut erasure = Self { marked: FrameSets::read(input)?, ..Self::default() };
        if !matches!(input.0, [] | [0, ..]) {
            (erasure.horizon, erasure.examined) = (input.varint()?, FrameSets::read(input)?);
        }
        input.finish().map(|()| erasure)
    }

    /// The decoded body, given the deleted bytes of each of its blocks.
    pub(crate) fn encode_bytes<'a>(&self, of: impl Fn(FrameId) -> &'a NumberSet) -> Vec<u8> {
        let mut output = Vec::new();
        self.marked.blocks.iter().for_each(|block| of(block).write(&mut output));
        output
    }

    pub(crate) fn decode_bytes(&self, decoded: &[u8]) -> Parsed<Vec<(FrameId, NumberSet)>> {
        let mut input = WireReader(decoded);
        let sets = self.marked.blocks.iter().map(|block| Ok((block, NumberSet::read(&mut input)?)));
        let sets = sets.collect::<Parsed<_>>()?;
        input.finish().map(|()| sets)
    }
}
