//! Replaces an archive with a rewritten copy, as `upgrade`, `passwd` and erasing do.
//!
//! The old archive is untouched until the copy is complete and has been read back in full.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use super::rewrite::{DropReason, Rewrite};
use crate::archive::crypto::cipher::Cipher;
use crate::archive::frames::raw::{Lookup, RawArchive};
use crate::archive::recovery::mending;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::{StoredSnapshot, chained_commits};
use crate::archive::v1;
use crate::common::error::{Context, Result};
use crate::common::monitor::Reporter;
use crate::common::password::Password;
use crate::common::report::Report;
use crate::format::entry::Entry;
use crate::ops::destination::key_trust;
use crate::ops::inspect::content_check::SpanChecksums;
use crate::ops::inspect::verify;
use crate::ops::options::Settings;
use crate::platform::errors;
use crate::store::{self, Claim, Intent, PendingWrite, Replacing};

/// An archive that is held against other writers.
pub(crate) struct LockedArchive<'a> {
    pub(crate) claim: Box<dyn Claim>,
    pub(crate) reader: Reader,
    /// What a refusal starts with, as in "not pruned".
    pub(crate) refusal: &'static str,
    pub(crate) settings: &'a Settings,
    pub(crate) reporter: &'a Reporter,
}

/// Where an archive is, why it is claimed, and how its frames are to be found.
pub(crate) type Opening<'a> = (&'a Path, Intent, Lookup);

/// Says whether an entry is to be copied.
pub(crate) type Keep<'a> = dyn Fn(&Entry) -> bool + 'a;

fn claim(
    (path, intent, lookup): Opening,
    settings: &Settings,
) -> Result<(Box<dyn Claim>, RawArchive)> {
    let store = store::locate(path, None)?;
    let claim = settings
        .patiently(|| store.claim(intent))?
        .ok_or_else(errors::not_found)
        .context("open", path)?;
    let raw = RawArchive::new(path, claim.bytes()?).with_lookup(lookup);
    Ok((claim, raw))
}

impl<'a> LockedArchive<'a> {
    pub(crate) fn open(
        opening: Opening,
        refusal: &'static str,
        settings: &'a Settings,
        reporter: &'a Reporter,
    ) -> Result<Self> {
        let (claim, raw) = claim(opening, settings)?;
        let reader = Reader::new(raw, &settings.password)?;
        key_trust::check_end(&reader.unpacker, settings)?;
        reporter.problems(settings.cautions_about(&reader).as_slice());
        settings.refuse_cautions(opening.0, reporter)?;
        Ok(Self { claim, reader, refusal, settings, reporter })
    }

    /// For an archive that this run has changed, and whose key it has.
    pub(crate) fn open_again(
        opening: Opening,
        cipher: Option<Cipher>,
        refusal: &'static str,
        settings: &'a Settings,
        reporter: &'a Reporter,
    ) -> Result<Self> {
        let (claim, raw) = claim(opening, settings)?;
        Ok(Self {
            claim,
            reader: Reader::again(raw, cipher, &settings.password)?,
            refusal,
            settings,
            reporter,
        })
    }

    /// Fails if damage has been reported.
    pub(crate) fn refuse_damage(&self) -> Result<()> {
        refuse_damage(&self.reader, self.refusal, self.reporter)
    }

    pub(crate) fn history(&self) -> Result<Vec<Arc<StoredSnapshot>>> {
        sound_history(&self.reader, self.refusal, self.reporter)
    }

    /// Writes `snapshots` anew with the entries that `keep` accepts, as `prepare` has set the rewrite up. It returns the password of
    /// the new archive, if that has another. Returns the new size.
    pub(crate) fn replace(
        self,
        (snapshots, keep): (&[Arc<StoredSnapshot>], &Keep),
        why: Replacing,
        drop_reason: DropReason,
        prepare: impl FnOnce(&mut Rewrite) -> Result<Option<Password>>,
    ) -> Result<u64> {
        let Self { claim, reader, refusal, settings, reporter } = self;
        let source = RewriteSource { reader: &reader, refusal, settings, reporter };
        let (file, size) = source.write((snapshots, keep), drop_reason, prepare, |reads_back| {
            claim.replace(why, reads_back)
        })?;
        // Not every system replaces a file that is open.
        drop(reader);
        file.publish().map(|()| size)
    }
}

fn refuse_damage(reader: &Reader, refusal: &str, reporter: &Reporter) -> Result<()> {
    if !reporter.met_damage() {
        return Ok(());
    }
    Err(reader.unpacker.raw.damaged(format!("{refusal}, since that would make the damage final")))
}

