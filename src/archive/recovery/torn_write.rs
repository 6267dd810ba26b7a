//! Distinguishes the leftovers of an interrupted writer from damage.
//!
//! A writer that is killed leaves whole frames, and at most one that is cut short. A loss of power
//! can also leave sectors of zeros among them. Neither changes a byte into some other byte.

use std::ops::Range;

use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::scan::{self, Scan};
use crate::common::error::Result;
use crate::format::frame::{FrameKind, HEAD_LENGTH, MARKER, Offset};

/// The smallest unit that a disk writes or fails to write.
const SECTOR: u64 = 512;
/// A shorter run of zeros is common inside a commit, and so is no sign of an unwritten sector.
const FEWEST_ZEROS: usize = 4;

/// Whether `tail`, the scan of what follows the last intact commit, shows a snapshot that was
/// complete and has been damaged since. Damage that ends before `from` is not looked at.
pub(crate) fn has_damaged_commit(raw: &RawArchive, tail: &Scan, from: Offset) -> Result<bool> {
    if tail.of_kind(FrameKind::Commit).next().is_some() {
        return Ok(true);
    }
    for stretch in &tail.damaged {
        // If parity was cut short, `from` may lie inside a later frame. Only that frame's head shows that it
        // was cut short too, so the whole frame is checked.
        for whole in split_at_heads(raw, stretch.clone())? {
            let piece = whole.start.max(from)..whole.end;
            // Stray bytes on their own, as from a careless `>>`, are no snapshot.
            if whole.end > from
                && !is_cut_frame(raw, &whole)?
                && (!tail.frames.is_empty() || resembles_a_commit(raw, &piece)?)
                && !is_cut_frame(raw, &piece)?
                && !has_unwritten_sector(raw, &piece)?
            {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Whether `stretch` is one or more frames, each of which ends early.
pub(crate) fn is_cut_short(raw: &RawArchive, stretch: &Range<Offset>) -> Result<bool> {
    let pieces = split_at_heads(raw, stretch.clone())?;
    pieces.iter().try_fold(true, |all, piece| Ok(all && is_cut_frame(raw, piece)?))
}

/// Each piece is judged alone, so that a crash does not excuse damage that lies next to it.
fn split_at_heads(raw: &RawArchive, mut rest: Range<Offset>) -> Result<Vec<Range<Offset>>> {
    let mut pieces = Vec::new();
    while !rest.is_empty() {
        let next = scan::next_head(raw, rest.start + 1..rest.end)?;
        let end = next.map_or(rest.end, |frame| frame.place.offset);
        // A commit is synced before anything follows it, so a crash after it cannot have harmed it,
        // even if that has wiped out the next head.
        let commit = raw.head_at(rest.start)?.filter(|frame| frame.kind == FrameKind::Commit);
        let end = commit.map_or(end, |commit| commit.end().min(end));
        pieces.push(std::mem::replace(&mut rest.start, end)..end);
    }
    Ok(pieces)
}

/// Whether it is a head with too little after it, or else only parts of heads.
fn is_cut_frame(raw: &RawArchive, piece: &Range<Offset>) -> Result<bool> {
    if let Some(frame) = raw.head_at(piece.start)? {
        return Ok(frame.end() > piece.end);
    }
    let (mut start, mut bytes) = (piece.start, [0; HEAD_LENGTH + MARKER.len() - 2]);
    while piece.end.since(start) >= HEAD_LENGTH as u64 {
        // A head is cut if the next begins too soon after it.
        raw.read_lossy(start + 1, &mut bytes)?;
        let Some(at) = memchr::memmem::find(&bytes, &MARKER) else { return Ok(false) };
        start = start + 1 + at as u64;
    }
    Ok(true)
}

/// Whether the stretch has nothing but zeros in one of its sectors. A head and its payload are
/// two writes, so the end of the first head counts as a border too.
fn has_unwritten_sector(raw: &RawArchive, stretch: &Range<Offset>) -> Result<bool> {
    let mut buffer = [0; SECTOR as usize];
    let next_border = |offset: Offset| offset + (SECTOR - raw.in_store(offset) % SECTOR);
    let borders = (next_border(stretch.start).0..stretch.end.0).step_by(SECTOR as usize);
    let starts = [stretch.start, stretch.start + HEAD_LENGTH as u64];
    for start in starts.into_iter().chain(borders.map(Offset)) {
        let end = stretch.end.min(next_border(start));
        let piece = &mut buffer[..end.since(start) as usize];
        raw.read_lossy(start, piece)?;
        if piece.len() >= FEWEST_ZEROS && piece.iter().all(|byte| *byte == 0) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether it starts as a commit does, or with a head that gives its length.
fn resembles_a_commit(raw: &RawArchive, stretch: &Range<Offset>) -> Result<bool> {
    let mut head = [0; HEAD_LENGTH];
    raw.read_lossy(stretch.start, &mut head)?;
    let length = stretch.end.since(stretch.start + HEAD_LENGTH as u64);
    Ok((head.starts_with(&MARKER) && head[3] == FrameKind::Commit.code())
        || (length > 0 && head[4..12] == length.to_le_bytes()))
}
