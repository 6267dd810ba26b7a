//! An earlier version of a file, as bytes that can be read at any offset.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::blocks::OldBlocks;
use super::search::OldBytes;
use crate::format::entry::{BlockRef, Entry, Extent, Span};
use crate::paged::list::Held;

/// The version that a delta is made against. It holds no bytes: [`Self::open`] joins it to its blocks.
pub(super) struct Basis {
    entry: Held<Entry>,
    /// For each extent, where it ends in the file and how many data extents lie before it.
    places: Vec<(u64, u32)>,
    /// The extent that was read last. The next read is mostly in it or the one after.
    cursor: usize,
    /// Blocks that the new version is not to use, so that what it needs of them is stored again.
    pub(super) retired: FxHashSet<BlockRef>,
}

/// Some bytes of a basis, and where they are stored unless they are a hole or in a retired block.
pub(super) struct Stored {
    pub(super) place: Option<(BlockRef, Span)>,
    pub(super) length: u64,
}

impl Basis {
    pub(super) fn new(entry: Held<Entry>) -> Self {
        let (mut end, mut spans) = (0, 0);
        let place = |extent: &Extent| {
            let before = spans;
            end += extent.length();
            spans += u32::from(matches!(extent, Extent::Data(..)));
            (end, before)
        };
        let places = entry.extents().iter().map(place).collect();
        Self { entry, places, cursor: 0, retired: FxHashSet::default() }
    }

    pub(super) fn size(&self) -> u64 {
        self.places.last().map_or(0, |(end, _)| *end)
    }

    /// How many data extents lie wholly before `offset`.
    pub(super) fn spans_before(&self, offset: u64) -> usize {
        let index = self.places.partition_point(|(end, _)| *end <= offset);
        self.places.get(index).or(self.places.last()).map_or(0, |(_, before)| *before as usize)
    }

    fn range(&self, index: usize) -> Range<u64> {
        index.checked_sub(1).map_or(0, |before| self.places[before].0)..self.places[index].0
    }

    /// Moves the cursor to the extent that holds `offset`, and gives its range in the file.
    fn seek(&mut self, offset: u64) -> Option<Range<u64>> {
        if offset >= self.size() {
            return None;
        }
        let mut nearby = self.cursor..self.places.len().min(self.cursor + 8);
        let is_ahead = offset >= self.range(self.cursor).start;
        self.cursor = nearby
            .find(|index| is_ahead && offset < self.places[*index].0)
            .unwrap_or_else(|| self.places.partition_point(|(end, _)| *end <= offset));
        Some(self.range(self.cursor))
    }

    /// The part of the cursor's extent that lies `within` it.
    fn stored(&self, within: Range<u64>) -> Stored {
        let length = within.end - within.start;
        let place = match self.entry.extents()[self.cursor] {
            Extent::Data(block, span) if !self.retired.contains(&block) => Some((
                block,
                Span { start: span.start + within.start as u32, length: length as u32 },
            )),
            _ => None,
        };
        Stored { place, length }
    }

    /// From `offset` to the end of its extent.
    pub(super) fn stored_from(&mut self, offset: u64) -> Option<Stored> {
        let range = self.seek(offset)?;
        Some(self.stored(offset - range.start..range.end - range.start))
    }

    /// Reads below the offset `trusted_end` [expect matches](OldBlocks::expects_matches).
    pub(super) fn open<'b, 'a, 'env>(
        &'b mut self,
        blocks: &'b mut OldBlocks<'a, 'env>,
        trusted_end: u64,
    ) -> OpenBasis<'b, 'a, 'env> {
        OpenBasis { basis: self, blocks, trusted_end }
    }
}

/// A basis together with the blocks that hold its bytes.
pub(super) struct OpenBasis<'b, 'a, 'env> {
    basis: &'b mut Basis,
    blocks: &'b mut OldBlocks<'a, 'env>,
    trusted_end: u64,
}

impl OldBytes for OpenBasis<'_, '_, '_> {
    fn size(&self) -> u64 {
        self.basis.size()
    }

    fn starting_at(&mut self, offset: u64) -> Result<&[u8], u64> {
        let Stored { place, length } = self.basis.stored_from(offset).ok_or(u64::MAX)?;
        self.blocks.expects_matches = offset < self.trusted_end;
        place.and_then(|(block, span)| self.blocks.get(block, span)).ok_or(length)
    }

    fn ending_at(&mut self, offset: u64) -> Option<&[u8]> {
        let range = self.basis.seek(offset.checked_sub(1)?)?;
        let (block, span) = self.basis.stored(0..offset - range.start).place?;
        self.blocks.expects_matches = offset < self.trusted_end;
        self.blocks.get(block, span)
    }

    fn refusals(&self) -> u64 {
        self.blocks.refusals
    }
}
