//! Decides what becomes of the metadata of a folder that is there already.
//!
//! Two things must hold unless the user asks otherwise. A folder that keeps somebody out goes on doing so. And
//! whoever the archived folder kept out cannot use what is restored, even if the folder that is there lets them in.

use super::{At, Finish, ModeChange};
use crate::common::metadata::{EntryKind, Metadata};
use crate::common::report::{Problem, ProblemKind, Remedy};
use crate::disk::access::{self, Access, READ, SEARCH};
use crate::disk::provenance::Provenance;
use crate::disk::restore::apply::Applier;
use crate::disk::restore::target::TargetFolder;
use crate::format::entry::Entry;
use crate::ops::extract::options::Existing;
use crate::ops::extract::request::Request;
use crate::paged::list::ListBuilder;
use crate::platform::held;
use crate::platform::status::Status;

/// The mode that extraction makes a folder with. One that still has it is from a run that was interrupted.
const UNFINISHED: u16 = 0o1700;

/// Why a folder is needed.
#[derive(Clone, Copy)]
pub(super) enum Role<'a> {
    Chosen(&'a Entry),
    /// Something below it is chosen. The snapshot may have no entry for it.
    OnTheWay(Option<&'a Entry>),
}

impl<'a> Role<'a> {
    pub(super) fn entry(self) -> Option<&'a Entry> {
        match self {
            Self::Chosen(entry) => Some(entry),
            Self::OnTheWay(entry) => entry,
        }
    }

    pub(super) fn is_chosen(self) -> bool {
        matches!(self, Self::Chosen(_))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Treatment {
    /// It gets the archived metadata.
    Restore,
    /// It only loses the permissions that the archived one lacks.
    Narrow,
    Keep,
}

/// What has been planned for the metadata of the folders so far.
#[derive(Default)]
pub(super) struct FolderPlan {
    pub(super) interim_modes: Vec<ModeChange>,
    pub(super) finishes: ListBuilder<At<Finish>>,
    pub(super) inherits_acls: bool,
}

pub(super) struct ExistingFolder<'a> {
    /// Under the target. It is empty for the target itself.
    pub(super) name: &'a [u8],
    pub(super) parent: &'a TargetFolder,
    pub(super) part: &'a [u8],
    pub(super) present: &'a Status,
    pub(super) request: &'a Request<'a>,
    pub(super) applier: &'a Applier,
}

impl ExistingFolder<'_> {
    /// Plans its metadata. The folder above it has `withheld` these bits from what it holds. Returns the
    /// bits that this one withholds in turn.
    pub(super) fn merge(&self, role: Role, withheld: u16, plan: &mut FolderPlan) -> u16 {
        let mut found = Applier::access_of(self.parent, self.part, self.present);
        let archived = role.entry().map(|entry| access::without(&entry.metadata, withheld));
        let granted = archived.as_ref().map(|it| self.applier.granted(EntryKind::Directory, it));
        let treatment = granted.as_ref().map_or(Treatment::Keep, |it| self.judge(role, it, &found));
        if let Some(granted) = granted.filter(|_| treatment != Treatment::Keep) {
            found.mode &= held::mode(EntryKind::Directory, granted.mode) | 0o7700;
        }
        let is_locked = self.applier.is_locked_out(self.present.uid, self.present.mode);
        let interim = found.mode | if is_locked { 0o700 } else { 0 };
        let mode = (interim != self.present.mode).then_some(found.mode);
        let change =
            |_| ModeChange { folder: self.name.into(), from: self.present.mode, to: interim };
        plan.interim_modes.extend(mode.map(change));
        if let (Treatment::Restore, Some(entry)) = (treatment, role.entry()) {
            let (entry, is_chosen) = (entry.clone(), role.is_chosen());
            let finish = Finish::Metadata { entry, withheld, is_chosen, was_there: true };
            plan.finishes.push(At(self.name.into(), finish));
            return 0;
        }
        let chosen = role.entry().filter(|_| role.is_chosen() && self.may_be_changed());
        if mode.is_some() || chosen.is_some() {
            plan.finishes
                .push(At(self.name.into(), Finish::Kept { mode, chosen: chosen.cloned() }));
        }
        self.shield(role, &found, withheld)
    }

    /// A target that is in use keeps its metadata, and so does a folder that is to be skipped.
    fn may_be_changed(&self) -> bool {
        if self.name.is_empty() {
            self.request.target.was_empty
        } else {
            self.request.options.existing != Existing::Skip
        }
    }

    fn judge(&self, role: Role, granted: &Metadata, found: &Access) -> Treatment {
        let is_the_target = self.name.is_empty();
        let is_new = if is_the_target {
            self.request.target.was_missing
        } else {
            self.present.mode & 0o1777 == UNFINISHED
        };
        if is_new {
            return Treatment::Restore;
        }
        if Provenance::of(granted) == Provenance::MemberWithoutMode {
            return Treatment::Keep;
        }
        // To restore one file is no reason to change who may use the others in its folder.
        if !role.is_chosen() {
            self.note_differences(role);
            return Treatment::Keep;
        }
        if !self.may_be_changed() {
            return if is_the_target && self.request.options.delete {
                Treatment::Narrow
            } else {
                Treatment::Keep
            };
        }
        let is_asked = self.request.options.same_permissions
            || (self.request.options.existing == Existing::Overwrite && !is_the_target);
        let wanted = self.applier.access_for(granted, self.present);
        if is_asked || !self.applier.gain(&wanted, found).has_any(READ | SEARCH) {
            return Treatment::Restore;
        }
        let message = "this folder is more private than the archived one, and is not opened up";
        // A private target, as from `mktemp -d`, is private on purpose, so it gets only a notice.
        let problem = if is_the_target {
            Problem::new(ProblemKind::Notice, self.name, message)
        } else {
            Problem::caution(self.name, message)
        };
        self.request.reporter.problem(problem.with_remedy(Remedy::SamePermissions));
        Treatment::Narrow
    }

    fn note_differences(&self, role: Role) {
        let Some(entry) = role.entry().filter(|_| self.request.options.existing != Existing::Skip)
        else {
            return;
        };
        let differences =
            self.applier.compare(self.parent, self.part, self.present, &entry.metadata).differences;
        if differences.any() {
            self.request.reporter.notice(
                self.name,
                format_args!(
                    "this folder was not chosen and is left as it is, but it differs from the archived one in its {differences}"
                ),
            );
        }
    }

    /// The mode bits to remove from what is restored into a folder that ends up with the access `found`.
    fn shield(&self, role: Role, found: &Access, withheld_above: u16) -> u16 {
        if self.request.options.same_permissions {
            return 0;
        }
        let passed_on = if found.mode & withheld_above & 0o011 == 0 { 0 } else { withheld_above };
        role.entry().map_or(passed_on, |entry| {
            let archived = self.applier.access_for(&entry.metadata, self.present);
            passed_on | self.applier.gain(found, &archived).shield()
        })
    }
}
