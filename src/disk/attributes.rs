//! Extended attributes, ACLs and capabilities among them.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use rustix::fs::{self, XattrFlags};
use rustix::io::Errno;

use crate::common::metadata::Attribute;

pub(crate) const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
pub(crate) const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";

pub(super) fn is_acl(name: &[u8]) -> bool {
    [ACCESS_ACL, DEFAULT_ACL].contains(&name)
}

/// Whether a security module or the file system gives this attribute out by its own rules. One that
/// the archive lacks is then no stray, and removing it would fail or do harm.
pub(super) fn is_system_label(name: &[u8]) -> bool {
    const SET_BY_USERS: [&str; 4] = ["user.", "trusted.", "security.", "system.posix_acl_"];
    const EXCEPTIONS: [&str; 7] = [
        "security.selinux",
        "security.SMACK64",
        "security.apparmor",
        "security.ima",
        "security.evm",
        "trusted.overlay.",
        "trusted.SGI_",
    ];
    let starts_with = |prefix: &&str| name.starts_with(prefix.as_bytes());
    !SET_BY_USERS.iter().any(starts_with) || EXCEPTIONS.iter().any(starts_with)
}

/// Something that has attributes.
#[derive(Clone, Copy)]
pub(super) enum Holder<'a> {
    Open(BorrowedFd<'a>),
    /// A name in a folder, for what must not be opened. A symlink is not followed.
    Named(BorrowedFd<'a>, &'a [u8]),
}

/// A path that leads to an open descriptor, for the calls that have no `*at` form.
pub(super) fn descriptor_path(descriptor: BorrowedFd) -> Vec<u8> {
    format!("/proc/self/fd/{}", descriptor.as_raw_fd()).into_bytes()
}

fn path_in(folder: BorrowedFd, name: &[u8]) -> Vec<u8> {
    if name.starts_with(b"/") {
        name.to_vec()
    } else {
        [&descriptor_path(folder), &b"/"[..], name].concat()
    }
}

impl Holder<'_> {
    pub(super) fn names(self) -> io::Result<Vec<Vec<u8>>> {
        let list = match fetch(|buffer| self.list(buffer)) {
            Err(Errno::OPNOTSUPP | Errno::NOSYS) => Vec::new(),
            // Without /proc there is no way to ask.
            Err(Errno::NOENT) if matches!(self, Self::Named(..)) => Vec::new(),
            other => other?,
        };
        Ok(list.split(|&byte| byte == 0).filter(|name| !name.is_empty()).map(Vec::from).collect())
    }

    /// All attributes, sorted by name.
    pub(super) fn read(self) -> io::Result<Box<[Attribute]>> {
        let mut attributes = Vec::new();
        for name in self.names()? {
            match fetch(|buffer| self.get(&name, buffer)) {
                Err(Errno::NODATA) => {}
                value => attributes.push(Attribute { name: name.into(), value: value?.into() }),
            }
        }
        attributes.sort_unstable();
        attributes.dedup_by(|left, right| left.name == right.name);
        Ok(attributes.into())
    }

    pub(super) fn has(self, name: &[u8]) -> bool {
        self.get(name, &mut []).is_ok()
    }

    /// With an empty buffer, this and `get` ask for the length, which in rustix is another call.
    fn list(self, buffer: &mut [u8]) -> Result<usize, Errno> {
        match self {
            Self::Open(file) if buffer.is_empty() => fs::flistxattr_query(file),
            Self::Named(folder, name) if buffer.is_empty() => {
                fs::llistxattr_query(path_in(folder, name))
            }
            Self::Open(file) => fs::flistxattr(file, buffer),
            Self::Named(folder, name) => fs::llistxattr(path_in(folder, name), buffer),
        }
    }

    fn get(self, attribute: &[u8], buffer: &mut [u8]) -> Result<usize, Errno> {
        match self {
            Self::Open(file) if buffer.is_empty() => fs::fgetxattr_query(file, attribute),
            Self::Named(folder, name) if buffer.is_empty() => {
                fs::lgetxattr_query(path_in(folder, name), attribute)
            }
            Self::Open(file) => fs::fgetxattr(file, attribute, buffer),
            Self::Named(folder, name) => fs::lgetxattr(path_in(folder, name), attribute, buffer),
        }
    }

    pub(super) fn set(self, Attribute { name: attribute, value }: &Attribute) -> Result<(), Errno> {
        match self {
            Self::Open(file) => fs::fsetxattr(file, &**attribute, value, XattrFlags::empty()),
            Self::Named(folder, name) => {
                fs::lsetxattr(path_in(folder, name), &**attribute, value, XattrFlags::empty())
            }
        }
    }

    /// Succeeds too if there is no such attribute.
    pub(super) fn remove(self, attribute: &[u8]) -> Result<(), Errno> {
        let removed = match self {
            Self::Open(file) => fs::fremovexattr(file, attribute),
            Self::Named(folder, name) => fs::lremovexattr(path_in(folder, name), attribute),
        };
        removed.or_else(|error| if self.has(attribute) { Err(error) } else { Ok(()) })
    }
}

/// Asks for the length, then for the bytes, and again if they grew in between.
fn fetch(call: impl Fn(&mut [u8]) -> Result<usize, Errno>) -> Result<Vec<u8>, Errno> {
    for _ in 0..8 {
        let mut bytes = vec![0; call(&mut [])?];
        if bytes.is_empty() {
            return Ok(bytes);
        }
        match call(&mut bytes) {
            Err(Errno::RANGE) => continue,
            length => bytes.truncate(length?),
        }
        return Ok(bytes);
    }
    Err(Errno::RANGE)
}
