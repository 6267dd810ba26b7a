//! `extract`: entries back onto the disk.
//!
//! Folders come first, on the calling thread. Then each block is decoded once, in the archive's
//! order, and the workers write its parts to wherever they belong. Hard links follow, and last the
//! folders get their own metadata. All but folders are made under a temporary name, and take their
//! own only when they are complete and checked.

mod files;
mod gathered;
mod names;
mod options;
mod pipeline;
mod plan;
mod present;
mod preview;
mod rehearsal;
mod restorer;
mod strays;
mod syncing;

use std::path::Path;

pub use self::options::{Existing, ExtractOptions};
use self::pipeline::restore;
use self::plan::Plan;
pub(crate) use self::preview::preview;
use self::rehearsal::Rehearsal;
use self::restorer::Restorer;
use self::syncing::PendingSyncs;
use super::options::Settings;
use crate::archive::tree::Tree;
use crate::archive::unpacker::Unpacker;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::disk::apply::Applier;
use crate::disk::target::Target;

pub(crate) fn extract(
    unpacker: &Unpacker,
    tree: &Tree,
    folder: &Path,
    options: &ExtractOptions,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Report> {
    let entries = options.selection.apply(tree)?;
    settings.check_size(&unpacker.raw.path, entries.iter().map(|entry| entry.size()))?;
    let target = Target::open(folder)?;
    let entries = names::strip(entries, options.strip_components, reporter);
    let new_applier = || Applier::new(&target, !options.no_same_owner, options.numeric_owner);
    if settings.strict {
        let applier = new_applier();
        let rehearsal =
            Rehearsal { entries: &entries, target: &target, applier: &applier, reporter };
        rehearsal.survey(options.existing, unpacker, settings)?;
        settings.refuse_cautions(&unpacker.raw.path, reporter)?;
        rehearsal.try_modes_and_owners();
        applier.summarize_trial(folder, reporter);
        settings.refuse_cautions(&unpacker.raw.path, reporter)?;
    }
    let (mut applier, mut plan) = (new_applier(), Plan::default());
    // First, since it makes room, also where a folder has the name of a file.
    let strays = strays::find((unpacker, tree), &entries, &target, options, settings, reporter)?;
    let removed = strays::remove(&strays, &target, &applier, reporter)?;
    let to_sync = options.fsync.then(|| syncing::folders_of(&entries));
    let planned = plan.prepare(tree, entries, &target, options, &mut applier, reporter);
    let mut restorer = Restorer::new(&target, &applier, reporter, plan.items.len());
    restorer.syncs = options.fsync;
    let restored =
        planned.and_then(|()| restore(unpacker, &plan, &restorer, settings, reporter)).and_then(
            |()| to_sync.map(|folders| PendingSyncs::gather(folders, &target, folder)).transpose(),
        );
    // Also after a failure, so that no folder is left more open or more closed than it should be.
    restorer.finish_folders(&plan.folders);
    applier.summarize(folder, settings.strict, reporter);
    restored?.map_or(Ok(()), |pending| pending.finish(folder))?;
    unpacker.check_supported().map(|()| Report { removed, ..restorer.figures() })
}
