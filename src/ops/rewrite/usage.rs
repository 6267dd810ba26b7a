//! Which bytes of a block are still in use.

use std::collections::{BTreeMap, BTreeSet};

use crate::archive::chunker::MAX_CHUNK;
use crate::format::chunks::Chunk;
use crate::format::entry::Span;

/// What the kept snapshots need of one block.
pub(super) struct Usage {
    /// The index of the first snapshot that needs it.
    pub(super) snapshot: usize,
    /// Each span in use, with its file's place in the order of the data.
    pub(super) spans: BTreeMap<Span, u64>,
    pub(super) chunks: Vec<Chunk>,
}

/// A part of a block that moves as one.
#[derive(Clone, Copy)]
pub(super) struct Fragment {
    pub(super) span: Span,
    pub(super) rank: u64,
}

impl Usage {
    pub(super) fn fragments(&self) -> Vec<Fragment> {
        let spans = self.spans.keys().chain(self.chunks.iter().map(|chunk| &chunk.span));
        let cuts: BTreeSet<u32> = spans.flat_map(|span| [span.start, span.end()]).collect();
        let (mut fragments, mut covered) = (Vec::new(), 0);
        for (span, &rank) in &self.spans {
            covered = covered.max(span.start);
            while covered < span.end() {
                let cut = cuts
                    .range(covered + 1..)
                    .next()
                    .map_or(span.end(), |cut| *cut)
                    .min(covered + MAX_CHUNK as u32);
                fragments
                    .push(Fragment { span: Span { start: covered, length: cut - covered }, rank });
                covered = cut;
            }
        }
        fragments
    }

    pub(super) fn live_bytes(&self) -> u64 {
        self.fragments().iter().map(|fragment| u64::from(fragment.span.length)).sum()
    }
}
