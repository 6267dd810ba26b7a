//! A snapshot as its commit describes it, or as a scan pieces it together.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use crate::archive::frames::scan::{self, Depth};
use crate::archive::frames::snapshot_ends;
use crate::archive::frames::unpacker::{Fault, Unpacker};
use crate::common::metadata::Timestamp;
use crate::common::report::Problem;
use crate::format::commit::{Commit, Link, SnapshotNumber};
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
    pub(crate) fn read(unpacker: &Unpacker, id: FrameId) -> Result<Arc<Self>, Fault> {
        let (commit, length) = unpacker.commit(id)?;
        let committed = Committed { frame: Frame { id, kind: FrameKind::Commit, length }, commit };
        let catalogs = committed.frames(FrameKind::Catalog).collect();
        let label = committed.frames(FrameKind::Label).next();
        Ok(Arc::new(Self {
            number: committed.commit.number,
            catalogs,
            label,
            state: CommitState::Committed(Box::new(committed)),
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

    pub(crate) fn annotation(&self, unpacker: &Unpacker) -> Result<Annotation, Problem> {
        let read = |id| unpacker.label(id).map(|label| label.annotation);
        let found = self.label.map_or(Ok(Annotation::default()), read);
        found.map_err(|fault| unpacker.raw.damage(format_args!("{}: {fault}", self.number)))
    }

    /// One whose label cannot be read passes for an ordinary snapshot.
    pub(crate) fn is_checkpoint(&self, unpacker: &Unpacker) -> bool {
        self.annotation(unpacker).is_ok_and(|annotation| annotation.is_checkpoint)
    }

    pub(crate) fn is_abandoned(&self) -> bool {
        matches!(self.state, CommitState::Uncommitted { is_abandoned: true, .. })
    }
}

/// The committed snapshots, and the frames that may belong to others.
///
/// If the links from a commit near the end are all intact, only the gaps and the tail need a scan.
/// On a server that saves a request for each block.
fn sift(unpacker: &Unpacker) -> (Vec<Arc<StoredSnapshot>>, Vec<Frame>) {
    let raw = &unpacker.raw;
    let read = |frame: Frame| StoredSnapshot::read(unpacker, frame.id).ok();
    let follow_links = || {
        let mut chain =
            vec![snapshot_ends::commits_at_borders(raw).find_map(|(frame, _)| read(frame))?];
        while let Some(link) = chain.last()?.committed()?.commit.parent {
            chain.push(
                StoredSnapshot::read(unpacker, link.frame)
                    .ok()
                    .filter(|it| it.number == link.number)?,
            );
        }
        Some(chain)
    };
    let mut committed = follow_links().unwrap_or_default();
    let commits = || committed.iter().filter_map(|snapshot| snapshot.committed());
    let tail = commits().next().map_or(Offset::FIRST_FRAME, |last| last.frame.end())..raw.end;
    let unlisted = commits().rev().map(|each| each.commit.gap_range()).chain([tail]);
    let frames =
        Vec::from_iter(unlisted.flat_map(|range| scan::scan(raw, range, Depth::Heads).frames));
    committed.extend(
        frames.iter().copied().filter(|frame| frame.kind == FrameKind::Commit).filter_map(read),
    );
    (committed, frames)
}

/// Every snapshot of which there is a commit or a catalog anywhere in the file.
pub(crate) fn survey(unpacker: &Unpacker) -> BTreeMap<SnapshotNumber, Arc<StoredSnapshot>> {
    let (committed, frames) = sift(unpacker);
    let of_kind = |kind| frames.iter().filter(move |frame| frame.kind == kind);
    let commits = || committed.iter().filter_map(|snapshot| snapshot.committed());
    let gaps: Vec<Range<Offset>> =
        commits().map(|each| each.commit.gap_range()).filter(|gap| !gap.is_empty()).collect();
    let in_gap = |offset: Offset| gaps.iter().any(|gap| gap.contains(&offset));
    let spans: BTreeMap<Offset, Offset> =
        commits().map(|each| (each.commit.start, each.frame.id.offset)).collect();
    let has_commit =
        |offset: Offset| spans.range(..=offset).next_back().is_some_and(|(_, end)| offset < *end);

    let mut uncommitted = BTreeMap::new();
    for frame in of_kind(FrameKind::Catalog).filter(|frame| !has_commit(frame.id.offset)) {
        let Ok(catalog) = unpacker.catalog(frame.id) else {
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
        if let Ok(label) = unpacker.label(frame.id)
            && let Some(snapshot) = uncommitted.get_mut(&label.number)
        {
            snapshot.label = Some(frame.id);
        }
    }
    let snapshots = uncommitted.into_values().map(Arc::new).chain(committed.iter().cloned());
    snapshots.map(|snapshot| (snapshot.number, snapshot)).collect()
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
