//! The history of an archive of format 2, whose tables give each commit's number.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::history::History;
use super::register::{Register, torn_end, torn_end_has_damaged_commit};
use super::snapshot::{CommitState, Committed, Found, StoredSnapshot};
use crate::archive::frames::fault::Intact;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::packs::index::Stored;
use crate::common::error::Result;
use crate::common::report::Problem;
use crate::common::threads::pool::lock;
use crate::format::commit::{Details, SnapshotNumber};
use crate::format::frame::FrameKind;

pub(super) struct Numbered {
    register: Arc<Register>,
    /// What has been read for each number, with the damage to its commit.
    loaded: Mutex<BTreeMap<SnapshotNumber, (Found, Option<Problem>)>>,
}

impl Numbered {
    pub(super) fn new(register: Arc<Register>) -> Self {
        Self { register, loaded: Mutex::default() }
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
        let is_in_its_pack = |stored: &Stored| {
            let pack = &index.packs[stored.pack];
            let is_torn_end = torn_end(index).is_some_and(|it| it.range == pack.range);
            Some(number) == if is_torn_end { register.torn_number } else { pack.table.number }
        };
        let candidates = index
            .of_kind(FrameKind::Catalog)
            .iter()
            .filter(|it| was_complete || is_in_its_pack(it));
        let mut ids = Vec::from_iter(candidates.map(|it| it.name.id));
        ids.dedup();
        unpacker.expect_all(FrameKind::Catalog, ids.iter().copied());
        let (mut catalogs, mut base) = (Vec::new(), None);
        for id in ids {
            if let Some(catalog) =
                unpacker.catalog(id)?.ok().filter(|it| it.origin.number == number)
            {
                base = catalog.origin.base;
                catalogs.push(id);
            }
        }
        if catalogs.is_empty() {
            return Ok(None);
        }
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
        let CommitState::Uncommitted { base: Some(base), .. } = snapshot.state else {
            return Ok(None);
        };
        let found = self.find(unpacker, base, problems)?;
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

fn read_commit(unpacker: &Unpacker, stored: &Stored) -> Result<Intact<Committed>> {
    let needs = unpacker.needs(stored)?;
    let details = unpacker.body_of(stored)?.and_then(|body| body.parse(Details::decode));
    Ok(details.and_then(|details| Ok(Committed { stored: *stored, needs: needs?, details })))
}
