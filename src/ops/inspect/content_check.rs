//! Checks the content of many files, in any number of snapshots, decoding each block once.

use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::visit_versions;
use crate::common::report::Report;
use std::cmp::Ordering;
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
use crate::format::Parsed;
use crate::format::entry::{BlockRef, Entry, Extent, FileContent, Span};
use crate::format::frame::{FrameId, FrameKind};
use crate::ops::options::Settings;
use crate::paged::packing::{PageReader, PageWriter, Pageable};
use crate::paged::sorter::{Sortable, Sorter};

/// What the blocks that some snapshots use have shown.
pub(crate) struct SpanChecksums(FxHashMap<BlockRef, Intact<Findings>>);

type SpanCrcs = FxHashMap<Span, Crc>;

/// The CRC of each span, or None if the block lacks it. A span that is only used as a whole file, and has
/// the CRC of that, is left out, since there may be millions.
type Findings = FxHashMap<Span, Option<Crc>>;

/// A file of one extent, with the CRC that it should have.
struct WholeFile(BlockRef, Span, Crc);

impl WholeFile {
    fn of(file: &FileContent) -> Option<Self> {
        let [Extent::Data(block, span)] = file.extents[..] else { return None };
        Some(Self(block, span, file.crc))
    }
}

impl Pageable for WholeFile {
    fn name(&self) -> &[u8] {
        &[]
    }

    fn pack<'a>(&'a self, page: &mut PageWriter<'a>) {
        let Self(BlockRef { id, length, codec, level }, span, crc) = *self;
        let block = [id.serial(), id.tag.into(), length.into(), codec.into(), level.into()];
        page.row(&block);
        [span.start, span.length, crc.0].into_iter().for_each(|it| page.number(it.into()));
    }

    fn unpack(page: &mut PageReader) -> Parsed<Self> {
        let [serial, tag, length, codec, level] = page.row()?;
        let id = FrameId::new(serial, tag as u32);
        let block = BlockRef { id, length: length as u32, codec: codec as u8, level: level as u8 };
        Ok(Self(block, Span { start: page.number()?, length: page.number()? }, Crc(page.number()?)))
    }
}

impl Sortable for WholeFile {
    fn order(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}

/// All that is to be checked.
#[derive(Default)]
struct Wanted {
    /// Each block, with the spans that are parts of files.
    parts: FxHashMap<BlockRef, SpanCrcs>,
    whole_files: Sorter<WholeFile>,
}

impl Wanted {
    /// Returns the size of `entry`.
    fn add(&mut self, entry: &Entry) -> u64 {
        let whole = entry.file().and_then(WholeFile::of);
        for (block, span) in entry.data() {
            let parts = self.parts.entry(block).or_default();
            parts.extend(whole.is_none().then_some((span, Crc::default())));
        }
        self.whole_files.extend(whole);
        entry.size()
    }
}

impl SpanChecksums {
    /// Also returns the figures of the newest, with the damage to their catalogs.
    pub(crate) fn of_snapshots(
        reader: &Reader,
        snapshots: &[Arc<StoredSnapshot>],
        settings: &Settings,
        reporter: &Reporter,
    ) -> Result<(Self, Report)> {
        let (mut spans, mut sizes) = (Wanted::default(), FxHashMap::<_, u64>::default());
        let figures = visit_versions(reader, snapshots, reporter, |snapshot, entry| {
            let size = sizes.entry(snapshot.number).or_default();
            *size = size.saturating_add(spans.add(entry));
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
        let mut spans = Wanted::default();
        settings.check_size(&unpacker.raw.path, entries.map(|entry| spans.add(&entry)))?;
        Self::compute(unpacker, spans, settings, reporter)
    }

    fn compute(
        unpacker: &Unpacker,
        wanted: Wanted,
        settings: &Settings,
        reporter: &Reporter,
    ) -> Result<Self> {
        let (parts, mut whole_files) =
            (BTreeMap::from_iter(wanted.parts), wanted.whole_files.sorted().peekable());
        reporter.begin(parts.keys().map(|block| u64::from(block.length)).sum());
        unpacker.expect_blocks(parts.keys().copied());
        let check = move |(block, parts, files): (BlockRef, SpanCrcs, Vec<WholeFile>)| {
            let mut spans = parts.clone();
            spans.extend(files.iter().map(|WholeFile(_, span, crc)| (*span, *crc)));
            let findings = |found: SpanCrcs| {
                let doubtful = files.iter().filter(|it| found.get(&it.1) != Some(&it.2));
                let spans = parts.keys().chain(doubtful.map(|file| &file.1));
                spans.map(|span| (*span, found.get(span).copied())).collect()
            };
            Ok((block, find_crcs(unpacker, block, spans, reporter)?.map(findings)))
        };
        with_pool(settings.threads(decoding_memory(parts.keys().copied())), |pool| {
            let jobs = parts.into_iter().map(|(block, parts)| {
                let files = std::iter::from_fn(|| whole_files.next_if(|file| file.0 == block));
                (block, parts, files.collect())
            });
            let checked = OrderedMap::new(pool, pool.threads(), check).over(jobs);
            checked
                .map(|block| reporter.check_cancelled().and(block))
                .collect::<Result<_>>()
                .map(Self)
        })
    }

    pub(crate) fn blocks(&self) -> impl Iterator<Item = BlockRef> {
        self.0.keys().copied()
    }

    /// `entry` must be one of those that it was made from.
    pub(crate) fn entry(&self, entry: &Entry) -> Intact<()> {
        let Some(file) = entry.file() else {
            return Ok(());
        };
        ContentCheck::of_extents(file, |_, block, span| {
            // A block is unknown only if the file has changed since its catalog was first read.
            let crcs = self.0.get(&block).ok_or(Fault::Content)?.as_ref().map_err(Fault::clone)?;
            let confirmed = || WholeFile::of(file).map(|_| file.crc);
            crcs.get(&span).copied().unwrap_or_else(confirmed).ok_or(Fault::Blanked)
        })
    }
}

/// Of those `spans` that the block has. One that is a whole file comes with the CRC that it should have.
fn find_crcs(
    unpacker: &Unpacker,
    block: BlockRef,
    mut spans: SpanCrcs,
    reporter: &Reporter,
) -> Result<Intact<SpanCrcs>> {
    if let Some(known) = known_crcs(unpacker, block, &spans) {
        reporter.advance(block.length.into());
        return Ok(Ok(known));
    }
    if let Some(kept) = unpacker.kept(block.id)? {
        spans.retain(|span, _| kept.covers(span.numbers()));
    }
    let bytes = unpacker.block_for(block, reporter, block.length.into())?;
    let cuts = spans.keys().flat_map(|span| [span.start, span.end()]);
    Ok(bytes.map(|bytes| crcs_of(&spans, &PrefixCrcs::of(&bytes, cuts))))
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
