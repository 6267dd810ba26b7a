//! `prune`: the archive again, with only its last snapshots.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;

use super::options::Settings;
use super::rewrite::Rewrite;
use super::verify;
use crate::archive::medium::Medium;
use crate::archive::reader::Reader;
use crate::archive::snapshot::Snapshot;
use crate::common::error::{Context, Error, Result};
use crate::common::monitor::Task;
use crate::common::report::Report;
use crate::disk::sink::{self, LockedFile, NewFile};

pub(crate) struct Pruned {
    pub(crate) kept: Vec<u64>,
    pub(crate) dropped: Vec<u64>,
    pub(crate) size_before: u64,
    /// In a dry run, a guess from the data alone.
    pub(crate) size_after: u64,
    pub(crate) report: Report,
}

pub(crate) fn prune(
    path: &Path,
    keep_last: NonZeroUsize,
    dry_run: bool,
    settings: &Settings,
) -> Result<Pruned> {
    if sink::is_standard_stream(path) {
        return Err(Error::Usage("an archive in a pipe cannot be pruned; name its file".into()));
    }
    let task = Task::new(&settings.monitor);
    let locked =
        LockedFile::open(path, !dry_run)?.ok_or(rustix::io::Errno::NOENT).context("open", path)?;
    let reader = Reader::of_locked(path, &locked, &settings.password)?;
    let medium = &reader.source.medium;
    let mut problems = reader.problems();
    let snapshots = reader.snapshots(&mut problems);
    task.problems(&problems);
    let (dropped, kept) = snapshots.split_at(snapshots.len().saturating_sub(keep_last.get()));
    let rewrite = Rewrite::plan(&reader, kept, &|_| true, &task)?;
    if task.met_damage() {
        return Err(medium.damaged("not pruned, since that would make the damage final; run `lzar repair`, or `lzar add` after an interrupted one"));
    }
    let size_after = if dry_run {
        rewrite.kept_bytes()
    } else {
        let recovery = kept.last().and_then(|last| last.committed()?.commit.recovery.as_ref());
        let mut file = NewFile::replacing(path, Some(locked))?;
        rewrite.write(
            &mut file,
            path,
            recovery.map_or(0, |recovery| recovery.percent),
            settings,
        )?;
        let size = verify_copy(&reader, &file, settings, &task)?;
        file.publish()?;
        size
    };
    let numbers =
        |snapshots: &[Arc<Snapshot>]| snapshots.iter().map(|snapshot| snapshot.number.0).collect();
    let report =
        task.finish(Report { written: if dry_run { 0 } else { size_after }, ..Report::default() });
    Ok(Pruned {
        kept: numbers(kept),
        dropped: numbers(dropped),
        size_before: medium.end.0,
        size_after,
        report,
    })
}

/// Reads a rewritten archive back in full, and returns its size.
pub(super) fn verify_copy(
    original: &Reader,
    file: &NewFile,
    settings: &Settings,
    task: &Task,
) -> Result<u64> {
    let path = &original.source.medium.path;
    let copy = original
        .with_same_key(Medium::new(path, file.file().try_clone().context("read back", path)?)?);
    let checking = task.quiet();
    if verify::verify(&copy, settings, &checking)?.is_repairable.is_some() {
        task.problems(&checking.finish(Report::default()).problems);
        return Err(original
            .source
            .medium
            .damaged("the new copy does not verify, so it was discarded"));
    }
    Ok(copy.source.medium.end.0)
}
