//! Finds out whether a copy is an earlier state of the archive.
//!
//! Commits are linked by CRC32s, which different content can share. So the bytes themselves are compared. If
//! that would take a download, an equal commit is trusted for all before it, but only if no other run of a
//! writer could have made the same commit.

use std::ops::Range;

use super::source::Source;
use crate::archive::frames::raw::{RawArchive, pieces};
use crate::archive::frames::snapshot_ends::last_commit;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::format::frame::{Frame, Offset};

/// Why `copy`, whose last commit is `last`, cannot be continued. None if it can. With `reads_all`, no
/// commit is trusted.
pub(super) fn divergence(
    source: &Source,
    copy: &RawArchive,
    last: Option<Frame>,
    reads_all: bool,
    reporter: &Reporter,
) -> Result<Option<String>> {
    if let Some(missing) = copy.bytes.missing().into_iter().next() {
        return Ok(Some(missing));
    }
    let (raw, common) = (&source.raw, copy.end.min(source.raw.end));
    let is_alike = |range| is_alike(raw, copy, range, reporter);
    let start = last.map_or(Offset(0), |commit| commit.id.offset);
    let why = if copy.end > raw.end
        && last_commit(raw)?.map_or(Ok(false), |(commit, end)| is_alike(commit.id.offset..end))?
    {
        "it has all of the archive and later snapshots too; the archive comes first, and then its copy"
    } else if copy.end > raw.end || !is_alike(start..common)? {
        "it is not an earlier state of the archive: one of the two has been pruned or otherwise rewritten, or they have diverged"
    } else {
        let takes_a_download = raw.is_remote() || copy.is_remote();
        let trusted = last
            .filter(|_| takes_a_download && !reads_all)
            .map_or(Ok(None), |last| last_unique_commit(source, last))?;
        let from = trusted.unwrap_or(Offset(0));
        if is_alike(Offset(0)..from.min(Offset::FIRST_FRAME))? && is_alike(from..start)? {
            return Ok(None);
        }
        // If the archive is the damaged one, nobody must be advised to replace the copy.
        source
            .read_checked(Offset(0)..start, reporter, &mut |_, _, _| reporter.check_cancelled())?;
        "it differs from the archive before its last snapshot: it is damaged, or a copy of another archive"
    };
    Ok(Some(why.into()))
}

fn is_alike(
    source: &RawArchive,
    copy: &RawArchive,
    range: Range<Offset>,
    reporter: &Reporter,
) -> Result<bool> {
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    source.expect(range.clone());
    copy.expect(range.clone());
    for piece in pieces(range) {
        reporter.check_cancelled()?;
        for (raw, buffer) in [(copy, &mut theirs), (source, &mut ours)] {
            buffer.resize(piece.end.since(piece.start) as usize, 0);
            raw.read_lossy(piece.start, buffer)?;
        }
        if ours != theirs {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The offset of the newest commit up to `last` that no other run of a writer could have made. A sealed
/// commit is unique by its random nonce. A plain one is unique if the entries of its files change with their
/// content, which those of a reproducible or imported snapshot need not.
fn last_unique_commit(source: &Source, last: Frame) -> Result<Option<Offset>> {
    if source.is_encrypted {
        return Ok(Some(last.id.offset));
    }
    let (Some(Reader { unpacker, .. }), mut next) = (source.reader()?, Some(last.id)) else {
        return Ok(None);
    };
    while let Some(id) = next
        && let Ok(snapshot) = StoredSnapshot::read(unpacker, id)?
    {
        let (mut has_files, mut are_dated) = (false, true);
        snapshot.own_entries(unpacker, |entry| {
            if let (metadata, 1..) = (&entry.metadata, entry.size()) {
                has_files = true;
                are_dated &= metadata.stamp.is_some() || metadata.modified.nanoseconds != 0;
            }
        })?;
        if has_files && are_dated {
            return Ok(Some(id.offset));
        }
        next = snapshot.committed().and_then(|it| Some(it.commit.parent?.frame));
    }
    Ok(None)
}
