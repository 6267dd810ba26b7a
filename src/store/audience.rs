//! Who besides its owner may read a file.

use std::fs::File;
use std::io;

use crate::disk::access;
use crate::disk::attributes::ACCESS_ACL;
use crate::platform::errors::is_unsupported;
use crate::platform::status::{Attribute, EntryKind, FileSystem, Status};
use crate::platform::{Subject, accounts, held};

/// The users who may read a file, in the terms that a mode can express. Any other set of users is
/// rounded down to the next narrower audience.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Audience {
    #[default]
    Everyone,
    /// The owner, and the group with this id.
    Group(u32),
    Owner,
}

impl Audience {
    /// The users who may read a file with this mode and group.
    pub(crate) fn of(mode: u16, gid: u32) -> Self {
        match mode & 0o044 {
            0o044 => Self::Everyone,
            0o040 => Self::Group(gid),
            _ => Self::Owner,
        }
    }

    /// The users who may enter a folder with this mode and group.
    pub(crate) fn of_folder(mode: u16, gid: u32) -> Self {
        Self::of((mode & 0o011) << 2, gid)
    }

    /// `Owner` if an ACL among `attributes` denies reading to anybody whom it names. The mode cannot
    /// show that, since its group bits are then only an upper limit, and a named rule overrides the bits
    /// for others.
    pub(crate) fn of_attributes(attributes: &[Attribute]) -> Self {
        if access::shuts_out_a_reader(attributes) { Self::Owner } else { Self::Everyone }
    }

    /// A file whose permissions cannot be read counts as private.
    pub(crate) fn of_file(file: &File) -> Self {
        let (Ok(status), Ok(attributes)) = (Status::of(file), Subject::Open(file).attributes())
        else {
            return Self::Owner;
        };
        let by_mode = if status.is(EntryKind::Directory) { Self::of_folder } else { Self::of };
        by_mode(status.mode, status.gid).and(Self::of_attributes(&attributes))
    }

    /// The users who are in both audiences.
    #[must_use]
    pub(crate) fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Everyone, narrower) | (narrower, Self::Everyone) => narrower,
            _ if self == other => self,
            _ => Self::Owner,
        }
    }

    /// `mode` without the rights of those who are not in this audience, for a file whose group is
    /// `gid`. The group's bits also stand for all whom an ACL names.
    pub(super) fn limit(self, mode: u16, gid: u32, has_acl: bool) -> u16 {
        match self {
            Self::Everyone => mode,
            Self::Group(group) if group == gid && !has_acl => mode & !0o007,
            _ => mode & !0o077,
        }
    }

    /// Removes the permissions of everybody outside this audience from a file or folder. A file system
    /// without modes is no error, but a file that belongs to another user is.
    pub(super) fn narrow(self, file: &File) -> io::Result<()> {
        if self == Self::Everyone || !held::OWNERS_AND_ATTRIBUTES {
            return Ok(());
        }
        let (subject, status) = (Subject::Open(file), Status::of(file)?);
        let mode = self.limit(status.mode, status.gid, subject.has_attribute(ACCESS_ACL));
        if mode == status.mode {
            return Ok(());
        }
        let (user, _) = accounts::current_ids();
        match subject.set_mode(mode) {
            Err(error) if is_unsupported(&error) && [0, status.uid].contains(&user) => Ok(()),
            // Archives are never executable. If this one is, the file system shows one mode for all
            // files.
            Err(error)
                if is_unsupported(&error)
                    && status.mode & 0o100 != 0
                    && FileSystem::of(file) == FileSystem::Foreign =>
            {
                Ok(())
            }
            Err(error) if is_unsupported(&error) => Err(io::Error::new(
                io::ErrorKind::PermissionDenied,
                "it is open to users who may not read what it is to hold, and only its owner can change that",
            )),
            result => result,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Audience::{self, Everyone, Group, Owner};
    use super::*;

    #[test]
    fn an_audience_is_never_wider_than_any_of_its_parts() {
        let modes = [0o644, 0o640, 0o604, 0o600, 0o622];
        assert_eq!(
            modes.map(|mode| Audience::of(mode, 7)),
            [Everyone, Group(7), Owner, Owner, Owner]
        );
        assert_eq!([0o711, 0o754].map(|mode| Audience::of_folder(mode, 7)), [Everyone, Group(7)]);
        let others = [Everyone, Group(7), Group(8), Owner];
        assert_eq!(others.map(|other| Group(7).and(other)), [Group(7), Group(7), Owner, Owner]);
    }

    #[test]
    fn a_group_keeps_its_rights_only_if_they_are_its_alone() {
        let files = [(7, false), (8, false), (7, true)];
        let modes = files.map(|(gid, has_acl)| Group(7).limit(0o664, gid, has_acl));
        assert_eq!(modes, [0o660, 0o600, 0o600]);
    }

    #[test]
    fn an_acl_that_shuts_anybody_out_makes_a_file_private() {
        let with_named_user = |rights: u8| {
            let rules = [(0x01, 6), (0x02, rights), (0x04, 4), (0x10, 4), (0x20, 0)];
            let rules = rules.into_iter().flat_map(|(tag, rights)| [tag, 0, rights, 0, 0, 0, 0, 0]);
            let value = [2, 0, 0, 0].into_iter().chain(rules).collect();
            Audience::of_attributes(&[Attribute { name: ACCESS_ACL.into(), value }])
        };
        assert_eq!([4, 0].map(with_named_user), [Everyone, Owner]);
    }
}
