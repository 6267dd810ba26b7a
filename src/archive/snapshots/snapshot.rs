//! A snapshot as its commit describes it, or as a scan pieces it together.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use crate::archive::frames::fault::Intact;
use crate::archive::frames::scan::{self, Depth};
use crate::archive::frames::snapshot_ends;
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::Result;
use crate::common::metadata::Timestamp;
use crate::common::report::Problem;
use crate::format::catalog::Record;
use crate::format::commit::{Commit, Link, SnapshotNumber};
use crate::format::entry::Entry;
use crate::format::frame::{Frame, FrameId, FrameKind, Offset};
use crate::format::label::Annotation;
use crate::format::parity::ParityRun;

/// Where one snapshot's catalogs lie. Its entries take a [`Tree`](crate::archive::snapshots::tree::Tree) to load, since
/// those catalogs may hold only what has changed.
pub(crate) struct StoredSnapshot {
    pub(crate) number: SnapshotNumber,
    pub(crate) catalogs: Vec<FrameId>,
    label: Option<FrameId>,
    pub(crate) state: CommitState,
}

pub(crate) enum CommitState {
    Committed(Box<Committed>),
    /// Its commit is damaged or was never written.
    Uncommitted {
        base: Option<SnapshotNumber>,
        /// Whether it lies in a gap: a later writer has gone on without it.
        is_abandoned: bool,
    },
}

/// An intact commit, and the frame that it was read from.
pub(crate) struct Committed {
    pub(crate) frame: Frame,
    pub(crate) commit: Commit,
}

impl Committed {
    pub(crate) fn link(&self) -> Link {
        Link { number: self.commit.number, frame: self.frame.id }
    }

    pub(crate) fn last_runs(&self) -> impl Iterator<Item = ParityRun> {
        self.commit.last_runs(self.frame.end())
    }

    /// Where the snapshot ends if its parity is complete.
    pub(crate) fn end(&self) -> Offset {
        self.last_runs().last().map_or(self.frame.end(), |run| run.end())
    }

    pub(crate) fn frames(&self, kind: FrameKind) -> impl Iterator<Item = FrameId> {
        self.commit.frames.iter().filter(move |frame| frame.kind == kind).map(|frame| frame.id)
    }
}

impl StoredSnapshot {
    pub(crate) fn read(unpacker: &Unpacker, id: FrameId) -> Result<Intact<Arc<Self>>> {
        Ok(unpacker.commit(id)?.map(|(commit, length)| {
            let committed =
                Committed { frame: Frame { id, kind: FrameKind::Commit, length }, commit };
            let catalogs = committed.frames(FrameKind::Catalog).collect();
            let (number, label) =
                (committed.commit.number, committed.frames(FrameKind::Label).next());
            Arc::new(Self {
                number,
                catalogs,
                label,
                state: CommitState::Committed(committed.into()),
            })
        }))
    }

    pub(crate) fn committed(&self) -> Option<&Committed> {
        match &self.state {
            CommitState::Committed(committed) => Some(committed),
            CommitState::Uncommitted { .. } => None,
        }
    }

    /// None if it has no intact commit.
    pub(crate) fn time(&self) -> Option<Timestamp> {
        self.committed()
            .map(|committed| Timestamp { seconds: committed.commit.time, nanoseconds: 0 })
    }

    /// What its label says, or the damage to that.
    pub(crate) fn annotation(&self, unpacker: &Unpacker) -> Result<Result<Annotation, Problem>> {
        let Some(id) = self.label else { return Ok(Ok(Annotation::default())) };
        let damage = |fault| unpacker.raw.damage(format_args!("{}: {fault}", self.number));
        Ok(unpacker.label(id)?.map(|label| label.annotation).map_err(damage))
    }

    /// One whose label is damaged counts as an ordinary snapshot.
    pub(crate) fn is_checkpoint(&self, unpacker: &Unpacker) -> Result<bool> {
        Ok(self.annotation(unpacker)?.is_ok_and(|annotation| annotation.is_checkpoint))
    }

    /// Calls `visit` for each entry in its own catalogs, as far as those are intact.
    pub(crate) fn own_entries(
        &self,
        unpacker: &Unpacker,
        mut visit: impl FnMut(&Entry),
    ) -> Result<()> {
        unpacker.expect(self.catalogs.iter().copied());
        for id in &self.catalogs {
            let records = unpacker.catalog(*id)?.map(|it| it.records).unwrap_or_default();
            records.iter().filter_map(Record::entry).for_each(&mut visit);
        }
        Ok(())
    }

