//! An archive as a read-only file system.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use super::archive::Archive;
use crate::common::error::{Context, Result};
use crate::common::report::Report;
use crate::common::threads::pool::lock;
use crate::disk::cleanup::Undo;
use crate::ops::mount::ServedArchive;
use crate::platform::Mounted;

/// How often a waiting mount looks whether it is to end.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// More threads would wait for each other, and each holds a decoder.
const MOST_THREADS: usize = 8;

/// How to mount.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct MountOptions {
    /// Let other users in, as far as the archived owners, modes and ACLs allow. Those then bind the
    /// user who has mounted it too, who may otherwise read everything.
    pub allow_other: bool,
    /// Show the stored ids of owners, and not those that their names have on this system.
    pub numeric_owner: bool,
}

/// A mounted archive. Other threads serve it, and dropping this unmounts it.
#[must_use = "dropping it unmounts the archive"]
pub struct Mount {
    folder: PathBuf,
    archive: Arc<ServedArchive>,
    mounted: Arc<Mounted>,
    _unmounting: Undo,
}

impl Archive {
    /// Shows the archive in the empty folder `folder`, as `latest/` and `snapshots/N/`.
    ///
    /// `latest` is the last complete snapshot that is no checkpoint. Reading what is damaged fails with
    /// `EIO`, and the listener hears of it. Setuid bits and devices have no effect there.
    pub fn mount(self, folder: impl AsRef<Path>, options: &MountOptions) -> Result<Mount> {
        let (folder, reporter) = (folder.as_ref(), self.reporter());
        let Self { reader, settings, .. } = self;
        // The mount would hide what is there, which might be the archive itself.
        let children = folder.read_dir().map_err(|error| match error.kind() {
            io::ErrorKind::NotConnected => {
                io::Error::other("an earlier mount was killed, and must be unmounted first")
            }
            _ => error,
        });
        if children.context("mount on it", folder)?.next().is_some() {
            return Err(io::Error::other("the folder is not empty")).context("mount on it", folder);
        }
        let (path, threads) =
            (reader.unpacker.raw.path.clone(), settings.threads(0).min(MOST_THREADS));
        let MountOptions { numeric_owner, allow_other } = *options;
        let archive =
            Arc::new(ServedArchive::new(reader, reporter, numeric_owner, allow_other, threads)?);
        settings.refuse_cautions(&path, &archive.reporter)?;
        let mounted =
            Mounted::new(archive.clone(), &path.to_string_lossy(), folder, allow_other, threads);
        let mounted = Arc::new(mounted.context("mount on it with FUSE", folder)?);
        let to_undo = mounted.clone();
        Ok(Mount {
            folder: folder.into(),
            archive,
            mounted,
            _unmounting: Undo::new(move || drop(to_undo.unmount())),
        })
    }
}

impl Mount {
    /// Waits until somebody unmounts it or the monitor is cancelled. The report has the damage that readers have met.
    ///
    /// If the archive's server fails for good or the archive is rewritten there, this unmounts it and gives that error.
    pub fn wait(self) -> Result<Report> {
        let ServedArchive { failure, reporter, .. } = &*self.archive;
        let is_wanted = || reporter.check_cancelled().is_ok() && lock(failure).is_none();
        while is_wanted() && !self.mounted.ends_within(POLL_INTERVAL) {}
        self.mounted.unmount().context("unmount", &self.folder)?;
        lock(failure).take().map_or_else(|| Ok(reporter.finish(Report::default())), Err)
    }
}

impl fmt::Debug for Mount {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Mount").field(&self.folder).finish()
    }
}
