//! Puts metadata back, and counts what the target would not take.
//!
//! The order matters. Changing the owner wipes setuid bits and capabilities, so it goes first.
//! Setting an ACL changes the mode, and a read-only mode forbids setting attributes, so the mode
//! follows them. The time goes last.
//!
//! Some file systems, such as CIFS and FAT with `quiet`, accept a mode or an owner and ignore it,
//! so the result is looked at.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Mutex;

use rustc_hash::FxHashSet;

use super::expected::{Differences, Ownership, SETGID, SETUID};
use super::target::Target;
use crate::common::error::describe;
use crate::common::metadata::{EntryKind, Metadata};
use crate::common::monitor::Reporter;
use crate::common::name::Escaped;
use crate::common::report::{Problem, ProblemKind, Remedy, Severity};
use crate::common::threads::pool::lock;
use crate::disk::access::{self, Access, Gain, READ, WRITE};
use crate::disk::attributes::{ACCESS_ACL, DEFAULT_ACL, is_acl, is_system_label};
use crate::disk::owners::Owners;
use crate::disk::provenance::Provenance;
use crate::platform::errors::is_lacking;
use crate::platform::status::Status;
use crate::platform::{Folder, Subject, accounts, bytes_of, held};

const EXTRA_ATTRIBUTES: &str = "the absence of other attributes and ACLs";
const WITHHELD: &str = "setuid and setgid bits, and write permission for all";

/// The bits that are never restored on another user's file, whatever the umask is.
const UNSAFE_BITS: u16 = SETUID | SETGID | WRITE;
const STICKY: u16 = 0o1000;

/// How closely the user wants the archived owners and modes to be followed.
#[derive(Clone, Copy)]
pub(crate) struct RestorePolicy {
    /// Only root can give a file to another user.
    pub(crate) same_owner: bool,
    pub(crate) numeric_owner: bool,
    pub(crate) same_permissions: bool,
}

/// How something that is there already compares with what restoring it would give.
#[derive(Clone, Copy)]
pub(crate) struct MetadataComparison {
    pub(crate) differences: Differences,
    /// Whether the existing file lets somebody read, write or gain privileges who could not with the
    /// archived metadata.
    pub(crate) is_more_open: bool,
}

/// Restores metadata as far as this user and file system allow, and counts what fails.
pub(crate) struct Applier {
    owners: Owners,
    restores_owners: bool,
    same_permissions: bool,
    /// The umask's bits for the group and for others.
    umask: u16,
    uid: u32,
    gid: u32,
    other_groups: Vec<u32>,
    /// Whether a folder in the target hands ACLs down to what is made in it.
    pub(crate) inherits_acls: bool,
    /// The modes and owners that the file system is known to keep, which saves a `stat` for each file.
    /// None if the target was not empty, since it may then span several file systems.
    known_good: Option<Mutex<FxHashSet<(EntryKind, u16, Ownership)>>>,
    /// Metadata for which the file system returned an error.
    refused: Losses,
    /// Metadata that is wrong although setting it returned no error, or was optional.
    ignored: Losses,
}

/// The metadata of a file that has no attributes or special bits, and that anybody may read.
#[cfg(feature = "foreign")]
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct PlainMetadata {
    mode: u16,
    ownership: Ownership,
    modified: crate::common::metadata::Timestamp,
}

