//! Where the data of the old archive lies in the new one.

use std::collections::BTreeMap;

use crate::archive::slots::{Slot, Slots};
use crate::format::entry::{BlockRef, Extent, FileContent, Span};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Destination {
    Written(BlockRef),
    Pending(Slot),
}

/// For each old block, its moved spans in order: where each is now, and at which start.
#[derive(Default)]
pub(super) struct Moves(pub(super) BTreeMap<BlockRef, Vec<(Span, Destination, u32)>>);

impl Moves {
    pub(super) fn translate<Block: Copy + PartialEq>(
        &self,
        file: &FileContent,
        mut block_at: impl FnMut(Destination) -> Block,
    ) -> FileContent<Block> {
        let mut moved = FileContent { crc: file.crc, ..FileContent::default() };
        for extent in &file.extents {
            let Extent::Data(block, span) = *extent else {
                moved.push(Extent::Hole(extent.length()));
                continue;
            };
            let moves = self.0.get(&block).map_or(&[][..], Vec::as_slice);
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
        for (_, place, _) in self.0.values_mut().flatten() {
            *place = Destination::Written(place.resolve(slots));
        }
    }
}

impl Destination {
    pub(super) fn resolve(self, slots: &Slots) -> BlockRef {
        match self {
            Self::Written(block) => block,
            Self::Pending(slot) => slots.block(slot),
        }
    }
}
