//! When each block is needed, and which parts of it, for a reader that knows all its reads in advance.

use rustc_hash::FxHashMap;

use super::block_parts::{KeptRanges, NeededSpans};
use crate::format::entry::{BlockRef, Span};

/// The place of a span among all that are to be read, counted from 0.
pub(crate) type SpanIndex = usize;

/// One block of a [`Schedule`].
pub(crate) struct ScheduledBlock {
    pub(crate) block: BlockRef,
    pub(crate) ranges: KeptRanges,
    pub(crate) first: SpanIndex,
    pub(crate) last: SpanIndex,
    /// The lengths of its spans together, however they overlap.
    pub(crate) bytes_read: u64,
}

#[derive(Default)]
pub(crate) struct Schedule {
    /// In the order of their first spans.
    pub(crate) blocks: Vec<ScheduledBlock>,
    /// Indexes into `blocks`, in the order of their last spans.
    by_last: Vec<usize>,
    indexes: FxHashMap<BlockRef, usize>,
}

impl Schedule {
    pub(crate) fn new(spans: impl Iterator<Item = (BlockRef, Span)>) -> Self {
        let (mut indexes, mut found) = (FxHashMap::default(), Vec::new());
        for (span_index, (block, span)) in spans.enumerate() {
            let index = *indexes.entry(block).or_insert_with(|| {
                found.push((block, NeededSpans::default(), span_index, span_index, 0));
                found.len() - 1
            });
            let (_, needs, _, last, bytes_read) = &mut found[index];
            needs.add(span);
            *last = span_index;
            *bytes_read += u64::from(span.length);
        }
        let finish = |(block, needs, first, last, bytes_read): (_, NeededSpans, _, _, _)| {
            ScheduledBlock { block, ranges: needs.ranges(block), first, last, bytes_read }
        };
        let blocks: Vec<ScheduledBlock> = found.into_iter().map(finish).collect();
        let mut by_last = Vec::from_iter(0..blocks.len());
        by_last.sort_unstable_by_key(|index| blocks[*index].last);
        Self { blocks, by_last, indexes }
    }

    pub(crate) fn index_of(&self, block: BlockRef) -> Option<usize> {
        self.indexes.get(&block).copied()
    }

    /// The next block that is no longer needed at `span_index`. `ended` counts those that were returned
    /// before.
    pub(crate) fn next_ended(&self, ended: &mut usize, span_index: SpanIndex) -> Option<usize> {
        let index =
            *self.by_last.get(*ended).filter(|index| self.blocks[**index].last < span_index)?;
        *ended += 1;
        Some(index)
    }

    /// The peak of the bytes that are kept for later spans, measured whenever a new block is needed.
    pub(crate) fn most_held(&self) -> usize {
        let (mut held, mut most, mut ended) = (0, 0, 0);
        for scheduled in &self.blocks {
            while let Some(index) = self.next_ended(&mut ended, scheduled.first) {
                held -= self.blocks[index].ranges.size();
            }
            most = most.max(held);
            held += scheduled.ranges.size();
        }
        most
    }
}
