//! `prune`: the archive again, with only its last snapshots.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::check::{Checked, own_entries};
use super::options::Settings;
use super::rewrite::Rewrite;
use super::verify;
use crate::archive::mending;
use crate::archive::raw::RawArchive;
use crate::archive::reader::Reader;
use crate::archive::snapshot::StoredSnapshot;
use crate::common::error::{Context, Error, Result};
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::format::commit::Commit;
use crate::format::entry::Entry;
use crate::platform::errors;
use crate::store::{self, Intent, PendingWrite};

/// Which snapshots [`prune`](crate::prune) keeps. What any rule keeps stays, and there must be a rule.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PruneOptions {
    /// Keep this many of the newest complete snapshots.
    pub keep_last: Option<NonZeroUsize>,
    /// Keep the complete snapshots that are at most this much older than the newest, and all that
    /// were written after any of those. The newest always stays.
    pub keep_within: Option<Duration>,
    /// Only work out what would happen.
    pub dry_run: bool,
}

/// What [`prune`](crate::prune) did, or in a dry run would do. Snapshots are given by number, oldest first.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the report may have notices and cautions"]
pub struct Pruned {
    /// The complete snapshots that stay.
    pub kept: Vec<u64>,
    /// The complete snapshots that are gone.
    pub dropped: Vec<u64>,
    /// The unfinished snapshots that stay, since they are not older than those that are kept.
    pub unfinished: Vec<u64>,
    /// The archive's length in bytes.
    pub size_before: u64,
    /// Its new length. In a dry run this is an estimate, of the file data alone.
    pub size_after: u64,
    /// The bytes written, and what was met on the way.
    pub report: Report,
}

pub(crate) fn prune(path: &Path, options: &PruneOptions, settings: &Settings) -> Result<Pruned> {
    let PruneOptions { keep_last, keep_within, dry_run } = *options;
    if keep_last.is_none() && keep_within.is_none() {
        return Err(Error::Usage("pruning needs a rule for which snapshots to keep".into()));
    }
    let reporter = Reporter::new(&settings.monitor);
    let intent = if dry_run { Intent::Hold } else { Intent::Change };
    let claim =
        store::locate(path).claim(intent)?.ok_or_else(errors::not_found).context("open", path)?;
    let reader = Reader::of_claim(path, &*claim, &settings.password)?;
    let raw = &reader.unpacker.raw;
    reporter.problems(settings.doubt_encryption(&reader).as_slice());
    settings.refuse_cautions(path, &reporter)?;
    let mut problems = reader.problems();
    let snapshots = reader.snapshots(&mut problems);
    raw.check_readable()?;
    reporter.problems(&problems);
    let recent = keep_within.and_then(|span| count_within(&snapshots, span));
    let keep_last = keep_last.max(recent).unwrap_or(NonZeroUsize::MIN);
    let (dropped, kept) = snapshots.split_at(snapshots.len().saturating_sub(keep_last.get()));
    let unfinished = unfinished_among(&reader, kept, keep_last, &reporter)?;
    let lost = lost_entries(&reader, &unfinished, settings, &reporter)?;
    let mut staying = [kept, &unfinished].concat();
    staying.sort_by_key(|snapshot| snapshot.number);
    let keep = |snapshot: &StoredSnapshot, entry: &Entry| {
        !snapshot.is_abandoned() || !lost.get(&entry.name).is_some_and(|all| all.contains(entry))
    };
    let rewrite = Rewrite::plan(&reader, &staying, &keep, &reporter)?;
    if reporter.met_damage() {
        let tail = if reader.has_incomplete_tail() {
            " (if a backup was interrupted, it is enough to run that again)"
        } else {
            ""
        };
        return Err(
            raw.damaged(format!("not pruned, since that would make the damage final{tail}"))
        );
    }
    let size_after = if dry_run {
        rewrite.kept_bytes()
    } else {
        let recovery = kept.last().and_then(|last| last.committed()?.commit.recovery.as_ref());
        let mut file = claim.replace()?;
        reporter.problems(file.doubt_owner()?.as_slice());
        settings.refuse_cautions(path, &reporter)?;
        rewrite.write(
            &mut *file,
            path,
            recovery.map_or(0, |recovery| recovery.percent),
            settings,
        )?;
        let size = verify_copy(&reader, &*file, settings, &reporter)?;
        file.publish()?;
        size
    };
    let numbers = |snapshots: &[Arc<StoredSnapshot>]| {
        snapshots.iter().map(|snapshot| snapshot.number.0).collect()
    };
    let report = reporter
        .finish(Report { written: if dry_run { 0 } else { size_after }, ..Report::default() });
    Ok(Pruned {
        kept: numbers(kept),
        dropped: numbers(dropped),
        unfinished: numbers(&unfinished),
        size_before: raw.end.0,
        size_after,
        report,
    })
}

