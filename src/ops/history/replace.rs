//! Replaces an archive with a rewritten copy, as `prune`, `passwd` and erasing do.
//!
//! The old archive is untouched until the copy is complete and has been read back in full.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use super::rewrite::{DropReason, Filter, Rewrite};
use crate::archive::crypto::cipher::Cipher;
use crate::archive::frames::raw::RawArchive;
use crate::archive::recovery::mending;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::{StoredSnapshot, commits, expect_records};
use crate::common::error::{Context, Result};
use crate::common::monitor::Reporter;
use crate::common::password::Password;
use crate::common::report::Report;
use crate::format::commit::Commit;
use crate::format::entry::Entry;
use crate::ops::inspect::content_check::SpanChecksums;
use crate::ops::inspect::verify;
use crate::ops::options::Settings;
use crate::platform::errors;
use crate::store::{self, Claim, Intent, PendingWrite};

/// An archive that is held for rewriting, and whose chain of commits is sound.
pub(crate) struct LockedArchive<'a> {
    path: &'a Path,
    claim: Box<dyn Claim>,
    pub(crate) reader: Reader,
    /// The complete ones, oldest first.
    pub(crate) snapshots: Vec<Arc<StoredSnapshot>>,
    /// What a refusal starts with, as in "not pruned".
    refusal: &'static str,
    /// Whether no byte of the old archive may stay.
    is_erasure: bool,
    settings: &'a Settings,
    reporter: &'a Reporter,
}

/// What the new archive is to hold.
pub(crate) struct Replacement<'a> {
    /// Oldest first. An unfinished one must have a complete one after it, and one before it if it ever had.
    pub(crate) snapshots: &'a [Arc<StoredSnapshot>],
    pub(crate) keep: &'a Filter<'a>,
    pub(crate) drop_reason: DropReason<'a>,
    /// A fresh key, with the password that it is wrapped under.
    pub(crate) new_key: Option<(Cipher, Password)>,
    pub(crate) is_dry_run: bool,
}

impl<'a> Replacement<'a> {
    /// A copy of these snapshots with all their entries, under the same key.
    pub(crate) fn of(snapshots: &'a [Arc<StoredSnapshot>]) -> Self {
        let (keep, drop_reason) = (&|_: &_, _: &_| true, DropReason::Nothing);
        Self { snapshots, keep, drop_reason, new_key: None, is_dry_run: false }
    }
}

impl<'a> LockedArchive<'a> {
    pub(crate) fn open(
        path: &'a Path,
        intent: Intent,
        refusal: &'static str,
        settings: &'a Settings,
        reporter: &'a Reporter,
    ) -> Result<Self> {
        let claim = store::locate(path, None)?
            .claim(intent)?
            .ok_or_else(errors::not_found)
            .context("open", path)?;
        let reader = Reader::of_claim(path, &*claim, &settings.password)?;
        reporter.problems(settings.cautions_about(&reader).as_slice());
        settings.refuse_cautions(path, reporter)?;
        let (snapshots, problems) = reader.history()?;
        reporter.problems(&problems);
        expect_records(&reader.unpacker, &snapshots);
        let archive =
            Self { path, claim, reader, snapshots, refusal, is_erasure: false, settings, reporter };
        archive.refuse_damage().map(|()| archive)
    }

    /// Fails if damage has been reported.
    pub(crate) fn refuse_damage(&self) -> Result<()> {
        if !self.reporter.met_damage() {
            return Ok(());
        }
        let raw = &self.reader.unpacker.raw;
        let tail = match self.reader.has_incomplete_tail() {
            true => " (if a backup was interrupted, it is enough to run that again)",
            false => "",
        };
        Err(raw.damaged(format!("{}, since that would make the damage final{tail}", self.refusal)))
    }

    /// For a rewrite that is meant to put something out of reach. It then fails if the old archive would
    /// stay, under another name or anywhere else.
    pub(crate) fn erasing(self) -> Self {
        Self { is_erasure: true, ..self }
    }

