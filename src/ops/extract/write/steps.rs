//! The steps of a real extraction, wherever the content comes from.

use rustc_hash::FxHashSet;

use super::folders::{self, OpenedUp, UndoneSteps};
use super::restorer::Restorer;
use super::syncing::PendingSyncs;
use crate::common::error::Result;
use crate::common::metadata::{EntryKind, Metadata};
use crate::common::report::Report;
use crate::ops::extract::plan::delete_extra::ExtraSearch;
use crate::ops::extract::plan::links::Files;
use crate::ops::extract::plan::{Action, Finish, Item, Plan, planner};
use crate::ops::extract::request::Request;
use crate::paged::ITEMS_IN_MEMORY;
use crate::paged::packing::Pageable;
use crate::platform::Subject;

/// Creates or compares each of the files.
type Restore<'a> = dyn Fn(&Files, &Restorer) -> Result<()> + 'a;

/// If the content lies in a stage, `remove_stage` takes that out of the target, before its folders get their times.
pub(crate) fn run(
    request: &Request,
    extras: Option<ExtraSearch>,
    restore: &Restore,
    remove_stage: Option<&dyn Fn()>,
) -> Result<Report> {
    let Request { target, folder, options, settings, reporter, .. } = *request;
    let opened_up = OpenedUp::new(request);
    let plan = planner::plan(request, extras, &opened_up.true_modes)?;
    if settings.strict {
        refuse_cautions(&plan, request, restore)?;
    }
    drop(opened_up);

    let mut applier = options.applier(target);
    applier.inherits_acls = plan.inherits_acls;
    let (mut undone, mut restorer) = (UndoneSteps::of(&plan), Restorer::new(*request, &applier));
    // Any file may need bytes of a staged one, and so must be written before those are moved away.
    let batch_length = if remove_stage.is_some() { usize::MAX } else { ITEMS_IN_MEMORY };
    let restored = folders::prepare(&plan, &mut undone, request, &applier).and_then(|removed| {
        plan.items.for_each_batch(batch_length, |mut items, other_batches| {
            items.retain(|item| undone.allow(item.name, true, request));
            let files = Files { other_batches, ..Files::new(items, &plan.items.link_sources) };
            restorer.expect(files.items.len());
            restore(&files, &restorer)
        })?;
        Ok((removed, options.fsync.then(|| PendingSyncs::gather(request)).transpose()?))
    });
    // Also after a failure, so that no folder is left more open or more closed than it should be.
    remove_stage.iter().for_each(|remove| remove());
    restorer.finish_folders(plan.finishes.iter().rev().filter(|folder| {
        let is_chosen = matches!(folder.1, Finish::Metadata { is_chosen: true, .. });
        undone.allow(&folder.0, is_chosen, request)
    }));
    applier.summarize(folder, settings.strict, reporter);
    let (removed, pending) = restored?;
    pending.map_or(Ok(()), |pending| pending.finish(folder))?;
    Ok(Report { removed, ..restorer.figures() })
}

/// Fails on the cautions of the plan, and on two kinds that would otherwise show only while it is carried out.
fn refuse_cautions(plan: &Plan, request: &Request, restore: &Restore) -> Result<()> {
    let Request { entries, target, folder, options, reporter, .. } = *request;
    let (applier, quiet) = (options.applier(target), reporter.quiet());

    // A file whose metadata differs gets a caution if its content is the same.
    let may_get_one = |item: &Item| matches!(item.action, Action::Compare(it) if it.differences.any() && !it.is_more_open);
    let mut restorer = Restorer::new(Request { reporter: &quiet, ..*request }, &applier);
    plan.items.for_each_batch(ITEMS_IN_MEMORY, |mut items, _| {
        items.retain(may_get_one);
        restorer.expect(items.len());
        if items.is_empty() {
            Ok(())
        } else {
            restore(&Files { items, ..Files::default() }, &restorer)
        }
    })?;
    reporter.problems(&quiet.cautions());
    request.refuse_cautions()?;

    // Only trying shows which modes and owners the file system ignores. Each is tried on a new empty file, so
    // that no file that others could have opened becomes setuid.
    let mut tried = FxHashSet::default();
    for named in entries.iter().filter(|named| named.entry.kind() == EntryKind::File) {
        let Metadata { mode, ref owner, stamp, .. } = named.entry.metadata;
        if tried.insert((mode, owner.clone())) {
            let temporary = target.temporary();
            let _removal = target.remove_later(b"", &temporary);
            let file = target.folder(b"").and_then(|root| root.create_file(temporary.as_bytes()));
            let Ok(file) = file else { break };
            let bare = Metadata { mode, owner: owner.clone(), stamp, ..Metadata::default() };
            applier.apply(Subject::Open(&file), named.name(), EntryKind::File, &bare);
        }
    }
    applier.summarize_trial(folder, reporter);
    request.refuse_cautions()
}
