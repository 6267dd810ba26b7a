//! Writes a sound archive of every entry that is intact, in every snapshot that can be made out.

use std::path::Path;

use crate::archive::frames::scan::{self, Depth};
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::visit_versions;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::ops::history::replace;
use crate::ops::history::rewrite::{DropReason, Rewrite};
use crate::ops::inspect::content_check::SpanChecksums;
use crate::ops::options::Settings;
use crate::store::NewFile;

pub(super) fn salvage(
    reader: &Reader,
    file: &mut NewFile,
    path: &Path,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<()> {
    let raw = &reader.unpacker.raw;
    let (mut snapshots, problems) = reader.history()?;
    reporter.problems(&problems);
    snapshots.extend(reader.abandoned()?);
    snapshots.sort_by_key(|snapshot| snapshot.number);
    if snapshots.is_empty() {
        return Err(raw.damaged("nothing can be saved: no catalog is intact"));
    }
    let (checked, _) = SpanChecksums::of_snapshots(reader, &snapshots, settings, reporter)?;
    let _ = visit_versions(reader, &snapshots, reporter, |snapshot, entry| {
        if let Err(fault) = checked.entry(entry) {
            reporter.damage(&entry.name, format_args!("lost from {}: {fault}", snapshot.number));
        }
    })?;
    let percent = match reader.unpacker.is_format_1() && !snapshots.iter().any(|it| it.has_commit())
    {
        true => scan::all(raw, Depth::Heads)?.runs.last().map_or(0, |run| run.group.percent),
        false => reader.percent()?,
    };
    let keep = |_: &_, entry: &_| checked.entry(entry).is_ok();
    Rewrite::plan(reader, &snapshots, (&keep, DropReason::Lost), reporter)?
        .write(file, path, percent, settings)?;
    replace::verify_copy(reader, file, None, settings, reporter)?;
    if let Some(last) =
        snapshots.iter().rfind(|it| !it.is_abandoned()).filter(|last| !last.has_commit())
    {
        let message = "has no commit, so in the copy it is marked as one that may lack files";
        reporter.problem(raw.damage(format_args!("{} {message}", last.number)));
    }
    reporter
        .problem(raw.damage("it could not be mended whole; the copy holds all that was intact"));
    Ok(())
}
