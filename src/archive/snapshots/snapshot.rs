//! A snapshot as its commit describes it, or as its catalogs do where there is no commit.

use std::sync::Arc;

use super::extent_lists;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::packs::index::Stored;
use crate::common::error::Result;
use crate::common::metadata::Timestamp;
use crate::common::report::Problem;
use crate::format::catalog::Record;
use crate::format::commit::{Annotation, Details, Link, Needs, SnapshotNumber};
use crate::format::entry::Entry;
use crate::format::frame::{FrameId, FrameKind};
use crate::format::sets::IdSet;
use crate::format::v1::commit::PlacedCommit;
use crate::format::v1::label::Label;

/// What is known of one snapshot. Its entries take a [`Tree`](crate::archive::snapshots::tree::Tree) to load.
pub(crate) struct StoredSnapshot {
    pub(crate) number: SnapshotNumber,
    /// The catalogs with its own changes, unless it has a commit of format 2.
    pub(crate) catalogs: Vec<FrameId>,
    /// In format 1.
    pub(crate) label: Option<FrameId>,
    pub(crate) state: CommitState,
}

pub(crate) type Found = Option<Arc<StoredSnapshot>>;

pub(crate) enum CommitState {
    Committed(Box<Committed>),
    /// It has a commit of format 1.
    Chained(Box<PlacedCommit>),
    /// Its commit is damaged or was never written.
    Uncommitted {
        base: Option<SnapshotNumber>,
        /// That of its base.
        series: String,
        /// Whether its writer is known to have been interrupted.
        is_abandoned: bool,
    },
    /// It is only met as a base. Those of its catalogs are left that later snapshots need.
    Dropped {
        base: Option<SnapshotNumber>,
    },
}

/// An intact commit, and the frame that it was read from.
pub(crate) struct Committed {
    pub(crate) stored: Stored,
    pub(crate) needs: Needs,
    pub(crate) details: Details,
}

impl Committed {
    pub(crate) fn link(&self) -> Link {
        Link { number: SnapshotNumber(self.stored.name.detail), id: self.stored.name.id }
    }
}

impl StoredSnapshot {
    pub(crate) fn committed(&self) -> Option<&Committed> {
        if let CommitState::Committed(committed) = &self.state { Some(committed) } else { None }
    }

    pub(crate) fn chained(&self) -> Option<&PlacedCommit> {
        if let CommitState::Chained(chained) = &self.state { Some(chained) } else { None }
    }

    /// The number that its writer gave it. A second snapshot with that one is shown under another.
    pub(crate) fn stored_number(&self) -> SnapshotNumber {
        self.committed().map_or(self.number, |it| SnapshotNumber(it.stored.name.detail))
    }

    /// Whether it has an intact commit, of either format, or had one when it was dropped.
    pub(crate) fn has_commit(&self) -> bool {
        !matches!(self.state, CommitState::Uncommitted { .. })
    }

    pub(crate) fn is_abandoned(&self) -> bool {
        matches!(self.state, CommitState::Uncommitted { is_abandoned: true, .. })
    }

    /// Empty for the unnamed series.
    pub(crate) fn series(&self) -> &str {
        match &self.state {
            CommitState::Committed(committed) => &committed.details.series,
            CommitState::Chained(_) | CommitState::Dropped { .. } => "",
            CommitState::Uncommitted { series, .. } => series,
        }
    }

    /// None if it has no intact commit.
    pub(crate) fn time(&self) -> Option<Timestamp> {
        let seconds =
            self.committed().map(|it| it.details.time).or(self.chained().map(|it| it.commit.time));
        seconds.map(|seconds| Timestamp { seconds, nanoseconds: 0 })
    }

    /// Its label and what it lacks, or the damage to that.
    pub(crate) fn annotation(&self, unpacker: &Unpacker) -> Result<Result<Annotation, Problem>> {
        let Some(id) = self.label else {
            return Ok(Ok(self
                .committed()
                .map(|it| it.details.annotation.clone())
                .unwrap_or_default()));
        };
        let damage = |fault| unpacker.raw.damage(format_args!("{}: {fault}", self.number));
        let label = unpacker.body(FrameKind::Label, id)?.and_then(|body| body.parse(Label::decode));
        Ok(label.map(|label| label.annotation).map_err(damage))
    }

    /// One whose label is damaged counts as an ordinary snapshot.
    pub(crate) fn is_checkpoint(&self, unpacker: &Unpacker) -> Result<bool> {
        Ok(self.annotation(unpacker)?.is_ok_and(|annotation| annotation.is_checkpoint))
    }

    /// Calls `visit` for each entry in [its own catalogs](Self::catalogs), as far as those are intact.
    pub(crate) fn own_entries(
        &self,
        unpacker: &Unpacker,
        mut visit: impl FnMut(&Entry),
    ) -> Result<()> {
        unpacker.expect_all(FrameKind::Catalog, self.catalogs.iter().copied());
        for id in &self.catalogs {
            let records = unpacker.catalog(*id)?.map(|it| it.records).unwrap_or_default();
            for mut entry in records.into_iter().filter_map(Record::into_entry) {
                extent_lists::resolve(unpacker, &mut entry)?
                    .into_iter()
                    .for_each(|_| visit(&entry));
            }
        }
        Ok(())
    }
}

/// The intact commits of format 2 among `snapshots`, in the same order.
pub(crate) fn commits(
    snapshots: &[Arc<StoredSnapshot>],
) -> impl DoubleEndedIterator<Item = &Committed> + Clone {
    snapshots.iter().filter_map(|snapshot| snapshot.committed())
}

/// The same for format 1.
pub(crate) fn chained_commits(
    snapshots: &[Arc<StoredSnapshot>],
) -> impl DoubleEndedIterator<Item = &PlacedCommit> {
    snapshots.iter().filter_map(|snapshot| snapshot.chained())
}

/// One series after another, each in the order of its numbers. So each snapshot differs little from the one before.
pub(crate) fn by_series(snapshots: &[Arc<StoredSnapshot>]) -> Vec<Arc<StoredSnapshot>> {
    let mut sorted = snapshots.to_vec();
    sorted.sort_by(|left, right| left.series().cmp(right.series()));
    sorted
}

/// Announces that the catalogs and labels of these snapshots are about to be read, in this order.
pub(crate) fn expect_records(unpacker: &Unpacker, snapshots: &[Arc<StoredSnapshot>]) {
    let own = snapshots.iter().flat_map(|each| each.catalogs.iter().copied().chain(each.label));
    let listed = IdSet::union(commits(snapshots).map(|it| &it.needs.catalogs)).sorted();
    unpacker.expect_all(FrameKind::Catalog, listed.into_iter().chain(own));
}