    /// The unfinished snapshots that lie right before those complete ones whose indexes `is_wanted` accepts.
    pub(crate) fn unfinished(
        &self,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Result<Vec<Arc<StoredSnapshot>>> {
        let raw = &self.reader.unpacker.raw;
        let followers = self.snapshots.iter().enumerate().filter(|(index, _)| is_wanted(*index));
        let commits =
            Vec::from_iter(followers.filter_map(|(_, each)| Some(&each.committed()?.commit)));
        if !commits.iter().try_fold(true, |all, it| raw.has_intact_gap(it).map(|it| all && it))? {
            mending::refuse_if_mendable(raw, self.reporter)?;
        }
        let gaps: Vec<_> =
            commits.into_iter().map(Commit::gap_range).filter(|gap| !gap.is_empty()).collect();
        // Looking for them takes a scan of the whole file.
        if gaps.is_empty() {
            return Ok(Vec::new());
        }
        let lies_in_one = |snapshot: &Arc<StoredSnapshot>| {
            snapshot.catalogs.iter().any(|id| gaps.iter().any(|gap| gap.contains(&id.offset)))
        };
        Ok(self.reader.abandoned()?.filter(lies_in_one).collect())
    }

    /// Returns the size of the new archive, which for a dry run is an estimate.
    pub(crate) fn replace(mut self, replacement: Replacement) -> Result<u64> {
        let Replacement { snapshots, keep, drop_reason, new_key, is_dry_run } = replacement;
        let Self { path, settings, reporter, .. } = self;
        if self.is_erasure {
            self.claim.require_erasure()?;
        }
        let unfinished = Vec::from_iter(snapshots.iter().filter(|it| it.is_abandoned()).cloned());
        let lost = self.lost_entries(&unfinished)?;
        let keep = |snapshot: &StoredSnapshot, entry: &Entry| {
            let is_lost = || lost.get(&entry.name).is_some_and(|all| all.contains(entry));
            keep(snapshot, entry) && !(snapshot.is_abandoned() && is_lost())
        };
        let mut rewrite = Rewrite::plan(&self.reader, snapshots, &keep, reporter)?;
        rewrite.drop_reason = drop_reason;
        self.refuse_damage()?;
        let percent =
            commits(&self.snapshots).next_back().map_or(0, |it| it.commit.parity_percent());
        settings.refuse_cautions(path, reporter)?;
        if is_dry_run {
            return rewrite.estimated_size(percent);
        }
        let mut file = self.claim.replace(percent > 0)?;
        reporter.problems(file.caution()?.as_slice());
        settings.refuse_cautions(path, reporter)?;
        let (cipher, password) = new_key.unzip();
        cipher.map_or(Ok(()), |cipher| rewrite.change_key(cipher, settings))?;
        rewrite.write(&mut *file, path, percent, settings)?;
        let size = verify_copy(&self.reader, &mut *file, password.as_ref(), settings, reporter)?;
        // Not every system replaces a file that is open.
        drop(rewrite);
        drop(self.reader);
        file.publish().map(|()| size)
    }

    /// By name, the entries of unfinished snapshots whose content is not there. A loss of power can
    /// keep a catalog and drop the block before it.
    fn lost_entries(
        &self,
        unfinished: &[Arc<StoredSnapshot>],
    ) -> Result<BTreeMap<Box<[u8]>, Vec<Entry>>> {
        let (unpacker, reporter) = (&self.reader.unpacker, self.reporter);
        let checked = SpanChecksums::of_snapshots(unpacker, unfinished, self.settings, reporter)?;
        let mut lost: BTreeMap<_, Vec<Entry>> = BTreeMap::new();
        for snapshot in unfinished {
            snapshot.own_entries(unpacker, |entry| {
                if checked.entry(entry).is_err() {
                    lost.entry(entry.name.clone()).or_default().push(entry.clone());
                }
            })?;
        }
        if !lost.is_empty() {
            mending::refuse_if_mendable(&unpacker.raw, reporter)?;
        }
        for name in lost.keys() {
            reporter.notice(name, "dropped from an unfinished snapshot, which lacks its content");
        }
        Ok(lost)
    }
}

/// Both kinds together, oldest first.
pub(crate) fn in_order(
    complete: &[Arc<StoredSnapshot>],
    unfinished: &[Arc<StoredSnapshot>],
) -> Vec<Arc<StoredSnapshot>> {
    let mut all = [complete, unfinished].concat();
    all.sort_by_key(|snapshot| snapshot.number);
    all
}

/// Reads a rewritten archive back in full, and returns its size. It is opened with
/// `password` if it has a new one, and else with the key of the original.
pub(crate) fn verify_copy(
    original: &Reader,
    file: &mut dyn PendingWrite,
    password: Option<&Password>,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<u64> {
    let path = &original.unpacker.raw.path;
    let raw = RawArchive::new(path, file.bytes().context("write", path)?);
    let copy = match password {
        Some(password) => Reader::new(raw, password)?,
        None => Reader::with_key(raw, original.unpacker.cipher.clone())?,
    };
    let checking = reporter.quiet();
    if verify::verify(&copy, settings, &checking)?.repairable.is_some() {
        reporter.problems(&checking.finish(Report::default()).problems);
        return Err(original
            .unpacker
            .raw
            .damaged("the new copy does not verify, so it was discarded"));
    }
    Ok(copy.unpacker.raw.end.0)
}
