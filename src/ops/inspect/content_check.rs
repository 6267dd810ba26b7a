//! Checks the content of many files, in any number of snapshots, decoding each block once.

use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::visit_versions;
use crate::common::report::Report;
use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::archive::frames::fault::{Fault, Intact};
use crate::archive::frames::unpacker::{Unpacker, decoding_memory};
use crate::archive::read::check::ContentCheck;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::with_pool;
use crate::format::entry::{BlockRef, Entry, Span};
use crate::ops::options::Settings;

/// The CRC of every span that some snapshots use.
pub(crate) struct SpanChecksums(FxHashMap<BlockRef, Intact<SpanCrcs>>);

type SpanCrcs = FxHashMap<Span, Crc>;

/// Returns the size of `entry`.
fn add_spans(entry: &Entry, spans: &mut FxHashMap<BlockRef, SpanCrcs>) -> u64 {
    for (block, span) in entry.data() {
        spans.entry(block).or_default().insert(span, Crc::default());
    }
    entry.size()
}

impl SpanChecksums {
    /// Also returns the figures of the newest, with the damage to their catalogs.
    pub(crate) fn of_snapshots(
        reader: &Reader,
        snapshots: &[Arc<StoredSnapshot>],
        settings: &Settings,
        reporter: &Reporter,
    ) -> Result<(Self, Report)> {
        let (mut spans, mut sizes) = (FxHashMap::default(), FxHashMap::<_, u64>::default());
        let figures = visit_versions(reader, snapshots, reporter, |snapshot, entry| {
            let size = sizes.entry(snapshot.number).or_default();
            *size = size.saturating_add(add_spans(entry, &mut spans));
        })?;
        settings.check_size(&reader.unpacker.raw.path, sizes.into_values().max().into_iter())?;
        Ok((Self::compute(&reader.unpacker, spans, settings, reporter)?, figures))
    }

    pub(crate) fn of_entries<'a>(
        unpacker: &Unpacker,
        entries: impl Iterator<Item = &'a Entry>,
        settings: &Settings,
        reporter: &Reporter,
    ) -> Result<Self> {
        let mut spans = FxHashMap::default();
        settings
            .check_size(&unpacker.raw.path, entries.map(|entry| add_spans(entry, &mut spans)))?;
        Self::compute(unpacker, spans, settings, reporter)
    }

    fn compute(
        unpacker: &Unpacker,
        spans: FxHashMap<BlockRef, SpanCrcs>,
        settings: &Settings,
        reporter: &Reporter,
    ) -> Result<Self> {
        let spans = BTreeMap::from_iter(spans);
        reporter.begin(spans.keys().map(|block| u64::from(block.length)).sum());
        unpacker.expect_blocks(spans.keys().copied());
        let check = move |(block, mut spans): (BlockRef, SpanCrcs)| {
            if let Some(kept) = unpacker.kept(block.id)? {
                spans.retain(|span, _| kept.covers(span.numbers()));
            }
            let bytes = unpacker.block_for(block, reporter, block.length.into())?;
            Ok((block, bytes.map(|bytes| compute_crcs(spans, &bytes))))
        };
        with_pool(settings.threads(decoding_memory(spans.keys().copied())), |pool| {
            let checked = OrderedMap::new(pool, pool.threads(), check).over(spans);
            checked
                .map(|block| reporter.check_cancelled().and(block))
                .collect::<Result<_>>()
                .map(Self)
        })
    }

    pub(crate) fn blocks(&self) -> impl Iterator<Item = BlockRef> {
        self.0.keys().copied()
    }

    pub(crate) fn entry(&self, entry: &Entry) -> Intact<()> {
        let Some(file) = entry.file() else {
            return Ok(());
        };
        ContentCheck::of_extents(file, |_, block, span| {
            // A block is unknown only if the file has changed since its catalog was first read.
            let crcs = self.0.get(&block).ok_or(Fault::Content)?.as_ref().map_err(Fault::clone)?;
            crcs.get(&span).copied().ok_or(Fault::Blanked)
        })
    }
}

/// The spans of many snapshots overlap, so the block is read once, for the CRC up to each of their
/// ends. That of a span follows from two of these.
fn compute_crcs(mut spans: SpanCrcs, block: &[u8]) -> SpanCrcs {
    let mut cuts: Vec<u32> = spans.keys().flat_map(|span| [span.start, span.end()]).collect();
    cuts.sort_unstable();
    cuts.dedup();
    let (mut crc, mut done) = (Crc::default(), cuts.first().copied().unwrap_or(0));
    let read_to = |cut: &u32| {
        (crc, done) = (crc.update(&block[done as usize..*cut as usize]), *cut);
        crc
    };
    let crcs: Vec<Crc> = cuts.iter().map(read_to).collect();
    let up_to = |place: u32| crcs[cuts.partition_point(|cut| *cut < place)];
    for (span, crc) in &mut spans {
        *crc = up_to(span.end()).after(up_to(span.start), u64::from(span.length));
    }
    spans
}
