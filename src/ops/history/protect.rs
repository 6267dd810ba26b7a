//! Gives parity to the packs that were written without it.

use super::compaction::plan::{Fates, Plan};
use super::compaction::run::{Compacted, Compaction, unchanged};
use crate::archive::frames::stored::Frames;
use crate::archive::recovery::mending::needs_repair;
use crate::archive::snapshots::register::{self, Register};
use crate::archive::write::resume;
use crate::common::error::{Error, Refusal, Result};
use crate::common::monitor::Reporter;
use crate::common::report::Problem;
use crate::format::commit::erasure::Erasure;
use crate::format::frame::FrameKind;
use crate::ops::options::Settings;
use crate::store::Claim;

/// Whether there is a commit, and a pack with frames of a snapshot that has no parity.
pub(crate) fn is_due(frames: &Frames) -> bool {
    let index = &frames.index;
    // A torn pack gets its parity when it is finished.
    let mut packs =
        index.packs.iter().filter(|pack| !pack.is_torn && !pack.is_debris && !pack.is_retired);
    let kinds = [FrameKind::Block, FrameKind::Blanked, FrameKind::Catalog, FrameKind::Commit];
    !index.of_kind(FrameKind::Commit).is_empty()
        && packs.any(|pack| pack.table.percent == 0 && kinds.iter().any(|it| pack.has(*it)))
}

/// Writes those packs again with `percent` of parity. Every frame stays, whether it is needed or not. `frames` must not rest on summaries.
///
/// Where there is no room for that, or no right to remove files, it only gives a caution. The backup matters more.
pub(crate) fn protect(
    frames: &Frames,
    claim: Box<dyn Claim>,
    percent: u8,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Option<Compacted>> {
    let register = &Register::of(frames)?;
    if let Some(finding) = register.findings.first() {
        return Err(resume::refusal(frames, register, finding));
    }
    frames.expect_stored(register.commits.values().copied());
    for (number, commit) in &register.commits {
        // What is left of a damaged frame would not be written again.
        if !register::is_whole(frames, commit)? {
            return Err(needs_repair(&frames.raw, format_args!("{number} is damaged")));
        }
    }
    let mut position = resume::position(frames, register, |_| false, reporter)?;
    position.percent = percent;
    let mut fates = Fates::default();
    fates.takes_unprotected = true;
    fates.drop_unneeded((frames, register), |_| true, |_| true, &Erasure::default())?;
    let (plan, ledger) = (&Plan::new(frames, fates, 100), register.next_ledger(frames));
    let remake = &|stored: &_, _| Ok(vec![unchanged(frames, stored)?]);
    let why = match (Compaction {
        frames,
        register,
        plan,
        ledger,
        remake,
        memory: 0,
        settings,
        reporter,
    })
    .run(claim, position)
    {
        Err(Error::Refused { why: Refusal::CannotRemove { .. }, .. }) => {
            "files cannot be removed there"
        }
        Err(error) if error.is_lack_of_room() => "there is no room to write it anew",
        result => return result.map(Some),
    };
    let message = format!("what it held before gets no parity, since {why}");
    reporter.problem(Problem::caution_about(&frames.raw.path, message));
    Ok(None)
}
