//! The parts of a decoded block that a reader still needs.
//!
//! A file that was stored as a delta takes a few bytes from each of many blocks, and needs all of
//! those blocks from its start to its end. They fit in memory only if the rest of each is let go.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use crate::archive::frames::unpacker::Bytes;
use crate::codec::buffer::Buffer;
use crate::format::entry::{BlockRef, Span};

/// Spans that lie closer than this are kept as one, which keeps their list short.
const BRIDGED_GAP: u32 = 4096;

/// Collects the spans of one block that are needed, in any order.
#[derive(Default)]
pub(crate) struct Needs(Vec<Span>);

impl Needs {
    pub(crate) fn add(&mut self, span: Span) {
        match self.0.last_mut() {
            Some(last) if (last.start..=last.end() + BRIDGED_GAP).contains(&span.start) => {
                last.length = last.length.max(span.end() - last.start);
            }
            _ => self.0.push(span),
        }
    }

    /// Nearly all of a block is not worth copying, so then the outline is that of the whole.
    pub(crate) fn outline(mut self, block: BlockRef) -> Outline {
        self.0.sort_unstable();
        let mut joined = Self::default();
        self.0.into_iter().for_each(|span| joined.add(span));
        let mut size = 0;
        let place = |span: Span| {
            size += span.length;
            (span, size - span.length)
        };
        let parts = joined.0.into_iter().map(place).collect();
        if size >= block.length - block.length / 4 { Outline::whole(block) } else { Outline(parts) }
    }
}

/// The spans that an excerpt holds, in order, each with where it starts in the excerpt.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Outline(Vec<(Span, u32)>);

impl Outline {
    pub(crate) fn whole(block: BlockRef) -> Self {
        Self(vec![(Span { start: 0, length: block.length }, 0)])
    }

    pub(crate) fn size(&self) -> usize {
        self.0.last().map_or(0, |(span, at)| (at + span.length) as usize)
    }

    /// Where `span` starts in the excerpt, if all of it is there.
    pub(crate) fn locate(&self, span: Span) -> Option<usize> {
        let index = self.0.partition_point(|(part, _)| part.start <= span.start).checked_sub(1)?;
        let (part, at) = self.0[index];
        (span.end() <= part.end()).then(|| (at + span.start - part.start) as usize)
    }
}

/// Checked bytes of one block.
pub(crate) struct Excerpt<'a> {
    outline: Outline,
    holding: Holding<'a>,
}

enum Holding<'a> {
    Block(Bytes<'a>),
    Copy(Buffer<u8>),
}

impl<'a> Excerpt<'a> {
    pub(crate) fn new(block: Bytes<'a>, outline: Outline) -> Self {
        // The buffer may have been made for a far longer block.
        if outline.size() == block.len() && block.len() >= block.capacity() / 4 * 3 {
            return Self { outline, holding: Holding::Block(block) };
        }
        let mut copy = Buffer::zeroed(outline.size());
        for (span, at) in &outline.0 {
            copy[*at as usize..][..span.length as usize].copy_from_slice(&block[span.range()]);
        }
        Self { outline, holding: Holding::Copy(copy) }
    }

    /// All that it holds, as its outline describes.
    pub(crate) fn bytes(&self) -> &[u8] {
        match &self.holding {
            Holding::Block(bytes) => bytes,
            Holding::Copy(bytes) => &bytes[..self.outline.size()],
        }
    }

    pub(crate) fn get(&self, span: Span) -> Option<&[u8]> {
        self.outline.locate(span).map(|at| &self.bytes()[at..][..span.length as usize])
    }
}

/// Excerpts for a reader that may jump anywhere. Those that were used longest ago make room.
pub(crate) struct ExcerptCache<'a> {
    /// Each with the time of its last use.
    excerpts: FxHashMap<BlockRef, (u64, Excerpt<'a>)>,
    time: u64,
    size: usize,
    /// It holds one excerpt more than fit in this.
    budget: usize,
}

impl<'a> ExcerptCache<'a> {
    pub(crate) fn new(budget: usize) -> Self {
        Self { excerpts: FxHashMap::default(), time: 0, size: 0, budget }
    }

    pub(crate) fn holds(&self, block: BlockRef, span: Span) -> bool {
        self.excerpts.get(&block).is_some_and(|(_, excerpt)| excerpt.outline.locate(span).is_some())
    }

    pub(crate) fn get(&mut self, block: BlockRef, span: Span) -> Option<&[u8]> {
        let (used, excerpt) = self.excerpts.get_mut(&block)?;
        self.time += 1;
        *used = self.time;
        excerpt.get(span)
    }

    /// To be called before a block is decoded, which can then reuse a buffer that this frees.
    pub(crate) fn make_room(&mut self) {
        while self.size > self.budget
            && let Some((&oldest, _)) = self.excerpts.iter().min_by_key(|(_, (used, _))| *used)
        {
            self.remove(oldest);
        }
    }

    pub(crate) fn insert(&mut self, block: BlockRef, excerpt: Excerpt<'a>) {
        self.remove(block);
        self.time += 1;
        self.size += excerpt.outline.size();
        self.excerpts.insert(block, (self.time, excerpt));
    }

    pub(crate) fn remove(&mut self, block: BlockRef) {
        if let Entry::Occupied(found) = self.excerpts.entry(block) {
            self.size -= found.remove().1.outline.size();
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::common::checksum::Crc;
    use crate::common::testing::seeded;
    use crate::format::frame::{FrameId, Offset};

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn an_outline_finds_each_span_that_was_needed(
            spans in prop::collection::vec((0..100_000u32, 1..9000u32), 1..20),
        ) {
            let frame = FrameId { offset: Offset(24), crc: Crc(0) };
            let block = BlockRef { frame, length: 150_000, codec: 0, level: 0 };
            let spans = spans.into_iter().map(|(start, length)| Span { start, length });
            let mut needs = Needs::default();
            spans.clone().for_each(|span| needs.add(span));
            let outline = needs.outline(block);
            let held: Vec<usize> = outline.0.iter().flat_map(|(span, _)| span.range()).collect();
            prop_assert!(held.len() == outline.size() && held.is_sorted_by(|left, right| left < right));
            for span in spans {
                let at = outline.locate(span).unwrap();
                prop_assert!(held[at..][..span.length as usize].iter().copied().eq(span.range()));
            }
            prop_assert_eq!(outline.locate(Span { start: 109_500, length: 1 }), None);
        }
    }
}
