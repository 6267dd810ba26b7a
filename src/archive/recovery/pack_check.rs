//! Checks that a pack is byte for byte as its table says. This needs no key.

use super::parity::{self, Health};
use crate::archive::frames::raw::Lookup;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::stored::Frames;
use crate::archive::packs::index::Stored;
use crate::archive::packs::locate::footer_before;
use crate::archive::snapshots::register::{self, Register};
use crate::common::error::Result;
use crate::common::error::if_it_opens;
use crate::common::monitor::Reporter;
use crate::common::report::Problem;
use crate::format::frame::{FrameKind, Offset};
use crate::format::packs::table::{FOOTER_LENGTH, Footer};
use crate::format::parity::{end_of_runs, runs};

/// Whether nothing is wrong with an archive of format 2, as far as that shows without the key.
pub(crate) fn is_sound(raw: RawArchive, reporter: &Reporter) -> Result<bool> {
    let Some(frames) = if_it_opens(Frames::open(raw.with_lookup(Lookup::Exact)))? else {
        return Ok(false);
    };
    let register = Register::of(&frames)?;
    for commit in register.commits.values() {
        if !register::is_whole(&frames, commit)? {
            return Ok(false);
        }
    }
    Ok(register.findings.is_empty()
        && register.describe_tail(&frames).is_none()
        && all(&frames, reporter)?.is_empty())
}

/// Checks every pack, with the CRC of every frame.
pub(crate) fn all(frames: &Frames, reporter: &Reporter) -> Result<Vec<Problem>> {
    let mut problems = Vec::new();
    frames.expect_stored(frames.index.in_order());
    for (at, pack) in frames.index.packs.iter().enumerate().filter(|(_, pack)| !pack.is_debris) {
        let mut are_intact = true;
        for stored in frames.index.frames_of(at) {
            reporter.check_cancelled()?;
            let fault = frames.payload(&stored)?.err().or_else(|| frames.rebuilt_from(&stored));
            are_intact &= fault.is_none();
            problems.extend(fault.map(|fault| frames.raw.damage(fault)));
        }
        problems
            .extend(pack.is_torn.then(|| {
                frames.raw.damage(format_args!("the end of {} is damaged", pack.title()))
            }));
        problems.extend(around_frames(frames, at, are_intact)?);
    }
    Ok(problems)
}

/// Checks all of a pack but its frames: the header, the gaps, the parity and the footer. A torn pack has only the first to check.
pub(crate) fn around_frames(
    frames: &Frames,
    at: usize,
    frames_are_intact: bool,
) -> Result<Vec<Problem>> {
    let (pack, mut problems) = (&frames.index.packs[at], Vec::new());
    let (window, table, title) = (frames.raw.window(pack.range.clone()), &pack.table, pack.title());
    let direct = window.without_read_ahead();
    let mut find = |message: String| problems.push(frames.raw.damage(message));
    let starts_with_a_key =
        frames.index.frames_of(at).next().is_some_and(|it: Stored| it.name.kind == FrameKind::Key);
    if table.has_header()
        && direct.bytes_at(Offset(0)..Offset::FIRST_FRAME)? != frames.header.encode()
    {
        find(format!("the header of {title} is damaged"));
    } else if table.has_header() && starts_with_a_key != frames.header.encrypted {
        find(format!("the header of {title} does not agree with its key frame"));
    }
    if pack.is_torn {
        return Ok(problems);
    }
    for (offset, gap) in table.placed().filter(|(_, item)| item.name.is_none()) {
        if !window.crc(offset..offset + gap.length)?.verifies(gap.crc) {
            find(format!(
                "the {} unused bytes at {} have changed",
                gap.length,
                pack.range.start + offset.0
            ));
        }
    }
    let protected = direct
        .head_at(table.end())?
        .filter(|it| it.kind == FrameKind::Table)
        .map(|it| Offset(0)..it.end());
    let end = protected
        .clone()
        .map(|range| if table.percent > 0 { end_of_runs(range, table.percent) } else { range.end });
    let footer = end.map(|end| Footer {
        archive: frames.header.archive,
        table: table.end(),
        length: end.0 + FOOTER_LENGTH as u64,
    });
    let Some(protected) = protected.filter(|_| footer.is_some_and(|it| it.length == pack.length()))
    else {
        find(format!("the table of {title} does not fit it"));
        return Ok(problems);
    };
    if footer != footer_before(&direct, direct.end)? {
        find(format!("the footer of {title} is not its own"));
    }
    if table.percent > 0
        && !has_right_parity(&window, protected.end, table.percent, frames_are_intact)?
    {
        find(format!("the parity of {title} does not agree with the bytes that it protects"));
    }
    Ok(problems)
}

/// Computes it again. Its own CRCs would not show parity that is whole but wrong.
fn has_right_parity(
    pack: &RawArchive,
    end: Offset,
    percent: u8,
    frames_are_intact: bool,
) -> Result<bool> {
    runs(Offset(0)..end, percent).try_fold(true, |all, run| {
        Ok(all && parity::examine(pack, run, frames_are_intact, |_, _| Ok(()))? == Health::Intact)
    })
}
