//! Writes the catalogs of a new snapshot: the records in which it differs from the one before.

mod extent_lists;
mod merging;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use self::extent_lists::ListWriter;
use self::merging::{Replacing, SmallCatalogs};
use super::output::Output;
use super::packer::Packer;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::extent_lists::ListChains;
use crate::archive::snapshots::tree::{LINK_COST, LONG_LIST, Tree, load_cost};
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::format::catalog::bounds::{self, Bounds, OwnedBounds};
use crate::format::catalog::extent_list::ExtentList;
use crate::format::catalog::{self, Origin, Record};
use crate::format::commit::{SnapshotNumber, encode_outdated};
use crate::format::entry::{Content, Entry, ListedFile, Span};
use crate::format::frame::{FrameId, FrameKind};
use crate::format::limits;
use crate::format::sets::NumberSet;
use crate::paged::HAS_TINY_LIMITS;
use crate::paged::subset::Subset;

/// A trade-off: a spare is as long as the longest catalog, and a short one compresses worse.
pub(super) const CATALOG_RECORDS: usize = if HAS_TINY_LIMITS { 6 } else { 2048 };
const CATALOG_BYTES: usize = 4 << 20;
/// Fewer new catalogs get no bounds, since reading them all takes hardly longer.
const FEWEST_WITH_BOUNDS: usize = if HAS_TINY_LIMITS { 2 } else { 8 };

pub(super) struct CatalogWriter<'env> {
    pub(super) number: SnapshotNumber,
    previous: &'env Tree,
    /// For the catalogs of `previous`.
    unpacker: Option<&'env Unpacker>,
    /// Whether this snapshot lists all its entries, should it have any change.
    pub(super) lists_all: bool,
    /// Whether `previous` is still the tree of the parent, and no checkpoint has come between.
    follows_previous: bool,
    packer: Arc<Packer>,
    pending: Vec<Replacing>,
    pending_bytes: usize,
    /// The previous entries that a record of this snapshot has replaced or removed.
    touched: Subset<'env, Entry>,
    changes: Changes,
    small: SmallCatalogs,
    lists: ListWriter<'env>,
    /// What its catalogs so far add to the work of loading a tree.
    pub(super) cost: usize,
}

/// What the snapshot has changed so far.
#[derive(Default)]
struct Changes {
    is_any: bool,
    /// The bounds of each new catalog, with the CRCs of the previous names among its records.
    catalogs: Vec<(OwnedBounds, Vec<Crc>)>,
    /// Those of the new records.
    lists: ListChains,
    /// How many extents of the new records lie in each block.
    uses: FxHashMap<FrameId, u64>,
    /// The bytes that changed entries use of each block. Empty for a block that the parent does not use.
    spans: BTreeMap<FrameId, Vec<Range<u64>>>,
}

impl<'env> CatalogWriter<'env> {
    pub(super) fn new(
        number: SnapshotNumber,
        (previous, unpacker): (&'env Tree, Option<&'env Unpacker>),
        lists: ListChains,
        packer: Arc<Packer>,
    ) -> Self {
        let is_damaged = !previous.problems.is_empty();
        let lists_all = previous.needs_full_listing() || is_damaged;
        Self {
            number,
            previous,
            unpacker,
            lists_all,
            touched: Subset::empty(previous),
            small: SmallCatalogs::after(if lists_all { &[] } else { &previous.weights }),
            follows_previous: true,
            packer,
            pending: Vec::new(),
            pending_bytes: 0,
            // A snapshot without changes adds nothing to the loading time, so it starts anew only if the previous tree is damaged.
            changes: Changes { is_any: is_damaged, ..Changes::default() },
            lists: ListWriter::new(previous, lists),
            cost: 0,
        }
    }

    /// Has the snapshot list all its entries, even if none changes. This must come before the run's first commit.
    pub(super) fn start_anew(&mut self) {
        (self.lists_all, self.changes.is_any) = (true, true);
        self.small.disinherit();
    }

    /// Says whether `record` changes anything. One that does must then be pushed.
    pub(super) fn admit(&mut self, record: &Record, output: &Output) -> bool {
        let old = self.previous.get(record.name());
        if record.entry() == old.as_deref() {
            return false;
        }
        self.changes.is_any = true;
        self.touched.extend(old);
        for (block, span) in record.entry().into_iter().flat_map(Entry::data) {
            let spans = self.changes.spans.entry(block.id).or_default();
            if self.follows_previous && output.lineage.uses.contains_key(&block.id) {
                add_span(spans, span);
            }
        }
        true
    }

