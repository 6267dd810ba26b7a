//! Sets the final permissions of a new file. It is created private, until its content is known.

use std::fs::File;
use std::io;
use std::path::Path;

use super::temporary::TemporaryFile;
use crate::disk::attributes::ACCESS_ACL;
use crate::platform::errors::is_unsupported;
use crate::platform::status::Status;
use crate::platform::{Subject, held};
use crate::store::audience::Audience;

/// The mode for a file that may still receive private bytes. Narrowing it later would be too late, since
/// an open descriptor keeps working after the mode changes.
pub(super) const PRIVATE: u32 = 0o600;

/// The mode that an ordinary new file gets next to `beside`. An empty one is made to find out, since
/// that depends on the umask, a default ACL and the file system. None if that cannot be done.
pub(super) fn usual_mode(beside: &Path) -> Option<u16> {
    let probe = held::OWNERS_AND_ATTRIBUTES.then(|| TemporaryFile::named(beside, 0o666))?.ok()?;
    Status::of(&probe.file).ok().map(|status| status.mode)
}

/// Gives a private file as much of the `usual` mode as `audience` allows. This also activates any ACL
/// that the file has inherited from its folder.
pub(super) fn widen_permissions(
    new: &File,
    usual: Option<u16>,
    audience: Audience,
) -> io::Result<()> {
    let Some(usual) = usual else { return Ok(()) };
    let has_acl = Subject::Open(new).has_attribute(ACCESS_ACL);
    set_mode(new, audience.limit(usual, Status::of(new)?.gid, has_acl))
}

/// Copies the owner and group of `old` as far as this process may. Returns the new file's status.
pub(super) fn inherit_owner(new: &File, old: &Status) -> io::Result<Status> {
    let hand_over = |user| Subject::Open(new).set_owner(user, Some(old.gid));
    let _ = hand_over(Some(old.uid)).or_else(|_| hand_over(None));
    Status::of(new)
}

/// Gives a private file the owner and the attributes of `old`, and as much of its rights as `audience` allows.
pub(super) fn inherit(new: &File, old: &File, audience: Audience) -> io::Result<()> {
    let (subject, status) = (Subject::Open(new), Status::of(old)?);
    let has_acl = Subject::Open(old).has_attribute(ACCESS_ACL);
    let mut mode = audience.limit(status.mode, status.gid, has_acl);
    if inherit_owner(new, &status)?.gid != status.gid {
        // The group's rights must not pass to another group.
        mode &= !0o070;
    }
    let _ = subject.remove_attribute(ACCESS_ACL);
    for attribute in Subject::Open(old).attributes()? {
        // Setting an ACL sets the mode too, and would open the file for a moment.
        if *attribute.name != *ACCESS_ACL {
            let _ = subject.set_attribute(&attribute);
        } else if mode != status.mode || subject.set_attribute(&attribute).is_err() {
            mode &= !0o077;
        }
    }
    set_mode(new, mode)
}

/// It is no error if the file system cannot change modes. The file then stays private, or has the fixed
/// mode that all files have there.
fn set_mode(file: &File, mode: u16) -> io::Result<()> {
    if Status::of(file)?.mode == mode {
        return Ok(());
    }
    match Subject::Open(file).set_mode(mode) {
        Err(error) if is_unsupported(&error) => Ok(()),
        result => result,
    }
}
