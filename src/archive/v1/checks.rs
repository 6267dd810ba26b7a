//! Checks the parts of an archive that no file needs.

use crate::archive::recovery::mending;
use crate::archive::recovery::parity::{self, Health};
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use crate::archive::frames::fault::{Cause, Intact};
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::coverage;
use crate::archive::snapshots::snapshot::{StoredSnapshot, chained_commits};
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind};
use crate::format::frame::{Frame, FrameId, FrameKind, Offset};
use crate::format::parity::ParityRun;
use crate::format::v1::commit::{Commit, PlacedCommit};
use crate::format::v1::label::Label;

/// The runs of parity that the commits promise, without those that a later writer found cut short.
pub(crate) fn runs(snapshots: &[Arc<StoredSnapshot>], is_growing: bool) -> Vec<ParityRun> {
    let mut runs = Vec::new();
    for (index, snapshot) in snapshots.iter().enumerate() {
        let Some(committed) = snapshot.chained() else {
            continue;
        };
        runs.extend(committed.commit.inner_runs());
        let is_promised = match snapshots.get(index + 1) {
            Some(next) => {
                next.chained().is_some_and(|next| next.commit.gap_range().start == committed.end())
            }
            None => !is_growing,
        };
        runs.extend(committed.last_runs().filter(|_| is_promised));
    }
    runs
}

/// What interrupted writers have left between the snapshots.
pub(crate) fn gaps(snapshots: &[Arc<StoredSnapshot>]) -> Vec<Range<Offset>> {
    chained_commits(snapshots)
        .map(|it| it.commit.gap_range())
        .filter(|gap| !gap.is_empty())
        .collect()
}

/// Whether the unused bytes before a snapshot are as its commit says.
pub(crate) fn has_intact_gap(raw: &RawArchive, commit: &Commit) -> Result<bool> {
    commit.gap.map_or(Ok(true), |gap| Ok(raw.crc(commit.gap_range())?.verifies(gap.crc)))
}

/// Checks what reading the entries has not: chunk lists, labels, copies of the key, and the blocks that were not `decoded`.
pub(crate) fn other_frames(
    unpacker: &Unpacker,
    snapshots: &[Arc<StoredSnapshot>],
    decoded: &BTreeSet<FrameId>,
    reporter: &Reporter,
) -> Result<Vec<Problem>> {
    let is_read = |frame: &Frame| match frame.kind {
        FrameKind::Block => decoded.contains(&FrameId::of_place(frame.place)),
        kind => kind == FrameKind::Catalog,
    };
    let frames = || chained_commits(snapshots).flat_map(|each| &each.commit.frames);
    unpacker.expect(
        frames().filter(|it| !is_read(it)).map(|it| (it.kind, FrameId::of_place(it.place))),
    );
    let mut problems = Vec::new();
    for frame in frames() {
        reporter.check_cancelled()?;
        problems.extend(
            check(unpacker, *frame, is_read(frame))?.err().map(|fault| unpacker.raw.damage(fault)),
        );
    }
    Ok(problems)
}

fn check(
    unpacker: &Unpacker,
    Frame { place, kind, length }: Frame,
    is_read: bool,
) -> Result<Intact<()>> {
    let id = FrameId::of_place(place);
    let replaced = Cause::Replaced.in_frame(kind, id, place.offset);
    Ok(match kind {
        _ if unpacker.length_in_head(place.offset)?.is_some_and(|it| it != length) => Err(replaced),
        _ if is_read => Ok(()),
        FrameKind::Label => {
            unpacker.body(kind, id)?.and_then(|body| body.parse(Label::decode)).map(drop)
        }
        FrameKind::Coverage => coverage::read(unpacker, &[id])?.map(drop),
        FrameKind::Block => unpacker.unpack(kind, id, |_| Ok(()))?,
        FrameKind::Chunks => unpacker.chunks(id)?.map(drop),
        _ => unpacker.payload_at(kind, place)?.and_then(|payload| {
            let is_our_key =
                || unpacker.cipher.as_ref().is_some_and(|it| it.keyring.frame.encode() == *payload);
            (kind != FrameKind::Key || is_our_key()).then_some(()).ok_or(replaced)
        }),
    })
}

/// Checks that each snapshot begins where the one before it ends, and the gaps between them.
pub(crate) fn layout(raw: &RawArchive, snapshots: &[Arc<StoredSnapshot>]) -> Result<Vec<Problem>> {
    let (mut previous, mut problems) = (None::<Option<&PlacedCommit>>, Vec::new());
    for snapshot in snapshots {
        if let Some(PlacedCommit { commit, .. }) = snapshot.chained() {
            let (gap, number) = (commit.gap_range(), commit.number);
            let adjoins = match previous {
                None => gap.start == Offset::FIRST_FRAME,
                Some(None) => true,
                Some(Some(previous)) => {
                    gap.start == previous.end()
                        || (commit.gap.is_some() && gap.start == previous.frame.end())
                }
            };
            if !adjoins {
                problems.push(
                    raw.damage(format_args!(
                        "the bytes before {} belong to no snapshot",
                        gap.start
                    )),
                );
            }
            let length = gap.end.since(gap.start);
            if !has_intact_gap(raw, commit)? {
                problems.push(raw.damage(format_args!(
                    "the {length} unused bytes before {number} have changed"
                )));
            } else if length > 0 {
                let message = format!(
                    "{length} bytes of an unfinished snapshot lie before {number}; pruning frees them"
                );
                problems.push(Problem::about(ProblemKind::Notice, &raw.path, message));
            }
        }
        previous = Some(snapshot.chained());
    }
    Ok(problems)
}

/// Computes each run again. Its own CRCs would not show parity that is whole but wrong.
pub(crate) fn parity(
    raw: &RawArchive,
    runs: &[ParityRun],
    frames_are_intact: bool,
    reporter: &Reporter,
) -> Result<Vec<Problem>> {
    reporter.begin(runs.iter().map(|run| run.group.end.since(run.group.start)).sum());
    let mut problems = Vec::new();
    for run in runs {
        reporter.check_cancelled()?;
        if parity::examine(raw, *run, frames_are_intact, |_, _| Ok(()))? != Health::Intact {
            problems.push(raw.damage(format_args!(
                "the parity at {} does not agree with the bytes that it protects",
                run.offset
            )));
        }
        reporter.advance(run.group.end.since(run.group.start));
    }
    Ok(problems)
}

/// Whether parity can mend all the damage, and whether there is any parity.
pub(crate) fn can_mend(
    raw: &RawArchive,
    snapshots: &[Arc<StoredSnapshot>],
    reporter: &Reporter,
) -> Result<(bool, bool)> {
    let (mending, gaps) = (mending::mend(raw, reporter, |_, _| Ok(()))?, gaps(snapshots));
    let lies_in_a_gap = |stretch: &Range<Offset>| {
        gaps.iter().any(|gap| gap.start <= stretch.start && stretch.end <= gap.end)
    };
    Ok((
        mending.is_complete && mending.can_patch && mending.untouched.iter().all(lies_in_a_gap),
        mending.has_parity,
    ))
}
