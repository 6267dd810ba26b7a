//! Mends an archive of format 1, whose parity runs through the whole file.

use super::working_copy::{KeylessCheck, WorkingCopy};
use crate::archive::frames::identify::read_header;
use crate::archive::frames::scan::{self, Depth};
use crate::archive::recovery::{mending, parity};
use crate::archive::snapshots::reader::Reader;
use crate::archive::v1;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::format::frame::Offset;
use crate::format::header::Header;

pub(super) fn mend(copy: &mut WorkingCopy, reporter: &Reporter) -> Result<KeylessCheck> {
    let mending = mending::mend(&copy.raw()?, reporter, |offset, bytes| copy.patch(offset, bytes))?;
    let raw = &copy.raw()?;
    let is_encrypted = read_header(raw)?.is_some_and(|header| header.encrypted);
    if !(is_encrypted && mending.is_complete && mending::has_only_intact_frames(raw)?) {
        return Ok(KeylessCheck::Doubtful);
    }
    let is_protected =
        v1::ends::commit_ending_at(raw, raw.end)?.is_some_and(|commit| commit.end() < raw.end);
    Ok(if is_protected { KeylessCheck::Protected } else { KeylessCheck::Intact })
}

/// Restores what intact commits imply: the header, and parity of which no frame is left. Returns a reader of the result.
pub(super) fn finish_by_commits(copy: &mut WorkingCopy, reader: &Reader) -> Result<Reader> {
    let (unpacker, raw) = (&reader.unpacker, &reader.unpacker.raw);
    if unpacker.header_is_damaged {
        copy.patch(
            Offset(0),
            &Header { encrypted: unpacker.cipher.is_some(), ..unpacker.header }.encode(),
        )?;
    }
    let scan = scan::all(raw, Depth::Payloads)?;
    for run in v1::checks::runs(&reader.snapshots(&mut Vec::new())?, false) {
        if scan.is_intact(run.group.start..run.group.end) && scan.has_room_for(run) {
            parity::examine(raw, run, true, |offset, bytes| copy.patch(offset, bytes))?;
        }
    }
    Reader::with_key(copy.raw()?, unpacker.cipher.clone())
}
