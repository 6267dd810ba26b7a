//! A place that holds named files which never change: a folder, here or on a server.

use std::io;
use std::panic::RefUnwindSafe;
use std::path::Path;

use super::audience::Audience;
use crate::platform::status::Status;

/// One file in such a place.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Object {
    /// Empty if the place is itself a file.
    pub(super) name: String,
    pub(super) size: u64,
    /// Something that changes with its content, or empty if nothing is known.
    pub(super) version: String,
}

impl Object {
    pub(super) fn new(name: impl Into<String>, size: u64) -> Self {
        Self { name: name.into(), size, version: String::new() }
    }
}

/// What is at the place.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum PlaceContents {
    File(Object),
    /// It is empty also if there is no such folder.
    Folder(Vec<Object>),
}

/// Each method does its own retries, so an error from it is final.
pub(super) trait Objects: Send + Sync + RefUnwindSafe {
    fn contents(&self) -> io::Result<PlaceContents>;

    /// Fills all of `buffer`. The error is `NotFound` if the object is gone, and [`changed`] if it
    /// is not the one that was seen.
    fn read(&self, object: &Object, buffer: &mut [u8], offset: u64) -> io::Result<()>;

    /// Who may read all the files that [`Self::contents`] last found.
    fn audience(&self) -> Audience {
        Audience::Owner
    }

    /// How objects are created here. None if the place can only be read.
    fn writing(&self) -> Option<Writing<'_>> {
        None
    }

    /// It is no error if there is no such object.
    fn remove(&self, name: &str) -> io::Result<()>;

    /// Why the bytes of a removed object still exist, if they are known to.
    fn why_removed_bytes_stay(&self) -> Option<&'static str> {
        None
    }

    /// The folder, if it is on this machine.
    fn local(&self) -> Option<&Path> {
        None
    }

    /// Whether each request takes a round trip.
    fn is_distant(&self) -> bool {
        self.local().is_none()
    }

    /// The status of that folder, which a walk must leave out.
    fn local_files(&self) -> Vec<Status> {
        self.local().and_then(|folder| Status::of_path(folder).ok()).into_iter().collect()
    }
}

/// The two ways to create an object. With both it appears atomically.
#[derive(Clone, Copy)]
pub(super) enum Writing<'a> {
    #[cfg_attr(not(feature = "remote"), allow(dead_code, reason = "only S3 uploads in this way"))]
    AtOnce(&'a dyn Uploading),
    Staged(&'a dyn Staging),
}

pub(super) trait Uploading {
    /// It may fail with `AlreadyExists` if the name is taken, as by an earlier try of this same call.
    fn upload(&self, name: &str, bytes: &[u8]) -> io::Result<()>;
}

/// A place with real files, which are written under a temporary name first.
pub(super) trait Staging {
    /// Creates the folder if it is missing, and returns whether it was.
    fn make_folder(&self) -> io::Result<bool>;

    /// Removes the folder, which must be empty.
    fn remove_folder(&self) -> io::Result<()>;

    /// Lets only `audience` read the files that are created from now on. New files never get wider
    /// permissions than the existing volumes.
    fn restrict(&self, audience: Audience) -> io::Result<()>;

    /// Creates the file if `offset` is 0. After its last piece, it survives a loss of power.
    fn write(&self, name: &str, bytes: &[u8], offset: u64, is_last: bool) -> io::Result<()>;

    fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    /// Makes the renames so far survive a loss of power, as far as the place has a way to.
    fn sync_names(&self) -> io::Result<()>;
}

pub(super) fn changed() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "it has changed while it was being read; try again")
}
