//! Gets the folders of the target ready for the files.

use std::io;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::common::error::Result;
use crate::common::metadata::EntryKind;
use crate::common::name;
use crate::disk::restore::apply::Applier;
use crate::disk::restore::target::{Cursor, Target};
use crate::ops::extract::plan::present::{SAME_NAME, report_failure, warn_of_its_folder};
use crate::ops::extract::plan::{Finish, ModeChange, Plan, Step};
use crate::ops::extract::request::Request;
use crate::platform::accounts;
use crate::platform::status::Status;

/// The user's own folders that the planner could not list or enter. They are open until this is dropped.
pub(super) struct OpenedUp<'a> {
    target: &'a Target,
    pub(super) true_modes: FxHashMap<&'a [u8], u16>,
}

impl<'a> OpenedUp<'a> {
    pub(super) fn new(request: &Request<'a>) -> Self {
        let (target, mut true_modes) = (request.target, FxHashMap::default());
        let (applier, mut cursor) = (request.options.applier(target), target.cursor());
        for name in (!target.was_empty).then(|| request.folders()).into_iter().flatten() {
            if let Ok((parent, part)) = cursor.parent_of(name)
                && let Ok(status) = parent.status(part, false)
                && status.is(EntryKind::Directory)
                && applier.is_locked_out(status.uid, status.mode | 0o200)
                && parent.set_mode(part, status.mode | 0o500).is_ok()
            {
                true_modes.insert(name, status.mode);
            }
        }
        Self { target, true_modes }
    }
}

impl Drop for OpenedUp<'_> {
    fn drop(&mut self) {
        let mut deepest_first = Vec::from_iter(self.true_modes.drain());
        deepest_first.sort_unstable_by(|left, right| right.cmp(left));
        let close = |(folder, to)| ModeChange { folder, from: to | 0o500, to };
        deepest_first.into_iter().for_each(|each| change_mode(&close(each), self.target));
    }
}

/// It leaves alone anything else that has taken the folder's name. A failure shows later, when something
/// cannot be written or the folder gets its final mode.
fn change_mode(&ModeChange { folder, from, to }: &ModeChange, target: &Target) {
    if let Ok((parent, part)) = target.cursor().parent_of(folder)
        && let Ok(status) = parent.status(part, false)
        && status.is(EntryKind::Directory)
        && (status.mode ^ from) & 0o777 == 0
    {
        let _ = parent.set_mode(part, to);
    }
}

/// Carries out all that comes before the items, and returns how many extra files are gone. What depends on a step
/// that was not done is taken out of the plan: whatever has that name now is not the folder that was meant.
pub(super) fn prepare(plan: &mut Plan, request: &Request, applier: &Applier) -> Result<u64> {
    let (reporter, mut cursor) = (request.reporter, request.target.cursor());
    plan.interim_modes.iter().for_each(|change| change_mode(change, request.target));
    let mut undone = FxHashSet::from_iter(plan.steps.iter().map(|(name, _)| *name));
    let mut take_steps = || {
        let mut removed = 0;
        for (name, status) in plan.extras.iter().rev() {
            reporter.check_cancelled()?;
            match remove(name, status.is(EntryKind::Directory), &mut cursor, applier) {
                Ok(()) => {
                    reporter.removal(name);
                    removed += 1;
                }
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => report_failure(name, "remove", error, reporter)?,
            }
        }
        for &(name, step) in &plan.steps {
            reporter.check_cancelled()?;
            if undone.contains(name::split(name).0) {
                continue;
            }
            match (take_step(name, step, &mut cursor), step) {
                (Ok(()), _) => _ = undone.remove(name),
                (Err(error), Step::RemoveEmptyFolder) => {
                    report_failure(name, "create", error, reporter)?
                }
                (Err(error), _) => report_failure(name, "create the folder", error, reporter)?,
            }
        }
        Ok(removed)
    };
    let removed = take_steps();
    let can_go_ahead = |name: &[u8], is_chosen: bool| {
        let has_folder = !undone.contains(name::split(name).0);
        if !has_folder && is_chosen && removed.is_ok() {
            warn_of_its_folder(name, request);
        }
        has_folder && !undone.contains(name)
    };
    if !undone.is_empty() {
        plan.items.retain(|item| can_go_ahead(item.name, true));
        plan.finishes.retain(|(name, finish)| {
            can_go_ahead(name, matches!(finish, Finish::Metadata { is_chosen: true, .. }))
        });
    }
    removed
}

fn take_step(name: &[u8], step: Step, cursor: &mut Cursor) -> io::Result<()> {
    let (parent, part) = cursor.parent_of(name)?;
    let Step::MakeFolder { is_private, replaces } = step else { return parent.remove(part, true) };
    if replaces {
        parent.remove(part, false)?;
    }
    let Err(error) = parent.create_folder(part, is_private) else { return Ok(()) };
    match parent.occupant(part) {
        // Another extraction into the same target has made it since the plan.
        Ok(Some(present))
            if present.is(EntryKind::Directory)
                && present.uid == accounts::current_ids().0
                && parent.names::<Vec<_>>()?.iter().any(|name| name == part) =>
        {
            if is_private {
                parent.set_mode(part, present.mode & !0o077)
            } else {
                Ok(())
            }
        }
        Ok(Some(_)) => Err(io::Error::other(SAME_NAME)),
        _ => Err(error),
    }
}

/// If it lies in a read-only folder of the user's own, that is opened up for the moment.
fn remove(name: &[u8], is_folder: bool, cursor: &mut Cursor, applier: &Applier) -> io::Result<()> {
    let (parent, part) = cursor.parent_of(name)?;
    parent.remove(part, is_folder).or_else(|error| {
        let Status { uid, mode, .. } = parent.status(b".", false)?;
        if error.kind() != io::ErrorKind::PermissionDenied || !applier.is_locked_out(uid, mode) {
            return Err(error);
        }
        parent.set_mode(b".", mode | 0o700)?;
        let removed = parent.remove(part, is_folder);
        parent.set_mode(b".", mode).and(removed)
    })
}