    /// Whether it is committed and lists all its entries.
    pub(crate) fn has_no_base(&self) -> bool {
        self.committed().is_some_and(|committed| committed.commit.base.is_none())
    }

    pub(crate) fn is_abandoned(&self) -> bool {
        matches!(self.state, CommitState::Uncommitted { is_abandoned: true, .. })
    }
}

/// The intact commits of `snapshots`, in the same order.
pub(crate) fn commits(
    snapshots: &[Arc<StoredSnapshot>],
) -> impl DoubleEndedIterator<Item = &Committed> {
    snapshots.iter().filter_map(|snapshot| snapshot.committed())
}

/// The newest commit and all before it. Empty unless it lies near the end and all links are intact.
fn linked_commits(unpacker: &Unpacker) -> Result<Vec<Arc<StoredSnapshot>>> {
    let read = |id| StoredSnapshot::read(unpacker, id).map(Result::ok);
    let newest = snapshot_ends::commit_at_volume_end(&unpacker.raw, |frame, _| read(frame.id))?;
    let mut chain = Vec::from_iter(newest);
    while let Some(link) = chain.last().and_then(|last| last.committed()?.commit.parent) {
        match read(link.frame)?.filter(|parent| parent.number == link.number) {
            Some(parent) => chain.push(parent),
            None => chain.clear(),
        }
    }
    Ok(chain)
}

/// Every snapshot of which there is a commit or a catalog anywhere in the file.
pub(crate) fn find_all(
    unpacker: &Unpacker,
) -> Result<BTreeMap<SnapshotNumber, Arc<StoredSnapshot>>> {
    // Only the gaps and the tail then need a scan. On a server that saves a request for each block.
    let (raw, mut committed, mut frames) = (&unpacker.raw, linked_commits(unpacker)?, Vec::new());
    let tail =
        commits(&committed).next().map_or(Offset::FIRST_FRAME, |last| last.frame.end())..raw.end;
    for range in commits(&committed).rev().map(|each| each.commit.gap_range()).chain([tail]) {
        frames.extend(scan::scan(raw, range, Depth::Heads)?.frames);
    }
    let of_kind = |kind| frames.iter().filter(move |frame| frame.kind == kind);
    for frame in of_kind(FrameKind::Commit) {
        committed.extend(StoredSnapshot::read(unpacker, frame.id)?);
    }
    let gaps: Vec<Range<Offset>> = commits(&committed)
        .map(|each| each.commit.gap_range())
        .filter(|gap| !gap.is_empty())
        .collect();
    let in_gap = |offset: Offset| gaps.iter().any(|gap| gap.contains(&offset));
    let spans: BTreeMap<Offset, Offset> =
        commits(&committed).map(|each| (each.commit.start, each.frame.id.offset)).collect();
    let has_commit =
        |offset: Offset| spans.range(..=offset).next_back().is_some_and(|(_, end)| offset < *end);

    let mut uncommitted = BTreeMap::new();
    for frame in of_kind(FrameKind::Catalog).filter(|frame| !has_commit(frame.id.offset)) {
        let Ok(catalog) = unpacker.catalog(frame.id)? else {
            continue;
        };
        let number = catalog.origin.number;
        let state = CommitState::Uncommitted {
            base: catalog.origin.base,
            is_abandoned: in_gap(frame.id.offset),
        };
        uncommitted
            .entry(number)
            .or_insert(StoredSnapshot { number, catalogs: Vec::new(), label: None, state })
            .catalogs
            .push(frame.id);
    }
    for frame in of_kind(FrameKind::Label).filter(|frame| !has_commit(frame.id.offset)) {
        if let Ok(label) = unpacker.label(frame.id)?
            && let Some(snapshot) = uncommitted.get_mut(&label.number)
        {
            snapshot.label = Some(frame.id);
        }
    }
    let snapshots = uncommitted.into_values().map(Arc::new).chain(committed.iter().cloned());
    Ok(snapshots.map(|snapshot| (snapshot.number, snapshot)).collect())
}

/// Announces that the catalogs and labels of these snapshots are about to be read, in this order.
pub(crate) fn expect_records<'a>(
    unpacker: &Unpacker,
    snapshots: impl IntoIterator<Item = &'a Arc<StoredSnapshot>>,
) {
    unpacker.expect(
        snapshots.into_iter().flat_map(|each| each.catalogs.iter().copied().chain(each.label)),
    );
}