/// How many snapshots there are from the first that is at most `span` older than the newest.
fn count_within(snapshots: &[Arc<StoredSnapshot>], span: Duration) -> Option<NonZeroUsize> {
    let time = |snapshot: &Arc<StoredSnapshot>| Some(snapshot.committed()?.commit.time);
    let limit = snapshots.iter().rev().find_map(time)?.saturating_sub_unsigned(span.as_secs());
    NonZeroUsize::new(
        snapshots.len() - snapshots.iter().position(|each| time(each) >= Some(limit))?,
    )
}

/// The unfinished snapshots that stay: those with fewer than `keep_last` complete ones after them.
/// They do not count towards that number, or a few interrupted runs would push out all that is whole.
fn unfinished_among(
    reader: &Reader,
    kept: &[Arc<StoredSnapshot>],
    keep_last: NonZeroUsize,
    reporter: &Reporter,
) -> Result<Vec<Arc<StoredSnapshot>>> {
    let raw = &reader.unpacker.raw;
    let followers = kept.iter().skip(usize::from(kept.len() == keep_last.get()));
    let commits = followers.filter_map(|snapshot| Some(&snapshot.committed()?.commit));
    let has_damaged_gap = |commit: &Commit| {
        commit.gap.is_some_and(|gap| !raw.crc(commit.gap_range()).verifies(gap.crc))
    };
    if commits.clone().any(has_damaged_gap) {
        mending::refuse_if_mendable(raw, reporter)?;
    }
    let gaps: Vec<_> = commits.map(Commit::gap_range).filter(|gap| !gap.is_empty()).collect();
    // Looking for them takes a scan of the whole file.
    if gaps.is_empty() {
        return Ok(Vec::new());
    }
    let stays = |snapshot: &&Arc<StoredSnapshot>| {
        snapshot.catalogs.iter().any(|id| gaps.iter().any(|gap| gap.contains(&id.offset)))
    };
    Ok(reader.abandoned().filter(stays).cloned().collect())
}

/// By name, the entries of unfinished snapshots whose content is not there. A loss of power can
/// keep a catalog and drop the block before it.
fn lost_entries(
    reader: &Reader,
    unfinished: &[Arc<StoredSnapshot>],
    settings: &Settings,
    reporter: &Reporter,
) -> Result<BTreeMap<Box<[u8]>, Vec<Entry>>> {
    let unpacker = &reader.unpacker;
    let checked = Checked::of_snapshots(unpacker, unfinished, settings, reporter)?;
    let mut lost: BTreeMap<_, Vec<Entry>> = BTreeMap::new();
    for entry in unfinished.iter().flat_map(|snapshot| own_entries(unpacker, snapshot)) {
        if checked.entry(&entry).is_err() {
            lost.entry(entry.name.clone()).or_default().push(entry);
        }
    }
    if !lost.is_empty() {
        mending::refuse_if_mendable(&unpacker.raw, reporter)?;
    }
    for name in lost.keys() {
        reporter.notice(name, "dropped from an unfinished snapshot, which lacks its content");
    }
    Ok(lost)
}

/// Reads a rewritten archive back in full, and returns its size.
pub(super) fn verify_copy(
    original: &Reader,
    file: &dyn PendingWrite,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<u64> {
    let path = &original.unpacker.raw.path;
    let copy =
        original.with_same_key(RawArchive::new(path, file.bytes().context("read back", path)?));
    let checking = reporter.quiet();
    let verdict = verify::verify(&copy, settings, &checking)?;
    original.unpacker.raw.check_readable()?;
    copy.unpacker.raw.check_readable()?;
    if verdict.repairable.is_some() {
        reporter.problems(&checking.finish(Report::default()).problems);
        return Err(original
            .unpacker
            .raw
            .damaged("the new copy does not verify, so it was discarded"));
    }
    Ok(copy.unpacker.raw.end.0)
}
