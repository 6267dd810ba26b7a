//! One snapshot of an open archive: listing it, and getting content out.

use std::fmt;
use std::io::Write;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::archive::Archive;
use crate::archive::read::entry_reader::EntryReader;
use crate::archive::snapshots::selection::{Selection, name_in};
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Error, InvalidOption, Refusal, Result};
use crate::common::metadata::Timestamp;
use crate::common::monitor::Reporter;
use crate::common::name::Escaped;
use crate::common::omission::OmittedPath;
use crate::common::report::{Problem, Remedy, Report};
use crate::format::commit::Annotation;
use crate::format::entry::Entry;
use crate::ops::extract::{ExtractOptions, Extraction};
use crate::ops::inspect::completeness::Completeness;
use crate::ops::inspect::context::ReadContext;
use crate::ops::inspect::diff::change::Changes;
use crate::ops::inspect::{cat, verify};
use crate::platform::{bytes_of, os_str};

impl Archive {
    /// Lists the snapshot with this number, or the last one whose backup came to its end. No file content is read.
    ///
    /// If no backup has, that is the newest, and reading from it gives a warning.
    pub fn snapshot(&self, number: Option<u64>) -> Result<Snapshot<'_>> {
        let stored = match number {
            Some(number) => Some(self.reader.find(number)?),
            None => self.reader.last_complete()?,
        };
        let mut snapshot = self.load(stored.as_ref(), Vec::new())?;
        let newest =
            if number.is_none() { self.reader.newest()?.map(|it| it.number.0) } else { None };
        snapshot.passed_over = newest.filter(|_| newest != snapshot.number());
        // Damage at the end may hide a newer snapshot, but that cannot matter to one that is named.
        snapshot.tree.unrelated_problems += number.map_or(0, |_| self.reader.problems().len());
        Ok(snapshot)
    }

    /// Lists the newest complete snapshot that fits `query` and is no checkpoint. Without a time in it, the newest is the one
    /// that was written last, and with one, the one with the latest date.
    ///
    /// If damage may hide a snapshot that fits better, [`Snapshot::problems`] says so.
    pub fn find(&self, query: &SnapshotQuery) -> Result<Snapshot<'_>> {
        let (unpacker, mut problems) = (&self.reader.unpacker, Vec::new());
        let (mut snapshots, series) =
            (self.reader.snapshots(&mut problems)?, self.reader.own_series()?);
        snapshots.retain(|each| each.series() == series);
        snapshots
            .retain(|each| each.time().is_some_and(|time| query.at.is_none_or(|at| time <= at)));
        snapshots.sort_by_key(|each| query.at.and(each.time()));
        for snapshot in snapshots.iter().rev() {
            let fits = match (&query.label, snapshot.annotation(unpacker)?) {
                (None, annotation) => !annotation.is_ok_and(|it| it.is_checkpoint),
                (wanted, annotation) => {
                    annotation.map_err(|it| problems.push(it)).is_ok_and(|it| it.label == *wanted)
                }
            };
            if fits {
                return self.load(Some(snapshot), problems);
            }
        }
        let label = query
            .label
            .iter()
            .map(|label| format!("with the label \"{}\"", Escaped(label.as_bytes())));
        let wanted = Vec::from_iter(label.chain(query.at.map(|_| "at or before that time".into())))
            .join(" ");
        Err(match problems.is_empty() && self.reader.problems().is_empty() {
            true => unpacker.raw.unless_unreadable(Error::NoSuchSnapshot {
                path: unpacker.raw.path.clone(),
                wanted,
            }),
            false => unpacker
                .raw
                .damaged(format!("the archive is damaged, and no snapshot {wanted} can be found")),
        })
    }

    /// `met` is the damage that was met in looking for the snapshot.
    fn load(
        &self,
        stored: Option<&Arc<StoredSnapshot>>,
        mut met: Vec<Problem>,
    ) -> Result<Snapshot<'_>> {
        let mut tree =
            self.focus.clone().unwrap_or_default().load_its_part(&self.reader, stored)?;
        tree.problems.extend(stored.and_then(|stored| self.reader.lack_of(stored)));
        met.retain(|problem| !tree.problems.contains(problem));
        tree.problems.splice(..0, self.reader.problems().into_iter().chain(met));
        if !tree.problems.is_empty() {
            tree.problems.extend(self.reader.unpacker.raw.bad_sector_note());
        }
        Ok(Snapshot {
            archive: self,
            completeness: Completeness::read(&self.reader.unpacker, stored)?,
            passed_over: None,
            tree,
            listing: OnceLock::new(),
            time: stored.and_then(|stored| stored.time()),
        })
    }
}