#[derive(Default)]
struct Losses(Mutex<BTreeMap<&'static str, Loss>>);

struct Loss {
    count: u64,
    severity: Severity,
    example: Vec<u8>,
    cause: String,
}

impl Losses {
    fn add(&self, what: &'static str, name: &[u8], severity: Severity, cause: String) {
        let example = if name.is_empty() { b"." } else { name };
        let first = || Loss { count: 0, severity, example: example.to_vec(), cause };
        let mut losses = lock(&self.0);
        let loss = losses.entry(what).or_insert_with(first);
        (loss.count, loss.severity) = (loss.count + 1, loss.severity.max(severity));
    }

    /// The worst severity, and a phrase for each kind of loss.
    fn summary(&self) -> (Option<Severity>, Vec<String>) {
        let losses = lock(&self.0);
        let phrases = losses.iter().map(|(what, Loss { count, example, cause, .. })| {
            format!("{what} ({count}, such as on {}: {cause})", Escaped(example))
        });
        (losses.values().map(|loss| loss.severity).max(), phrases.collect())
    }
}

impl Applier {
    pub(crate) fn new(target: &Target, fidelity: RestorePolicy) -> Self {
        let RestorePolicy { same_owner, numeric_owner, same_permissions } = fidelity;
        let (uid, gid) = accounts::current_ids();
        Self {
            owners: Owners::new(numeric_owner),
            restores_owners: same_owner,
            same_permissions,
            umask: accounts::umask() & 0o077,
            uid,
            gid,
            other_groups: accounts::other_groups(),
            inherits_acls: false,
            known_good: target.was_empty.then(Mutex::default),
            refused: Losses::default(),
            ignored: Losses::default(),
        }
    }

    /// The user and group ids that this user is allowed to set, out of those given.
    fn ownership(&self, (uid, gid): (u32, u32)) -> Ownership {
        // The highest id means "no change" to the system.
        let if_restored = |id, is_own: bool| {
            let is_allowed = held::OWNERS_AND_ATTRIBUTES && (self.uid == 0 || is_own);
            (self.restores_owners && id != u32::MAX && is_allowed).then_some(id)
        };
        let is_member = gid == self.gid || self.other_groups.contains(&gid);
        Ownership { uid: if_restored(uid, uid == self.uid), gid: if_restored(gid, is_member) }
    }

    /// The archived metadata with the mode and ACLs that this user is to get.
    pub(crate) fn granted<'m>(&self, kind: EntryKind, archived: &'m Metadata) -> Cow<'m, Metadata> {
        let is_exact = self.uid == 0 || self.same_permissions;
        let withheld = self.umask | if is_exact { 0 } else { UNSAFE_BITS | STICKY };
        match Provenance::of(archived) {
            _ if kind == EntryKind::Symlink => Cow::Borrowed(archived),
            Provenance::MemberWithoutMode => {
                // Give write permission to all who may read, as for any new file. The umask is applied
                // next.
                let writers =
                    if archived.mode & 0o200 == 0 { 0 } else { (archived.mode & 0o044) >> 1 };
                Cow::Owned(Metadata {
                    mode: (archived.mode | writers) & !withheld,
                    ..archived.clone()
                })
            }
            _ if is_exact => Cow::Borrowed(archived),
            Provenance::Disk if self.owners.is_current(&archived.owner) => Cow::Borrowed(archived),
            Provenance::Disk | Provenance::Member => access::without(archived, withheld),
        }
    }

    /// Compares `present`, which is at `part`, with what restoring `archived` would give.
    pub(crate) fn compare(
        &self,
        folder: &Folder,
        part: &[u8],
        present: &Status,
        archived: &Metadata,
    ) -> MetadataComparison {
        let granted = self.granted(present.kind.unwrap_or(EntryKind::File), archived);
        let ownership = self.ownership(self.owners.local_ids(&archived.owner));
        let has_mode = Provenance::of(archived) != Provenance::MemberWithoutMode;
        let mode = if has_mode { granted.mode } else { present.mode };
        let differences = Differences::in_status(present, mode, ownership).with_attributes(
            Subject::Named(folder, part),
            &granted,
            self.uid == 0,
        );
        let is_more_open = differences.any() && has_mode && !present.is(EntryKind::Symlink) && {
            let found = Self::access_of(folder, part, present);
            self.gain(&found, &self.access_for(archived, present)).has_any(READ | WRITE)
                || present.is(EntryKind::File)
                    && present.mode & !archived.mode & (SETUID | SETGID) != 0
        };
        MetadataComparison { differences, is_more_open }
    }

    /// Whether a new file with `metadata`, in a folder of the group `folder_gid`, would have the ids of `present`.
    pub(crate) fn would_keep_owner(
        &self,
        metadata: &Metadata,
        present: &Status,
        folder_gid: u32,
    ) -> bool {
        let Ownership { uid, gid } = self.ownership(self.owners.local_ids(&metadata.owner));
        let usual_groups = [accounts::current_ids().1, folder_gid];
        !held::OWNERS_AND_ATTRIBUTES
            || (uid.unwrap_or(self.uid) == present.uid
                && gid.map_or(usual_groups.contains(&present.gid), |gid| gid == present.gid))
    }

    /// Who may use `present`, which is at `part`.
    pub(crate) fn access_of(folder: &Folder, part: &[u8], present: &Status) -> Access {
        let attributes = Subject::Named(folder, part).attributes().unwrap_or_default();
        Access::new(present.mode, (present.uid, present.gid), &attributes)
    }

    /// Who could use `present` if it had just `metadata`, and those of its ids that this user can give it.
    pub(crate) fn access_for(&self, metadata: &Metadata, present: &Status) -> Access {
        let Ownership { uid, gid } = self.ownership(self.owners.local_ids(&metadata.owner));
        let ids = (uid.unwrap_or(present.uid), gid.unwrap_or(present.gid));
        Access::new(metadata.mode, ids, &metadata.attributes)
    }

    /// What `access` allows beyond `base`, to anybody but root and this user.
    pub(crate) fn gain(&self, access: &Access, base: &Access) -> Gain {
        access.gain_over(base, self.uid)
    }

    /// Whether this user must add permissions to a folder with this owner and mode before writing to it.
    pub(crate) fn is_locked_out(&self, uid: u32, mode: u16) -> bool {
        self.uid != 0 && uid == self.uid && mode & 0o700 != 0o700
    }

    pub(crate) fn apply(
        &self,
        subject: Subject,
        name: &[u8],
        kind: EntryKind,
        archived: &Metadata,
    ) {
        let metadata = &*self.granted(kind, archived);
        if archived.mode & !metadata.mode & UNSAFE_BITS != 0 {
            self.refused.add(WITHHELD, name, Severity::Notice, "it may be somebody else's".into());
        }
        let ids = self.owners.local_ids(&metadata.owner);
        let (has_user, has_group) = self.set_owner(subject, name, ids, metadata.mode);
        self.set_attributes(subject, name, kind, metadata);
        let mut mode = metadata.mode;
        // Root drops setuid and setgid if the owner was not restored, even with `same_permissions`.
        if kind != EntryKind::Directory && (self.uid == 0 || !self.same_permissions) {
            mode &= !(if has_user { 0 } else { SETUID } | if has_group { 0 } else { SETGID });
        }
        let set = if kind == EntryKind::Symlink { Ok(()) } else { subject.set_mode(mode) };
        let has_mode = self.note("modes", name, Severity::Warning, set);
        self.note("times", name, Severity::Warning, subject.set_modified(metadata.modified));

        let found = self.check(subject, kind, mode, self.ownership(ids));
        // Only root's failure to change the owner has been counted.
        let owner_was_refused = self.uid == 0 && !has_user;
        let ignored =
            [("modes", found.mode && has_mode), ("owners", found.owner && !owner_was_refused)];
        for (what, _) in ignored.into_iter().filter(|(_, is_ignored)| *is_ignored) {
            let is_exposed = kind != EntryKind::Symlink && self.is_exposed(subject, archived);
            let severity = if is_exposed { Severity::Warning } else { Severity::Notice };
            self.ignored.add(what, name, severity, "the file system does not keep them".into());
        }
    }

    /// Whether somebody can read what has been restored who could not as it was archived.
    fn is_exposed(&self, subject: Subject, archived: &Metadata) -> bool {
        subject.status().is_ok_and(|status| {
            let found = Access::new(status.mode, (status.uid, status.gid), &archived.attributes);
            self.gain(&found, &self.access_for(archived, &status)).has_any(READ)
        })
    }

    /// Returns the mode, owner and time of a regular file, if [`Self::apply`] would set nothing else.
    #[cfg(feature = "foreign")]
    pub(crate) fn plain(&self, archived: &Metadata) -> Option<PlainMetadata> {
        let Metadata { mode, modified, .. } = *self.granted(EntryKind::File, archived);
        let is_plain = mode & 0o7444 == 0o444
            && archived.mode & !mode & UNSAFE_BITS == 0
            && archived.attributes.is_empty()
            && !self.inherits_acls;
        is_plain.then(|| PlainMetadata {
            mode,
            ownership: self.ownership(self.owners.local_ids(&archived.owner)),
            modified,
        })
    }

    /// Sets that metadata on a new file, and returns whether it worked. A failure is not counted, so the
    /// caller can fall back to [`Self::apply`].
    #[cfg(feature = "foreign")]
    pub(crate) fn try_plain(
        &self,
        file: &File,
        PlainMetadata { mode, ownership, modified }: PlainMetadata,
    ) -> bool {
        let (subject, Ownership { uid, gid }) = (Subject::Open(file), ownership);
        // The owner goes last, since not everybody who can give a file away can change it afterwards.
        subject.set_mode(mode).is_ok()
            && subject.set_modified(modified).is_ok()
            && (uid.or(gid).is_none() || subject.set_owner(uid, gid).is_ok())
            && !self.check(subject, EntryKind::File, mode, ownership).any()
    }

    fn check(
        &self,
        subject: Subject,
        kind: EntryKind,
        mode: u16,
        ownership: Ownership,
    ) -> Differences {
        let wanted = (kind, mode, ownership);
        if self.known_good.as_ref().is_some_and(|known_good| lock(known_good).contains(&wanted)) {
            return Differences::default();
        }
        let Ok(status) = subject.status() else {
            return Differences::default();
        };
        let found = Differences::in_status(&status, mode, ownership);
        if let Some(known_good) = self.known_good.as_ref().filter(|_| !found.any()) {
            lock(known_good).insert(wanted);
        }
        found
    }

    /// Removes from an existing folder the attributes and ACLs that its entry lacks.
    pub(crate) fn remove_extra_attributes(&self, folder: &File, name: &[u8], metadata: &Metadata) {
        let subject = Subject::Open(folder);
        let is_extra = |present: &&Vec<u8>| {
            !is_system_label(present)
                && metadata.attributes.iter().all(|archived| *archived.name != present[..])
        };
        match subject.attribute_names() {
            Ok(names) => {
                names.iter().filter(is_extra).for_each(|extra| self.remove(subject, name, extra))
            }
            Err(error) => {
                self.ignored.add(EXTRA_ATTRIBUTES, name, Severity::Notice, describe(&error))
            }
        }
    }

    fn remove(&self, subject: Subject, name: &[u8], attribute: &[u8]) {
        if let Err(error) = subject.remove_attribute(attribute) {
            // An ACL that stays may let others in.
            let severity = if is_acl(attribute) { Severity::Warning } else { Severity::Notice };
            self.ignored.add(EXTRA_ATTRIBUTES, name, severity, describe(&error));
        }
    }

    /// Says whether the user and the group are now the stored ones.
    fn set_owner(
        &self,
        subject: Subject,
        name: &[u8],
        (uid, gid): (u32, u32),
        mode: u16,
    ) -> (bool, bool) {
        // The highest id means "no change" to the system.
        let [user, group] = [uid, gid].map(|id| (id != u32::MAX).then_some(id));
        let change = |user| subject.set_owner(user, group);
        if !self.restores_owners {
            let setgid_stays = mode & SETGID != 0 && gid == self.gid && change(None).is_ok();
            (uid == self.uid, setgid_stays)
        } else if self.uid == 0 {
            let changed = self.note("owners", name, Severity::Warning, change(user));
            (changed && user.is_some(), changed && group.is_some())
        } else {
            // An ordinary user can still give a file to one of their own groups.
            (uid == self.uid, change(None).is_ok() && group.is_some())
        }
    }

    fn set_attributes(&self, subject: Subject, name: &[u8], kind: EntryKind, metadata: &Metadata) {
        if self.inherits_acls && kind != EntryKind::Symlink {
            self.remove(subject, name, ACCESS_ACL);
            if kind == EntryKind::Directory {
                self.remove(subject, name, DEFAULT_ACL);
            }
        }
        let (acls, others): (Vec<_>, Vec<_>) =
            metadata.attributes.iter().partition(|each| is_acl(&each.name));
        for attribute in others {
            let result = subject.set_attribute(attribute);
            let needs_root = self.uid != 0
                && !attribute.name.starts_with(b"user.")
                && result
                    .as_ref()
                    .is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied);
            let (what, severity) = if needs_root {
                ("attributes that need root", Severity::Notice)
            } else {
                ("extended attributes", Severity::Warning)
            };
            self.note(what, name, severity, result);
        }
        for acl in acls {
            self.note("ACLs", name, Severity::Warning, subject.set_attribute(acl));
        }
    }

    /// Counts a failure to restore `what`, and returns true on success. A feature that the whole system
    /// lacks gives only a notice.
    pub(crate) fn note(
        &self,
        what: &'static str,
        name: &[u8],
        severity: Severity,
        result: io::Result<()>,
    ) -> bool {
        let Err(error) = result else { return true };
        let severity = if is_lacking(&error) { Severity::Notice } else { severity };
        self.refused.add(what, name, severity, describe(&error));
        false
    }

    /// Gives a caution if the target has ignored something in a trial.
    pub(crate) fn summarize_trial(&self, target: &Path, reporter: &Reporter) {
        if let (Some(_), phrases) = self.ignored.summary() {
            reporter.caution(
                bytes_of(target),
                format_args!("some metadata cannot be restored here: {}", phrases.join("; ")),
            );
        }
    }

    /// Reports all metadata that was not restored, as one problem. Metadata that the target silently
    /// ignored gives a caution. That becomes a warning if private data is exposed, or with `strict`,
    /// since it is too late to refuse.
    pub(crate) fn summarize(&self, target: &Path, strict: bool, reporter: &Reporter) {
        let ((worst_refused, refused), (worst_ignored, ignored)) =
            (self.refused.summary(), self.ignored.summary());
        let list = [&refused[..], &ignored].concat().join("; ");
        let exposure = match worst_ignored {
            Some(Severity::Warning) => ", so that others may read what was private",
            _ => "",
        };
        let message = format!(
            "the content is there, but some metadata could not be restored{exposure}: {list}"
        );
        let path = bytes_of(target);
        let problem = match worst_refused.max(worst_ignored) {
            None => return,
            Some(Severity::Warning) => Problem::new(ProblemKind::MetadataLost, path, message),
            Some(_) if ignored.is_empty() => Problem::new(ProblemKind::Notice, path, message),
            _ if strict => Problem::new(ProblemKind::MetadataLost, path, message),
            _ => Problem::caution(path, message),
        };
        let was_withheld = lock(&self.refused.0).contains_key(WITHHELD);
        reporter.problem(problem.with_remedy(was_withheld.then_some(Remedy::SamePermissions)));
    }
}
