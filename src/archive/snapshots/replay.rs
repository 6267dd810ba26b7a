//! Goes through many snapshots, in time proportional to their changes and not to their entries.
//!
//! A snapshot that merely changes the one before is noted as changes to the last tree that was loaded. For any other, and
//! wherever something is wrong, the whole tree is loaded in the ordinary way and compared with the last. So
//! [`Tree`] alone decides what damage means.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::reader::Reader;
use super::snapshot::{StoredSnapshot, by_series, expect_records};
use super::tree::Tree;
use super::tree::chain::{Chain, Origin};
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::report::{Problem, Report};
use crate::format::catalog::Record;
use crate::format::entry::{Content, Entry};
use crate::format::frame::FrameKind;
use crate::paged::ITEMS_IN_MEMORY;
use crate::paged::list::Held;

/// Once so many names have changed, the tree is loaded anew.
const MOST_CHANGES: usize = ITEMS_IN_MEMORY / 2;

/// Gets a name's entry before and after a step. At least one is there, and they differ.
pub(crate) type OnChange<'a> = dyn FnMut(Option<&Entry>, Option<&Entry>) + 'a;

/// The entries of one snapshot after another.
#[derive(Default)]
pub(crate) struct Replay {
    /// The last tree that was loaded whole.
    loaded: Tree,
    /// What later snapshots have made of some names.
    changed: BTreeMap<TreeOrder, Option<Held<Entry>>>,
    origin: Origin,
    /// How many entries there are but for the root, and their size.
    totals: (u64, u128),
}

/// A name that sorts as in a tree.
#[derive(PartialEq, Eq)]
struct TreeOrder(Box<[u8]>);

impl Ord for TreeOrder {
    fn cmp(&self, other: &Self) -> Ordering {
        name::compare(&self.0, &other.0)
    }
}

impl PartialOrd for TreeOrder {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Replay {
    /// Goes on to `snapshot`, and tells `on_change` of each change in the order of the names.
    /// Returns the damage that was met in this step, and that the tree before did not have.
    pub(crate) fn advance(
        &mut self,
        reader: &Reader,
        snapshot: &Arc<StoredSnapshot>,
        on_change: &mut OnChange,
    ) -> Result<Vec<Problem>> {
        let (mut totals, mut problems) = (self.totals, Vec::new());
        let mut tell = |before: Option<&Entry>, after: Option<&Entry>| {
            if before != after {
                let (gone, come) = (count_and_size(before), count_and_size(after));
                totals = (totals.0 + come.0 - gone.0, totals.1 + come.1 - gone.1);
                on_change(before, after);
            }
        };
        let mut chain = self.origin.chain_to(reader, snapshot)?;
        if let Some(records) = self.changes(reader, &chain)? {
            for record in records {
                tell(self.get(record.name()).as_deref(), record.entry());
                let name = TreeOrder(record.name().into());
                self.changed.insert(name, record.into_entry().map(Held::alone));
            }
        } else {
            if chain.continues {
                chain = Origin::default().chain_to(reader, snapshot)?;
            }
            let next = Tree::of_chain(reader, &chain)?;
            pair_up(self.entries(), next.entries())
                .for_each(|(old, new)| tell(old.as_deref(), new.as_deref()));
            let known = FxHashSet::from_iter(self.loaded.problems.iter().map(key_of));
            problems
                .extend(next.problems.iter().filter(|it| !known.contains(&key_of(it))).cloned());
            (self.loaded, self.changed) = (next, BTreeMap::new());
        }
        (self.origin, self.totals) = (chain.origin, totals);
        Ok(problems)
    }

    /// The records that turn the current tree into the one at the end of `chain`, if it is as simple as that.
    fn changes(&self, reader: &Reader, chain: &Chain) -> Result<Option<Vec<Record>>> {
        if !chain.continues || (self.is_flawed() && !chain.replaced.is_empty()) {
            return Ok(None);
        }
        let records = Tree::sound_records(reader, chain, MOST_CHANGES - self.changed.len())?;
        let Some(records) = records.filter(|it| self.has_room_for(it)) else { return Ok(None) };
        reader.unpacker.expect_all(FrameKind::Catalog, chain.replaced.iter().copied());
        for id in &chain.replaced {
            let is_covered = |old: &Record| find(&records, old.name()).is_some();
            if !reader.unpacker.catalog(*id)?.is_ok_and(|it| it.records.iter().all(is_covered)) {
                return Ok(None);
            }
        }
        Ok(Some(records))
    }

    /// Whether damage may have cost the current tree entries, in this step or in one that it builds on.
    pub(crate) fn is_flawed(&self) -> bool {
        !self.loaded.problems.is_empty()
    }

    pub(crate) fn get(&self, name: &[u8]) -> Option<Held<Entry>> {
        self.changed.get(&TreeOrder(name.into())).cloned().unwrap_or_else(|| self.loaded.get(name))
    }

