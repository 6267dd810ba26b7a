//! The entries of a snapshot: the records of its catalogs, each laid over those before.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::extent_lists::{self, ListChains};
use super::reader::Reader;
use super::snapshot::StoredSnapshot;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::common::name;
use crate::common::omission::{Omission, OmittedPath};
use crate::common::report::{Problem, ProblemKind};
use crate::format::catalog::Record;
use crate::format::commit::{SnapshotNumber, decode_outdated};
use crate::format::entry::{Content, Entry};
use crate::format::frame::{FrameId, FrameKind};

/// What reading one more catalog costs, counted in records.
pub(crate) const LINK_COST: usize = 32;
/// So many extents take as long to load as one record.
const EXTENTS_PER_RECORD: usize = 16;
/// A file with more extents gets a catalog to itself. Once a later snapshot has replaced the file,
/// that catalog is only decompressed, which takes a quarter of the time.
pub(crate) const LONG_LIST: usize = 4096;

/// What a record with so many extents adds to the work of loading a later snapshot.
pub(crate) fn load_cost(extents: usize) -> usize {
    1 + extents / EXTENTS_PER_RECORD / if extents > LONG_LIST { 4 } else { 1 }
}

/// Whether loading a tree at this `cost` takes much longer than it would from a fresh archive. The
/// fixed part is about the cost of starting a process.
pub(crate) fn needs_full_listing(cost: usize, entries: usize, extents: usize) -> bool {
    cost > (entries + extents / EXTENTS_PER_RECORD) * 3 / 2 + 16 * LINK_COST
}

/// All entries of one snapshot, which are read by name or through a [`Cursor`]. Whatever the archive holds, no name is here twice and
/// nothing lies below an entry that is not a folder. What could not be read is in `problems`.
#[derive(Clone, Default)]
pub(crate) struct Tree {
    pub(crate) number: Option<SnapshotNumber>,
    /// In the order of [`name::compare`].
    pub(super) entries: Vec<Entry>,
    /// The damage that was met on the way.
    pub(crate) problems: Vec<Problem>,
    /// How many of those are about other parts of the archive, or about frames that were rebuilt, and so cast no doubt on this tree.
    pub(crate) unrelated_problems: usize,
    /// Of the files whose extents lie in lists.
    pub(crate) lists: ListChains,
    pub(super) origin: Origin,
    /// The work of loading it, counted in records.
    cost: usize,
}

/// What a tree was made from, so that a later one need load only the rest.
#[derive(Clone, Default)]
pub(super) struct Origin {
    /// In format 1, the latest snapshot in the chain that has records.
    base: Option<SnapshotNumber>,
    /// In format 2, all its catalogs. Empty if it has no commit.
    catalogs: Vec<FrameId>,
}

/// Goes through some entries of a tree, in the order of [`name::compare`].
#[derive(Clone)]
pub(crate) struct Cursor<'a>(std::slice::Iter<'a, Entry>);

impl Cursor<'_> {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.len() == 0
    }

    /// Passes over the entries that come next and lie within `folder`.
    pub(crate) fn skip_within(&mut self, folder: &[u8]) {
        let rest = self.0.as_slice();
        self.0 = rest[rest.partition_point(|entry| name::is_within(&entry.name, folder))..].iter();
    }
}

impl<'a> Iterator for Cursor<'a> {
    type Item = &'a Entry;

