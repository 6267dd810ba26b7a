//! Checks the content of many files, in any number of snapshots, decoding each block once.

use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::visit_versions;
use crate::common::report::Report;
use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::archive::frames::fault::{Fault, Intact};
use crate::archive::frames::passed::{BlockShape, CheckedBlock};
use crate::archive::frames::unpacker::{Unpacker, decoding_memory};
use crate::archive::packs::index::Stored;
use crate::archive::read::check::ContentCheck;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::common::checksum::{Crc, PrefixCrcs};
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::with_pool;
use crate::format::entry::{BlockRef, Entry, Span};
use crate::format::frame::FrameKind;
use crate::ops::options::Settings;

/// The CRC of every span that some snapshots use.
pub(crate) struct SpanChecksums(FxHashMap<BlockRef, Intact<SpanCrcs>>);

type SpanCrcs = FxHashMap<Span, Crc>;

/// A span that is a whole file gets the CRC that it should have. Returns the size of `entry`.
fn add_spans(entry: &Entry, spans: &mut FxHashMap<BlockRef, SpanCrcs>) -> u64 {
    for (block, span) in entry.data() {
        let crc = spans.entry(block).or_default().entry(span).or_default();
        *crc = entry.file().filter(|file| file.extents.len() == 1).map_or(*crc, |file| file.crc);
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

    pub(crate) fn of_entries(
        unpacker: &Unpacker,
        entries: impl Iterator<Item: Deref<Target = Entry>>,
        settings: &Settings,
        reporter: &Reporter,
    ) -> Result<Self> {
        let mut spans = FxHashMap::default();
        settings
            .check_size(&unpacker.raw.path, entries.map(|entry| add_spans(&entry, &mut spans)))?;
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
            if let Some(known) = known_crcs(unpacker, block, &spans) {
                reporter.advance(block.length.into());
                return Ok((block, Ok(known)));
            }
            if let Some(kept) = unpacker.kept(block.id)? {
                spans.retain(|span, _| kept.covers(span.numbers()));
            }
            let bytes = unpacker.block_for(block, reporter, block.length.into())?;
            let cuts = spans.keys().flat_map(|span| [span.start, span.end()]);
            Ok((block, bytes.map(|bytes| crcs_of(&spans, &PrefixCrcs::of(&bytes, cuts)))))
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

/// Of those spans that lie between two of the cuts.
fn crcs_of(spans: &SpanCrcs, crcs: &PrefixCrcs) -> SpanCrcs {
    spans.keys().filter_map(|it| Some((*it, crcs.between(it.start..it.end())?))).collect()
}

/// What was found when this version of a block came out of a pipe.
pub(super) fn checked<'a>(unpacker: &'a Unpacker, stored: &Stored) -> Option<&'a CheckedBlock> {
    let checked = unpacker.raw.passed.checked.get(&stored.name.id)?;
    (checked.frame == (stored.offset, stored.length, stored.crc)).then_some(checked)
}

/// The CRCs that were noted then. None if the block can be read again for some that were not.
fn known_crcs(unpacker: &Unpacker, block: BlockRef, spans: &SpanCrcs) -> Option<SpanCrcs> {
    let mut versions = unpacker.index.versions(FrameKind::Block, block.id).iter();
    let checked = versions.find_map(|stored| checked(unpacker, stored))?;
    let known = (checked.shape == BlockShape::of(block)).then(|| crcs_of(spans, &checked.crcs))?;
    match unpacker.has_passed(block.id) {
        true => Some(with_runs_of_files(known, spans, &checked.crcs)),
        false => (known.len() == spans.len()).then_some(known),
    }
}

/// Adds the whole files that lie end to end from one cut to another, if their `claimed` CRCs add up to that of those bytes.
fn with_runs_of_files(mut known: SpanCrcs, claimed: &SpanCrcs, crcs: &PrefixCrcs) -> SpanCrcs {
    let mut unknown = Vec::from_iter(claimed.iter().filter(|(span, _)| !known.contains_key(span)));
    unknown.sort_unstable();
    let (mut run, mut sum) = (Vec::<(Span, Crc)>::new(), Crc::default());
    for (&span, &crc) in unknown {
        if run.last().is_none_or(|(last, _)| last.end() != span.start) {
            (run, sum) = Default::default();
        }
        run.push((span, crc));
        sum = sum.append(crc, span.length.into());
        if let Some(found) = crcs.between(run[0].0.start..span.end()) {
            known.extend(run.drain(..).filter(|_| found == sum));
        }
    }
    known
}
