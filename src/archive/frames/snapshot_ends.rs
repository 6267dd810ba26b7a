//! Finds where snapshots end, by the heads of frames alone. This needs no key.

use super::raw::RawArchive;
use super::scan::{self, Depth};
use crate::format::frame::{Frame, FrameKind, Offset};
use crate::format::parity::ParityRun;

/// How far back from the end of a volume a commit's head is looked for. One that is missed costs only time.
const REACH: u64 = 256 << 10;

/// The commit whose frame, or the parity after which, ends at `end`.
pub(crate) fn commit_ending_at(raw: &RawArchive, end: Offset, reach: u64) -> Option<Frame> {
    let mut frame = scan::frame_within(raw, end, reach)?;
    if frame.kind == FrameKind::Parity {
        let run = scan::run_of(raw, frame).filter(|run| run.end() == end)?;
        frame = scan::frame_within(raw, run.group.end, reach)?;
    }
    (frame.kind == FrameKind::Commit).then_some(frame)
}

/// The commits that end the file or one of its volumes, newest first, each with that end. A writer
/// ends a volume with each snapshot, so this steps over an unfinished one without a scan.
pub(crate) fn commits_at_borders(raw: &RawArchive) -> impl Iterator<Item = (Frame, Offset)> {
    let before = |end: &Offset| Some(Offset(raw.bytes.part_at(end.0.checked_sub(1)?).0.start));
    std::iter::successors(Some(raw.end), before).take_while(|_| !raw.outage.has_begun()).filter_map(
        |end| {
            Some((commit_ending_at(raw, end, if end == raw.end { u64::MAX } else { REACH })?, end))
        },
    )
}

/// The last commit, and where the whole runs of parity after it end.
pub(crate) fn last_commit(raw: &RawArchive) -> Option<(Frame, Offset)> {
    let known = commits_at_borders(raw).next();
    let rest =
        scan::scan(raw, known.map_or(Offset::FIRST_FRAME, |(_, end)| end)..raw.end, Depth::Heads);
    let Some(commit) = rest.of_kind(FrameKind::Commit).last() else { return known };
    let follow = |end: Offset, run: &ParityRun| {
        if run.offset == end && run.end() <= raw.end && rest.has_room_for(*run) {
            run.end()
        } else {
            end
        }
    };
    Some((commit, rest.runs.iter().fold(commit.end(), follow)))
}
