//! Puts metadata back, and counts what the target would not take.
//!
//! The order matters. Changing the owner wipes setuid bits and capabilities, so it goes first.
//! Setting an ACL changes the mode, and a read-only mode forbids setting attributes, so the mode
//! follows them. The time goes last.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::sync::Mutex;

use filetime::FileTime;
use rustix::fs::{self, AtFlags, Gid, Mode, Timespec, Timestamps, UTIME_OMIT, Uid};
use rustix::io::Errno;

use super::attributes::{ACCESS_ACL, DEFAULT_ACL, Holder};
use super::owners::Owners;
use super::target::Folder;
use crate::common::error::describe;
use crate::common::metadata::{EntryKind, Metadata, Timestamp};
use crate::common::monitor::Task;
use crate::common::name::Escaped;
use crate::common::pool::lock;
use crate::common::report::{Problem, Severity};

const SETUID: u16 = 0o4000;
const SETGID: u16 = 0o2000;

/// What metadata is applied to.
#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    Open(&'a File),
    /// A symlink, FIFO or device, by its name in a folder.
    Named(&'a Folder, &'a [u8]),
}

pub(crate) struct Applier {
    owners: Owners,
    restores_owners: bool,
    uid: u32,
    gid: u32,
    /// Whether a folder in the target hands ACLs down to what is made in it.
    pub(crate) inherits_acls: bool,
    losses: Mutex<BTreeMap<&'static str, Loss>>,
}

struct Loss {
    count: u64,
    severity: Severity,
    example: Vec<u8>,
    cause: String,
}

impl Applier {
    /// Only root restores owners, and only if `same_owner` is set.
    pub(crate) fn new(same_owner: bool, numeric_owner: bool) -> Self {
        let (uid, gid) = (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw());
        Self {
            owners: Owners::new(numeric_owner),
            restores_owners: same_owner,
            uid,
            gid,
            inherits_acls: false,
            losses: Mutex::default(),
        }
    }

    /// Whether a folder with this owner and mode must be opened up before it can be written to.
    pub(crate) fn is_locked_out(&self, uid: u32, mode: u16) -> bool {
        self.uid != 0 && uid == self.uid && mode & 0o700 != 0o700
    }

    pub(crate) fn apply(
        &self,
        subject: Subject,
        name: &[u8],
        kind: EntryKind,
        metadata: &Metadata,
    ) {
        let (has_user, has_group) = self.set_owner(subject, name, metadata);
        self.set_attributes(subject, name, kind, metadata);
        let mut mode = metadata.mode;
        if kind != EntryKind::Directory {
            mode &= !(if has_user { 0 } else { SETUID } | if has_group { 0 } else { SETGID });
        }
        let set = match subject {
            _ if kind == EntryKind::Symlink => Ok(()),
            Subject::Open(file) => {
                fs::fchmod(file, Mode::from_raw_mode(mode.into())).map_err(io::Error::from)
            }
            Subject::Named(folder, part) => folder.set_mode(part, mode),
        };
        self.note("modes", name, Severity::Warning, set);
        self.note("times", name, Severity::Warning, set_time(subject, metadata.modified));
    }

    /// Says whether the user and the group are now the stored ones.
    fn set_owner(&self, subject: Subject, name: &[u8], metadata: &Metadata) -> (bool, bool) {
        let (uid, gid) = self.owners.local_ids(&metadata.owner);
        // The highest id means "no change" to the system.
        let (user, group) = (
            (uid != u32::MAX).then(|| Uid::from_raw(uid)),
            (gid != u32::MAX).then(|| Gid::from_raw(gid)),
        );
        let change = |user| match subject {
            Subject::Open(file) => fs::fchown(file, user, group),
            Subject::Named(folder, part) => {
                fs::chownat(folder, part, user, group, AtFlags::SYMLINK_NOFOLLOW)
            }
        };
        if !self.restores_owners {
            let setgid_stays =
                metadata.mode & SETGID != 0 && gid == self.gid && change(None).is_ok();
            (uid == self.uid, setgid_stays)
        } else if self.uid == 0 {
            let changed =
                self.note("owners", name, Severity::Warning, change(user).map_err(io::Error::from));
            (changed && user.is_some(), changed && group.is_some())
        } else {
            // An ordinary user can still give a file to one of their own groups.
            (uid == self.uid, change(None).is_ok() && group.is_some())
        }
    }

    fn set_attributes(&self, subject: Subject, name: &[u8], kind: EntryKind, metadata: &Metadata) {
        let holder = match subject {
            Subject::Open(file) => Holder::Open(file.as_fd()),
            Subject::Named(folder, part) => Holder::Named(folder.as_fd(), part),
        };
        if self.inherits_acls && kind != EntryKind::Symlink {
            let _ = holder.remove(ACCESS_ACL);
            if kind == EntryKind::Directory {
                let _ = holder.remove(DEFAULT_ACL);
            }
        }
        let (acls, others): (Vec<_>, Vec<_>) = metadata
            .attributes
            .iter()
            .partition(|each| [ACCESS_ACL, DEFAULT_ACL].contains(&&*each.name));
        for attribute in others {
            let result = holder.set(attribute);
            let needs_root = self.uid != 0
                && !attribute.name.starts_with(b"user.")
                && matches!(result, Err(Errno::PERM | Errno::ACCESS));
            let (what, severity) = if needs_root {
                ("attributes that need root", Severity::Notice)
            } else {
                ("extended attributes", Severity::Warning)
            };
            self.note(what, name, severity, result.map_err(io::Error::from));
        }
        for acl in acls {
            self.note("ACLs", name, Severity::Warning, holder.set(acl).map_err(io::Error::from));
        }
    }

    /// Counts a failure to restore `what`, and says whether there was none.
    pub(crate) fn note(
        &self,
        what: &'static str,
        name: &[u8],
        severity: Severity,
        result: io::Result<()>,
    ) -> bool {
        let Err(error) = result else { return true };
        let first = || Loss { count: 0, severity, example: name.to_vec(), cause: describe(&error) };
        lock(&self.losses).entry(what).or_insert_with(first).count += 1;
        false
    }

    /// Reports all that was not restored, as one problem.
    pub(crate) fn summarize(&self, target: &std::path::Path, task: &Task) {
        let losses = lock(&self.losses);
        let Some(severity) = losses.values().map(|loss| loss.severity).max() else {
            return;
        };
        let parts = losses.iter().map(|(what, Loss { count, example, cause, .. })| {
            format!("{what} ({count}, such as on {}: {cause})", Escaped(example))
        });
        let list = parts.collect::<Vec<_>>().join("; ");
        task.problem(Problem::about(
            severity,
            target,
            format_args!("the content is there, but some metadata could not be restored: {list}"),
        ));
    }
}

fn set_time(subject: Subject, Timestamp { seconds, nanoseconds }: Timestamp) -> io::Result<()> {
    match subject {
        Subject::Open(file) => filetime::set_file_handle_times(
            file,
            None,
            Some(FileTime::from_unix_time(seconds, nanoseconds)),
        ),
        Subject::Named(folder, part) => {
            let times = Timestamps {
                last_access: Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT },
                last_modification: Timespec { tv_sec: seconds, tv_nsec: nanoseconds.into() },
            };
            Ok(fs::utimensat(folder, part, &times, AtFlags::SYMLINK_NOFOLLOW)?)
        }
    }
}
