//! Where the data of the old archive lies in the new one.

use std::collections::{BTreeMap, BTreeSet};

use crate::archive::write::slots::{Slot, Slots};
use crate::format::entry::{BlockRef, Content, Entry, Extent, FileContent, Span};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Destination {
    Written(BlockRef),
    Pending(Slot),
}

/// A span of an old block, with the block and the start that it has now.
type Move = (Span, Destination, u32);

#[derive(Default)]
pub(super) struct Moves {
    by_block: BTreeMap<BlockRef, Vec<Move>>,
    /// The old blocks whose destinations are pending.
    unsettled: BTreeSet<BlockRef>,
}

impl Moves {
    /// The moves of a block, to add to. They must end up in the order of their spans.
    pub(super) fn of(&mut self, block: BlockRef) -> &mut Vec<Move> {
        self.unsettled.insert(block);
        self.by_block.entry(block).or_default()
    }

    /// An entry as the new archive has it, once the writer that moved its data has finished.
    pub(super) fn settled_entry(&self, entry: &Entry) -> Entry {
        let Some(file) = entry.file() else { return entry.clone() };
        let content = Content::File(self.translate(file, |place| place.resolve(&Slots::default())));
        Entry { name: entry.name.clone(), metadata: entry.metadata.clone(), content }
    }

    pub(super) fn translate<Block: Copy + PartialEq>(
        &self,
        file: &FileContent,
        mut block_at: impl FnMut(Destination) -> Block,
    ) -> FileContent<Block> {
        let mut moved = FileContent::new(file.crc, Default::default());
        for extent in &file.extents {
            let Extent::Data(block, span) = *extent else {
                moved.push(Extent::Hole(extent.length()));
                continue;
            };
            let moves = self.by_block.get(&block).map_or(&[][..], Vec::as_slice);
            let first = moves.partition_point(|(old, ..)| old.end() <= span.start);
            for (old, place, start) in
                moves[first..].iter().take_while(|(old, ..)| old.start < span.end())
            {
                let (from, to) = (old.start.max(span.start), old.end().min(span.end()));
                moved.push(Extent::Data(
                    block_at(*place),
                    Span { start: start + (from - old.start), length: to - from },
                ));
            }
        }
        moved
    }

    pub(super) fn settle(&mut self, slots: &Slots) {
        for block in std::mem::take(&mut self.unsettled) {
            for (_, place, _) in self.by_block.entry(block).or_default() {
                *place = Destination::Written(place.resolve(slots));
            }
        }
    }
}

impl Destination {
    fn resolve(self, slots: &Slots) -> BlockRef {
        match self {
            Self::Written(block) => block,
            Self::Pending(slot) => slots.block(slot),
        }
    }
}
