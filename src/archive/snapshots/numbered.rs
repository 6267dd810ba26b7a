//! The history of an archive of format 2, whose tables give each commit's number.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};

use super::history::History;
use super::register::{Register, torn_end_has_damaged_commit};
use super::snapshot::{CommitState, Committed, Found, StoredSnapshot};
use crate::archive::frames::fault::Intact;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::packs::index::Stored;
use crate::common::error::Result;
use crate::common::report::Problem;
use crate::common::threads::pool::lock;
use crate::format::commit::{Details, SnapshotNumber};
use crate::format::frame::{FrameId, FrameKind};

pub(super) struct Numbered {
    register: Arc<Register>,
    /// What has been read for each number, with the damage to its commit.
    loaded: Mutex<BTreeMap<SnapshotNumber, (Found, Option<Problem>)>>,
    /// Those of all snapshots. They are only read once a commit is found to be damaged.
    changes: OnceLock<BTreeMap<SnapshotNumber, Changes>>,
}

/// The intact catalogs that one snapshot has written, and the parent that they name.
#[derive(Clone, Default)]
struct Changes {
    base: Option<SnapshotNumber>,
    catalogs: Vec<FrameId>,
}

impl Numbered {
    pub(super) fn new(register: Arc<Register>) -> Self {
        Self { register, loaded: Mutex::default(), changes: OnceLock::new() }
    }

    fn load(
        &self,
        unpacker: &Unpacker,
        number: SnapshotNumber,
    ) -> Result<(Found, Option<Problem>)> {
        let Some(stored) = self.register.commits.get(&number) else {
            return Ok((self.uncommitted(unpacker, number)?, None));
        };
        Ok(match read_commit(unpacker, stored)? {
            Ok(committed) => {
                let state = CommitState::Committed(committed.into());
                (
                    Some(Arc::new(StoredSnapshot {
                        number,
                        catalogs: Vec::new(),
                        label: None,
                        state,
                    })),
                    None,
                )
            }
            Err(fault) => {
                let problem = unpacker.raw.damage(format_args!("{number}: {fault}"));
                (self.uncommitted(unpacker, number)?, Some(problem))
            }
        })
    }

    /// A snapshot as its catalogs give it. None if it has none.
    fn uncommitted(&self, unpacker: &Unpacker, number: SnapshotNumber) -> Result<Found> {
        let (register, index) = (&self.register, &unpacker.index);
        // The catalogs of a snapshot that was complete may have moved since.
        let was_complete =
            register.commits.contains_key(&number) || register.lost.contains(number.0);
        let is_in_its_pack =
            |stored: &Stored| register.unfinished_in(index, stored.pack) == Some(number);
        let own = match was_complete {
            true => self.all_changes(unpacker)?.get(&number).cloned(),
            false => changes(unpacker, is_in_its_pack)?.remove(&number),
        };
        let Changes { base, catalogs } = match own {
            Some(own) => own,
            // It has changed nothing, but may be the last to hold what dropped snapshots have stored.
            None if register.commits.contains_key(&number) => {
                let base = self.likely_base(unpacker, number)?;
                if !base.is_some_and(|base| index.ledger.dropped.contains_key(&base)) {
                    return Ok(None);
                }
                Changes { base, catalogs: Vec::new() }
            }
            None => return Ok(None),
        };
        let parent = base.and_then(|base| register.commits.get(&base));
        let parent = parent.map(|it| read_commit(unpacker, it)).transpose()?.and_then(Result::ok);
        let series = parent.map(|it| it.details.series).unwrap_or_default();
        let state = CommitState::Uncommitted {
            base,
            series,
            is_abandoned: register.abandoned.contains(&number),
        };
        Ok(Some(Arc::new(StoredSnapshot { number, catalogs, label: None, state })))
    }

    /// What is left of a dropped snapshot, for a later one that has lost its commit.
    fn dropped(&self, unpacker: &Unpacker, number: SnapshotNumber) -> Result<Found> {
        let Changes { base, catalogs } = match self.all_changes(unpacker)?.get(&number) {
            Some(own) => own.clone(),
            None => Changes { base: self.likely_base(unpacker, number)?, catalogs: Vec::new() },
        };
        let state = CommitState::Dropped { base };
        Ok(Some(Arc::new(StoredSnapshot { number, catalogs, label: None, state })))
    }

    /// For a snapshot without a commit or a catalog to name its parent: the last before it that has either.
    /// None if any series has a name, since that one may then be of another.
    fn likely_base(
        &self,
        unpacker: &Unpacker,
        number: SnapshotNumber,
    ) -> Result<Option<SnapshotNumber>> {
        let commits = &self.register.commits;
        for commit in commits.values() {
            if read_commit(unpacker, commit)?.is_ok_and(|it| !it.details.series.is_empty()) {
                return Ok(None);
            }
        }
        let (all, dropped) = (self.all_changes(unpacker)?, &unpacker.index.ledger.dropped);
        let with_catalogs =
            all.range(..number).map(|it| *it.0).rfind(|it| dropped.contains_key(it));
        Ok(with_catalogs.max(commits.range(..number).next_back().map(|it| *it.0)))
    }

