//! Reads and sets a file's owner, mode, time and extended attributes.

use std::ffi::CString;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;

use filetime::FileTime;
use rustix::fs::{self, AtFlags, Gid, Mode, RawMode, Timespec, Timestamps, UTIME_OMIT, Uid};
use rustix::io::Errno;

use super::attributes;
use super::bearer::Bearer;
use super::folder::Folder;
use super::native::{self, calls};
use crate::platform::status::{Attribute, Status, Timestamp};

/// Something whose metadata is read or set.
#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    Open(&'a File),
    /// A name in a folder, for what cannot or must not be opened. A symlink is not followed.
    Named(&'a Folder, &'a [u8]),
}

impl<'a> Subject<'a> {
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
        let mode = Mode::from_raw_mode(mode as RawMode);
        match self {
            Self::Open(file) => Ok(fs::fchmod(file, mode)?),
            Self::Named(folder, part) => Ok(calls::set_mode(folder.descriptor(), part, mode)?),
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

    fn bearer(self) -> Result<Bearer<'a>, Errno> {
        match self {
            Self::Open(file) => Ok(Bearer::Open(file.as_fd())),
            Self::Named(folder, part) => {
                CString::new(folder.path_to(part)?).map(Bearer::Path).map_err(|_| Errno::INVAL)
            }
        }
    }

    pub(crate) fn attribute_names(self) -> io::Result<Vec<Vec<u8>>> {
        Ok(attributes::names(&self.bearer()?)?)
    }

    /// All attributes, sorted by name.
    pub(crate) fn attributes(self) -> io::Result<Box<[Attribute]>> {
        Ok(attributes::all(&self.bearer()?)?)
    }

    pub(crate) fn has_attribute(self, name: &[u8]) -> bool {
        self.bearer().and_then(|bearer| native::attributes::get(&bearer, name, &mut [])).is_ok()
    }

    pub(crate) fn set_attribute(self, Attribute { name, value }: &Attribute) -> io::Result<()> {
        Ok(native::attributes::set(&self.bearer()?, name, value)?)
    }

    /// Succeeds too if there is no such attribute.
    pub(crate) fn remove_attribute(self, name: &[u8]) -> io::Result<()> {
        native::attributes::remove(&self.bearer()?, name)
            .or_else(|error| if self.has_attribute(name) { Err(error.into()) } else { Ok(()) })
    }
}