/// What [`Archive::find`] looks for.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SnapshotQuery {
    /// The snapshot must have this [label](crate::WriteOptions::label).
    pub label: Option<String>,
    /// Its date must not be later than this.
    pub at: Option<Timestamp>,
}

/// The tree that an archive held at one time.
pub struct Snapshot<'a> {
    pub(crate) archive: &'a Archive,
    pub(crate) tree: Tree,
    /// All entries but the root, once they have been asked for at once.
    listing: OnceLock<Vec<Entry>>,
    time: Option<Timestamp>,
    completeness: Completeness<'a>,
    /// The unfinished snapshot in whose place it is read.
    passed_over: Option<u64>,
}

impl<'a> Snapshot<'a> {
    /// Its number; None if the archive is so damaged that no snapshot can be made out.
    pub fn number(&self) -> Option<u64> {
        self.tree.number.map(|number| number.0)
    }

    /// When its run started, in whole seconds. None if it is unfinished or its commit is damaged.
    pub fn time(&self) -> Option<Timestamp> {
        self.time
    }

    /// Whether it is a [checkpoint](crate::WriteOptions::checkpoint), and so has only a part of what its
    /// run was to store. Selecting from one gives a warning.
    pub fn is_checkpoint(&self) -> bool {
        self.completeness.annotation.as_ref().is_ok_and(|it| it.is_checkpoint)
    }

    /// Whether it has all that its runs were to store, as far as can be told without reading content.
    pub fn is_whole(&self) -> bool {
        self.tree.is_whole()
            && self.completeness.annotation.as_ref().is_ok_and(Annotation::is_whole)
    }

    /// The paths that it has left out, in the order of entries.
    pub fn omissions(&self) -> Result<&[OmittedPath]> {
        let unpacker = &self.archive.reader.unpacker;
        let coverage = self.completeness.coverage(&self.tree)?;
        coverage.map(|it| &it.omitted[..]).map_err(|damage| unpacker.raw.damaged(&damage.message))
    }

    /// Its entries, each folder followed by what it holds. They are then all in memory, which
    /// [`Self::select`] avoids.
    pub fn entries(&self) -> &[Entry] {
        self.listing.get_or_init(|| self.tree.below(b"").map(|entry| entry.cloned()).collect())
    }

