//! Finds where snapshots end, by the heads of frames alone. This needs no key.

use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::scan;
use crate::common::error::Result;
use crate::format::frame::{Frame, FrameKind, Offset};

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
pub(super) fn commit_at_volume_end<T>(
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
