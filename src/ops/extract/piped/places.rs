//! Knows where in the stage each byte of a block lies, once the block has gone by.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::archive::frames::passed::BlockShape;
use crate::format::entry::{BlockRef, Span};
use crate::format::frame::FrameId;
use crate::ops::extract::staging::stage::StagedId;

/// Some bytes of a staged file.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) file: StagedId,
    pub(super) offset: u64,
    pub(super) length: u32,
}

impl Place {
    fn skip(self, count: u32) -> Self {
        Self { offset: self.offset + u64::from(count), length: self.length - count, ..self }
    }
}

/// For each block, the places of its parts by their starts. No two parts overlap.
#[derive(Default)]
pub(super) struct Places(FxHashMap<FrameId, (BlockShape, BTreeMap<u32, Place>)>);

impl Places {
    /// Each of its bytes must be given a place before any is looked up.
    pub(super) fn add_block(&mut self, id: FrameId, shape: BlockShape) {
        self.0.insert(id, (shape, BTreeMap::new()));
    }

    /// Whether such a block has been added.
    pub(super) fn has(&self, block: BlockRef) -> bool {
        self.0.get(&block.id).is_some_and(|(shape, _)| *shape == BlockShape::of(block))
    }

    /// Where `span` begins, and as much of it as lies there in one piece.
    pub(super) fn first_of(&self, block: FrameId, span: Span) -> Option<Place> {
        let (start, place) = self.0.get(&block)?.1.range(..=span.start).next_back()?;
        let place = (span.start - start < place.length).then(|| place.skip(span.start - start))?;
        Some(Place { length: place.length.min(span.length), ..place })
    }

    /// The bytes of `block` from `start` on are now at `place`, wherever they were before.
    pub(super) fn set(&mut self, block: FrameId, start: u32, place: Place) {
        let Some((_, parts)) = self.0.get_mut(&block) else { return };
        let end = start + place.length;
        for cut in [start, end] {
            if let Some((from, part)) = parts.range_mut(..cut).next_back()
                && cut - from < part.length
            {
                let rest = part.skip(cut - from);
                part.length = cut - from;
                parts.insert(cut, rest);
            }
        }
        parts.extract_if(start..end, |_, _| true).for_each(drop);
        parts.insert(start, place);
    }

    /// The spans of a block that have no place yet, in order.
    pub(super) fn gaps(&self, block: FrameId) -> Vec<Span> {
        let Some((shape, parts)) = self.0.get(&block) else { return Vec::new() };
        let starts = parts.iter().map(|(start, part)| start + part.length);
        let ends = parts.keys().copied().chain([shape.length]);
        let gaps = [0].into_iter().chain(starts).zip(ends).filter(|(start, end)| start < end);
        gaps.map(|(start, end)| Span { start, length: end - start }).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::common::testing::noise;

    #[test]
    fn each_byte_is_found_where_it_was_put_last() {
        let block = BlockRef::numbered(1, 300);
        let (mut places, mut model) = (Places::default(), [None; 300]);
        places.add_block(block.id, BlockShape::of(block));
        for (file, pair) in noise(1, 120).chunks(2).enumerate() {
            let (start, length) = (u32::from(pair[0]), u32::from(pair[1] % 40) + 1);
            places.set(block.id, start, Place { file: StagedId(file), offset: 7, length });
            (0..length).for_each(|at| model[(start + at) as usize] = Some((file, 7 + at as u64)));
            let gaps = places.gaps(block.id);
            for (start, expected) in (0..).zip(model) {
                let found = places.first_of(block.id, Span { start, length: 1 });
                assert_eq!(found.map(|it| (it.file.0, it.offset)), expected);
                let is_in_a_gap = gaps.iter().any(|gap| gap.numbers().contains(&start.into()));
                assert_eq!(is_in_a_gap, expected.is_none());
            }
        }
    }
}
