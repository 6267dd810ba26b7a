//! Finds where snapshots end, by the heads of frames alone. This needs no key.

use super::raw::RawArchive;
use super::scan::{self, Depth};
use crate::common::error::Result;
use crate::format::frame::{Frame, FrameKind, Offset};
use crate::format::parity::ParityRun;

/// How far back from the end of a volume a commit's head is looked for. One that is missed costs only time.
const REACH: u64 = 256 << 10;

/// The commit that ends at `end`, or whose parity does.
pub(crate) fn commit_ending_at(raw: &RawArchive, end: Offset) -> Result<Option<Frame>> {
    let reach = if end == raw.end { u64::MAX } else { REACH };
    let mut frame = scan::frame_before(raw, end, reach)?;
    if let Some(parity) = frame.filter(|frame| frame.kind == FrameKind::Parity)
        && let Some(run) = scan::run_of(raw, parity)?.filter(|run| run.end() == end)
    {
        frame = scan::frame_before(raw, run.group.end, reach)?;
    }
    Ok(frame.filter(|frame| frame.kind == FrameKind::Commit))
}

/// The newest commit that ends the file or one of its volumes and that `read` accepts. A writer ends a
/// volume with each snapshot, so this steps over an unfinished one without a scan.
pub(crate) fn commit_at_volume_end<T>(
    raw: &RawArchive,
    read: impl Fn(Frame, Offset) -> Result<Option<T>>,
) -> Result<Option<T>> {
    let before = |end: &Offset| Some(Offset(raw.bytes.part_at(end.0.checked_sub(1)?).0.start));
    for end in std::iter::successors(Some(raw.end), before) {
        if let Some(frame) = commit_ending_at(raw, end)?
            && let Some(found) = read(frame, end)?
        {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

/// The last commit, and where the whole runs of parity after it end.
pub(crate) fn last_commit(raw: &RawArchive) -> Result<Option<(Frame, Offset)>> {
    let known = commit_at_volume_end(raw, |frame, end| Ok(Some((frame, end))))?;
    let start = known.map_or(Offset::FIRST_FRAME, |(_, end)| end);
    let rest = scan::scan(raw, start..raw.end, Depth::Heads)?;
    let Some(commit) = rest.of_kind(FrameKind::Commit).last() else { return Ok(known) };
    let follow = |end: Offset, run: &ParityRun| {
        if run.offset == end && run.end() <= raw.end && rest.has_room_for(*run) {
            run.end()
        } else {
            end
        }
    };
    Ok(Some((commit, rest.runs.iter().fold(commit.end(), follow))))
}
