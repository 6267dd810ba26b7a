//! `upgrade`: an archive of format 1 again in format 2, with its blocks as they are.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::replace::{LockedArchive, RewriteSource, sound_history};
use super::rewrite::DropReason;
use crate::archive::frames::raw::Lookup;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::common::error::{Error, Result};
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Report};
use crate::ops::destination::encryption;
use crate::ops::options::Settings;
use crate::store::{Intent, PendingWrite, Replacing};

pub(crate) const REFUSAL: &str = "not upgraded to format 2";
const NOTICE: &str = "upgraded to format 2, which earlier releases of lzar cannot read";

/// What [`upgrade`](crate::upgrade) has done.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the report may have notices and cautions"]
pub struct Upgraded {
    /// False if the archive was of format 2 already, and is as it was.
    pub has_converted: bool,
    /// The bytes written, and what was met on the way.
    pub report: Report,
}

pub(crate) fn upgrade(path: &Path, settings: &Settings) -> Result<Upgraded> {
    let reporter = Reporter::new(&settings.monitor);
    let archive =
        LockedArchive::open((path, Intent::Change, Lookup::Quick), REFUSAL, settings, &reporter)?;
    encryption::refuse_plain(&archive.reader, settings)?;
    let has_converted = archive.reader.unpacker.is_format_1();
    let written = if has_converted { replace(archive)? } else { 0 };
    Ok(Upgraded { has_converted, report: reporter.finish(Report { written, ..Report::default() }) })
}

/// For a command that has come to change the archive in another way.
pub(crate) fn convert(archive: LockedArchive) -> Result<()> {
    let (outer, path) = (archive.reporter, archive.reader.unpacker.raw.path.clone());
    quietly(outer, |reporter| replace(LockedArchive { refusal: REFUSAL, reporter, ..archive }))?;
    outer.problem(Problem::about(ProblemKind::Notice, &path, NOTICE));
    Ok(())
}

/// Converts only these snapshots, which takes less room. The result has nothing in common with a copy. Returns its size.
pub(crate) fn convert_only(archive: LockedArchive, kept: &[Arc<StoredSnapshot>]) -> Result<u64> {
    let (outer, raw) = (archive.reporter, &archive.reader.unpacker.raw);
    let explain = explaining_lack_of_room(raw.path.clone(), raw.end.0);
    let notice = Problem::about(ProblemKind::Notice, &raw.path, NOTICE);
    let size = quietly(outer, |reporter| {
        let archive = LockedArchive { refusal: REFUSAL, reporter, ..archive };
        archive.history()?;
        archive.replace((kept, &|_| true), Replacing::Other, DropReason::Nothing, |_| Ok(None))
    });
    size.map_err(explain).inspect(|_| outer.problem(notice))
}

fn explaining_lack_of_room(path: PathBuf, size: u64) -> impl FnOnce(Error) -> Error {
    move |error| if error.is_lack_of_room() { Error::NoRoomToUpgrade { path, size } } else { error }
}

/// Passes on the problems of `work`, but not the names of the entries that it copies.
pub(crate) fn quietly<T>(outer: &Reporter, work: impl FnOnce(&Reporter) -> Result<T>) -> Result<T> {
    let reporter = outer.quiet();
    let result = work(&reporter);
    outer.problems(&reporter.finish(Report::default()).problems);
    result
}

/// Returns the new size.
fn replace(LockedArchive { claim, reader, settings, reporter, .. }: LockedArchive) -> Result<u64> {
    let (path, size) = (reader.unpacker.raw.path.clone(), reader.unpacker.raw.end.0);
    let written = write(
        &reader,
        |reads_back| claim.replace(Replacing::Upgrade, reads_back),
        settings,
        reporter,
    );
    // Not every system replaces a file that is open.
    drop(reader);
    let replaced = written.and_then(|(file, size)| file.publish().map(|()| size));
    replaced.map_err(explaining_lack_of_room(path, size))
}

/// Writes all of an archive of format 1 into what `create` gives, and tests that. Returns it unpublished, with its size.
pub(crate) fn write(
    reader: &Reader,
    create: impl FnOnce(bool) -> Result<Box<dyn PendingWrite>>,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<(Box<dyn PendingWrite>, u64)> {
    let snapshots = sound_history(reader, REFUSAL, reporter)?;
    let source = RewriteSource { reader, refusal: REFUSAL, settings, reporter };
    source.write(
        (&snapshots, &|_| true),
        DropReason::Nothing,
        |rewrite| rewrite.upgrade().map(|()| None),
        create,
    )
}