    /// Whether `entry` differs from the previous one in nothing that extraction restores.
    pub(super) fn changes_only_stamp(&self, entry: &Entry) -> bool {
        self.previous.get(&entry.name).is_some_and(|old| {
            old.content == entry.content && old.metadata.restores_as(&entry.metadata)
        })
    }

    pub(super) fn push(&mut self, record: Record, output: &mut Output) -> Result<()> {
        if self.lists_all && record.entry().is_none() {
            return Ok(());
        }
        record.entry().inspect(|entry| count_uses(entry, &mut self.changes.uses));
        let replaces = !self.lists_all && self.previous.get(record.name()).is_some();
        let record = self.with_list(record, output)?;
        self.add((record, replaces), output)
    }

    fn add(&mut self, (record, replaces): Replacing, output: &mut Output) -> Result<()> {
        // The extents of a listed file count towards the limit of its catalog too.
        let listed = match record.entry().map(|entry| &entry.content) {
            Some(Content::Listed(file)) => file.extents as usize * Entry::EXTENT_WEIGHT,
            _ => 0,
        };
        let (bytes, extents) = (record.weight() + listed, record.extents());
        let stands_alone = extents > LONG_LIST;
        if stands_alone
            || self.pending.len() == CATALOG_RECORDS
            || self.pending_bytes + bytes > CATALOG_BYTES
        {
            self.end_catalog(output)?;
        }
        self.pending.push((record, replaces));
        self.pending_bytes += bytes;
        self.cost += load_cost(extents);
        if stands_alone { self.end_catalog(output) } else { Ok(()) }
    }

    /// Moves a file's extents into a list of their own, where that pays.
    fn with_list(&mut self, record: Record, output: &mut Output) -> Result<Record> {
        let Record::Entry(mut entry) = record else { return Ok(record) };
        let write = |list: &ExtentList| {
            write_packed(&self.packer, (FrameKind::ExtentList, None), &[], list.encode(), output)
        };
        if let Some((file, chain)) = entry.file().zip(self.lists.place(&entry, write)?) {
            let (crc, extents) = (file.crc, file.extents.len() as u32);
            entry.content = Content::Listed(ListedFile { crc, extents, list: chain.last() });
            self.changes.lists.insert(entry.name.clone(), chain);
        }
        Ok(Record::Entry(entry))
    }

    /// Writes the records so far.
    pub(super) fn flush(&mut self, output: &mut Output) -> Result<()> {
        self.end_catalog(output)?;
        if self.small.is_due(false) { self.merge(output) } else { Ok(()) }
    }