    /// In the order of a tree.
    pub(crate) fn entries(&self) -> impl Iterator<Item = Held<Entry>> {
        self.within(b"")
    }

    fn within(&self, folder: &[u8]) -> impl Iterator<Item = Held<Entry>> {
        let changed = self.changed.range(TreeOrder(folder.into())..);
        let changed = changed.take_while(move |(name, _)| name::is_within(&name.0, folder));
        let mut changed = changed.peekable();
        let mut loaded = self.loaded.within(folder).peekable();
        let next = move || {
            let order =
                order_of(loaded.peek().map(|it| &*it.name), changed.peek().map(|it| &*it.0.0))?;
            let old = loaded.next_if(|_| order.is_le());
            Some(changed.next_if(|_| order.is_ge()).map_or(old, |(_, new)| new.clone()))
        };
        std::iter::from_fn(next).flatten()
    }

    /// The snapshot's number, and how many entries of what size it has.
    pub(crate) fn figures(&self) -> Report {
        Report {
            snapshot: self.origin.number.map(|number| number.0),
            entries: self.totals.0,
            bytes: self.totals.1.try_into().unwrap_or(u64::MAX),
            ..Report::default()
        }
    }

    /// Whether, after `records`, nothing would lie below an entry that is not a folder.
    fn has_room_for(&self, records: &[Record]) -> bool {
        let is_folder = |entry: &Entry| entry.content == Content::Directory;
        let was_folder = |name: &[u8]| self.get(name).map(|entry| is_folder(&entry));
        let will_be_folder = |name: &[u8]| {
            find(records, name).map_or_else(|| was_folder(name), |it| it.entry().map(is_folder))
        };
        let fits = |entry: &Entry| {
            let is_clear =
                |old: Held<Entry>| old.name == entry.name || will_be_folder(&old.name).is_none();
            name::ancestors(&entry.name).skip(1).all(|above| will_be_folder(above) != Some(false))
                && (is_folder(entry) || self.within(&entry.name).all(is_clear))
        };
        let mut entries = records.iter().filter_map(Record::entry);
        entries.all(|entry| was_folder(&entry.name) == Some(is_folder(entry)) || fits(entry))
    }
}

fn find<'a>(records: &'a [Record], name: &[u8]) -> Option<&'a Record> {
    Some(&records[records.binary_search_by(|it| name::compare(it.name(), name)).ok()?])
}

fn key_of(problem: &Problem) -> (&[u8], &str) {
    (&problem.path, &problem.message)
}

fn count_and_size(entry: Option<&Entry>) -> (u64, u128) {
    entry.map_or((0, 0), |entry| ((!entry.name.is_empty()).into(), entry.size().into()))
}

/// Which of two lists in the order of a tree is to go on, given the next name of each. None if both have ended.
fn order_of(left: Option<&[u8]>, right: Option<&[u8]>) -> Option<Ordering> {
    match (left, right) {
        (Some(left), Some(right)) => Some(name::compare(left, right)),
        (Some(_), None) => Some(Ordering::Less),
        (None, right) => right.map(|_| Ordering::Greater),
    }
}

/// For each name in either of two trees, its entry in each.
pub(crate) fn pair_up(
    left: impl Iterator<Item = Held<Entry>>,
    right: impl Iterator<Item = Held<Entry>>,
) -> impl Iterator<Item = (Option<Held<Entry>>, Option<Held<Entry>>)> {
    let (mut left, mut right) = (left.peekable(), right.peekable());
    std::iter::from_fn(move || {
        let order = order_of(left.peek().map(|it| &*it.name), right.peek().map(|it| &*it.name))?;
        Some((left.next_if(|_| order.is_le()), right.next_if(|_| order.is_ge())))
    })
}

/// Hands `visit` each version of each entry of `snapshots`, with the first snapshot of its series that has it.
/// Returns the figures of the newest, with the damage that was met in those that are not abandoned.
pub(crate) fn visit_versions(
    reader: &Reader,
    snapshots: &[Arc<StoredSnapshot>],
    reporter: &Reporter,
    mut visit: impl FnMut(&StoredSnapshot, &Entry),
) -> Result<Report> {
    expect_records(&reader.unpacker, snapshots);
    let (mut replay, mut problems, mut newest) = (Replay::default(), Vec::new(), Report::default());
    for snapshot in by_series(snapshots) {
        reporter.check_cancelled()?;
        // No snapshot builds on it, and its base may be gone.
        if snapshot.is_abandoned() {
            snapshot.own_entries(&reader.unpacker, |entry| visit(&snapshot, entry))?;
            continue;
        }
        let mut on_change = |_: Option<&Entry>, new: Option<&Entry>| {
            new.into_iter().for_each(|it| visit(&snapshot, it))
        };
        problems.extend(replay.advance(reader, &snapshot, &mut on_change)?);
        if newest.snapshot < Some(snapshot.number.0) {
            newest = replay.figures();
        }
    }
    Ok(Report { problems, ..newest })
}
