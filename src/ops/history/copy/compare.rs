//! Finds out whether a copy is an earlier state of the archive.
//!
//! Commits are linked by CRC32s, which different content can share. So the bytes themselves are
//! compared. Only where that means a download is an equal commit trusted for all before it, and only
//! one that no other run of a writer can have made.

use std::ops::Range;

use super::source::Source;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::snapshot_ends::last_commit;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::common::error::Result;
use crate::common::metadata::Metadata;
use crate::common::monitor::Reporter;
use crate::format::frame::{Frame, Offset};
use crate::ops::inspect::content_check::own_entries;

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
        && last_commit(raw).map_or(Ok(false), |(commit, end)| is_alike(commit.id.offset..end))?
    {
        "it has all of the archive and later snapshots too; the archive comes first, and then its copy"
    } else if copy.end > raw.end || !is_alike(start..common)? {
        "it is not an earlier state of the archive: one of the two has been pruned or otherwise rewritten, or they have diverged"
    } else {
        let takes_a_download = raw.is_remote() || copy.is_remote();
        let trusted = last
            .filter(|_| takes_a_download && !reads_all)
            .and_then(|last| last_unique_commit(source, last));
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
    let (mut offset, mut ours) = (range.start, Vec::new());
    source.expect(range.clone());
    let compared = copy.visit(range, |theirs| {
        ours.resize(theirs.len(), 0);
        source.read_lossy(offset, &mut ours);
        offset = offset + theirs.len() as u64;
        if ours == theirs && reporter.check_cancelled().is_ok() { Ok(()) } else { Err(()) }
    });
    reporter.check_cancelled()?;
    copy.check_readable()?;
    source.check_readable().map(|()| compared.is_ok())
}

/// Where the newest commit up to `last` begins that tells one run of a writer from all others. A sealed
/// one has a random nonce. A plain one does if the entries of its files change with their content,
/// which those of a reproducible or imported snapshot need not.
fn last_unique_commit(source: &Source, last: Frame) -> Option<Offset> {
    if source.is_encrypted {
        return Some(last.id.offset);
    }
    let reader = source.reader()?;
    let is_dated =
        |metadata: &Metadata| metadata.stamp.is_some() || metadata.modified.nanoseconds != 0;
    let is_unique = |snapshot: &StoredSnapshot| {
        let files = own_entries(&reader.unpacker, snapshot).filter(|entry| entry.size() > 0);
        files.map(|entry| is_dated(&entry.metadata)).reduce(|all, this| all && this) == Some(true)
    };
    let mut number = reader.unpacker.commit(last.id).ok()?.0.number;
    loop {
        let snapshot = reader.find(Some(number.0)).ok()??;
        let committed = snapshot.committed()?;
        if is_unique(&snapshot) {
            return Some(committed.frame.id.offset);
        }
        number = committed.commit.parent.map(|parent| parent.number).filter(|it| *it < number)?;
    }
}