    fn all_changes(&self, unpacker: &Unpacker) -> Result<&BTreeMap<SnapshotNumber, Changes>> {
        if let Some(known) = self.changes.get() {
            return Ok(known);
        }
        let all = changes(unpacker, |_| true)?;
        Ok(self.changes.get_or_init(|| all))
    }

    /// The last snapshot below this number that can be made out.
    fn below(
        &self,
        unpacker: &Unpacker,
        mut limit: SnapshotNumber,
        problems: &mut Vec<Problem>,
    ) -> Result<Found> {
        let Register { commits, unfinished, .. } = &*self.register;
        while let Some(&number) = commits
            .range(..limit)
            .next_back()
            .map(|it| it.0)
            .max(unfinished.range(..limit).next_back())
        {
            if let Some(found) = self.find(unpacker, number, problems)? {
                return Ok(Some(found));
            }
            limit = number;
        }
        Ok(None)
    }
}

impl History for Numbered {
    fn newest(&self, unpacker: &Unpacker) -> Result<Found> {
        self.below(unpacker, SnapshotNumber(u64::MAX), &mut Vec::new())
    }

    fn before(
        &self,
        unpacker: &Unpacker,
        snapshot: &StoredSnapshot,
        problems: &mut Vec<Problem>,
    ) -> Result<Found> {
        self.below(unpacker, snapshot.number, problems)
    }

    fn base_of(
        &self,
        unpacker: &Unpacker,
        snapshot: &StoredSnapshot,
        problems: &mut Vec<Problem>,
    ) -> Result<Found> {
        let (CommitState::Uncommitted { base: Some(base), .. }
        | CommitState::Dropped { base: Some(base) }) = snapshot.state
        else {
            return Ok(None);
        };
        let found = self.find(unpacker, base, problems)?;
        if found.is_none() && unpacker.index.ledger.dropped.contains_key(&base) {
            return self.dropped(unpacker, base);
        }
        problems
            .extend(found.is_none().then(|| unpacker.raw.damage(format_args!("{base} is lost"))));
        Ok(found)
    }

    fn find(
        &self,
        unpacker: &Unpacker,
        number: SnapshotNumber,
        problems: &mut Vec<Problem>,
    ) -> Result<Found> {
        let Register { commits, abandoned, unfinished, lost, .. } = &*self.register;
        if !(commits.contains_key(&number)
            || abandoned.contains(&number)
            || unfinished.contains(&number)
            || lost.contains(number.0))
        {
            return Ok(None);
        }
        let known = lock(&self.loaded).get(&number).cloned();
        let (found, problem) = known.map_or_else(|| self.load(unpacker, number), Ok)?;
        lock(&self.loaded).insert(number, (found.clone(), problem.clone()));
        problems.extend(problem);
        Ok(found)
    }

    fn abandoned(&self, unpacker: &Unpacker) -> Result<Vec<Arc<StoredSnapshot>>> {
        self.register
            .abandoned
            .iter()
            .filter_map(|it| self.find(unpacker, *it, &mut Vec::new()).transpose())
            .collect()
    }

    fn describe_tail(&self, unpacker: &Unpacker) -> Result<Option<Problem>> {
        Ok(self.register.describe_tail(unpacker))
    }

    fn tail_has_damaged_commit(&self, unpacker: &Unpacker) -> Result<bool> {
        let last = self
            .register
            .commits
            .last_key_value()
            .filter(|(last, _)| self.register.unfinished.last() < Some(last));
        let is_damaged = last
            .map(|(_, commit)| read_commit(unpacker, commit))
            .transpose()?
            .is_some_and(|it| it.is_err());
        Ok(is_damaged || torn_end_has_damaged_commit(unpacker)?)
    }
}

/// Reads the catalogs that `is_wanted` accepts, and sorts them by their snapshots.
fn changes(
    unpacker: &Unpacker,
    is_wanted: impl Fn(&Stored) -> bool,
) -> Result<BTreeMap<SnapshotNumber, Changes>> {
    let wanted = unpacker.index.of_kind(FrameKind::Catalog).iter().filter(|it| is_wanted(it));
    let mut ids = Vec::from_iter(wanted.map(|it| it.name.id));
    ids.dedup();
    unpacker.expect_all(FrameKind::Catalog, ids.iter().copied());
    let mut all = BTreeMap::<_, Changes>::new();
    for id in ids {
        let Ok(catalog) = unpacker.catalog(id)? else { continue };
        let changes = all.entry(catalog.origin.number).or_default();
        changes.base = catalog.origin.base;
        changes.catalogs.push(id);
    }
    Ok(all)
}

fn read_commit(unpacker: &Unpacker, stored: &Stored) -> Result<Intact<Committed>> {
    let needs = unpacker.needs(stored)?;
    let details = unpacker.body_of(stored)?.and_then(|body| body.parse(Details::decode));
    Ok(details.and_then(|details| Ok(Committed { stored: *stored, needs: needs?, details })))
}