    /// Some of its entries, in the same order. The listener hears of a pattern that matches nothing, and of
    /// what the snapshot lacks of the selection.
    pub fn select(
        &self,
        selection: &Selection,
    ) -> Result<impl Iterator<Item = Entry> + Clone + use<'_>> {
        self.check_selection(selection, false, &self.archive.reporter())?;
        let entries = selection.apply(&self.tree)?.into_items();
        Ok(entries.filter(|entry| !entry.name.is_empty()).map(|entry| entry.cloned()))
    }

    /// The damage that listing it met. If there is any, entries may be missing.
    pub fn problems(&self) -> &[Problem] {
        &self.tree.problems
    }

    /// Restores entries into the folder `target`, which is made if it is missing.
    pub fn extract(&self, target: impl AsRef<Path>, options: &ExtractOptions) -> Result<Report> {
        let target = target.as_ref();
        let extraction = self.extraction(target, options)?;
        #[cfg(feature = "foreign")]
        if let Some(staged) = self.archive.staged.as_ref().filter(|it| it.folder == target) {
            return Ok(self.finish(&extraction.reporter, extraction.run_staged(target, staged)?));
        }
        Ok(self.finish(&extraction.reporter, extraction.run(target)?))
    }

    /// What [`Self::extract`] would change in `target`, which is only read.
    ///
    /// A file that would be replaced by an equal one is not listed. Content is read from the archive
    /// only to compare it, so this is no test for damage.
    pub fn preview_extract(
        &self,
        target: impl AsRef<Path>,
        options: &ExtractOptions,
    ) -> Result<Changes> {
        let extraction = self.extraction(target.as_ref(), options)?;
        let changes = extraction.preview(target.as_ref())?;
        Ok(Changes::new(changes, |figures| self.finish(&extraction.reporter, figures)))
    }

    /// Writes the content of regular files to `output`, one after another, and flushes it.
    ///
    /// They come in the order of `selection.paths`, where a folder or glob stands for all its files
    /// and a path without any is an error. A damaged file stops at the damage, and the report names it.
    pub fn cat(&self, selection: &Selection, mut output: impl Write) -> Result<Report> {
        let reporter = self.reporter_for(selection)?;
        let entries = cat::files_by_path(selection, &self.tree)?.concat();
        let figures = cat::cat(self.context(&reporter), &entries, &mut output)?;
        Ok(self.finish(&reporter, figures))
    }

    /// Checks the content of its files, and nothing that only other snapshots need.
    pub fn verify(&self) -> Result<Report> {
        let (reporter, Archive { reader, settings, .. }) = (self.archive.reporter(), self.archive);
        self.report_missing(&Selection::default(), &reporter)?;
        Ok(reporter.finish(verify::verify_tree(reader, &self.tree, settings, &reporter)?))
    }

    /// Opens a regular file for reading and seeking.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<EntryReader<'a>> {
        let (name, path) = (name_in(&self.tree, path.as_ref()), bytes_of(path.as_ref()));
        let entry = self
            .tree
            .get(&name)
            .ok_or_else(|| Error::NoSuchEntry { name: path.to_vec(), snapshot: self.number() })?;
        let file = entry.file().ok_or_else(|| Refusal::NotAFile.of(os_str(path)))?;
        Ok(EntryReader::new(&self.archive.reader.unpacker, &self.archive.cache, file))
    }

    pub(super) fn context<'b>(&'b self, reporter: &'b Reporter) -> ReadContext<'b> {
        let Archive { reader, settings, .. } = self.archive;
        ReadContext { unpacker: &reader.unpacker, settings, reporter }
    }

    /// A reporter that starts out with the problems of listing.
    pub(crate) fn reporter(&self) -> Reporter {
        let reporter = self.archive.reporter();
        reporter.problems(self.problems());
        reporter
    }

    /// As [`Self::reporter`], after checking `selection` and reporting its cautions.
    pub(crate) fn reporter_for(&self, selection: &Selection) -> Result<Reporter> {
        let reporter = self.reporter();
        self.check_selection(selection, false, &reporter).map(|()| reporter)
    }

    fn extraction(&self, target: &Path, options: &ExtractOptions) -> Result<Extraction<'_>> {
        let (reporter, options) = (self.reporter(), options.aimed_at(target)?);
        let Archive { reader, settings, .. } = self.archive;
        let (unpacker, tree) = (&reader.unpacker, &self.tree);
        let for_deleting =
            || self.completeness.coverage_for_deleting(tree, &options.selection, &reporter);
        let coverage = options.delete.then(for_deleting).transpose()?;
        self.check_selection(&options.selection, options.delete, &reporter)?;
        Ok(Extraction { unpacker, tree, coverage, options, settings, reporter })
    }

    fn check_selection(
        &self,
        selection: &Selection,
        is_for_the_disk_too: bool,
        reporter: &Reporter,
    ) -> Result<()> {
        self.report_missing(selection, reporter)?;
        selection.check_patterns(&self.tree, is_for_the_disk_too, reporter)?;
        self.archive.settings.refuse_cautions(&self.archive.reader.unpacker.raw.path, reporter)
    }

    pub(super) fn report_missing(&self, selection: &Selection, reporter: &Reporter) -> Result<()> {
        let unpacker = &self.archive.reader.unpacker;
        if self.archive.focus.as_ref().is_some_and(|focus| focus.paths != selection.paths) {
            return Err(InvalidOption::OutOfFocus.into());
        }
        if let Some((later, own)) = self.passed_over.zip(self.number()) {
            let message = format!(
                "snapshot {own} is read, since the backup that wrote snapshot {later} has not finished"
            );
            let caution = Problem::caution_about(&unpacker.raw.path, message);
            reporter.problem(caution.with_remedy(Remedy::ReadSnapshot(later)));
        }
        self.completeness.report(&self.tree, selection, reporter)
    }

    pub(super) fn finish(&self, reporter: &Reporter, figures: Report) -> Report {
        reporter.finish(Report { snapshot: self.number(), ..figures })
    }
}

impl fmt::Debug for Snapshot<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Snapshot").field(&self.number()).finish()
    }
}
