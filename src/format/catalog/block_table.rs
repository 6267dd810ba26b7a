//! The blocks that some extents lie in, and the coding of those extents.

use rustc_hash::FxHashSet;

use super::{read_block, write_block};
use crate::format::entry::{BlockRef, Extent, Span};
use crate::format::frame::FrameId;
use crate::format::wire::{WireReader, WireWriter};
use crate::format::{Parsed, limits, require};

#[derive(Default)]
pub(super) struct BlockTable {
    blocks: Vec<BlockRef>,
    /// For each block, where its last extent ended.
    ends: Vec<u64>,
}

impl FromIterator<BlockRef> for BlockTable {
    fn from_iter<I: IntoIterator<Item = BlockRef>>(used: I) -> Self {
        let mut different = FxHashSet::default();
        used.into_iter().for_each(|block| _ = different.insert(block));
        let mut blocks = Vec::from_iter(different);
        blocks.sort_unstable();
        Self { ends: vec![0; blocks.len()], blocks }
    }
}

impl BlockTable {
    /// The first number that starts no extent.
    pub(super) fn free_code(&self) -> u64 {
        self.blocks.len() as u64 + 1
    }

    pub(super) fn write(&self, output: &mut Vec<u8>) {
        output.varint(self.blocks.len() as u64);
        let mut serial = 0;
        self.blocks.iter().for_each(|block| write_block(block, &mut serial, output));
    }

    pub(super) fn read(input: &mut WireReader) -> Parsed<Self> {
        let mut previous = FrameId::default();
        let blocks = (0..input.bounded(limits::EXTENTS_IN_CATALOG, "the number of blocks")?)
            .map(|_| read_block(input, &mut previous))
            .collect::<Parsed<Vec<_>>>()?;
        Ok(Self { ends: vec![0; blocks.len()], blocks })
    }

    pub(super) fn put(&mut self, extent: &Extent, layouts: &mut Vec<u8>, lengths: &mut Vec<u8>) {
        lengths.varint(extent.length());
        match extent {
            Extent::Hole(_) => layouts.varint(0),
            Extent::Data(block, span) => {
                let index = self.blocks.partition_point(|other| other < block);
                layouts.varint(index as u64 + 1);
                layouts.delta(u64::from(span.start), &mut self.ends[index]);
                self.ends[index] = u64::from(span.end());
            }
        }
    }

    #[inline]
    pub(super) fn take(
        &mut self,
        layouts: &mut WireReader,
        lengths: &mut WireReader,
    ) -> Parsed<Extent> {
        let length = take_length(lengths)?;
        let Some(index) = layouts.bounded(self.blocks.len(), "a block's index")?.checked_sub(1)
        else {
            return Ok(Extent::Hole(length));
        };
        let (block, end) = (self.blocks[index], &mut self.ends[index]);
        let start = layouts.delta(end)?;
        *end = start.saturating_add(length);
        require(*end <= u64::from(block.length), "an extent lies outside its block")?;
        Ok(Extent::Data(block, Span { start: start as u32, length: length as u32 }))
    }
}

pub(super) fn take_length(lengths: &mut WireReader) -> Parsed<u64> {
    let length = lengths.bounded(limits::SIZE, "an extent's length")?;
    require(length > 0, "an extent is empty").map(|()| length)
}
