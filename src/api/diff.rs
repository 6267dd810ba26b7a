//! Comparing a snapshot with the disk, with another, or with the one before it.

use std::path::Path;

use super::archive::Archive;
use super::snapshot::Snapshot;
use crate::archive::snapshots::selection::Selection;
use crate::common::error::{InvalidOption, Result};
use crate::disk::source::places::Places;
use crate::ops::inspect::diff::change::Changes;
use crate::ops::inspect::diff::log::{Log, log};
use crate::ops::inspect::diff::{self};

impl Snapshot<'_> {
    /// What has changed on disk since this snapshot. Content is compared byte by byte, and hard links as separate files.
    ///
    /// The entries' names are looked for in `folder`, or by default in the current folder.
    pub fn diff_with_disk(&self, folder: Option<&Path>, selection: &Selection) -> Result<Changes> {
        let reporter = self.reporter();
        let selection = &selection.at(&Places::of_target(folder.unwrap_or(Path::new(".")), 0))?;
        self.report_missing(selection, &reporter)?;
        let differences = diff::with_disk(self.context(&reporter), &self.tree, selection, folder)?;
        Ok(Changes::new(differences, |figures| self.finish(&reporter, figures)))
    }

    /// What has changed from `earlier` to this snapshot. Both must be of one [`Archive`].
    pub fn diff_since(&self, earlier: &Snapshot, selection: &Selection) -> Result<Changes> {
        if !std::ptr::eq(self.archive, earlier.archive) {
            return Err(InvalidOption::DifferentArchives.into());
        }
        let reporter = self.reporter();
        let others = earlier.problems().iter().filter(|problem| !self.problems().contains(problem));
        others.for_each(|problem| reporter.problem(problem.clone()));
        self.report_missing(selection, &reporter)?;
        earlier.report_missing(selection, &reporter)?;
        let unpacker = &self.archive.reader.unpacker;
        let differences = diff::between(unpacker, &earlier.tree, &self.tree, selection, &reporter)?;
        Ok(Changes::new(differences, |figures| self.finish(&reporter, figures)))
    }
}

impl Archive {
    /// Each version of the selected paths, in all snapshots, unfinished ones included.
    ///
    /// A path need only be in one snapshot, and is a glob only if none has that very name.
    pub fn log(&self, selection: &Selection) -> Result<Log> {
        log(&self.reader, selection, &self.reporter())
    }
}
