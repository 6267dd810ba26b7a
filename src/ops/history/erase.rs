//! `delete` from all snapshots: the archive again, without some paths.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::replace::LockedArchive;
use super::rewrite::DropReason;
use crate::archive::frames::raw::Lookup;
use crate::archive::snapshots::coverage;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::visit_versions;
use crate::archive::snapshots::selection::{Selection, Selector};
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::archive::v1;
use crate::common::checksum::Crc;
use crate::common::error::{InvalidOption, Refusal, Result};
use crate::common::metadata::EntryKind;
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Remedy, Report};
use crate::format::entry::Entry;
use crate::ops::destination::encryption;
use crate::ops::options::Settings;
use crate::store::{Intent, Replacing};

pub(crate) fn erase(path: &Path, selection: &Selection, settings: &Settings) -> Result<Report> {
    let mut reporter = Reporter::new(&settings.monitor);
    // The entries that the rewrite stores are the ones that stay, so they are not listed.
    reporter.names_entries = false;
    let archive = LockedArchive::open(
        (path, Intent::Change, Lookup::Exact),
        "nothing is deleted",
        settings,
        &reporter,
    )?;
    encryption::refuse_plain(&archive.reader, settings)?;
    if settings.series.is_some() {
        return Err(InvalidOption::ErasingOneSeries.into());
    }
    let snapshots = &archive.history()?;
    let history = History { reader: &archive.reader, snapshots, reporter: &reporter };

    let (mut selector, mut candidates) = (Selector::new(selection)?, Vec::new());
    history.visit(true, |entry| {
        candidates.extend(selector.observe(&entry.name).then(|| entry.clone()))
    })?;
    history.visit_omitted(|name| _ = selector.observe(name))?;
    archive.refuse_damage()?;
    selector.check(None).inspect_err(|_| history.mention_waste())?;
    candidates.retain(|entry| selector.matches(&entry.name, entry.kind()));
    history.check_what_stays(&selector, &candidates)?;

    let keep = &|entry: &Entry| !selector.matches(&entry.name, entry.kind());
    let is_erased = |name: &[u8]| selector.matches(name, EntryKind::Directory);
    let written = archive.replace(
        (snapshots, keep),
        Replacing::Erasure,
        DropReason::Erased(&is_erased),
        |_| Ok(None),
    )?;
    let names = BTreeSet::from_iter(candidates.iter().map(|entry| &entry.name));
    names.iter().for_each(|name| reporter.removal(name));
    Ok(reporter.finish(Report { entries: names.len() as u64, written, ..Report::default() }))
}

/// All that some snapshots have ever held.
struct History<'a> {
    reader: &'a Reader,
    snapshots: &'a [Arc<StoredSnapshot>],
    reporter: &'a Reporter,
}

impl History<'_> {
    /// Hands `visit` each version of each entry.
    fn visit(&self, reports_damage: bool, mut visit: impl FnMut(&Entry)) -> Result<()> {
        let replayed =
            visit_versions(self.reader, self.snapshots, self.reporter, |_, entry| visit(entry))?;
        self.reporter.problems(if reports_damage { &replayed.problems } else { &[] });
        Ok(())
    }

    /// Hands `visit` each name that a snapshot has left out. A list that is damaged stops the rewrite.
    fn visit_omitted(&self, mut visit: impl FnMut(&[u8])) -> Result<()> {
        let (unpacker, mut frames) = (&self.reader.unpacker, BTreeSet::new());
        for snapshot in self.snapshots {
            frames.extend(snapshot.annotation(unpacker)?.unwrap_or_default().coverage);
        }
        for frame in frames {
            let omitted = coverage::read(unpacker, &[frame])?.unwrap_or_default().omitted;
            omitted.iter().for_each(|each| visit(&each.name));
        }
        Ok(())
    }

    /// What interrupted backups and dropped snapshots have left has no name to be erased by.
    fn mention_waste(&self) {
        let (register, packs) = (&self.reader.register, &self.reader.unpacker.index.packs);
        let has_gaps =
            packs.iter().flat_map(|pack| &pack.table.items).any(|item| item.name.is_none());
        if has_gaps
            || !(register.abandoned.is_empty()
                && register.unfinished.is_empty()
                && v1::checks::gaps(self.snapshots).is_empty())
        {
            let message = "an interrupted backup may have left a part of the file without its name, which pruning removes";
            let path = &self.reader.unpacker.raw.path;
            self.reporter.problem(Problem::about(ProblemKind::NotErased, path, message));
        }
        if !self.reader.unpacker.index.ledger.dropped.is_empty() {
            let message =
                "if only a dropped snapshot had it, its content may still lie in unused space";
            let problem =
                Problem::about(ProblemKind::NotErased, &self.reader.unpacker.raw.path, message);
            self.reporter.problem(problem.with_remedy(Remedy::FreeUnused));
        }
    }

    /// Fails if no entry would stay, and warns of content that stays under another name.
    fn check_what_stays(&self, selector: &Selector, gone: &[Entry]) -> Result<()> {
        let contents: FxHashSet<_> = gone.iter().filter_map(fingerprint).collect();
        let (mut anything_stays, mut duplicates) = (false, BTreeSet::new());
        self.visit(false, |entry| {
            if !entry.name.is_empty() && !selector.matches(&entry.name, entry.kind()) {
                anything_stays = true;
                let is_duplicate =
                    fingerprint(entry).is_some_and(|content| contents.contains(&content));
                duplicates.extend(is_duplicate.then(|| entry.name.clone()));
            }
        })?;
        if !anything_stays {
            return Err(Refusal::WouldEmptyAll.of(&self.reader.unpacker.raw.path));
        }
        if let Some(first) = duplicates.first() {
            let more = if duplicates.len() > 1 {
                format!(" (and {} more like it)", duplicates.len() - 1)
            } else {
                String::new()
            };
            self.reporter.warn(
                ProblemKind::NotErased,
                first,
                format_args!("stays, with the same content as a deleted file{more}"),
            );
        }
        Ok(())
    }
}

fn fingerprint(entry: &Entry) -> Option<(u64, Crc)> {
    entry.file().map(|file| (file.size(), file.crc)).filter(|(size, _)| *size > 0)
}
