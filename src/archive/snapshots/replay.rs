//! Goes through many snapshots, in time proportional to their changes and not to their entries.
//!
//! A snapshot that merely changes the one before is applied in place. For any other, and wherever
//! something is wrong, the whole tree is loaded in the ordinary way and compared with the last. So
//! [`Tree`] alone decides what damage means.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::reader::Reader;
use super::snapshot::{StoredSnapshot, by_series, expect_records};
use super::tree::Tree;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::report::{Problem, Report};
use crate::format::catalog::Record;
use crate::format::entry::{Content, Entry};

/// Gets a name's entry before and after a step. At least one is there, and they differ.
pub(crate) type OnChange<'a> = dyn FnMut(Option<&Entry>, Option<&Entry>) + 'a;

/// The entries of one snapshot after another.
#[derive(Default)]
pub(crate) struct Replay {
    /// The last tree that was loaded whole, with entries replaced in place since.
    loaded: Tree,
    /// For each entry of `loaded`, whether a later snapshot has removed it.
    is_removed: Vec<bool>,
    /// The entries whose names are not in `loaded`.
    added: BTreeMap<TreeOrder, Entry>,
    /// How many entries there are but for the root, and their size.
    totals: (u64, u128),
    /// Whether damage may have cost the current tree entries, in this step or in one that it builds on.
    pub(crate) is_flawed: bool,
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
    /// Returns the damage that was met in this step.
    pub(crate) fn advance(
        &mut self,
        reader: &Reader,
        snapshot: &Arc<StoredSnapshot>,
        on_change: &mut OnChange,
    ) -> Result<Vec<Problem>> {
        let mut totals = self.totals;
        let mut tell = |before: Option<&Entry>, after: Option<&Entry>| {
            if before != after {
                let (gone, come) = (count_and_size(before), count_and_size(after));
                totals = (totals.0 + come.0 - gone.0, totals.1 + come.1 - gone.1);
                on_change(before, after);
            }
        };
        let chain = self.loaded.chain_to(reader, snapshot)?;
        let inherits_flaws = self.is_flawed && chain.continues;
        let records = if chain.continues { Tree::sound_records(reader, &chain)? } else { None };
        if let Some(records) = records.filter(|records| self.has_room_for(records)) {
            self.loaded.mark_as_at(&chain);
            for record in records {
                tell(self.get(record.name()), record.entry());
                self.apply(record);
            }
        } else {
            let mut start = Tree::default();
            if chain.continues {
                start.entries = self.entries().cloned().collect();
                start.origin = self.loaded.origin.clone();
            }
            let next = start.follow(reader, chain)?;
            pair_up(self.entries(), next.entries.iter()).for_each(|(old, new)| tell(old, new));
            *self = Self {
                is_removed: vec![false; next.entries.len()],
                loaded: next,
                ..Self::default()
            };
        }
        (self.totals, self.is_flawed) =
            (totals, inherits_flaws || !self.loaded.problems.is_empty());
        Ok(std::mem::take(&mut self.loaded.problems))
    }

    pub(crate) fn get(&self, name: &[u8]) -> Option<&Entry> {
        match self.loaded.position(name) {
            Some(index) => (!self.is_removed[index]).then(|| &self.loaded.entries[index]),
            None => self.added.get(&TreeOrder(name.into())),
        }
    }

    /// In the order of a tree.
    pub(crate) fn entries(&self) -> impl Iterator<Item = &Entry> {
        let left = self.still_there(0..self.is_removed.len());
        pair_up(left, self.added.values()).filter_map(|(loaded, added)| loaded.or(added))
    }

    /// The snapshot's number, and how many entries of what size it has.
    pub(crate) fn figures(&self) -> Report {
        Report {
            snapshot: self.loaded.number.map(|number| number.0),
            entries: self.totals.0,
            bytes: self.totals.1.try_into().unwrap_or(u64::MAX),
            ..Report::default()
        }
    }

    fn still_there(&self, indexes: std::ops::Range<usize>) -> impl Iterator<Item = &Entry> {
        indexes.filter(|index| !self.is_removed[*index]).map(|index| &self.loaded.entries[index])
    }

    /// Whether, after `records`, nothing would lie below an entry that is not a folder.
    fn has_room_for(&self, records: &[Record]) -> bool {
        let is_folder = |entry: &Entry| entry.content == Content::Directory;
        let afterwards = |name: &[u8]| {
            let found = records.binary_search_by(|record| name::compare(record.name(), name));
            found.map_or_else(|_| self.get(name), |index| records[index].entry())
        };
        let fits = |entry: &Entry| {
            let name = &*entry.name;
            let added = self.added.range(TreeOrder(name.into())..).map(|(_, added)| added);
            let mut within = self
                .still_there(self.loaded.positions(name))
                .chain(added.take_while(|added| name::is_within(&added.name, name)));
            name::ancestors(name).skip(1).all(|above| afterwards(above).is_none_or(is_folder))
                && (is_folder(entry)
                    || within.all(|old| *old.name == *name || afterwards(&old.name).is_none()))
        };
        let mut entries = records.iter().filter_map(Record::entry);
        entries.all(|entry| {
            self.get(&entry.name).map(is_folder) == Some(is_folder(entry)) || fits(entry)
        })
    }

    fn apply(&mut self, record: Record) {
        match (self.loaded.position(record.name()), record) {
            (Some(index), Record::Entry(entry)) => {
                (self.loaded.entries[index], self.is_removed[index]) = (entry, false);
            }
            (Some(index), Record::Removal(_)) => self.is_removed[index] = true,
            (None, Record::Entry(entry)) => {
                drop(self.added.insert(TreeOrder(entry.name.clone()), entry))
            }
            (None, Record::Removal(name)) => drop(self.added.remove(&TreeOrder(name))),
        }
    }
}

fn count_and_size(entry: Option<&Entry>) -> (u64, u128) {
    entry.map_or((0, 0), |entry| ((!entry.name.is_empty()).into(), entry.size().into()))
}

/// For each name in either of two trees, its entry in each.
fn pair_up<'a>(
    left: impl Iterator<Item = &'a Entry>,
    right: impl Iterator<Item = &'a Entry>,
) -> impl Iterator<Item = (Option<&'a Entry>, Option<&'a Entry>)> {
    let (mut left, mut right) = (left.peekable(), right.peekable());
    std::iter::from_fn(move || {
        let order = match (left.peek(), right.peek()) {
            (Some(left), Some(right)) => name::compare(&left.name, &right.name),
            (Some(_), None) => Ordering::Less,
            (None, next) => next.map(|_| Ordering::Greater)?,
        };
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
