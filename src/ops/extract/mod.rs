//! `extract`: entries back onto the disk.
//!
//! `plan` reads the target and decides what is to change. A dry run lists that plan (`preview`), and
//! a real run carries it out (`write`). A tar, zip or 7z (`foreign`) or an archive in a pipe (`piped`)
//! is first unpacked into a hidden folder (`staging`), and then goes the same way.

#[cfg(feature = "foreign")]
mod foreign;
mod options;
#[cfg(feature = "foreign")]
mod piped;
mod plan;
mod preview;
mod request;
#[cfg(feature = "foreign")]
mod staging;
mod write;

use std::path::Path;

#[cfg(feature = "foreign")]
pub(crate) use self::foreign::extract_foreign;
pub use self::options::{Existing, ExtractOptions};
#[cfg(feature = "foreign")]
pub(crate) use self::piped::StagedSnapshot;
use self::plan::delete_extra::ExtraSearch;
use self::plan::planner;
use self::request::Request;
use self::write::{pipeline, steps};
use super::inspect::diff::change::Change;
use super::options::Settings;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::disk::restore::target::Target;
use crate::format::coverage::Coverage;

/// The extraction of one snapshot.
pub(crate) struct Extraction<'a> {
    pub(crate) unpacker: &'a Unpacker,
    pub(crate) tree: &'a Tree,
    /// What the snapshot has left out. It is given if, and only if, extra files are to be deleted.
    pub(crate) coverage: Option<&'a Coverage>,
    pub(crate) options: ExtractOptions,
    pub(crate) settings: &'a Settings,
    pub(crate) reporter: Reporter,
}

impl Extraction<'_> {
    pub(crate) fn run(&self, folder: &Path) -> Result<Report> {
        self.with_request(folder, Target::open, |request, extras| {
            steps::run(
                request,
                extras,
                &|files, to| pipeline::restore(self.unpacker, files, to),
                None,
            )
        })
    }

    /// The same for a snapshot whose blocks have gone by in a pipe.
    #[cfg(feature = "foreign")]
    pub(crate) fn run_staged(&self, folder: &Path, staged: &StagedSnapshot) -> Result<Report> {
        self.with_request(
            folder,
            |_| Ok(staged.take_target()),
            |request, extras| staged.extract(request, extras, self.unpacker),
        )
    }

    pub(crate) fn preview(&self, folder: &Path) -> Result<Vec<Change>> {
        self.with_request(folder, Target::for_dry_run, |request, extras| {
            let plan = planner::plan(request, extras, &Default::default())?;
            let changes = preview::changes(plan, request, self.unpacker)?;
            request.refuse_cautions().map(|()| changes)
        })
    }

    fn with_request<T>(
        &self,
        folder: &Path,
        open: impl FnOnce(&Path) -> Result<Target>,
        work: impl FnOnce(&Request, Option<ExtraSearch>) -> Result<T>,
    ) -> Result<T> {
        let Self { unpacker, tree, coverage, ref options, settings, ref reporter } = *self;
        let (archive, entries) = (&unpacker.raw.path, options.selection.apply(tree)?);
        settings.check_size(archive, entries.iter().map(|entry| entry.size()))?;
        let target = &open(folder)?;
        let entries = &request::strip(entries.into_items(), options.strip_components, reporter);
        let request =
            Request { archive, tree, entries, target, folder, options, settings, reporter };
        let extras = coverage.map(|it| ExtraSearch::new(&request, unpacker, it)).transpose()?;
        work(&request, extras)
    }
}
