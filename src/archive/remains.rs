//! Tells what an interrupted writer leaves from what damage does.
//!
//! A writer that is killed leaves whole frames, and at most one that is cut short. A loss of power
//! can also leave sectors of zeros among them. Neither changes a byte into some other byte.

use std::ops::Range;

use super::medium::Medium;
use super::scan::{self, Scan};
use crate::format::frame::{FrameKind, HEAD_LENGTH, MARKER, Offset};

/// The smallest unit that a disk writes or fails to write.
const SECTOR: u64 = 512;
/// Fewer zeros than this are common inside a commit.
const TELLING_ZEROS: usize = 4;

/// Whether `tail`, the scan of what follows the last intact commit, shows a snapshot that was
/// complete and has been damaged since. Damage that ends before `from` is not looked at.
pub(super) fn hides_a_commit(medium: &Medium, tail: &Scan, from: Offset) -> bool {
    let is_damage = |stretch: &Range<Offset>| {
        !is_cut_short(medium, stretch) && !has_unwritten_sector(medium, stretch)
    };
    // Stray bytes on their own, as from a careless `>>`, are no snapshot.
    let is_in_a_snapshot =
        |stretch: &Range<Offset>| !tail.frames.is_empty() || resembles_a_commit(medium, stretch);
    let mut stretches = tail.damaged.iter().map(|stretch| stretch.start.max(from)..stretch.end);
    tail.of_kind(FrameKind::Commit).next().is_some()
        || stretches.any(|stretch| is_in_a_snapshot(&stretch) && is_damage(&stretch))
}

/// Whether `stretch` is one or more frames, each of which ends early.
pub(crate) fn is_cut_short(medium: &Medium, stretch: &Range<Offset>) -> bool {
    let mut start = stretch.start;
    while start < stretch.end {
        let end = match medium.head_at(start) {
            Some(frame) => {
                let next = scan::next_head(medium, start + 1..stretch.end);
                Some(next.map_or(stretch.end, |next| next.id.offset))
                    .filter(|end| *end < frame.end())
            }
            None => end_of_cut_head(medium, start..stretch.end),
        };
        let Some(end) = end else { return false };
        start = end;
    }
    true
}

/// Where the next frame begins or `range` ends, if that is too soon for a whole head before it.
fn end_of_cut_head(medium: &Medium, range: Range<Offset>) -> Option<Offset> {
    if range.end.since(range.start) < HEAD_LENGTH as u64 {
        return Some(range.end);
    }
    let mut bytes = [0; HEAD_LENGTH + MARKER.len() - 2];
    medium.read_lossy(range.start + 1, &mut bytes);
    memchr::memmem::find(&bytes, &MARKER).map(|at| range.start + 1 + at as u64)
}

/// Whether the stretch has nothing but zeros in one of its sectors. A head and its payload are
/// two writes, so the end of the first head counts as a border too.
fn has_unwritten_sector(medium: &Medium, stretch: &Range<Offset>) -> bool {
    let mut buffer = [0; SECTOR as usize];
    let mut is_unwritten_from = |start: Offset| {
        let end = stretch.end.min(Offset((start.0 + 1).next_multiple_of(SECTOR)));
        let piece = &mut buffer[..end.since(start) as usize];
        medium.read_lossy(start, piece);
        piece.len() >= TELLING_ZEROS && piece.iter().all(|byte| *byte == 0)
    };
    let borders =
        (stretch.start.0.next_multiple_of(SECTOR)..stretch.end.0).step_by(SECTOR as usize);
    [stretch.start, stretch.start + HEAD_LENGTH as u64]
        .into_iter()
        .chain(borders.map(Offset))
        .any(&mut is_unwritten_from)
}

/// Whether it starts as a commit does, or with a head that gives its length.
fn resembles_a_commit(medium: &Medium, stretch: &Range<Offset>) -> bool {
    let mut head = [0; HEAD_LENGTH];
    medium.read_lossy(stretch.start, &mut head);
    let length = stretch.end.since(stretch.start + HEAD_LENGTH as u64);
    (head.starts_with(&MARKER) && head[3] == FrameKind::Commit.code())
        || (length > 0 && head[4..12] == length.to_le_bytes())
}
