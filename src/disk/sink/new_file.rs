//! A new archive, or one that replaces another.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use super::lock::{self, LockedFile};
use super::temporary::{TemporaryFile, folder_of};
use super::{Sink, calls};
use crate::common::error::{Context, Error, Result};
use crate::common::report::Problem;
use crate::disk::attributes::{ACCESS_ACL, Holder};
use crate::disk::status::Status;

/// A file that takes its name only once it is complete and synced.
pub(crate) struct NewFile {
    temporary: TemporaryFile,
    path: PathBuf,
    replaced: Option<LockedFile>,
}

impl NewFile {
    /// Refuses an existing `path` unless `replace` is set.
    pub(crate) fn create(path: &Path, replace: bool) -> Result<Self> {
        if !replace && fs::symlink_metadata(path).is_ok() {
            return Err(Error::Exists { path: path.into() });
        }
        Self::replacing(path, LockedFile::open(path, false)?)
    }

    pub(crate) fn replacing(path: &Path, replaced: Option<LockedFile>) -> Result<Self> {
        // A symlink to the archive stays one.
        let is_link = replaced.is_some() && path.is_symlink();
        let real =
            if is_link { fs::canonicalize(path).context("open", path)? } else { path.into() };
        let mode = if replaced.is_some() { 0o600 } else { 0o666 };
        let temporary = TemporaryFile::named(&real, mode).context("create", path)?;
        Ok(Self { temporary, path: real, replaced })
    }

    /// An empty file that takes over the claim to the name. This one can then only be read.
    pub(crate) fn start_over(&mut self) -> Result<Self> {
        Self::replacing(&self.path, self.replaced.take())
    }

    pub(crate) fn file(&self) -> &File {
        &self.temporary.file
    }

    /// The file being written, and the one that it will replace.
    pub(crate) fn statuses(&self) -> Vec<Status> {
        let replaced = self.replaced.as_ref().map(|old| old.status);
        Status::of(self.file()).into_iter().chain(replaced).collect()
    }

    /// Whether publishing would put it in the place of `file`, which was opened as `path`.
    pub(crate) fn would_replace(&self, path: &Path, file: &File) -> bool {
        let Some(old) = &self.replaced else { return false };
        let real = |path: &Path| fs::canonicalize(path).ok();
        let folded = |path: &Path| real(path).map(|path| path.to_string_lossy().to_lowercase());
        // exFAT and CIFS can give one file another inode number for each spelling of its name.
        let is_respelled = |status: &Status| {
            status.is_unchanged_since(&old.status) && folded(path) == folded(&self.path)
        };
        real(path).is_some_and(|path| Some(path) == real(&self.path))
            || Status::of(file)
                .is_ok_and(|status| status.is_same_file(&old.status) || is_respelled(&status))
    }

    /// The file that it will replace, if there is one.
    pub(crate) fn replaced(&self) -> Option<&File> {
        self.replaced.as_ref().map(|old| &old.file)
    }

    /// A caution if it cannot get the user and group of the file that it will replace.
    pub(crate) fn doubt_owner(&self) -> Result<Option<Problem>> {
        let Some(old) = &self.replaced else { return Ok(None) };
        let new = inherit_owner(self.file(), &old.status).context("keep the owner", &self.path)?;
        let message = "its owner or group cannot be kept, which may lock its other users out";
        Ok(((new.uid, new.gid) != (old.status.uid, old.status.gid))
            .then(|| Problem::caution_about(&self.path, message)))
    }

    pub(crate) fn publish(self) -> Result<()> {
        let Self { temporary, path, replaced } = self;
        if let Some(old) = &replaced {
            inherit_access(&temporary.file, old).context("keep the permissions", &path)?;
        }
        calls::sync_all(&temporary.file).context("sync", &path)?;
        calls::confirm(&temporary.file).context("write", &path)?;
        if let Some(old) = &replaced {
            // A writer that the lock did not keep out may have added a snapshot.
            lock::expect_length(&path, &old.file, old.status.size).context("replace", &path)?;
        }
        match temporary.rename(&path, replaced.is_some()) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                return Err(Error::Exists { path });
            }
            other => other.context("create", &path)?,
        }
        calls::sync_folder(folder_of(&path)).context("sync its folder", &path)
    }
}

/// Hands over as much as the process may, and returns the result.
fn inherit_owner(new: &File, old: &Status) -> io::Result<Status> {
    let _ = fchown(new, Some(old.uid), Some(old.gid)).or_else(|_| fchown(new, None, Some(old.gid)));
    Status::of(new)
}

/// A file system that cannot change modes leaves the new file with the one that it gives all files,
/// or else private.
fn inherit_access(new: &File, old: &LockedFile) -> io::Result<()> {
    let mut mode = old.status.mode;
    if inherit_owner(new, &old.status)?.gid != old.status.gid {
        // The group's rights must not pass to another group.
        mode &= !0o070;
    }
    let holder = Holder::Open(new.as_fd());
    let _ = holder.remove(ACCESS_ACL);
    for attribute in Holder::Open(old.file.as_fd()).read()? {
        let _ = holder.set(&attribute);
    }
    if Status::of(new)?.mode == mode {
        return Ok(());
    }
    match new.set_permissions(Permissions::from_mode(u32::from(mode))) {
        Err(error) if calls::is_unsupported(&error) => Ok(()),
        result => result,
    }
}

impl Sink for NewFile {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.temporary.append(bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.temporary.sync()
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.temporary.read_back(buffer, offset)
    }
}
