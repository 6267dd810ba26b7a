//! Gets the folders of the target ready for the files.

use std::io;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::common::error::Result;
use crate::common::metadata::EntryKind;
use crate::common::name;
use crate::disk::restore::apply::Applier;
use crate::disk::restore::target::{Cursor, Target};
use crate::ops::extract::plan::present::{SAME_NAME, report_failure, warn_of_its_folder};
use crate::ops::extract::plan::{At, ModeChange, Plan, Step};
use crate::ops::extract::request::Request;
use crate::paged::list::PagedList;
use crate::platform::accounts;
use crate::platform::status::Status;

/// The user's own folders that the planner could not list or enter. They are open until this is dropped.
pub(super) struct OpenedUp<'a> {
    target: &'a Target,
    pub(super) true_modes: FxHashMap<Vec<u8>, u16>,
}

impl<'a> OpenedUp<'a> {
    pub(super) fn new(request: &Request<'a>) -> Self {
        let (target, mut true_modes) = (request.target, FxHashMap::default());
        let (applier, mut cursor) = (request.options.applier(target), target.cursor());
        for name in (!target.was_empty).then(|| request.folders()).into_iter().flatten() {
            if let Ok((parent, part)) = cursor.parent_of(&name)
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
fn change_mode(&ModeChange { ref folder, from, to }: &ModeChange, target: &Target) {
    if let Ok((parent, part)) = target.cursor().parent_of(folder)
        && let Ok(status) = parent.status(part, false)
        && status.is(EntryKind::Directory)
        && (status.mode ^ from) & 0o777 == 0
    {
        let _ = parent.set_mode(part, to);
    }
}

/// The steps of a plan that have not been taken. What depends on one is left out: whatever has that name now is not
/// the folder that was meant.
pub(super) struct UndoneSteps<'a> {
    steps: &'a PagedList<At<Step>>,
    failed: FxHashSet<Box<[u8]>>,
    /// How many have been tried.
    tried: usize,
}

impl<'a> UndoneSteps<'a> {
    pub(super) fn of(plan: &'a Plan) -> Self {
        Self { steps: &plan.steps, failed: FxHashSet::default(), tried: 0 }
    }

    fn has(&self, name: &[u8]) -> bool {
        let is_untried = || self.steps.get(name).is_some_and(|it| it.position >= self.tried);
        self.failed.contains(name) || (self.tried < self.steps.len() && is_untried())
    }

    /// Whether something can be restored at `name`. If not and it `is_chosen`, the user is told.
    pub(super) fn allow(&self, name: &[u8], is_chosen: bool, request: &Request) -> bool {
        let has_folder = !self.has(name::split(name).0);
        if !has_folder && is_chosen && self.tried == self.steps.len() {
            warn_of_its_folder(name, request);
        }
        has_folder && !self.has(name)
    }
}

/// Carries out all that comes before the items, and returns how many extra files are gone.
pub(super) fn prepare(
    plan: &Plan,
    undone: &mut UndoneSteps,
    request: &Request,
    applier: &Applier,
) -> Result<u64> {
    let (reporter, mut cursor, mut removed) = (request.reporter, request.target.cursor(), 0);
    plan.interim_modes.iter().for_each(|change| change_mode(change, request.target));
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
    for step in plan.steps.iter() {
        reporter.check_cancelled()?;
        let At(name, step) = &*step;
        if undone.failed.contains(name::split(name).0) {
            undone.failed.insert(name.clone());
        } else if let Err(error) = take_step(name, *step, &mut cursor) {
            let is_folder = matches!(step, Step::MakeFolder { .. });
            let action = if is_folder { "create the folder" } else { "create" };
            report_failure(name, action, error, reporter)?;
            undone.failed.insert(name.clone());
        }
        undone.tried += 1;
    }
    Ok(removed)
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
