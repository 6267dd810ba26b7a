//! Reads and sets a file's owner, mode, time and extended attributes.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use filetime::FileTime;
use rustix::fs::{self, AtFlags, Gid, Mode, Timespec, Timestamps, UTIME_OMIT, Uid, XattrFlags};
use rustix::io::Errno;

use super::folder::Folder;
use crate::platform::status::{Attribute, EntryKind, Status, Timestamp};

/// Something whose metadata is read or set.
#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    Open(&'a File),
    /// A name in a folder, for what cannot or must not be opened. A symlink is not followed.
    Named(&'a Folder, &'a [u8]),
}

/// A path that leads to an open descriptor, for the calls that have no `*at` form.
fn descriptor_path(descriptor: BorrowedFd) -> Vec<u8> {
    format!("/proc/self/fd/{}", descriptor.as_raw_fd()).into_bytes()
}

fn path_in(folder: &Folder, name: &[u8]) -> Vec<u8> {
    if name.starts_with(b"/") {
        name.to_vec()
    } else {
        [&descriptor_path(folder.descriptor()), &b"/"[..], name].concat()
    }
}

impl Subject<'_> {
    pub(crate) fn status(self) -> io::Result<Status> {
        match self {
            Self::Open(file) => Status::of(file),
            Self::Named(folder, part) => folder.status(part, false),
        }
    }

    /// None leaves an id as it is.
    pub(crate) fn set_owner(self, uid: Option<u32>, gid: Option<u32>) -> io::Result<()> {
        let (user, group) = (uid.map(Uid::from_raw), gid.map(Gid::from_raw));
        Ok(match self {
            Self::Open(file) => fs::fchown(file, user, group),
            Self::Named(folder, part) => {
                fs::chownat(folder.descriptor(), part, user, group, AtFlags::SYMLINK_NOFOLLOW)
            }
        }?)
    }

    /// A symlink is refused.
    pub(crate) fn set_mode(self, mode: u16) -> io::Result<()> {
        let mode = Mode::from_raw_mode(mode.into());
        match self {
            Self::Open(file) => Ok(fs::fchmod(file, mode)?),
            Self::Named(folder, part) => {
                let pinned = folder.pin(part, false)?;
                if Status::of(&pinned)?.is(EntryKind::Symlink) {
                    return Err(Errno::LOOP.into());
                }
                Ok(fs::chmod(descriptor_path(pinned.as_fd()), mode)?)
            }
        }
    }

    pub(crate) fn set_modified(
        self,
        Timestamp { seconds, nanoseconds }: Timestamp,
    ) -> io::Result<()> {
        match self {
            Self::Open(file) => filetime::set_file_handle_times(
                file,
                None,
                Some(FileTime::from_unix_time(seconds, nanoseconds)),
            ),
            Self::Named(folder, part) => {
                let times = Timestamps {
                    last_access: Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT },
                    last_modification: Timespec { tv_sec: seconds, tv_nsec: nanoseconds.into() },
                };
                Ok(fs::utimensat(folder.descriptor(), part, &times, AtFlags::SYMLINK_NOFOLLOW)?)
            }
        }
    }

    pub(crate) fn attribute_names(self) -> io::Result<Vec<Vec<u8>>> {
        let list = match fetch(|buffer| self.list(buffer)) {
            Err(Errno::OPNOTSUPP | Errno::NOSYS) => Vec::new(),
            // Without /proc there is no way to ask.
            Err(Errno::NOENT) if matches!(self, Self::Named(..)) => Vec::new(),
            other => other?,
        };
        Ok(list.split(|&byte| byte == 0).filter(|name| !name.is_empty()).map(Vec::from).collect())
    }

    /// All attributes, sorted by name.
    pub(crate) fn attributes(self) -> io::Result<Box<[Attribute]>> {
        let mut attributes = Vec::new();
        for name in self.attribute_names()? {
            match fetch(|buffer| self.get(&name, buffer)) {
                Err(Errno::NODATA) => {}
                value => attributes.push(Attribute { name: name.into(), value: value?.into() }),
            }
        }
        attributes.sort_unstable();
        attributes.dedup_by(|left, right| left.name == right.name);
        Ok(attributes.into())
    }

    pub(crate) fn has_attribute(self, name: &[u8]) -> bool {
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

    pub(crate) fn set_attribute(
        self,
        Attribute { name: attribute, value }: &Attribute,
    ) -> io::Result<()> {
        Ok(match self {
            Self::Open(file) => fs::fsetxattr(file, &**attribute, value, XattrFlags::empty()),
            Self::Named(folder, name) => {
                fs::lsetxattr(path_in(folder, name), &**attribute, value, XattrFlags::empty())
            }
        }?)
    }

    /// Succeeds too if there is no such attribute.
    pub(crate) fn remove_attribute(self, attribute: &[u8]) -> io::Result<()> {
        let removed = match self {
            Self::Open(file) => fs::fremovexattr(file, attribute),
            Self::Named(folder, name) => fs::lremovexattr(path_in(folder, name), attribute),
        };
        removed
            .or_else(|error| if self.has_attribute(attribute) { Err(error.into()) } else { Ok(()) })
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
