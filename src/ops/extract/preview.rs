//! Turns a plan into the list of a dry run. That leaves out what would be replaced by something equal.

use std::io;

use rustc_hash::{FxHashMap, FxHashSet};

use super::options::Existing;
use super::plan::links::{Files, ItemId};
use super::plan::{Action, At, Finish, Item, Plan, Step, present};
use super::request::Request;
use super::write::pipeline;
use super::write::restorer::Restorer;
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::Result;
use crate::common::report::ProblemKind;
use crate::disk::access;
use crate::disk::restore::apply::{Applier, MetadataComparison};
use crate::disk::restore::target::{Cursor, Replaces};
use crate::ops::inspect::diff::change::{Change, ChangeKind};
use crate::paged::ITEMS_IN_MEMORY;
use crate::platform::held;
use crate::platform::status::Status;

pub(super) fn changes(plan: Plan, request: &Request, unpacker: &Unpacker) -> Result<Vec<Change>> {
    let Request { target, options, reporter, .. } = *request;
    let (applier, mut cursor) = (options.applier(target), target.cursor());
    let removed =
        plan.extras.iter().map(|(name, _)| Change::planned(name, ChangeKind::Removed, None));
    let (mut changes, mut emptied) = (Vec::from_iter(removed), FxHashSet::default());
    let mut list = |name: &[u8], replaces: bool, size: u64| {
        let kind = if replaces { ChangeKind::Modified } else { ChangeKind::Added };
        changes.push(Change::planned(if name.is_empty() { b"." } else { name }, kind, Some(size)));
    };
    for step in plan.steps.iter() {
        match &*step {
            At(name, Step::MakeFolder { replaces, .. }) => list(name, *replaces, 0),
            At(name, Step::RemoveEmptyFolder) => _ = emptied.insert(name.clone()),
        }
    }
    for folder in plan.finishes.iter().filter(|_| !target.was_missing) {
        let At(name, finish) = &*folder;
        reporter.check_cancelled()?;
        if changes_folder(name, finish, &mut cursor, &applier).unwrap_or(true) {
            list(name, true, 0);
        }
    }
    plan.items.for_each_batch(ITEMS_IN_MEMORY, |items, _| {
        list_items(items, &emptied, request, unpacker, &mut list)
    })?;
    Ok(changes)
}

/// `list` gets each name that would change, whether it is there already, and its size. The folders that
/// are `emptied` make way for items.
fn list_items(
    items: Vec<Item>,
    emptied: &FxHashSet<Box<[u8]>>,
    request: &Request,
    unpacker: &Unpacker,
    mut list: impl FnMut(&[u8], bool, u64),
) -> Result<()> {
    let Request { target, options, reporter, .. } = *request;
    let (applier, mut cursor) = (options.applier(target), target.cursor());
    let files = Files::new(items, &FxHashSet::default());
    let leaders = files.items.iter().zip((0..).map(ItemId));
    let (mut to_compare, mut replacements) = (Files::default(), Vec::new());
    // For each new file: how many names it has, and how many of them each inode has now.
    let (mut names, mut names_on_inode) = (vec![0; files.items.len()], FxHashMap::default());
    for (item, leader) in leaders.chain(files.links.iter().map(|(item, leader)| (item, *leader))) {
        reporter.check_cancelled()?;
        let item = Item { withheld: files.items[leader.0 as usize].withheld, ..*item };
        names[leader.0 as usize] += 1;
        match item.action {
            Action::Compare(_) => to_compare.items.push(item),
            Action::Create(Replaces::Nothing) => {
                list(item.name, emptied.contains(item.name), item.entry.size())
            }
            Action::Create(_) => match look_alike(&item, &mut cursor, &applier) {
                Ok(Some((present, comparison))) => {
                    *names_on_inode.entry((leader, present.id)).or_insert(0) += 1;
                    replacements.push((
                        Item { action: Action::Compare(comparison), ..item },
                        leader,
                        present,
                    ));
                }
                _ => list(item.name, true, item.entry.size()),
            },
        }
    }
    for (item, leader, present) in replacements {
        let names = names[leader.0 as usize];
        if names_on_inode[&(leader, present.id)] < names || names < present.links {
            list(item.name, true, item.entry.size());
        } else if item.entry.file().is_some() {
            to_compare.items.push(item);
        }
    }

    // Comparing says what the real run would say. When overwriting, a difference is only a line in the list.
    let (overwrites, quiet) = (options.existing == Existing::Overwrite, reporter.quiet());
    let request = Request { reporter: if overwrites { &quiet } else { reporter }, ..*request };
    let mut restorer = Restorer::new(request, &applier);
    restorer.expect(to_compare.items.len());
    pipeline::restore(unpacker, &to_compare, &restorer)?;
    let mut damage = quiet.finish(Default::default()).problems;
    damage.retain(|problem| problem.kind == ProblemKind::Damage);
    reporter.problems(&damage);
    for (item, id) in to_compare.items.iter().zip(0..) {
        if overwrites && !restorer.is_restored(ItemId(id)) {
            list(item.name, true, item.entry.size());
        }
    }
    Ok(())
}

/// What has the name of `item`, if it can differ from that only in its hard links or in the bytes of a file.
fn look_alike(
    item: &Item,
    cursor: &mut Cursor,
    applier: &Applier,
) -> io::Result<Option<(Status, MetadataComparison)>> {
    let ((folder, part), metadata) = (cursor.parent_of(item.name)?, item.metadata());
    let (present, kind) = (folder.status(part, false)?, item.entry.kind());
    let comparison = applier.compare(&folder, part, &present, &metadata);
    // A member without a mode is not compared by it, but its replacement gets one.
    let mode = held::mode(kind, applier.granted(kind, &metadata).mode);
    let is_alike = present::may_be_equal(&folder, part, &present, item.entry)?
        && !comparison.differences.any()
        && applier.would_keep_owner(&metadata, &present, folder.status(b".", false)?.gid)
        && (item.entry.file().is_none() || (mode ^ present.mode) & 0o777 == 0)
        && held::time(metadata.modified).is_none_or(|time| time == present.modified);
    Ok(is_alike.then_some((present, comparison)))
}

/// Whether an existing folder gets other metadata. Its time moves with whatever happens in it, and does not count.
fn changes_folder(
    name: &[u8],
    finish: &Finish,
    cursor: &mut Cursor,
    applier: &Applier,
) -> io::Result<bool> {
    if let Finish::Metadata { was_there: false, .. } = finish {
        return Ok(false);
    }
    let (parent, part) = cursor.parent_of(name)?;
    let present = parent.status(part, false)?;
    Ok(match *finish {
        Finish::Metadata { ref entry, withheld, .. } => {
            let metadata = access::without(&entry.metadata, withheld);
            applier.compare(&parent, part, &present, &metadata).differences.any()
        }
        Finish::Kept { mode, .. } => mode.is_some_and(|mode| mode != present.mode),
    })
}
