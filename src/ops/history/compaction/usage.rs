//! Finds the bytes that the kept snapshots use, from their catalogs alone.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::archive::snapshots::coverage;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::visit_versions;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::Problem;
use crate::format::entry::BlockRef;
use crate::format::frame::FrameId;
use crate::format::sets::{IdSet, NumberSet};

/// The used bytes of each block.
pub(crate) type Usage = FxHashMap<FrameId, (BlockRef, NumberSet)>;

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

/// It is incomplete if damage to the snapshots' catalogs and lists comes with it.
pub(crate) fn of(
    reader: &Reader,
    kept: &[Arc<StoredSnapshot>],
    reporter: &Reporter,
) -> Result<(Usage, Vec<Problem>)> {
    let (unpacker, mut spans) = (&reader.unpacker, FxHashMap::<BlockRef, Spans>::default());
    let replayed = visit_versions(reader, kept, reporter, |_, entry| {
        entry.data().for_each(|(block, span)| spans.entry(block).or_default().add(span.numbers()));
    })?;
    let mut problems = replayed.problems;
    let annotations = kept.iter().map(|it| it.annotation(unpacker)).collect::<Result<Vec<_>>>()?;
    for frame in
        IdSet::from_iter(annotations.into_iter().flatten().flat_map(|it| it.coverage)).iter()
    {
        problems
            .extend(coverage::read(unpacker, &[frame])?.err().map(|it| unpacker.raw.damage(it)));
    }
    let mut usage = Usage::default();
    for (block, mut spans) in spans {
        spans.merge();
        let (_, used) = usage.entry(block.id).or_insert((block, NumberSet::default()));
        *used = used.with(&spans.merged);
    }
    Ok((usage, problems))
}
