//! `prune`: the archive again, with only some of its snapshots.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use super::replace::{self, LockedArchive, Replacement};
use super::retention::{KeepRule, PruneOptions, Verdict};
use crate::archive::snapshots::coverage;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::common::error::{Error, InvalidOption, Refusal, Result};
use crate::common::metadata::Timestamp;
use crate::common::monitor::Reporter;
use crate::common::omission::{Omission, OmittedPath};
use crate::common::report::Report;
use crate::format::label::Annotation;
use crate::ops::destination::encryption;
use crate::ops::options::Settings;
use crate::store::Intent;

/// What [`prune`](crate::prune) did, or in a dry run would do. Snapshots are given by number, oldest first.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the report may have notices and cautions"]
pub struct Pruned {
    /// The complete snapshots that stay.
    pub kept: Vec<u64>,
    /// The complete snapshots that are gone, and the unfinished ones that were named to be dropped.
    pub dropped: Vec<u64>,
    /// For each complete snapshot, the rules that keep it.
    pub verdicts: Vec<Verdict>,
    /// The unfinished snapshots that stay. Under rules, one stays for as long as the complete
    /// snapshots on both sides of it do.
    pub unfinished: Vec<u64>,
    /// The archive's length in bytes.
    pub size_before: u64,
    /// Its new length. A dry run can only estimate that.
    pub size_after: u64,
    /// The bytes written, and what was met on the way.
    pub report: Report,
}

pub(crate) fn prune(path: &Path, options: &PruneOptions, settings: &Settings) -> Result<Pruned> {
    if !options.has_rules() && options.drop.is_empty() {
        return Err(InvalidOption::NoRule.into());
    }
    let reporter = Reporter::new(&settings.monitor);
    let intent = if options.dry_run { Intent::Hold } else { Intent::Change };
    let archive = LockedArchive::open(path, intent, "not pruned", settings, &reporter)?;
    encryption::refuse_plain(&archive.reader, settings)?;
    let verdicts = judge(&archive, options, &reporter)?;
    check(path, &verdicts, options)?;
    let unfinished = unfinished_that_stay(&archive, &verdicts, options)?;
    let judged = archive.snapshots.iter().cloned().zip(&verdicts);
    let complete =
        Vec::from_iter(judged.filter(|(_, verdict)| stays(verdict)).map(|(each, _)| each));
    let size_before = archive.reader.unpacker.raw.end.0;
    let staying = replace::in_order(&complete, &unfinished);
    let size_after = archive
        .replace(Replacement { is_dry_run: options.dry_run, ..Replacement::of(&staying) })?;
    let numbers = |which: bool| {
        verdicts.iter().filter(|verdict| stays(verdict) == which).map(|each| each.number).collect()
    };
    let dropped: Vec<u64> = numbers(false);
    let dropped = BTreeSet::from_iter(dropped.into_iter().chain(options.drop.iter().copied()));
    let written = if options.dry_run { 0 } else { size_after };
    Ok(Pruned {
        kept: numbers(true),
        dropped: dropped.into_iter().collect(),
        unfinished: unfinished.iter().map(|snapshot| snapshot.number.0).collect(),
        verdicts,
        size_before,
        size_after,
        report: reporter.finish(Report { written, ..Report::default() }),
    })
}

fn stays(verdict: &Verdict) -> bool {
    !verdict.rules.is_empty()
}

