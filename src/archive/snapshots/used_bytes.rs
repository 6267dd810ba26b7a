//! Collects the bytes that some entries use of each block.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::format::entry::{BlockRef, Entry};
use crate::format::frame::FrameId;
use crate::format::sets::NumberSet;

/// The used bytes of each block.
pub(crate) type Usage = FxHashMap<FrameId, (BlockRef, NumberSet)>;

#[derive(Default)]
pub(crate) struct UsedBytes(FxHashMap<FrameId, (BlockRef, Spans)>);

impl UsedBytes {
    pub(crate) fn add(&mut self, entry: &Entry) {
        for (block, span) in entry.data() {
            self.0.entry(block.id).or_insert((block, Spans::default())).1.add(span.numbers());
        }
    }

    pub(crate) fn finish(self) -> Usage {
        let finish = |(id, (block, mut spans)): (_, (_, Spans))| {
            spans.merge();
            (id, (block, spans.merged))
        };
        self.0.into_iter().map(finish).collect()
    }
}

/// The spans of many snapshots overlap, so they are merged each time that they have doubled.
#[derive(Default)]
struct Spans {
    merged: NumberSet,
    more: Vec<Range<u64>>,
}

impl Spans {
    fn add(&mut self, span: Range<u64>) {
        match self.more.last_mut() {
            Some(last) if last.end == span.start => last.end = span.end,
            _ => self.more.push(span),
        }
        if self.more.len() > 64 + self.merged.runs().size_hint().0 {
            self.merge();
        }
    }

    fn merge(&mut self) {
        self.merged = self.merged.runs().chain(self.more.drain(..)).collect();
    }
}
