//! The entries of a snapshot: the records of its catalogs, each laid over those before.

pub(super) mod chain;
mod merge;
mod scope;

use std::ops::Deref;
use std::sync::Arc;

use self::chain::{Chain, Origin};
use self::merge::{EXTENTS_PER_RECORD, Findings, merge};
pub(crate) use self::merge::{LINK_COST, LONG_LIST, load_cost};
use self::scope::Scope;
use super::extent_lists::ListChains;
use super::reader::Reader;
use super::snapshot::StoredSnapshot;
use crate::common::error::Result;
use crate::common::name;
use crate::common::omission::{Omission, OmittedPath};
use crate::common::report::{Problem, ProblemKind};
use crate::format::catalog::Record;
use crate::format::commit::SnapshotNumber;
use crate::format::entry::{Content, Entry};
use crate::format::frame::FrameId;
use crate::paged::list::{Cursor, ListBuilder, PagedList};

/// Whether loading a tree at this `cost` takes much longer than it would from a fresh archive. The
/// fixed part is about the cost of starting a process.
pub(crate) fn needs_full_listing(cost: usize, entries: usize, extents: usize) -> bool {
    cost > (entries + extents / EXTENTS_PER_RECORD) * 3 / 2 + 16 * LINK_COST
}

/// The entries of one snapshot, in the order of [`name::compare`]. Whatever the archive holds, no name is here twice and
/// nothing lies below an entry that is not a folder. What could not be read is in `problems`.
#[derive(Default)]
pub(crate) struct Tree {
    pub(crate) number: Option<SnapshotNumber>,
    entries: PagedList<Entry>,
    /// Of all its files together.
    pub(crate) size: u64,
    pub(crate) extents: usize,
    /// The damage that was met on the way.
    pub(crate) problems: Vec<Problem>,
    /// How many of those are about other parts of the archive, or about frames that were rebuilt, and so cast no doubt on this tree.
    pub(crate) unrelated_problems: usize,
    /// Of the files whose extents lie in lists.
    pub(crate) lists: ListChains,
    /// Its catalogs, newest first, each with the [weight](Record::weight) of its records.
    pub(crate) weights: Vec<(FrameId, usize)>,
    /// The work of loading it, counted in records.
    cost: usize,
}

impl Deref for Tree {
    type Target = PagedList<Entry>;

    fn deref(&self) -> &PagedList<Entry> {
        &self.entries
    }
}

impl Tree {
    pub(crate) fn load(reader: &Reader, snapshot: Option<&Arc<StoredSnapshot>>) -> Result<Self> {
        Self::load_scope(reader, snapshot, &Scope::whole())
    }

    /// Only the entries at and below `names`, and the folders above them. That reads only the catalogs that may have any of those.
    pub(crate) fn load_part<'a>(
        reader: &Reader,
        snapshot: Option<&Arc<StoredSnapshot>>,
        names: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<Self> {
        Self::load_scope(reader, snapshot, &Scope::of(names))
    }

    fn load_scope(
        reader: &Reader,
        snapshot: Option<&Arc<StoredSnapshot>>,
        scope: &Scope,
    ) -> Result<Self> {
        let Some(snapshot) = snapshot else { return Ok(Self::default()) };
        let mut tree =
            Self::of_scope(reader, &Origin::default().chain_to(reader, snapshot)?, scope)?;
        let rebuilt = reader.unpacker.rebuilt(ProblemKind::Damage);
        tree.unrelated_problems = rebuilt.len();
        tree.problems.extend(rebuilt);
        Ok(tree)
    }

    /// `chain` must start from an empty tree.
    pub(super) fn of_chain(reader: &Reader, chain: &Chain) -> Result<Self> {
        Self::of_scope(reader, chain, &Scope::whole())
    }

    fn of_scope(reader: &Reader, chain: &Chain, scope: &Scope) -> Result<Self> {
        let mut builder = TreeBuilder::default();
        let take = |record: Record| record.into_entry().into_iter().for_each(|it| builder.push(it));
        let Findings { mut problems, lists, cost, weights } = merge(reader, chain, scope, take)?;
        let mut tree = builder.finish();
        problems.append(&mut tree.problems);
        Ok(Self { number: chain.origin.number, problems, lists, weights, cost, ..tree })
    }

    /// The newest record of each name in `chain`, in order. None if anything is wrong with them, or there are more than `most`.
    pub(super) fn sound_records(
        reader: &Reader,
        chain: &Chain,
        most: usize,
    ) -> Result<Option<Vec<Record>>> {
        let mut records = Some(Vec::new());
        let take = |record| {
            records.take_if(|records| records.len() == most);
            if let Some(records) = &mut records {
                records.push(record);
            }
        };
        let Findings { problems, .. } = merge(reader, chain, &Scope::whole(), take)?;
        Ok(records.filter(|_| problems.is_empty()))
    }

    /// A tree that no archive holds, of entries that are in order.
    pub(crate) fn of(entries: impl IntoIterator<Item = Entry>) -> Self {
        let mut builder = TreeBuilder::default();
        entries.into_iter().for_each(|entry| builder.add(entry));
        builder.finish()
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.problems.len() == self.unrelated_problems
    }

    /// Whether the next snapshot with changes should list all its entries.
    pub(crate) fn needs_full_listing(&self) -> bool {
        let listed =
            self.lists.keys().filter_map(|name| self.get(name)).map(|it| it.extents().len());
        needs_full_listing(self.cost, self.len(), self.extents - listed.sum::<usize>())
    }

    pub(crate) fn entries(&self) -> Cursor<'_, Entry> {
        self.entries.iter()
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
}

#[derive(Default)]
struct TreeBuilder {
    tree: Tree,
    entries: ListBuilder<Entry>,
    /// The name of the last entry, unless that is a folder.
    last_file: Vec<u8>,
}

impl TreeBuilder {
    /// Refuses an entry that lies below one that is no folder.
    fn push(&mut self, entry: Entry) {
        if !self.last_file.is_empty() && name::is_within(&entry.name, &self.last_file) {
            let above = name::Escaped(&self.last_file);
            let message = format!("refused: it lies below {above}, which is not a folder");
            return self.tree.problems.push(Problem::new(
                ProblemKind::Damage,
                &entry.name,
                message,
            ));
        }
        self.last_file.clear();
        if entry.content != Content::Directory {
            self.last_file.extend_from_slice(&entry.name);
        }
        self.add(entry);
    }

    fn add(&mut self, entry: Entry) {
        self.tree.size = self.tree.size.saturating_add(entry.size());
        self.tree.extents += entry.extents().len();
        self.entries.push(entry);
    }

    fn finish(self) -> Tree {
        Tree { entries: self.entries.finish(), ..self.tree }
    }
}
