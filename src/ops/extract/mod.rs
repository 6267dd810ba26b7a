//! `extract`: entries back onto the disk.
//!
//! Folders come first, on the calling thread. Then each block is decoded once, in the archive's
//! order, and the workers write its parts to wherever they belong. Hard links follow, and last the
//! folders get their own metadata. All but folders are made under a temporary name, and take their
//! own only when they are complete and checked.

mod files;
mod names;
mod plan;
mod present;
mod rehearsal;
mod restorer;

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

use self::files::Files;
use self::plan::Plan;
use self::rehearsal::Rehearsal;
use self::restorer::Restorer;
use super::options::Settings;
use crate::archive::select::Selection;
use crate::archive::source::{Source, decoding_memory};
use crate::archive::tree::Tree;
use crate::common::error::Result;
use crate::common::monitor::Task;
use crate::common::pool::{Pool, Ticket, with_pool};
use crate::common::report::Report;
use crate::disk::apply::Applier;
use crate::disk::target::Target;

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
    tree: &Tree,
    folder: &Path,
    options: &ExtractOptions,
    settings: &Settings,
    task: &Task,
) -> Result<Report> {
    let entries = options.selection.apply(tree)?;
    settings.check_size(&source.medium.path, entries.iter().map(|entry| entry.size()))?;
    let target = Target::open(folder)?;
    let entries = names::strip(entries, options.strip_components, task);
    let new_applier = || Applier::new(&target, !options.no_same_owner, options.numeric_owner);
    if settings.strict {
        let applier = new_applier();
        let rehearsal = Rehearsal { entries: &entries, target: &target, applier: &applier, task };
        rehearsal.survey(options.existing, source, settings)?;
        settings.refuse_cautions(&source.medium.path, task)?;
        rehearsal.try_modes_and_owners();
        applier.summarize_trial(folder, task);
        settings.refuse_cautions(&source.medium.path, task)?;
    }
    let (mut applier, mut plan) = (new_applier(), Plan::default());
    let planned = plan.prepare(tree, entries, &target, options, &mut applier, task);
    let restorer = Restorer::new(&target, &applier, task, plan.items.len());
    let restored = planned.and_then(|()| restore(source, &plan, &restorer, settings, task));
    // Also after a failure, so that no folder is left more open or more closed than it should be.
    restorer.finish_folders(&plan.folders);
    applier.summarize(folder, settings.strict, task);
    restored.and_then(|()| source.check_supported()).map(|()| restorer.figures())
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
    with_pool(settings.threads(decoding_memory(files.parts.keys().copied())), |pool| {
        write_blocks(source, &files, pool, task)?;
        wait_for(
            files
                .without_data
                .chunks(JOB_ENTRIES)
                .map(|items| pool.submit(|| files.create_without_data(items)))
                .collect(),
        )?;
        restorer.reunite(&plan.reunions, &plan.items);
        wait_for(
            plan.links
                .chunks(JOB_ENTRIES)
                .map(|links| pool.submit(|| restorer.link_all(links, &plan.items)))
                .collect(),
        )
    })
}

/// The worker that decodes a block also writes its first files, while it is in the cache. For a
/// large file that is all, and the workers fall into turns, one writing while another decodes: the
/// system lets only one write to a file at a time. The other files are shared out.
fn write_blocks<'env>(
    source: &'env Source,
    files: &'env Files,
    pool: &Pool<'env>,
    task: &'env Task,
) -> Result<()> {
    let mut blocks = files.blocks().zip(files.parts.values());
    let (mut decoding, mut writing) = (VecDeque::new(), VecDeque::new());
    loop {
        task.check_cancelled()?;
        while decoding.len() < pool.depth(2)
            && let Some(((block, worth), parts)) = blocks.next()
        {
            decoding.push_back(pool.submit(move || {
                let decoded = source.block_for(block, task, worth);
                let mut jobs = files::jobs(parts, JOB_ENTRIES);
                files.write(jobs.next().unwrap_or_default(), decoded.as_deref())?;
                let rest: Vec<_> = jobs.collect();
                Ok((!rest.is_empty()).then(|| (Arc::new(decoded), rest)))
            }));
        }
        let Some(next): Option<Ticket<Result<_>>> = decoding.pop_front() else { break };
        let Some((decoded, rest)) = next.wait()? else { continue };
        let submit = |parts| {
            let decoded = decoded.clone();
            pool.submit(move || files.write(parts, decoded.as_deref()))
        };
        writing.push_back(rest.into_iter().map(submit).collect());
        while writing.len() >= pool.depth(0) {
            writing.pop_front().map_or(Ok(()), wait_for)?;
        }
    }
    writing.into_iter().try_for_each(wait_for)
}

fn wait_for(tickets: Vec<Ticket<Result<()>>>) -> Result<()> {
    tickets.into_iter().try_for_each(Ticket::wait)
}
