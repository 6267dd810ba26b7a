//! Which bytes of a block are still in use, and which extent uses each of them first.

use std::collections::BTreeMap;

use crate::archive::dedup::chunker::{Chunker, MAX_CHUNK, MIN_CHUNK};
use crate::common::checksum::Crc;
use crate::format::chunks::Chunk;
use crate::format::entry::Span;

/// What the kept snapshots need of one block.
pub(super) struct Usage {
    /// The index of the first snapshot that needs it.
    pub(super) snapshot: usize,
    /// The stretches in use, from start to end. No two touch.
    covered: BTreeMap<u32, u32>,
    /// The same bytes, divided by the rank of the first extent that uses them.
    claims: Vec<(Span, u64)>,
    pub(super) chunks: Vec<Chunk>,
}

/// A part of a block that moves as one.
#[derive(Clone, Copy)]
pub(super) struct Fragment {
    pub(super) span: Span,
    /// Its place in the order that a fresh archive would have. The ranks of two extents differ by 1
    /// only if they are neighbours in a file.
    pub(super) rank: u64,
    /// Its CRC, if it is a listed chunk.
    pub(super) listed: Option<Crc>,
}

impl Usage {
    pub(super) fn new(snapshot: usize) -> Self {
        Self { snapshot, covered: BTreeMap::new(), claims: Vec::new(), chunks: Vec::new() }
    }

    /// Gives `rank` to the bytes of `span` that have none yet.
    pub(super) fn claim(&mut self, span: Span, rank: u64) {
        let before = self.covered.range(..=span.start).next_back();
        let (start, mut end) = match before {
            Some((_, &end)) if end >= span.end() => return,
            Some((&start, &end)) if end >= span.start => (start, end),
            _ => (span.start, span.start),
        };
        while let Some((&next, &next_end)) = self.covered.range(start + 1..=span.end()).next() {
            self.claims.push((Span { start: end, length: next - end }, rank));
            self.covered.remove(&next);
            end = next_end;
        }
        if end < span.end() {
            self.claims.push((Span { start: end, length: span.end() - end }, rank));
        }
        self.covered.insert(start, end.max(span.end()));
    }

    /// In the order of their ranks. None crosses the edge of a listed chunk or is longer than one.
    pub(super) fn fragments(&self) -> Vec<Fragment> {
        let mut fragments = Vec::new();
        for &(claim, rank) in &self.claims {
            let mut start = claim.start;
            while start < claim.end() {
                let next = self.chunks.partition_point(|chunk| chunk.span.end() <= start);
                let chunk = self.chunks.get(next);
                let edge = match chunk.map(|chunk| chunk.span) {
                    Some(span) if span.start > start => span.start,
                    Some(span) => span.end(),
                    None => claim.end(),
                };
                let end = edge.min(claim.end()).min(start + MAX_CHUNK as u32);
                let span = Span { start, length: end - start };
                let listed = chunk.filter(|chunk| chunk.span == span).map(|chunk| chunk.crc);
                fragments.push(Fragment { span, rank, listed });
                start = end;
            }
        }
        fragments
    }

    /// Whether any stretch of a file in it is long enough to be cut into chunks.
    pub(super) fn has_cuts(&self) -> bool {
        self.claims.iter().any(|(span, _)| span.length as usize > MIN_CHUNK)
    }

    /// Lists the chunks that `chunker` finds in the files' stretches of `block`.
    pub(super) fn cut_anew(&mut self, block: &[u8], chunker: &Chunker) {
        let mut spans = Vec::from_iter(self.claims.iter().map(|(span, _)| *span));
        spans.sort_unstable();
        spans.retain(|span| span.length as usize > MIN_CHUNK);
        self.chunks =
            spans.into_iter().flat_map(|span| chunker.chunks(block, span.range())).collect();
    }

    pub(super) fn live_bytes(&self) -> u64 {
        self.covered.iter().map(|(start, end)| u64::from(end - start)).sum()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::common::testing::seeded;

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn each_byte_in_use_moves_once_with_its_first_user(
            spans in prop::collection::vec((0..60u32, 1..20u32), 1..12),
        ) {
            let (mut usage, mut expected) = (Usage::new(0), [None; 80]);
            usage.chunks = vec![Chunk { span: Span { start: 10, length: 5 }, crc: Crc(7) }];
            for ((start, length), rank) in spans.into_iter().zip(0..) {
                let span = Span { start, length };
                usage.claim(span, rank);
                expected[span.range()].iter_mut().for_each(|first| *first = first.or(Some(rank)));
            }
            let mut found = [None; 80];
            for Fragment { span, rank, listed } in usage.fragments() {
                prop_assert!(span.length > 0 && found[span.range()].iter().all(Option::is_none));
                found[span.range()].fill(Some(rank));
                let is_intact = expected[10..15] == [Some(rank); 5] && span.range().contains(&10);
                prop_assert_eq!(listed, is_intact.then_some(Crc(7)));
            }
            prop_assert_eq!(found, expected);
            prop_assert_eq!(usage.live_bytes(), found.iter().flatten().count() as u64);
        }
    }
}
