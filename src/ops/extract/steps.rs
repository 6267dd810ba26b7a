//! The steps of an extraction, wherever the content comes from.

use std::path::Path;

use super::contents::Contents;
use super::options::ExtractOptions;
use super::plan::{Plan, Run};
use super::rehearsal::Rehearsal;
use super::restorer::Restorer;
use super::syncing::PendingSyncs;
use super::{names, syncing};
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::disk::restore::target::Target;
use crate::format::entry::Entry;
use crate::ops::options::Settings;

#[derive(Clone, Copy)]
pub(super) struct Extraction<'a> {
    /// For messages, as is `folder`.
    pub(super) archive: &'a Path,
    pub(super) target: &'a Target,
    pub(super) folder: &'a Path,
    pub(super) options: &'a ExtractOptions,
    pub(super) settings: &'a Settings,
    pub(super) reporter: &'a Reporter,
}

impl Extraction<'_> {
    pub(super) fn run(
        self,
        tree: &Tree,
        entries: Vec<&Entry>,
        contents: &dyn Contents,
    ) -> Result<Report> {
        let Self { archive, target, folder, options, settings, reporter } = self;
        let entries = names::strip(entries, options.strip_components, reporter);
        if settings.strict {
            let mut applier = options.applier(target);
            let rehearsal = Rehearsal { entries: &entries, target, reporter };
            rehearsal.survey(tree, options, &mut applier, contents)?;
            settings.refuse_cautions(archive, reporter)?;
            rehearsal.try_modes_and_owners(&applier);
            applier.summarize_trial(folder, reporter);
            settings.refuse_cautions(archive, reporter)?;
        }
        let (mut applier, mut plan) = (options.applier(target), Plan::default());
        // First, since a folder may have the name of a file.
        let removed = contents.make_room(&entries, &applier)?;
        let to_sync = options.fsync.then(|| syncing::folders_of(&entries));
        let planned =
            plan.prepare((tree, &entries), target, options, Run::Real, &mut applier, reporter);
        drop(entries);
        let mut restorer = Restorer::new(target, &applier, reporter, plan.items.len());
        restorer.syncs = options.fsync;
        let restored = planned.and_then(|()| contents.restore(&plan, &restorer)).and_then(|()| {
            to_sync.map(|folders| PendingSyncs::gather(folders, target, folder)).transpose()
        });
        // Also after a failure, so that no folder is left more open or more closed than it should be.
        contents.clear_away();
        restorer.finish_folders(&plan.folders);
        applier.summarize(folder, settings.strict, reporter);
        restored?.map_or(Ok(()), |pending| pending.finish(folder))?;
        Ok(Report { removed, ..restorer.figures() })
    }
}
