//! What each snapshot changes in the new archive.
//!
//! That is not what its catalogs say in the old one: snapshots before it may be dropped, entries may
//! be left out, and no snapshot builds on an unfinished one.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::Replay;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::common::error::Result;
use crate::common::name;
use crate::common::report::Problem;
use crate::format::entry::Entry;
use crate::paged::list::Held;

/// Says whether an entry of a snapshot is to be copied. Apart from the entry, the answer may depend
/// only on whether the snapshot has a commit. Without one, it may be stricter.
pub(crate) type Filter<'a> = dyn Fn(&StoredSnapshot, &Entry) -> bool + 'a;

pub(super) struct Steps<'a> {
    reader: &'a Reader,
    keep: &'a Filter<'a>,
    replay: Replay,
    current: Option<&'a StoredSnapshot>,
    /// The last snapshot that has got a commit in the new archive.
    committed: Option<&'a StoredSnapshot>,
    /// The names that have changed since that one, in order, each with the entry that it had there.
    changes: Vec<(Box<[u8]>, Option<Entry>)>,
    /// The names of the current snapshot that are not copied, each with the last snapshot from which it was.
    pub(super) left_out: BTreeMap<Box<[u8]>, Option<u64>>,
}

impl<'a> Steps<'a> {
    pub(super) fn new(reader: &'a Reader, keep: &'a Filter<'a>) -> Self {
        let (replay, changes, left_out) = Default::default();
        Self { reader, keep, replay, current: None, committed: None, changes, left_out }
    }

    /// Returns the damage that was met.
    pub(super) fn advance(&mut self, snapshot: &'a Arc<StoredSnapshot>) -> Result<Vec<Problem>> {
        if self.current.is_some_and(|current| current.series() != snapshot.series()) {
            *self = Self::new(self.reader, self.keep);
        }
        let problems = self.replay.advance(self.reader, snapshot, &mut |before, after| {
            let earlier = before.and_then(|before| self.left_out.remove(&before.name));
            if let Some(after) = after.filter(|after| !(self.keep)(snapshot, after)) {
                let last = before.and(self.committed).map(|committed| committed.number.0);
                self.left_out.insert(after.name.clone(), earlier.unwrap_or(last));
            }
            if let (Some(committed), Some(entry)) = (self.committed, before.or(after)) {
                let before = before.filter(|before| (self.keep)(committed, before));
                self.changes.push((entry.name.clone(), before.cloned()));
            }
        })?;
        self.changes.sort_by(|left, right| name::compare(&left.0, &right.0));
        self.changes.dedup_by(|later, first| later.0 == first.0);
        self.current = Some(snapshot);
        Ok(problems)
    }

    /// Notes that the current snapshot gets a commit.
    pub(super) fn commit(&mut self) {
        self.changes.clear();
        self.committed = self.current;
        if self.current.is_some_and(|current| !current.has_commit()) {
            let left_out = self.replay.entries().filter(|entry| !self.is_kept(entry));
            self.changes = left_out.map(|entry| (entry.name.clone(), None)).collect();
        }
    }

    /// Whether damage may have cost the current snapshot entries.
    pub(super) fn is_flawed(&self) -> bool {
        self.replay.is_flawed()
    }

    fn is_kept(&self, entry: &Entry) -> bool {
        self.current.is_some_and(|current| (self.keep)(current, entry))
    }

    /// All entries that the current snapshot is to have, in order.
    pub(super) fn all(&self) -> Vec<Held<Entry>> {
        self.replay.entries().filter(|entry| self.is_kept(entry)).collect()
    }

    /// Those of them that are new or changed.
    pub(super) fn changed(&self) -> Vec<Held<Entry>> {
        match self.committed {
            Some(_) => self
                .changes
                .iter()
                .filter_map(|(name, _)| self.get(name))
                .map(Held::detached)
                .collect(),
            None => self.all(),
        }
    }

    /// The entries that it replaces or removes, in order.
    pub(super) fn outdated(&self) -> impl Iterator<Item = &Entry> {
        self.changes.iter().filter_map(|(_, before)| before.as_ref())
    }

    pub(super) fn get(&self, name: &[u8]) -> Option<Held<Entry>> {
        self.replay.get(name).filter(|entry| self.is_kept(entry))
    }
}
