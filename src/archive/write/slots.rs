//! Names for blocks that do not have their place in the archive yet.

use rustc_hash::FxHashMap;

use crate::format::entry::{BlockRef, Extent, FileContent};

/// A block, perhaps not yet written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Slot {
    /// An index among the blocks that were in the archive when the writer met them.
    Adopted(u32),
    /// An index among the blocks that this writer fills.
    Filled(u32),
}

/// A file's content in terms of slots.
pub(crate) type DraftContent = FileContent<Slot>;

/// Says which block each slot became.
#[derive(Default)]
pub(crate) struct Slots {
    adopted: Vec<BlockRef>,
    by_block: FxHashMap<BlockRef, Slot>,
    pub(crate) filled: Vec<BlockRef>,
}

impl Slots {
    pub(crate) fn adopt(&mut self, block: BlockRef) -> Slot {
        *self.by_block.entry(block).or_insert_with(|| {
            self.adopted.push(block);
            Slot::Adopted(self.adopted.len() as u32 - 1)
        })
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &BlockRef> {
        self.adopted.iter().chain(&self.filled)
    }

    pub(crate) fn block(&self, slot: Slot) -> BlockRef {
        match slot {
            Slot::Adopted(index) => self.adopted[index as usize],
            Slot::Filled(index) => self.filled[index as usize],
        }
    }

    pub(crate) fn resolve(&self, draft: DraftContent) -> FileContent {
        let resolve = |extent: &Extent<Slot>| match *extent {
            Extent::Data(slot, span) => Extent::Data(self.block(slot), span),
            Extent::Hole(length) => Extent::Hole(length),
        };
        FileContent::new(draft.crc, draft.extents.iter().map(resolve).collect())
    }
}
