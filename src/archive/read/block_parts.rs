//! The parts of a decoded block that a reader still needs.
//!
//! A file that was stored as a delta takes a few bytes from each of many blocks, and needs all of
//! those blocks from its start to its end. They fit in memory only if the rest of each is let go.

use crate::archive::frames::bytes::Bytes;
use crate::codec::buffer::Buffer;
use crate::format::entry::{BlockRef, Span};

/// Spans that lie closer than this are kept as one, which keeps their list short.
const BRIDGED_GAP: u32 = 4096;

/// Collects the spans of one block that are needed, in any order.
#[derive(Default)]
pub(crate) struct NeededSpans(Vec<Span>);

impl NeededSpans {
    pub(crate) fn add(&mut self, span: Span) {
        match self.0.last_mut() {
            Some(last) if (last.start..=last.end() + BRIDGED_GAP).contains(&span.start) => {
                last.length = last.length.max(span.end() - last.start);
            }
            _ => self.0.push(span),
        }
    }

    /// The ranges to keep. If they make up most of the block, all of it is kept, which saves a copy.
    pub(crate) fn ranges(mut self, block: BlockRef) -> KeptRanges {
        self.0.sort_unstable();
        let mut joined = Self::default();
        self.0.into_iter().for_each(|span| joined.add(span));
        let mut size = 0;
        let place = |span: Span| {
            size += span.length;
            (span, size - span.length)
        };
        let parts = joined.0.into_iter().map(place).collect();
        if size >= block.length - block.length / 4 {
            KeptRanges::whole(block)
        } else {
            KeptRanges(parts)
        }
    }
}

/// The spans that a [`PartialBlock`] holds, in order, each with where it starts in that block's buffer.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct KeptRanges(Vec<(Span, u32)>);

impl KeptRanges {
    pub(crate) fn whole(block: BlockRef) -> Self {
        Self(vec![(Span { start: 0, length: block.length }, 0)])
    }

    pub(crate) fn size(&self) -> usize {
        self.0.last().map_or(0, |(span, at)| (at + span.length) as usize)
    }

    /// Where `span` starts in the kept bytes, if all of it is there.
    pub(crate) fn locate(&self, span: Span) -> Option<usize> {
        let index = self.0.partition_point(|(part, _)| part.start <= span.start).checked_sub(1)?;
        let (part, at) = self.0[index];
        (span.end() <= part.end()).then(|| (at + span.start - part.start) as usize)
    }
}

/// The needed parts of one decoded and checked block.
pub(crate) struct PartialBlock {
    pub(super) ranges: KeptRanges,
    storage: Storage,
}

enum Storage {
    Block(Bytes),
    Copy(Buffer<u8>),
}

impl PartialBlock {
    pub(crate) fn new(block: Bytes, ranges: KeptRanges) -> Self {
        // The buffer may have been made for a far longer block.
        if ranges.size() == block.len() && block.len() >= block.capacity() / 4 * 3 {
            return Self { ranges, storage: Storage::Block(block) };
        }
        let mut copy = Buffer::zeroed(ranges.size());
        for (span, at) in &ranges.0 {
            copy[*at as usize..][..span.length as usize].copy_from_slice(&block[span.range()]);
        }
        Self { ranges, storage: Storage::Copy(copy) }
    }

    /// The kept ranges, back to back.
    pub(crate) fn bytes(&self) -> &[u8] {
        match &self.storage {
            Storage::Block(bytes) => bytes,
            Storage::Copy(bytes) => &bytes[..self.ranges.size()],
        }
    }

    pub(crate) fn get(&self, span: Span) -> Option<&[u8]> {
        self.ranges.locate(span).map(|at| &self.bytes()[at..][..span.length as usize])
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::common::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn an_outline_finds_each_span_that_was_needed(
            spans in prop::collection::vec((0..100_000u32, 1..9000u32), 1..20),
        ) {
            let block = BlockRef::numbered(1, 150_000);
            let spans = spans.into_iter().map(|(start, length)| Span { start, length });
            let mut needs = NeededSpans::default();
            spans.clone().for_each(|span| needs.add(span));
            let ranges = needs.ranges(block);
            let held: Vec<usize> = ranges.0.iter().flat_map(|(span, _)| span.range()).collect();
            prop_assert!(held.len() == ranges.size() && held.is_sorted_by(|left, right| left < right));
            for span in spans {
                let at = ranges.locate(span).unwrap();
                prop_assert!(held[at..][..span.length as usize].iter().copied().eq(span.range()));
            }
            prop_assert_eq!(ranges.locate(Span { start: 109_500, length: 1 }), None);
        }
    }
}
