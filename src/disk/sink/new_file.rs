//! A new archive, or one that replaces another.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::{LockedFile, Sink};
use crate::common::error::{Context, Error, Result};
use crate::disk::attributes::{ACCESS_ACL, Holder};
use crate::disk::cleanup::Undo;
use crate::disk::close::close;
use crate::disk::status::Status;

/// A file that takes its name only once it is complete and synced.
pub(crate) struct NewFile {
    temporary: NamedTempFile,
    undo: Undo,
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
        let real = if replaced.is_some() {
            fs::canonicalize(path).context("open", path)?
        } else {
            path.into()
        };
        let mode = if replaced.is_some() { 0o600 } else { 0o666 };
        let open = |name: &Path| {
            OpenOptions::new().read(true).write(true).create_new(true).mode(mode).open(name)
        };
        let mut builder = tempfile::Builder::new();
        let temporary = builder
            .prefix(".lzar-")
            .suffix(".tmp")
            .disable_cleanup(true)
            .make_in(folder_of(&real), open)
            .context("create", path)?;
        let name = temporary.path().to_owned();
        let undo = Undo::new(move || drop(fs::remove_file(name)));
        Ok(Self { temporary, undo, path: real, replaced })
    }

    pub(crate) fn file(&self) -> &File {
        self.temporary.as_file()
    }

    /// The file being written, and the one that it will replace.
    pub(crate) fn statuses(&self) -> Vec<Status> {
        let replaced = self.replaced.as_ref().map(|old| old.status);
        Status::of(self.file()).into_iter().chain(replaced).collect()
    }

    /// Whether publishing would put it in the place of `file`, which was opened as `path`.
    pub(crate) fn would_replace(&self, path: &Path, file: &File) -> bool {
        let Some(old) = &self.replaced else { return false };
        fs::canonicalize(path).is_ok_and(|real| real == self.path)
            || Status::of(file).is_ok_and(|status| status.is_same_file(&old.status))
    }

    pub(crate) fn publish(self) -> Result<()> {
        let Self { temporary, undo, path, replaced } = self;
        if let Some(old) = &replaced {
            inherit_access(temporary.as_file(), old).context("keep the permissions", &path)?;
        }
        temporary.as_file().sync_all().context("sync", &path)?;
        temporary.as_file().try_clone().and_then(close).context("write", &path)?;
        let renamed = if replaced.is_some() {
            temporary.persist(&path)
        } else {
            temporary.persist_noclobber(&path)
        };
        match renamed {
            Err(failure) if failure.error.kind() == io::ErrorKind::AlreadyExists => {
                return Err(Error::Exists { path });
            }
            other => other.context("create", &path)?,
        };
        undo.dismiss();
        match File::open(folder_of(&path)).and_then(|folder| folder.sync_all()) {
            // Some folders cannot be opened or synced, and then there is no more to do.
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::PermissionDenied | io::ErrorKind::InvalidInput
                ) =>
            {
                Ok(())
            }
            other => other.context("sync its folder", &path),
        }
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn inherit_access(new: &File, old: &LockedFile) -> io::Result<()> {
    let Status { uid, gid, mut mode, .. } = old.status;
    if fchown(new, Some(uid), Some(gid)).or_else(|_| fchown(new, None, Some(gid))).is_err() {
        // The group's rights must not pass to another group.
        mode &= !0o070;
    }
    let holder = Holder::Open(new.as_fd());
    let _ = holder.remove(ACCESS_ACL);
    for attribute in Holder::Open(old.file.as_fd()).read()? {
        let _ = holder.set(&attribute);
    }
    if Status::of(new)?.mode == mode {
        Ok(())
    } else {
        new.set_permissions(Permissions::from_mode(u32::from(mode)))
    }
}

impl Sink for NewFile {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file().write_all(bytes)
    }

    /// Nothing counts before `publish`, which syncs.
    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.file().read_exact_at(buffer, offset)
    }
}