fn judge(
    archive: &LockedArchive,
    options: &PruneOptions,
    reporter: &Reporter,
) -> Result<Vec<Verdict>> {
    let unpacker = &archive.reader.unpacker;
    let annotation_of = |snapshot: &StoredSnapshot| -> Result<Annotation> {
        Ok(snapshot.annotation(unpacker)?.unwrap_or_else(|problem| {
            // It may be the label that would have kept the snapshot.
            if !options.keep_labels.is_empty() && !options.drop.contains(&snapshot.number.0) {
                reporter.problem(problem);
            }
            Annotation { may_lack_files: true, ..Annotation::default() }
        }))
    };
    // A list that is damaged stops the rewrite if its snapshot stays.
    let omitted = |annotation: &Annotation| {
        coverage::read(unpacker, &annotation.coverage).map(|list| list.ok().map(|it| it.omitted))
    };
    let blank = |snapshot: &Arc<StoredSnapshot>| {
        let annotation = annotation_of(snapshot)?;
        let is_damage =
            |each: &OmittedPath| matches!(each.reason, Omission::Lost | Omission::Damaged);
        let has_losses = annotation.has_failures
            && omitted(&annotation)?.is_none_or(|omitted| omitted.iter().any(is_damage));
        Ok(Verdict {
            number: snapshot.number.0,
            time: snapshot.time().unwrap_or_default(),
            is_whole: annotation.is_whole(),
            is_salvaged: annotation.may_lack_files || has_losses,
            has_given_date: annotation.has_given_date,
            is_checkpoint: annotation.is_checkpoint,
            label: annotation.label,
            rules: Vec::new(),
        })
    };
    let mut verdicts = archive.snapshots.iter().map(blank).collect::<Result<Vec<_>>>()?;
    archive.refuse_damage()?;
    options.judge(&mut verdicts, Timestamp::now())?;
    let mut latest =
        archive.snapshots.iter().rev().filter(|each| !options.drop.contains(&each.number.0));
    let lacks =
        latest.next().map_or(Ok(None), |last| omitted(&annotation_of(last)?))?.unwrap_or_default();
    for number in BTreeSet::from_iter(lacks.iter().filter_map(OmittedPath::fallback)) {
        options.protect(&mut verdicts, KeepRule::Fallback, |verdict| verdict.number == number);
    }
    Ok(verdicts)
}

/// Refuses a result that cannot be meant.
fn check(path: &Path, verdicts: &[Verdict], options: &PruneOptions) -> Result<()> {
    let is_disputed = |verdict: &&Verdict| stays(verdict) && options.drop.contains(&verdict.number);
    if let Some(Verdict { number, rules, .. }) = verdicts.iter().find(is_disputed) {
        return Err(
            Refusal::KeptAndDropped { number: *number, rule: rules[0].to_string() }.of(path)
        );
    }
    let is_unknown =
        |label: &&String| verdicts.iter().all(|each| each.label.as_ref() != Some(label));
    if let Some(label) = options.keep_labels.iter().find(is_unknown) {
        return Err(Refusal::UnknownLabel { label: label.clone() }.of(path));
    }
    if !verdicts.iter().any(stays) {
        return Err(Refusal::WouldDropAll.of(path));
    }
    Ok(())
}

/// No rule counts an unfinished snapshot, or a few interrupted runs would push out all that is whole.
fn unfinished_that_stay(
    archive: &LockedArchive,
    verdicts: &[Verdict],
    options: &PruneOptions,
) -> Result<Vec<Arc<StoredSnapshot>>> {
    let (reader, path) = (&archive.reader, &archive.reader.unpacker.raw.path);
    for &number in &options.drop {
        let is_complete = verdicts.iter().any(|verdict| verdict.number == number);
        if !is_complete && !reader.abandoned()?.any(|snapshot| snapshot.number.0 == number) {
            return Err(Error::NoSuchSnapshot { path: path.clone(), wanted: number.to_string() });
        }
    }
    let has_room_before_the_first =
        options.keep_last.is_none_or(|last| verdicts.len() < last.get());
    let lies_between_kept_ones = |next: usize| {
        stays(&verdicts[next])
            && next
                .checked_sub(1)
                .map_or(has_room_before_the_first, |before| stays(&verdicts[before]))
    };
    let mut unfinished =
        archive.unfinished(|next| !options.has_rules() || lies_between_kept_ones(next))?;
    unfinished.retain(|snapshot| !options.drop.contains(&snapshot.number.0));
    for number in unfinished.iter().map(|snapshot| snapshot.number.0) {
        let (before, after) =
            verdicts.split_at(verdicts.partition_point(|each| each.number < number));
        if !after.iter().any(stays) || !(before.is_empty() || before.iter().any(stays)) {
            return Err(Refusal::UnfinishedWouldBeAlone { number }.of(path));
        }
    }
    Ok(unfinished)
}
