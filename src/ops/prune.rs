//! `prune`: the archive again, with only its last snapshots.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;

use super::check::{Checked, own_entries};
use super::options::Settings;
use super::rewrite::Rewrite;
use super::verify;
use crate::archive::medium::Medium;
use crate::archive::mending;
use crate::archive::reader::Reader;
use crate::archive::snapshot::Snapshot;
use crate::common::error::{Context, Error, Result};
use crate::common::monitor::Task;
use crate::common::report::Report;
use crate::disk::sink::{self, LockedFile, NewFile};
use crate::format::commit::Commit;
use crate::format::entry::Entry;

pub(crate) struct Pruned {
    pub(crate) kept: Vec<u64>,
    pub(crate) dropped: Vec<u64>,
    /// The unfinished snapshots that stay, besides those that are kept.
    pub(crate) unfinished: Vec<u64>,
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
    task.problems(settings.doubt_encryption(&reader).as_slice());
    settings.refuse_cautions(path, &task)?;
    let mut problems = reader.problems();
    let snapshots = reader.snapshots(&mut problems);
    medium.check_readable()?;
    task.problems(&problems);
    let (dropped, kept) = snapshots.split_at(snapshots.len().saturating_sub(keep_last.get()));
    let unfinished = unfinished_among(&reader, kept, keep_last, &task)?;
    let lost = lost_entries(&reader, &unfinished, settings, &task)?;
    let mut staying = [kept, &unfinished].concat();
    staying.sort_by_key(|snapshot| snapshot.number);
    let keep = |snapshot: &Snapshot, entry: &Entry| {
        !snapshot.is_abandoned() || !lost.get(&entry.name).is_some_and(|all| all.contains(entry))
    };
    let rewrite = Rewrite::plan(&reader, &staying, &keep, &task)?;
    if task.met_damage() {
        return Err(medium.damaged("not pruned, since that would make the damage final; after an interrupted `lzar add` run that again, and otherwise run `lzar repair`"));
    }
    let size_after = if dry_run {
        rewrite.kept_bytes()
    } else {
        let recovery = kept.last().and_then(|last| last.committed()?.commit.recovery.as_ref());
        let mut file = NewFile::replacing(path, Some(locked))?;
        task.problems(file.doubt_owner()?.as_slice());
        settings.refuse_cautions(path, &task)?;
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
        unfinished: numbers(&unfinished),
        size_before: medium.end.0,
        size_after,
        report,
    })
}

/// The unfinished snapshots that stay: those with fewer than `keep_last` complete ones after them.
/// They do not count towards that number, or a few interrupted runs would push out all that is whole.
fn unfinished_among(
    reader: &Reader,
    kept: &[Arc<Snapshot>],
    keep_last: NonZeroUsize,
    task: &Task,
) -> Result<Vec<Arc<Snapshot>>> {
    let medium = &reader.source.medium;
    let followers = kept.iter().skip(usize::from(kept.len() == keep_last.get()));
    let commits = followers.filter_map(|snapshot| Some(&snapshot.committed()?.commit));
    let has_damaged_gap = |commit: &Commit| {
        commit.gap.is_some_and(|gap| !medium.crc(commit.gap_range()).verifies(gap.crc))
    };
    if commits.clone().any(has_damaged_gap) {
        mending::refuse_if_mendable(medium, task)?;
    }
    let gaps: Vec<_> = commits.map(Commit::gap_range).filter(|gap| !gap.is_empty()).collect();
    // Looking for them takes a scan of the whole file.
    if gaps.is_empty() {
        return Ok(Vec::new());
    }
    let stays = |snapshot: &&Arc<Snapshot>| {
        snapshot.catalogs.iter().any(|id| gaps.iter().any(|gap| gap.contains(&id.offset)))
    };
    Ok(reader.abandoned().filter(stays).cloned().collect())
}

/// By name, the entries of unfinished snapshots whose content is not there. A loss of power can
/// keep a catalog and drop the block before it.
fn lost_entries(
    reader: &Reader,
    unfinished: &[Arc<Snapshot>],
    settings: &Settings,
    task: &Task,
) -> Result<BTreeMap<Box<[u8]>, Vec<Entry>>> {
    let source = &reader.source;
    let checked = Checked::of_snapshots(source, unfinished, settings, task)?;
    let mut lost: BTreeMap<_, Vec<Entry>> = BTreeMap::new();
    for entry in unfinished.iter().flat_map(|snapshot| own_entries(source, snapshot)) {
        if checked.entry(&entry).is_err() {
            lost.entry(entry.name.clone()).or_default().push(entry);
        }
    }
    if !lost.is_empty() {
        mending::refuse_if_mendable(&source.medium, task)?;
    }
    for name in lost.keys() {
        task.notice(name, "dropped from an unfinished snapshot, which lacks its content");
    }
    Ok(lost)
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
    let verdict = verify::verify(&copy, settings, &checking)?;
    original.source.medium.check_readable()?;
    copy.source.medium.check_readable()?;
    if verdict.is_repairable.is_some() {
        task.problems(&checking.finish(Report::default()).problems);
        return Err(original
            .source
            .medium
            .damaged("the new copy does not verify, so it was discarded"));
    }
    Ok(copy.source.medium.end.0)
}
