//! Decides what becomes of the metadata of a folder that is there already.
//!
//! Two things must hold unless the user asks otherwise. A folder that keeps somebody out goes on doing so. And
//! whoever the archived folder kept out cannot use what is restored, even if the folder that is there lets them in.

use super::options::{Existing, ExtractOptions};
use crate::common::metadata::{EntryKind, Metadata};
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, Remedy, Severity};
use crate::disk::access::{self, Access, READ, SEARCH};
use crate::disk::provenance::Provenance;
use crate::disk::restore::apply::Applier;
use crate::disk::restore::target::{Target, TargetFolder};
use crate::format::entry::Entry;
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

/// What a folder needs at the end.
pub(super) enum Finish<'a> {
    /// The metadata of `entry`, less the bits `withheld` of its mode.
    Metadata { entry: &'a Entry, withheld: u16, is_chosen: bool, was_there: bool },
    /// It keeps its owner and attributes, and gets at most this mode and the time of the entry that is `chosen`.
    Kept { mode: Option<u16>, chosen: Option<&'a Entry> },
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Treatment {
    /// It gets the archived metadata.
    Restore,
    /// It only loses the permissions that the archived one lacks.
    Narrow,
    Keep,
}

pub(super) struct ExistingFolder<'a> {
    /// Under the target. It is empty for the target itself.
    pub(super) name: &'a [u8],
    pub(super) parent: &'a TargetFolder,
    pub(super) part: &'a [u8],
    pub(super) present: &'a Status,
    pub(super) target: &'a Target,
    pub(super) options: &'a ExtractOptions,
    pub(super) applier: &'a Applier,
    pub(super) reporter: &'a Reporter,
}

impl ExistingFolder<'_> {
    /// Gets it ready to be filled, if the run `is_real`. The folder above it has `withheld` these bits from what it holds.
    /// Returns what it needs at the end, and the bits that it withholds in turn.
    pub(super) fn merge<'e>(
        &self,
        role: Role<'e>,
        withheld: u16,
        is_real: bool,
    ) -> (Option<Finish<'e>>, u16) {
        let mut found = Applier::access_of(self.parent, self.part, self.present);
        let archived = role.entry().map(|entry| access::without(&entry.metadata, withheld));
        let granted = archived.as_ref().map(|it| self.applier.granted(EntryKind::Directory, it));
        let treatment = granted.as_ref().map_or(Treatment::Keep, |it| self.judge(role, it, &found));
        if let Some(granted) = granted.filter(|_| treatment != Treatment::Keep) {
            found.mode &= held::mode(EntryKind::Directory, granted.mode) | 0o7700;
        }
        // It is closed to others before anything is put into it, and open to this user until the end.
        let is_locked = self.applier.is_locked_out(self.present.uid, self.present.mode);
        let meanwhile = found.mode | if is_locked { 0o700 } else { 0 };
        let is_changed = is_real
            && meanwhile != self.present.mode
            && self.parent.set_mode(self.part, meanwhile).is_ok();
        if let (Treatment::Restore, Some(entry)) = (treatment, role.entry()) {
            let is_chosen = role.is_chosen();
            return (Some(Finish::Metadata { entry, withheld, is_chosen, was_there: true }), 0);
        }
        let mode = (is_changed || found.mode != self.present.mode).then_some(found.mode);
        let chosen = role.entry().filter(|_| role.is_chosen() && self.is_the_archives_to_change());
        let finish = (mode.is_some() || chosen.is_some()).then_some(Finish::Kept { mode, chosen });
        (finish, self.shield(role, &found, withheld))
    }

    /// A target that is in use is not, and neither is a folder that is to be skipped.
    fn is_the_archives_to_change(&self) -> bool {
        if self.name.is_empty() {
            self.target.was_empty
        } else {
            self.options.existing != Existing::Skip
        }
    }

    fn judge(&self, role: Role, granted: &Metadata, found: &Access) -> Treatment {
        let is_the_target = self.name.is_empty();
        let is_new = if is_the_target {
            self.target.was_missing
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
        if !self.is_the_archives_to_change() {
            return if is_the_target && self.options.delete {
                Treatment::Narrow
            } else {
                Treatment::Keep
            };
        }
        let is_asked = self.options.same_permissions
            || (self.options.existing == Existing::Overwrite && !is_the_target);
        let wanted = self.applier.access_for(granted, self.present);
        if is_asked || !self.applier.gain(&wanted, found).has_any(READ | SEARCH) {
            return Treatment::Restore;
        }
        let message = "this folder is more private than the archived one, and is not opened up";
        // A private target, as from `mktemp -d`, is just what its maker has meant.
        let problem = if is_the_target {
            Problem::new(Severity::Notice, self.name, message)
        } else {
            Problem::caution(self.name, message)
        };
        self.reporter.problem(problem.with_remedy(Remedy::SamePermissions));
        Treatment::Narrow
    }

    fn note_differences(&self, role: Role) {
        let Some(entry) = role.entry().filter(|_| self.options.existing != Existing::Skip) else {
            return;
        };
        let differences =
            self.applier.compare(self.parent, self.part, self.present, &entry.metadata).differences;
        if differences.any() {
            self.reporter.notice(
                self.name,
                format_args!(
                    "this folder was not chosen and is left as it is, but it differs from the archived one in its {differences}"
                ),
            );
        }
    }

    /// The bits to withhold from what is in a folder that ends up as `found`.
    fn shield(&self, role: Role, found: &Access, withheld_above: u16) -> u16 {
        if self.options.same_permissions {
            return 0;
        }
        let passed_on = if found.mode & withheld_above & 0o011 == 0 { 0 } else { withheld_above };
        role.entry().map_or(passed_on, |entry| {
            let archived = self.applier.access_for(&entry.metadata, self.present);
            passed_on | self.applier.gain(found, &archived).shield()
        })
    }
}
