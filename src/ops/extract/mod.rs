//! `extract`: entries back onto the disk.
//!
//! Folders come first, on the calling thread. Then each block is decoded once, in the archive's
//! order, and the workers write its parts to wherever they belong. Hard links follow, and last the
//! folders get their own metadata. All but folders are made under a temporary name, and take their
//! own only when they are complete and checked.

mod files;
mod plan;
mod restorer;

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

use self::files::Files;
use self::plan::Plan;
use self::restorer::Restorer;
use super::options::Settings;
use crate::archive::select::Selection;
use crate::archive::source::{Source, decoding_memory};
use crate::archive::stream::Prefetcher;
use crate::common::error::Result;
use crate::common::monitor::Task;
use crate::common::pool::{Ticket, with_pool};
use crate::common::report::Report;
use crate::disk::apply::Applier;
use crate::disk::target::Target;
use crate::format::entry::Entry;

/// The entries in one job: enough to hide the cost of handing it over, few enough to share a block.
const JOB_ENTRIES: usize = 128;

/// What to do about a path that is already there and is not as archived.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Keep it and report it.
    #[default]
    Report,
    /// Replace it atomically.
    Overwrite,
    /// Keep it silently.
    Skip,
}

/// How to extract.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ExtractOptions {
    /// The entries to restore.
    pub selection: Selection,
    /// What to do about paths that are already there.
    pub existing: Existing,
    /// How many leading parts to drop from each name. Shorter names are left out.
    pub strip_components: usize,
    /// Use the stored ids of owners, not their names.
    pub numeric_owner: bool,
    /// Leave all to the current user, even as root.
    pub no_same_owner: bool,
}

pub(crate) fn extract(
    source: &Source,
    entries: Vec<&Entry>,
    folder: &Path,
    options: &ExtractOptions,
    settings: &Settings,
    task: &Task,
) -> Result<Report> {
    settings.check_size(
        &source.medium.path,
        entries.iter().map(|entry| entry.size()),
    )?;
    let target = Target::open(folder)?;
    let mut applier = Applier::new(!options.no_same_owner, options.numeric_owner);
    let mut plan = Plan::default();
    let planned = plan.prepare(entries, &target, options, &mut applier, task);
    let restorer = Restorer::new(&target, &applier, task, plan.items.len());
    let restored = planned.and_then(|()| restore(source, &plan, &restorer, settings, task));
    // Also after a failure, so that no folder is left more open or more closed than it should be.
    restorer.finish_folders(&plan.folders);
    applier.summarize(folder, task);
    restored
        .and_then(|()| source.check_supported())
        .map(|()| restorer.figures())
}

fn restore(
    source: &Source,
    plan: &Plan,
    restorer: &Restorer,
    settings: &Settings,
    task: &Task,
) -> Result<()> {
    let files = Files::new(&plan.items, restorer);
    task.begin(files.blocks().map(|(_, bytes)| bytes).sum());
    with_pool(
        settings.threads(decoding_memory(files.parts.keys().copied())),
        |pool| {
            let wait =
                |tickets: Vec<Ticket<Result<()>>>| tickets.into_iter().try_for_each(Ticket::wait);
            let mut in_flight: VecDeque<Vec<_>> = VecDeque::new();
            for ((_, decoded), parts) in
                Prefetcher::new(source, pool, task, files.blocks()).zip(files.parts.values())
            {
                task.check_cancelled()?;
                let (decoded, files) = (Arc::new(decoded), &files);
                let submit = |parts| {
                    let decoded = decoded.clone();
                    pool.submit(move || files.write(parts, decoded.as_deref()))
                };
                in_flight.push_back(files::jobs(parts, JOB_ENTRIES).map(submit).collect());
                while in_flight.len() >= pool.depth(1) {
                    in_flight.pop_front().map_or(Ok(()), wait)?;
                }
            }
            in_flight.push_back(
                files
                    .without_data
                    .chunks(JOB_ENTRIES)
                    .map(|items| pool.submit(|| files.create_without_data(items)))
                    .collect(),
            );
            in_flight.into_iter().try_for_each(wait)?;
            restorer.reunite(&plan.reunions, &plan.items);
            wait(
                plan.links
                    .chunks(JOB_ENTRIES)
                    .map(|links| pool.submit(|| restorer.link_all(links, &plan.items)))
                    .collect(),
            )
        },
    )
}