    fn end_catalog(&mut self, output: &mut Output) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let origin =
            Origin { number: self.number, base: output.lineage.parent.map(|it| it.number) };
        let (records, replace): (Vec<_>, Vec<_>) = self.pending.drain(..).unzip();
        let replacing = records.iter().zip(&replace).filter(|(_, replaces)| **replaces);
        let mut outdated = Vec::from_iter(replacing.map(|(record, _)| Crc::of(record.name())));
        outdated.sort_unstable();
        outdated.dedup();
        (self.pending_bytes, self.cost) = (0, self.cost + LINK_COST);
        let bytes = catalog::encode(origin, &records);
        let id = self.write((FrameKind::Catalog, None), &[], bytes, output)?;
        self.changes.catalogs.extend(Bounds::of(id, &records).map(|bounds| (bounds, outdated)));
        self.small.push(id, records.into_iter().zip(replace));
        Ok(())
    }

    /// Writes the records of the small catalogs at the end again, and does without those catalogs.
    fn merge(&mut self, output: &mut Output) -> Result<()> {
        let Some((ids, records)) = std::mem::take(&mut self.small).merged(self.unpacker)? else {
            return Ok(());
        };
        let ids = FxHashSet::from_iter(ids);
        output.lineage.catalogs.retain(|id| !ids.contains(id));
        self.changes.catalogs.retain(|(bounds, _)| !ids.contains(&bounds.catalog));
        records.into_iter().try_for_each(|record| self.add(record, output))?;
        self.end_catalog(output)
    }

    /// Writes a frame whose body is packed.
    pub(super) fn write(
        &self,
        name: (FrameKind, Option<FrameId>),
        clear: &[u8],
        bytes: Vec<u8>,
        output: &mut Output,
    ) -> Result<FrameId> {
        write_packed(&self.packer, name, clear, bytes, output)
    }

    /// Whether the snapshot names its parent's catalogs.
    pub(super) fn extends(&self) -> bool {
        !(self.lists_all && self.changes.is_any)
    }

    /// Writes the last catalogs, and makes the lineage that of the new tree. Returns the blocks of which that uses more than
    /// the parent's. A run has one record for each name at most, so after a checkpoint `previous` is still right about all names that are to come.
    pub(super) fn finish(&mut self, output: &mut Output) -> Result<Vec<FrameId>> {
        let mut touched = std::mem::replace(&mut self.touched, Subset::empty(self.previous));
        if !self.extends() {
            let mut untouched = self.previous.entries().filter(|it| !touched.contains(it.position));
            untouched.try_for_each(|entry| self.push(Record::Entry(entry.cloned()), output))?;
            touched = Subset::empty(self.previous);
            output.lineage.catalogs.clear();
            output.lineage.uses.clear();
            output.lineage.lists.clear();
        }
        self.end_catalog(output)?;
        if self.changes.is_any && self.small.is_due(true) {
            self.merge(output)?;
        }
        let Changes { catalogs, lists, uses, spans, .. } = std::mem::take(&mut self.changes);
        let (all, outdated): (Vec<_>, Vec<_>) = catalogs.into_iter().unzip();
        if all.len() >= FEWEST_WITH_BOUNDS {
            let name = (FrameKind::Bounds, Some(all[0].catalog));
            self.write(name, &[], bounds::encode(&all), output)?;
        }
        // They come last, far from the catalogs whose loss they are for.
        for (Bounds { catalog, .. }, names) in
            all.iter().zip(outdated).filter(|it| !it.1.is_empty())
        {
            output.frame(FrameKind::Outdated, Some(*catalog), &[], &mut encode_outdated(&names))?;
        }
        let lineage = &mut output.lineage;
        lineage.catalogs.extend(all.iter().map(|bounds| bounds.catalog));
        lineage.lists.retain(|name, _| !touched.has(name));
        lineage.lists.extend(lists);
        uses.into_iter()
            .for_each(|(block, count)| *lineage.uses.entry(block).or_default() += count);
        for old in touched.iter() {
            for (block, _) in old.data() {
                lineage.uses.entry(block.id).and_modify(|count| *count -= 1);
            }
        }
        lineage.uses.retain(|_, count| *count > 0);
        (self.lists_all, self.follows_previous) = (false, false);
        Ok(self.grown(spans))
    }

    fn grown(&self, spans: BTreeMap<FrameId, Vec<Range<u64>>>) -> Vec<FrameId> {
        let shared = spans.iter().filter(|(_, spans)| !spans.is_empty());
        let mut before = FxHashMap::from_iter(shared.map(|(block, _)| (*block, Vec::new())));
        for old in self.previous.entries().take(if before.is_empty() { 0 } else { usize::MAX }) {
            for (block, span) in old.data() {
                before.entry(block.id).and_modify(|spans| add_span(spans, span));
            }
        }
        let has_grown = |(block, spans): &(FrameId, Vec<Range<u64>>)| {
            let before = before.remove(block).map(NumberSet::from_iter);
            before.is_none_or(|before| spans.iter().any(|span| !before.covers(span.clone())))
        };
        spans.into_iter().filter(has_grown).map(|(block, _)| block).collect()
    }
}

fn write_packed(
    packer: &Packer,
    (kind, id): (FrameKind, Option<FrameId>),
    clear: &[u8],
    mut bytes: Vec<u8>,
    output: &mut Output,
) -> Result<FrameId> {
    if bytes.len() > limits::DECODED_LENGTH {
        return output.packs.over_limit(kind);
    }
    let mut body = Vec::new();
    if !bytes.is_empty() {
        packer.pack(&mut bytes, &mut body);
    }
    output.frame(kind, id, clear, &mut body)
}

/// Adds the extents of `entry` to the counts of their blocks.
pub(super) fn count_uses(entry: &Entry, uses: &mut FxHashMap<FrameId, u64>) {
    entry.data().for_each(|(block, _)| *uses.entry(block.id).or_default() += 1);
}

/// Files mostly lie end to end, and then take one range together.
fn add_span(spans: &mut Vec<Range<u64>>, span: Span) {
    match spans.last_mut() {
        Some(last) if last.end == u64::from(span.start) => last.end = span.end().into(),
        _ => spans.push(span.numbers()),
    }
}
