//! Writes the catalogs of a new snapshot: the records in which it differs from the one before.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::extent_lists::ListWriter;
use super::output::Output;
use super::packer::Packer;
use crate::archive::snapshots::extent_lists::ListChains;
use crate::archive::snapshots::tree::{LINK_COST, LONG_LIST, Tree, load_cost};
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::format::catalog::extent_list::ExtentList;
use crate::format::catalog::{self, Origin, Record};
use crate::format::commit::{SnapshotNumber, encode_outdated};
use crate::format::entry::{Content, Entry, ListedFile};
use crate::format::frame::{FrameId, FrameKind};
use crate::format::limits;
use crate::format::sets::NumberSet;

/// A trade-off: a spare is as long as the longest catalog, and a short one compresses worse.
const CATALOG_RECORDS: usize = 2048;
const CATALOG_BYTES: usize = 4 << 20;

pub(super) struct CatalogWriter<'env> {
    pub(super) number: SnapshotNumber,
    previous: &'env Tree,
    /// Whether this snapshot lists all its entries, should it have any change.
    pub(super) lists_all: bool,
    /// Whether `previous` is still the tree of the parent, and no checkpoint has come between.
    follows_previous: bool,
    packer: Arc<Packer>,
    pending: Vec<Record>,
    pending_bytes: usize,
    changes: Changes<'env>,
    lists: ListWriter<'env>,
    /// What its catalogs so far add to the work of loading a tree.
    pub(super) cost: usize,
}

/// What the snapshot has changed so far.
#[derive(Default)]
struct Changes<'env> {
    is_any: bool,
    /// The previous entries that a record has replaced or removed.
    touched: FxHashMap<&'env [u8], &'env Entry>,
    /// Each catalog, with the CRCs of the previous names among its records.
    catalogs: Vec<(FrameId, Vec<Crc>)>,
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
        previous: &'env Tree,
        lists: ListChains,
        packer: Arc<Packer>,
    ) -> Self {
        let is_damaged = !previous.problems.is_empty();
        Self {
            number,
            previous,
            lists_all: previous.needs_full_listing() || is_damaged,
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
    }

    /// Says whether `record` changes anything. One that does must then be pushed.
    pub(super) fn admit(&mut self, record: &Record, output: &Output) -> bool {
        let old = self.previous.get(record.name());
        if record.entry() == old {
            return false;
        }
        self.changes.is_any = true;
        self.changes.touched.extend(old.map(|old| (&*old.name, old)));
        for (block, span) in record.entry().into_iter().flat_map(Entry::data) {
            let spans = self.changes.spans.entry(block.id).or_default();
            spans.extend(
                (self.follows_previous && output.lineage.uses.contains_key(&block.id))
                    .then(|| span.numbers()),
            );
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
        count_uses(record.entry(), &mut self.changes.uses);
        let (bytes, record) = (weight(&record), self.with_list(record, output)?);
        let extents = record.extents();
        let stands_alone = extents > LONG_LIST;
        if stands_alone
            || self.pending.len() == CATALOG_RECORDS
            || self.pending_bytes + bytes > CATALOG_BYTES
        {
            self.flush(output)?;
        }
        self.pending.push(record);
        self.pending_bytes += bytes;
        self.cost += load_cost(extents);
        if stands_alone { self.flush(output) } else { Ok(()) }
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

    pub(super) fn flush(&mut self, output: &mut Output) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let origin =
            Origin { number: self.number, base: output.lineage.parent.map(|it| it.number) };
        let bytes = catalog::encode(origin, &self.pending);
        let is_outdated = |name: &&[u8]| !self.lists_all && self.changes.touched.contains_key(name);
        let mut outdated =
            Vec::from_iter(self.pending.iter().map(Record::name).filter(is_outdated).map(Crc::of));
        outdated.sort_unstable();
        outdated.dedup();
        self.pending.clear();
        (self.pending_bytes, self.cost) = (0, self.cost + LINK_COST);
        let id = self.write((FrameKind::Catalog, None), &[], bytes, output)?;
        self.changes.catalogs.push((id, outdated));
        Ok(())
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
        if !self.extends() {
            let touched = FxHashSet::from_iter(self.changes.touched.drain().map(|(name, _)| name));
            let mut untouched = self.previous.entries().filter(|it| !touched.contains(&*it.name));
            untouched.try_for_each(|entry| self.push(Record::Entry(entry.clone()), output))?;
            output.lineage.catalogs.clear();
            output.lineage.uses.clear();
            output.lineage.lists.clear();
        }
        self.flush(output)?;
        let Changes { touched, catalogs, lists, uses, spans, .. } =
            std::mem::take(&mut self.changes);
        // They come last, far from the catalogs whose loss they are for.
        for (id, outdated) in catalogs.iter().filter(|(_, outdated)| !outdated.is_empty()) {
            output.frame(FrameKind::Outdated, Some(*id), &[], &mut encode_outdated(outdated))?;
        }
        let lineage = &mut output.lineage;
        lineage.catalogs.extend(catalogs.into_iter().map(|(id, _)| id));
        lineage.lists.retain(|name, _| !touched.contains_key(&**name));
        lineage.lists.extend(lists);
        uses.into_iter()
            .for_each(|(block, count)| *lineage.uses.entry(block).or_default() += count);
        for (block, _) in touched.into_values().flat_map(Entry::data) {
            lineage.uses.entry(block.id).and_modify(|count| *count -= 1);
        }
        lineage.uses.retain(|_, count| *count > 0);
        (self.lists_all, self.follows_previous) = (false, false);
        Ok(self.grown(spans))
    }

    fn grown(&self, spans: BTreeMap<FrameId, Vec<Range<u64>>>) -> Vec<FrameId> {
        let shared = spans.iter().filter(|(_, spans)| !spans.is_empty());
        let mut before = FxHashMap::from_iter(shared.map(|(block, _)| (*block, Vec::new())));
        for (block, span) in self
            .previous
            .entries()
            .take(if before.is_empty() { 0 } else { usize::MAX })
            .flat_map(Entry::data)
        {
            before.entry(block.id).and_modify(|spans| spans.push(span.numbers()));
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

/// Adds the extents of `entries` to the counts of their blocks.
pub(super) fn count_uses<'a>(
    entries: impl IntoIterator<Item = &'a Entry>,
    uses: &mut FxHashMap<FrameId, u64>,
) {
    entries
        .into_iter()
        .flat_map(Entry::data)
        .for_each(|(block, _)| *uses.entry(block.id).or_default() += 1);
}

/// An upper bound on the bytes that a record adds to a catalog, apart from a few fixed fields.
fn weight(record: &Record) -> usize {
    let Some(entry) = record.entry() else {
        return record.name().len();
    };
    let attributes: usize =
        entry.metadata.attributes.iter().map(|each| 8 + each.name.len() + each.value.len()).sum();
    let content = match &entry.content {
        Content::File(file) => 16 * file.extents.len(),
        Content::Symlink(target) => target.len(),
        _ => 0,
    };
    entry.name.len() + attributes + content
}
