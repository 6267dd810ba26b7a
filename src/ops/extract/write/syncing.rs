//! Makes the result of an extraction survive a loss of power.
//!
//! One call syncs a whole native file system, which is far quicker than a call for each file. That
//! call does not reach the servers of FUSE and network file systems, so there each file and folder
//! is synced by itself.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::Path;

use crate::common::error::{Context, Result};
use crate::disk::restore::target::Replaces;
use crate::ops::extract::request::Request;
use crate::platform::errors::is_unsupported;
use crate::platform::file::{
    enlist_for_sync, open_folder, sync_all, sync_everything, sync_file_system,
};
use crate::platform::os_str;
use crate::platform::status::{FileSystem, Status};

/// For a file that is about to take its name. One that replaces another must not do so before its
/// content is safe.
pub(super) fn sync_file(file: &File, replaces: Replaces) -> io::Result<()> {
    let can_wait = replaces == Replaces::Nothing && FileSystem::of(file) == FileSystem::Native;
    if can_wait { enlist_for_sync(file) } else { sync_all(file) }
}

/// The file systems that are yet to be synced.
#[derive(Default)]
pub(super) struct PendingSyncs {
    /// An open folder on each, by its device number.
    native: BTreeMap<u64, File>,
    /// Whether a folder could not be opened, so that its file system is not known.
    has_unknown: bool,
}

impl PendingSyncs {
    /// To be called before the folders get their own modes, which may close them.
    pub(super) fn gather(request: &Request) -> Result<Self> {
        let Request { target, folder: path, .. } = *request;
        let mut pending = Self::default();
        for name in request.folders() {
            let opened = target.folder(&name).and_then(|folder| folder.open(b""));
            pending.admit(opened).context("sync", path.join(os_str(&name)))?;
        }
        if target.was_missing {
            let real = path.canonicalize().context("sync", path)?;
            let device = Status::of_path(&real).context("sync", path)?.id.device;
            // Any of these may have been made too.
            let is_beside =
                |above: &&Path| Status::of_path(above).is_ok_and(|it| it.id.device == device);
            for above in real.ancestors().skip(1).take_while(is_beside) {
                pending.admit(open_folder(above)).context("sync", above)?;
            }
        }
        Ok(pending)
    }

    fn admit(&mut self, opened: io::Result<File>) -> io::Result<()> {
        match opened {
            Ok(folder) if FileSystem::of(&folder) == FileSystem::Native => {
                enlist_for_sync(&folder)?;
                self.native.entry(Status::of(&folder)?.id.device).or_insert(folder);
            }
            Ok(folder) => sync_all(&folder)
                .or_else(|error| if is_unsupported(&error) { Ok(()) } else { Err(error) })?,
            Err(error) => self.has_unknown |= error.kind() != io::ErrorKind::NotFound,
        }
        Ok(())
    }

    pub(super) fn finish(self, path: &Path) -> Result<()> {
        if self.has_unknown {
            sync_everything();
        }
        self.native.values().try_for_each(sync_file_system).context("sync", path)
    }
}
