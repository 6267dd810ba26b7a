//! What parity can do for one pack, or for a whole archive of format 1. None of this needs a commit or the key.

use std::ops::Range;

use super::parity::{self, Health};
use super::torn_write;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::scan::{self, Depth, Scan, overlap};
use crate::archive::frames::stored::Frames;
use crate::common::error::{Error, Result};
use crate::common::monitor::Reporter;
use crate::format::frame::{FrameKind, Offset};
use crate::format::parity::ParityRun;

/// How much of an archive's damage its parity can mend.
pub(crate) struct Mending {
    pub(crate) has_parity: bool,
    /// Whether parity covers all bytes outside intact frames, and the file ends with parity or a commit.
    pub(crate) is_complete: bool,
    /// Whether the right bytes were found for at least one wrong place.
    pub(crate) can_patch: bool,
    /// The damaged ranges that got no patch. That includes damage from before the parity was computed.
    pub(crate) untouched: Vec<Range<Offset>>,
}

/// Examines every run that a scan finds, and hands `patch` the right bytes for each wrong place.
///
/// The last runs are not patched if more bytes follow them. A later writer may have recorded them, as they
/// are, in the CRC of a gap, and only its commit can tell.
pub(crate) fn mend(
    raw: &RawArchive,
    reporter: &Reporter,
    mut patch: impl FnMut(Offset, &[u8]) -> Result<()>,
) -> Result<Mending> {
    let scan = scan::all(raw, Depth::Payloads)?;
    let runs = runs_in_force(&scan);
    reporter.begin(runs.iter().map(|run| run.group.end.since(run.group.start)).sum());
    let (mut verified, mut untouched) = (Vec::new(), unexplained(raw, &scan)?);
    let (mut can_patch, maybe_in_a_gap) = (false, last_runs_if_followed(&runs, raw.end));
    for run in &runs {
        reporter.check_cancelled()?;
        let group = run.group.start..run.group.end;
        let health = parity::examine(raw, *run, scan.is_intact(group.clone()), |offset, bytes| {
            untouched.retain(|stretch| !overlap(stretch, &(offset..offset + bytes.len() as u64)));
            can_patch = true;
            if maybe_in_a_gap.contains(&offset) { Ok(()) } else { patch(offset, bytes) }
        });
        reporter.advance(group.end.since(group.start));
        if health? != Health::Lost {
            verified.extend([group, run.offset..run.end()]);
        }
    }
    verified.sort_by_key(|range| range.start);
    let is_verified = |range: &Range<Offset>| {
        verified.iter().fold(range.start, |reach, next| {
            if next.start <= reach { reach.max(next.end) } else { reach }
        }) >= range.end
    };
    let ends_well = runs.last().is_some_and(|run| run.end() >= raw.end)
        || scan
            .frames
            .last()
            .is_some_and(|last| last.kind == FrameKind::Commit && last.end() == raw.end);
    let is_complete =
        ends_well && verified.len() == 2 * runs.len() && scan.damaged.iter().all(is_verified);
    Ok(Mending { has_parity: !runs.is_empty(), is_complete, can_patch, untouched })
}

/// The place of the runs that lie back to back at the end of `runs`, unless the file ends with them.
fn last_runs_if_followed(runs: &[ParityRun], end: Offset) -> Range<Offset> {
    let last = runs.chunk_by(|left, right| left.end() == right.offset).next_back().unwrap_or(&[]);
    match (last.first(), last.last()) {
        (Some(first), Some(last)) if last.end() < end => first.offset..last.end(),
        _ => end..end,
    }
}

/// Whether every frame has its CRC, but for what interrupted writers have left.
pub(crate) fn has_only_intact_frames(raw: &RawArchive) -> Result<bool> {
    Ok(unexplained(raw, &scan::all(raw, Depth::Payloads)?)?.is_empty())
}

/// Stops a writer that has met damage, if `repair` could undo some of it.
pub(crate) fn refuse_if_any_pack_is_mendable(frames: &Frames, reporter: &Reporter) -> Result<()> {
    if frames.is_format_1() {
        return refuse_if_mendable(&frames.raw, reporter);
    }
    let mut protected = frames.index.packs.iter().filter(|pack| pack.table.percent > 0);
    protected
        .try_for_each(|pack| refuse_if_mendable(&frames.raw.window(pack.range.clone()), reporter))
}

/// The same for one pack.
pub(crate) fn refuse_if_mendable(raw: &RawArchive, reporter: &Reporter) -> Result<()> {
    let scan = scan::all(raw, Depth::Payloads)?;
    for run in
        runs_in_force(&scan).iter().filter(|run| !scan.is_intact(run.group.start..run.group.end))
    {
        reporter.check_cancelled()?;
        let mut mends_data = false;
        parity::examine(raw, *run, false, |offset, _| {
            mends_data |= offset < run.group.end;
            Ok(())
        })?;
        if mends_data {
            return Err(needs_repair(raw, "it is damaged, and its parity can mend that"));
        }
    }
    Ok(())
}

/// The error for a writer that must stop because of damage.
pub(crate) fn needs_repair(raw: &RawArchive, what: impl std::fmt::Display) -> Error {
    raw.damaged(format!("{what}, so nothing was changed"))
}

/// The damaged ranges that an interrupted writer cannot explain: neither frames cut short nor void parity.
pub(crate) fn unexplained(raw: &RawArchive, scan: &Scan) -> Result<Vec<Range<Offset>>> {
    let void: Vec<&ParityRun> = scan.runs.iter().filter(|run| is_void(run, scan)).collect();
    let mut found = Vec::new();
    for stretch in &scan.damaged {
        let is_explained =
            void.iter().any(|run| run.offset <= stretch.start && stretch.end <= run.end())
                || (stretch.end < raw.end && torn_write::is_cut_short(raw, stretch)?);
        found.extend((!is_explained).then(|| stretch.clone()));
    }
    Ok(found)
}

/// The runs of a scan, without those that are void.
pub(crate) fn runs_in_force(scan: &Scan) -> Vec<ParityRun> {
    scan.runs.iter().filter(|run| !is_void(run, scan)).copied().collect()
}

/// Whether a later writer has put other frames in the run's place, or has covered it with its own parity.
fn is_void(run: &ParityRun, scan: &Scan) -> bool {
    let covers = |later: &ParityRun| {
        overlap(&(later.group.start..later.group.end), &(run.offset..run.end()))
    };
    !scan.has_room_for(*run) || scan.runs.range(*run..).skip(1).any(covers)
}
