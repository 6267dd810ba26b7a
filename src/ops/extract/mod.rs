//! `extract`: entries back onto the disk.
//!
//! Folders come first, on the calling thread. Then each block is decoded once, in the archive's
//! order, and the workers write its parts to wherever they belong. Hard links follow, and last the
//! folders get their own metadata. All but folders are made under a temporary name, and take their
//! own only when they are complete and checked.

mod contents;
mod delete_extra;
mod files;
mod folders;
#[cfg(feature = "foreign")]
mod foreign;
mod gathered;
mod names;
mod options;
mod pipeline;
mod plan;
mod present;
mod preview;
mod rehearsal;
mod restorer;
#[cfg(feature = "foreign")]
mod stage;
mod steps;
mod syncing;
#[cfg(feature = "foreign")]
mod unstage;

use std::path::Path;

use self::contents::Contents;
#[cfg(feature = "foreign")]
pub(crate) use self::foreign::extract_foreign;
use self::names::Named;
pub use self::options::{Existing, ExtractOptions};
use self::plan::Plan;
pub(crate) use self::preview::preview;
use self::restorer::Restorer;
use self::steps::Extraction;
use super::options::Settings;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::disk::restore::apply::Applier;
use crate::disk::restore::target::Target;

pub(crate) fn extract(
    unpacker: &Unpacker,
    tree: &Tree,
    folder: &Path,
    options: &ExtractOptions,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Report> {
    let (archive, entries) = (&unpacker.raw.path, options.selection.apply(tree)?);
    settings.check_size(archive, entries.iter().map(|entry| entry.size()))?;
    let extraction =
        Extraction { archive, target: &Target::open(folder)?, folder, options, settings, reporter };
    let figures = extraction.run(tree, entries, &BlockContents { unpacker, tree, extraction })?;
    unpacker.check_supported().map(|()| figures)
}

struct BlockContents<'a> {
    unpacker: &'a Unpacker,
    tree: &'a Tree,
    extraction: Extraction<'a>,
}

impl Contents for BlockContents<'_> {
    fn make_room(&self, entries: &[Named], applier: &Applier) -> Result<u64> {
        let Extraction { target, options, settings, reporter, .. } = self.extraction;
        let strays = crate::ops::extract::delete_extra::find(
            (self.unpacker, self.tree),
            entries,
            target,
            options,
            settings,
            reporter,
        )?;
        crate::ops::extract::delete_extra::remove(&strays, target, applier, reporter)
    }

    fn restore(&self, plan: &Plan, restorer: &Restorer) -> Result<()> {
        pipeline::restore(
            self.unpacker,
            plan,
            restorer,
            self.extraction.settings,
            restorer.reporter,
        )
    }
}