    fn next(&mut self) -> Option<&'a Entry> {
        self.0.next()
    }

    fn count(self) -> usize {
        self.0.len()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

/// A record, and the place in the chain of the snapshot that it comes from.
struct Layered {
    layer: u32,
    record: Record,
}

/// Records that are laid over the tree together.
struct Layer {
    snapshot: Arc<StoredSnapshot>,
    /// One of the catalogs that its commit names. None for all its own catalogs.
    catalog: Option<FrameId>,
}

impl Layer {
    fn catalogs(&self) -> impl Iterator<Item = FrameId> {
        self.catalog.into_iter().chain(self.snapshot.catalogs.iter().copied())
    }

    /// The CRCs of the names that it replaces or removes, as far as they are known.
    fn outdated(&self, reader: &Reader) -> Result<Vec<Crc>> {
        let Some(id) = self.catalog else {
            return Ok(self
                .snapshot
                .chained()
                .map(|it| it.commit.outdated.clone())
                .unwrap_or_default());
        };
        let body = reader.unpacker.body(FrameKind::Outdated, id)?;
        Ok(body.and_then(|body| body.parse(decode_outdated)).unwrap_or_default())
    }
}

/// The layers that lead to a tree.
pub(super) struct Chain {
    number: SnapshotNumber,
    origin: Origin,
    /// Newest first.
    links: Vec<Layer>,
    /// Whether their records apply to the current tree. If not, they start from an empty one.
    pub(super) continues: bool,
    problems: Vec<Problem>,
}

impl Tree {
    pub(crate) fn load(reader: &Reader, snapshot: Option<&Arc<StoredSnapshot>>) -> Result<Self> {
        let empty = Self::default();
        let Some(snapshot) = snapshot else { return Ok(empty) };
        let chain = empty.chain_to(reader, snapshot)?;
        let (mut tree, rebuilt) =
            (empty.follow(reader, chain)?, reader.unpacker.rebuilt(ProblemKind::Damage));
        tree.unrelated_problems = rebuilt.len();
        tree.problems.extend(rebuilt);
        Ok(tree)
    }

    /// For a writer that is told of each change: the previous entries of just the names that change.
    pub(crate) fn partial(entries: Vec<Entry>) -> Self {
        Self { entries, ..Self::default() }
    }

    /// The chain from this tree to that of `snapshot`, or from an empty tree if that does not build on this one.
    pub(super) fn chain_to(
        &self,
        reader: &Reader,
        snapshot: &Arc<StoredSnapshot>,
    ) -> Result<Chain> {
        let is_at_hand = |snapshot: &StoredSnapshot| {
            [self.number, self.origin.base].contains(&Some(snapshot.number))
        };
        let (mut links, mut problems, mut origin) = (Vec::new(), Vec::new(), Origin::default());
        let (mut next, mut continues) = (Some(snapshot.clone()), false);
        while let Some(link) = next.take_if(|link| !is_at_hand(link)) {
            next = reader.base_of(&link, &mut problems)?;
            if let Some(committed) = link.committed() {
                let (all, loaded) = (committed.needs.catalogs.sorted(), &self.origin.catalogs);
                continues = !loaded.is_empty() && all.starts_with(loaded);
                let new = all[if continues { loaded.len() } else { 0 }..].iter().rev();
                links.extend(new.map(|id| Layer { snapshot: link.clone(), catalog: Some(*id) }));
                origin.catalogs = if link.number == snapshot.number { all } else { Vec::new() };
            } else if !link.catalogs.is_empty() {
                links.push(Layer { snapshot: link, catalog: None });
            }
        }
        origin.base = match links.first() {
            Some(newest) => newest.snapshot.chained().map(|_| newest.snapshot.number),
            None => self.origin.base.filter(|_| next.is_some()),
        };
        Ok(Chain {
            number: snapshot.number,
            origin,
            links,
            continues: continues || next.is_some(),
            problems,
        })
    }

    /// Lays the records of `chain` over this tree. Only new problems are kept.
    pub(super) fn follow(mut self, reader: &Reader, mut chain: Chain) -> Result<Self> {
        self.mark_as_at(&chain);
        self.problems = std::mem::take(&mut chain.problems);
        if !chain.links.is_empty() {
            self.apply(reader, &chain.links)?;
        }
        Ok(self)
    }

    /// Notes that the entries are now those at the end of `chain`.
    pub(super) fn mark_as_at(&mut self, chain: &Chain) {
        self.number = Some(chain.number);
        self.origin = chain.origin.clone();
    }

    /// The newest record of each name in `chain`, in order. None if anything is wrong with them.
    pub(super) fn sound_records(reader: &Reader, chain: &Chain) -> Result<Option<Vec<Record>>> {
        let (mut scratch, mut records) = (Self::default(), Vec::new());
        scratch.read_layers(reader, &chain.links, &mut records)?;
        sort(&mut records);
        scratch.keep_newest(&mut records);
        scratch.read_lists(reader, &chain.links, &mut records)?;
        Ok((scratch.problems.is_empty() && chain.problems.is_empty())
            .then(|| records.into_iter().map(|each| each.record).collect()))
    }

    /// `links` are read newest first, to pass over long lists of extents that are replaced.
    /// Returns each that has lost a catalog, with its place in the chain.
    fn read_layers<'a>(
        &mut self,
        reader: &Reader,
        links: &'a [Layer],
        records: &mut Vec<Layered>,
    ) -> Result<Vec<(u32, &'a Layer)>> {
        reader.unpacker.expect_all(FrameKind::Catalog, links.iter().flat_map(Layer::catalogs));
        let (mut long_lists, mut incomplete) = (FxHashMap::default(), Vec::new());
        let earlier_problems = self.problems.len();
        for (link, layer) in links.iter().zip((1..=links.len() as u32).rev().map(|at| 2 * at)) {
            let known = self.problems.len();
            if !self.read_records(reader, link, layer, records, &mut long_lists)? {
                incomplete.push((layer, link));
            }
            // Problems are reported oldest first.
            self.problems[earlier_problems..].rotate_left(known - earlier_problems);
        }
        Ok(incomplete)
    }

    fn apply(&mut self, reader: &Reader, links: &[Layer]) -> Result<()> {
        let entries = std::mem::take(&mut self.entries).into_iter();
        let mut records: Vec<Layered> =
            entries.map(|entry| Layered { layer: 0, record: Record::Entry(entry) }).collect();
        let incomplete = self.read_layers(reader, links, &mut records)?;
        let mut outdated = Vec::new();
        for (layer, link) in incomplete.into_iter().rev() {
            let crcs = link.outdated(reader)?;
            let is_outdated = |name: &&[u8]| crcs.binary_search(&Crc::of(name)).is_ok();
            let older =
                records.iter().filter(|each| each.layer < layer).map(|each| each.record.name());
            let names: BTreeSet<Box<[u8]>> = older.filter(is_outdated).map(Box::from).collect();
            let removals = names.iter().cloned().map(Record::Removal);
            records.extend(removals.map(|record| Layered { layer: layer - 1, record }));
            outdated.extend(names);
            // The names may have been in another volume that is lost.
            if crcs.is_empty()
                && reader.unpacker.raw.bytes.folder().is_some()
                && records.iter().any(|each| each.layer < layer)
            {
                let message =
                    "any file that the lost catalog has changed is given in an earlier version";
                self.problems.push(reader.unpacker.raw.damage(message));
            }
        }
        sort(&mut records);
        self.keep_newest(&mut records);
        self.read_lists(reader, links, &mut records)?;
        self.entries = records.into_iter().filter_map(|each| each.record.into_entry()).collect();
        self.refuse_entries_below_files();
        for name in outdated {
            if self.position(&name).is_none() {
                self.refuse(&name, "lost or deleted: a damaged catalog changed it; an earlier snapshot has the version before");
            }
        }
        Ok(())
    }

    /// Says whether every catalog could be read. `long_lists` has the newest layer of each file
    /// that has been found with a long list of extents.
    fn read_records(
        &mut self,
        reader: &Reader,
        link: &Layer,
        layer: u32,
        records: &mut Vec<Layered>,
        long_lists: &mut FxHashMap<Box<[u8]>, u32>,
    ) -> Result<bool> {
        let (raw, snapshot, number) = (&reader.unpacker.raw, &link.snapshot, link.snapshot.number);
        if !snapshot.has_commit() {
            self.problems.push(raw.damage(format_args!(
                "{number} has no intact commit, so some of its changes may be missing"
            )));
        }
        let before = self.problems.len();
        self.cost += LINK_COST;
        for id in link.catalogs() {
            let base =
                snapshot.chained().map(|chained| chained.commit.base.map(|base| base.number));
            let is_wanted = |name: &[u8], extents| {
                let is_replaced = long_lists.get(name).is_some_and(|newest| *newest > layer);
                self.cost += if is_replaced { load_cost(extents) } else { 0 };
                !is_replaced
            };
            match reader.unpacker.catalog_if(id, is_wanted)? {
                Ok(None) => {}
                Ok(Some(catalog))
                    if base.is_none_or(|base| {
                        (number, base) == (catalog.origin.number, catalog.origin.base)
                    }) =>
                {
                    records.reserve(catalog.records.len());
                    for record in catalog.records {
                        self.cost += load_cost(record.extents());
                        if record.extents() > LONG_LIST {
                            long_lists.entry(record.name().into()).or_insert(layer);
                        }
                        records.push(Layered { layer, record });
                    }
                }
                Ok(_) => self
                    .problems
                    .push(raw.damage(format_args!("a catalog does not belong to {number}"))),
                Err(fault) => self
                    .problems
                    .push(raw.damage(format_args!("{fault}; its entries of {number} are lost"))),
            }
        }
        Ok(self.problems.len() == before)
    }

    /// Only the records that count are looked at, since the lists of the others may be gone.
    fn read_lists(
        &mut self,
        reader: &Reader,
        links: &[Layer],
        records: &mut [Layered],
    ) -> Result<()> {
        if let Some(newest) = links.first().and_then(|link| link.snapshot.committed()) {
            reader.unpacker.expect_lists(newest.needs.lists.sorted().into_iter().rev());
        }
        for Layered { record, .. } in records {
            let Record::Entry(entry) = record else { continue };
            match extent_lists::resolve(&reader.unpacker, entry)? {
                Ok(chain) => self.lists.extend(chain.map(|chain| (entry.name.clone(), chain))),
                Err(fault) => {
                    self.refuse(&entry.name, &format!("lost: {fault}"));
                    *record = Record::Removal(entry.name.clone());
                }
            }
        }
        Ok(())
    }

    /// Of the records of each name, newest first, keeps the first.
    fn keep_newest(&mut self, records: &mut Vec<Layered>) {
        records.dedup_by(|older, newer| {
            let repeats = older.record.name() == newer.record.name();
            if repeats && older.layer == newer.layer {
                self.refuse(newer.record.name(), "refused: the snapshot has this name twice");
                newer.record = Record::Removal(older.record.name().into());
            }
            repeats
        });
    }

    fn refuse_entries_below_files(&mut self) {
        let mut entries = std::mem::take(&mut self.entries);
        entries.dedup_by(|entry, kept| {
            let is_below =
                kept.content != Content::Directory && name::is_within(&entry.name, &kept.name);
            if is_below {
                let above = name::Escaped(&kept.name);
                let message = format!("refused: it lies below {above}, which is not a folder");
                self.refuse(&entry.name, &message);
            }
            is_below
        });
        self.entries = entries;
    }

    fn refuse(&mut self, name: &[u8], message: &str) {
        self.problems.push(Problem::new(ProblemKind::Damage, name, message));
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.problems.len() == self.unrelated_problems
    }

    /// Whether the next snapshot with changes should list all its entries.
    pub(crate) fn needs_full_listing(&self) -> bool {
        let listed =
            self.lists.keys().filter_map(|name| self.get(name)).map(|it| it.extents().len());
        needs_full_listing(self.cost, self.entries.len(), self.extents() - listed.sum::<usize>())
    }

    /// How many all files have together.
    pub(crate) fn extents(&self) -> usize {
        self.entries.iter().map(|entry| entry.extents().len()).sum()
    }

    pub(super) fn position(&self, name: &[u8]) -> Option<usize> {
        self.entries.binary_search_by(|entry| name::compare(&entry.name, name)).ok()
    }

    pub(crate) fn get(&self, name: &[u8]) -> Option<&Entry> {
        self.position(name).map(|index| &self.entries[index])
    }

    pub(crate) fn entries(&self) -> Cursor<'_> {
        Cursor(self.entries.iter())
    }

    /// The entry `name`, if there is one, and all below it.
    pub(crate) fn within(&self, name: &[u8]) -> Cursor<'_> {
        Cursor(self.entries[self.positions(name)].iter())
    }

    pub(crate) fn below(&self, name: &[u8]) -> Cursor<'_> {
        let within = self.entries[self.positions(name)].iter();
        let is_first = within.as_slice().first().is_some_and(|entry| *entry.name == *name);
        Cursor(within.as_slice()[usize::from(is_first)..].iter())
    }

    /// For the public API, which lends out all entries at once. The root is not among them.
    pub(crate) fn listing(&self) -> &[Entry] {
        self.below(b"").0.as_slice()
    }

    #[cfg(feature = "mount")]
    pub(crate) fn into_entries(self) -> impl Iterator<Item = Entry> {
        self.entries.into_iter()
    }

    /// Whether a path that one run has left out is in the tree anyway, because another run stored it as an
    /// input.
    pub(crate) fn has_from_other_run(
        &self,
        OmittedPath { name, reason, .. }: &OmittedPath,
    ) -> bool {
        match reason {
            Omission::MountPoint | Omission::SystemMountPoint => !self.below(name).is_empty(),
            _ => reason.can_be_an_input() && self.get(name).is_some(),
        }
    }

    /// Whether a later run has stored a path that was left out, so that nothing is missing.
    pub(crate) fn has_from_later_run(&self, omitted: &OmittedPath) -> bool {
        omitted.last_stored.is_none() && self.has_from_other_run(omitted)
    }

    /// The positions of `name` and of all below it.
    pub(super) fn positions(&self, name: &[u8]) -> Range<usize> {
        let start = self.entries.partition_point(|entry| name::compare(&entry.name, name).is_lt());
        start
            ..start
                + self.entries[start..].partition_point(|entry| name::is_within(&entry.name, name))
    }
}

/// By name, and newest first. Records are large, so small keys are sorted and each record moves once.
fn sort(records: &mut [Layered]) {
    let mut keys: Vec<(&[u8], u32, u32)> = records
        .iter()
        .zip(0..)
        .map(|(each, index)| (each.record.name(), each.layer, index))
        .collect();
    keys.sort_by(|left, right| name::compare(left.0, right.0).then(right.1.cmp(&left.1)));
    let mut sources: Vec<usize> = keys.into_iter().map(|(.., index)| index as usize).collect();
    for start in 0..records.len() {
        let mut place = start;
        while sources[place] != start {
            let source = std::mem::replace(&mut sources[place], place);
            if source == place {
                break;
            }
            records.swap(place, source);
            place = source;
        }
        sources[place] = place;
    }
}