/// The snapshots of all series, unfinished ones included, oldest first. Fails unless all that is amiss is an interrupted writer's doing.
pub(crate) fn sound_history(
    reader: &Reader,
    refusal: &str,
    reporter: &Reporter,
) -> Result<Vec<Arc<StoredSnapshot>>> {
    let (raw, mut problems) = (&reader.unpacker.raw, reader.problems());
    let mut snapshots = reader.snapshots_of_all_series(&mut problems)?;
    let has_a_commit = snapshots.iter().any(|snapshot| snapshot.has_commit());
    if let Some(tail) = reader
        .tail_problem()
        .filter(|_| has_a_commit && reader.tail_has_damaged_commit().is_ok_and(|has| !has))
    {
        problems.retain(|problem| problem != tail);
    }
    problems.extend(snapshots.iter().filter_map(|snapshot| reader.lack_of(snapshot)));
    reporter.problems(&problems);
    refuse_damage(reader, refusal, reporter)?;
    // Parity may bring back what looks unfinished.
    let has_intact_gaps = chained_commits(&snapshots)
        .map(|it| v1::checks::has_intact_gap(raw, &it.commit))
        .try_fold(true, |all, it| it.map(|it| all && it))?;
    if reader.tail_problem().is_some() || !has_intact_gaps {
        mending::refuse_if_any_pack_is_mendable(&reader.unpacker, reporter)?;
    }
    snapshots.extend(reader.abandoned()?);
    snapshots.sort_by_key(|snapshot| snapshot.number);
    Ok(snapshots)
}

/// An archive that is read in order to write another.
pub(crate) struct RewriteSource<'a> {
    pub(crate) reader: &'a Reader,
    pub(crate) refusal: &'static str,
    pub(crate) settings: &'a Settings,
    pub(crate) reporter: &'a Reporter,
}

impl RewriteSource<'_> {
    /// As [`LockedArchive::replace`], but into what `create` gives. That is returned, tested and not yet published, with its size.
    pub(crate) fn write(
        &self,
        (snapshots, keep): (&[Arc<StoredSnapshot>], &Keep),
        drop_reason: DropReason,
        prepare: impl FnOnce(&mut Rewrite) -> Result<Option<Password>>,
        create: impl FnOnce(bool) -> Result<Box<dyn PendingWrite>>,
    ) -> Result<(Box<dyn PendingWrite>, u64)> {
        let Self { reader, refusal, settings, reporter } = *self;
        let (path, percent) = (&reader.unpacker.raw.path, reader.percent()?);
        let unfinished = Vec::from_iter(snapshots.iter().filter(|it| !it.has_commit()).cloned());
        let lost = self.lost_entries(&unfinished)?;
        let keep = |snapshot: &StoredSnapshot, entry: &Entry| {
            let is_lost = || lost.get(&entry.name).is_some_and(|all| all.contains(entry));
            keep(entry) && (snapshot.has_commit() || !is_lost())
        };
        let mut rewrite = Rewrite::plan(reader, snapshots, (&keep, drop_reason), reporter)?;
        refuse_damage(reader, refusal, reporter)?;
        let mut file = create(percent > 0)?;
        reporter.problems(file.caution()?.as_slice());
        settings.refuse_cautions(path, reporter)?;
        let password = prepare(&mut rewrite)?;
        rewrite.write(&mut *file, path, percent, settings)?;
        let size = verify_copy(reader, &mut *file, password.as_ref(), settings, reporter)?;
        Ok((file, size))
    }

    /// By name, the entries of unfinished snapshots whose content is not there. A loss of power can
    /// keep a catalog and drop the block before it.
    fn lost_entries(
        &self,
        unfinished: &[Arc<StoredSnapshot>],
    ) -> Result<BTreeMap<Box<[u8]>, Vec<Entry>>> {
        let (unpacker, reporter) = (&self.reader.unpacker, self.reporter);
        let (mut entries, mut lost) = (Vec::new(), BTreeMap::<_, Vec<Entry>>::new());
        unfinished.iter().try_for_each(|snapshot| {
            snapshot.own_entries(unpacker, |entry| entries.push(entry.clone()))
        })?;
        let checked = SpanChecksums::of_entries(unpacker, entries.iter(), self.settings, reporter)?;
        for entry in entries.into_iter().filter(|entry| checked.entry(entry).is_err()) {
            lost.entry(entry.name.clone()).or_default().push(entry);
        }
        if !lost.is_empty() {
            mending::refuse_if_any_pack_is_mendable(unpacker, reporter)?;
        }
        for name in lost.keys() {
            reporter.notice(name, "dropped from an unfinished snapshot, which lacks its content");
        }
        Ok(lost)
    }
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
    let raw =
        RawArchive::new(path, file.bytes().context("write", path)?).with_lookup(Lookup::Exact);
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
