//! What parity can do for a whole archive. None of this needs a commit or the key.

use std::io;
use std::ops::Range;

use super::medium::Medium;
use super::parity::{self, Health};
use super::remains;
use super::scan::{self, Depth, Scan, overlap};
use crate::common::error::{Context, Error, Result};
use crate::common::monitor::Task;
use crate::format::frame::{FrameKind, Offset};
use crate::format::parity::Run;

pub(crate) struct Mending {
    pub(crate) has_parity: bool,
    /// Whether it accounts for all bytes that belong to no intact frame, and for the end of the file.
    pub(crate) is_complete: bool,
    /// Whether any place was found wrong, and the right bytes for it.
    pub(crate) can_patch: bool,
    /// The damage that nothing was patched in. Parity that was computed over damage agrees with it.
    pub(crate) untouched: Vec<Range<Offset>>,
}

/// Examines every run that a scan finds, and hands `patch` the right bytes for each wrong place.
///
/// The frames of the last runs are left alone if more follows them. The writer that came next may
/// have made a gap of them as they are, and only its commit can tell.
pub(crate) fn mend(
    medium: &Medium,
    task: &Task,
    mut patch: impl FnMut(Offset, &[u8]) -> io::Result<()>,
) -> Result<Mending> {
    let scan = scan::all(medium, Depth::Payloads);
    let runs = runs_in_force(&scan);
    task.begin(runs.iter().map(|run| run.group.end.since(run.group.start)).sum());
    let (mut vouched, mut untouched) = (Vec::new(), unexplained(medium, &scan));
    let (mut can_patch, maybe_in_a_gap) = (false, last_runs_if_followed(&runs, medium.end));
    for run in &runs {
        task.check_cancelled()?;
        let group = run.group.start..run.group.end;
        let health =
            parity::examine(medium, *run, scan.is_intact(group.clone()), |offset, bytes| {
                untouched
                    .retain(|stretch| !overlap(stretch, &(offset..offset + bytes.len() as u64)));
                can_patch = true;
                if maybe_in_a_gap.contains(&offset) { Ok(()) } else { patch(offset, bytes) }
            });
        task.advance(group.end.since(group.start));
        if health.context("mend", &medium.path)? != Health::Lost {
            vouched.extend([group, run.offset..run.end()]);
        }
    }
    vouched.sort_by_key(|range| range.start);
    let is_vouched = |range: &Range<Offset>| {
        vouched.iter().fold(range.start, |reach, next| {
            if next.start <= reach { reach.max(next.end) } else { reach }
        }) >= range.end
    };
    let ends_well = runs.last().is_some_and(|run| run.end() >= medium.end)
        || scan
            .frames
            .last()
            .is_some_and(|last| last.kind == FrameKind::Commit && last.end() == medium.end);
    let is_complete =
        ends_well && vouched.len() == 2 * runs.len() && scan.damaged.iter().all(is_vouched);
    Ok(Mending { has_parity: !runs.is_empty(), is_complete, can_patch, untouched })
}

/// The place of the runs that lie back to back at the end of `runs`, unless the file ends with them.
fn last_runs_if_followed(runs: &[Run], end: Offset) -> Range<Offset> {
    let last = runs.chunk_by(|left, right| left.end() == right.offset).next_back().unwrap_or(&[]);
    match (last.first(), last.last()) {
        (Some(first), Some(last)) if last.end() < end => first.offset..last.end(),
        _ => end..end,
    }
}

/// Whether every frame has its CRC, but for what interrupted writers have left.
pub(crate) fn has_only_intact_frames(medium: &Medium) -> bool {
    unexplained(medium, &scan::all(medium, Depth::Payloads)).is_empty()
}

/// Stops a writer that has met damage, if `repair` could undo some of it.
pub(crate) fn refuse_if_mendable(medium: &Medium, task: &Task) -> Result<()> {
    let scan = scan::all(medium, Depth::Payloads);
    let mut runs = runs_in_force(&scan);
    runs.retain(|run| !scan.is_intact(run.group.start..run.group.end));
    refuse_if_any_mends(medium, &runs, task)
}

pub(super) fn refuse_if_any_mends(medium: &Medium, runs: &[Run], task: &Task) -> Result<()> {
    for run in runs {
        task.check_cancelled()?;
        let mut mends_data = false;
        parity::examine(medium, *run, false, |offset, _| {
            mends_data |= offset < run.group.end;
            Ok(())
        })
        .context("check the parity", &medium.path)?;
        if mends_data {
            return Err(needs_repair(medium, "it is damaged, and its parity can mend that"));
        }
    }
    medium.check_readable()
}

/// The error of a writer that must not go on. What looks like damage after a failed read may be none.
pub(crate) fn needs_repair(medium: &Medium, what: impl std::fmt::Display) -> Error {
    medium.check_readable().err().unwrap_or_else(|| {
        medium.damaged(format!(
            "{what}; nothing was changed. Run `lzar repair ARCHIVE -o NEW`, and go on with NEW"
        ))
    })
}

/// The stretches outside intact frames that are neither cut frames nor parity that is void.
fn unexplained(medium: &Medium, scan: &Scan) -> Vec<Range<Offset>> {
    let void: Vec<&Run> = scan.runs.iter().filter(|run| is_void(run, scan)).collect();
    let is_explained = |stretch: &Range<Offset>| {
        void.iter().any(|run| run.offset <= stretch.start && stretch.end <= run.end())
            || (stretch.end < medium.end && remains::is_cut_short(medium, stretch))
    };
    scan.damaged.iter().filter(|stretch| !is_explained(stretch)).cloned().collect()
}

/// The runs of a scan, without those that are void.
pub(super) fn runs_in_force(scan: &Scan) -> Vec<Run> {
    scan.runs.iter().filter(|run| !is_void(run, scan)).copied().collect()
}

/// Whether a later writer has gone on over the run's place, or has put it under parity of its own.
fn is_void(run: &Run, scan: &Scan) -> bool {
    let covers =
        |later: &Run| overlap(&(later.group.start..later.group.end), &(run.offset..run.end()));
    !scan.has_room_for(*run) || scan.runs.range(*run..).skip(1).any(covers)
}
