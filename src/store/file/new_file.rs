//! A new archive, or one that replaces another.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use super::access::{self, PRIVATE};
use super::appender::Appender;
use super::bytes::FileBytes;
use super::lock::{self, LockedFile};
use super::reservation::Reservation;
use super::temporary::{TemporaryFile, folder_of};
use crate::common::error::{Context, Refusal, Result};
use crate::common::report::Problem;
use crate::platform::errors::is_held_open;
use crate::platform::file::pass_on_access_list;
use crate::platform::lock::try_lock;
use crate::platform::names::check_new_path;
use crate::platform::status::Status;
use crate::store::interface::{PendingWrite, Sink, StoredBytes, concurrent_change};
use crate::store::{Audience, calls};

/// How often a busy file is tried again. The pauses double, and add up to two seconds.
const REPLACEMENT_TRIES: u32 = 11;

/// A file that takes its name only once it is complete and synced. It is private until it is published.
pub(crate) struct NewFile {
    temporary: TemporaryFile,
    path: PathBuf,
    replaced: Option<LockedFile>,
    /// Keeps other writers out while there is no file at `path` to lock.
    reservation: Option<Reservation>,
    /// True if no file is being replaced, so that there are no permissions to inherit.
    is_first: bool,
    /// Does all further writing once the file has been renamed early, for a checkpoint.
    appender: Option<Appender>,
    audience: Audience,
}

impl NewFile {
    /// Refuses an existing `path` unless `replace` is set.
    pub(crate) fn create(path: &Path, replace: bool) -> Result<Self> {
        check_new_path(path).context("create", path)?;
        let is_taken = || fs::symlink_metadata(path).is_ok();
        let reservation = if is_taken() { None } else { Reservation::take(path)? };
        // The writer that held the reservation before may have made the file meanwhile.
        if !replace && is_taken() {
            return Err(Refusal::Exists.of(path));
        }
        Ok(Self { reservation, ..Self::replacing(path, LockedFile::open(path, false)?)? })
    }

    pub(super) fn replacing(path: &Path, replaced: Option<LockedFile>) -> Result<Self> {
        // If `path` is a symlink, its target is replaced and the link is kept.
        let is_link = replaced.is_some() && path.is_symlink();
        let real =
            if is_link { fs::canonicalize(path).context("open", path)? } else { path.into() };
        let create =
            if replaced.is_some() { TemporaryFile::successor } else { TemporaryFile::named };
        let temporary = create(&real, PRIVATE).context("create", path)?;
        Self::with_temporary(temporary, real, replaced)
    }

    fn with_temporary(
        temporary: TemporaryFile,
        path: PathBuf,
        replaced: Option<LockedFile>,
    ) -> Result<Self> {
        if let Some(old) = &replaced {
            pass_on_access_list(&old.file, &temporary.file)
                .context("keep the permissions", &path)?;
        }
        Ok(Self {
            temporary,
            path,
            is_first: replaced.is_none(),
            replaced,
            reservation: None,
            appender: None,
            audience: Audience::Everyone,
        })
    }

    /// A private file in the folder of `beside`, which is never to be published.
    pub(crate) fn scratch(beside: &Path) -> Result<Self> {
        let temporary = TemporaryFile::named(beside, PRIVATE)
            .context("create a temporary file", folder_of(beside))?;
        let file = Self::with_temporary(temporary, beside.into(), None)?;
        Ok(Self { audience: Audience::Owner, ..file })
    }

    /// Starts a new, empty file that will be published instead. This one can then only be read.
    pub(crate) fn start_over(&mut self) -> Result<Self> {
        let temporary = TemporaryFile::named(&self.path, PRIVATE).context("create", &self.path)?;
        let next = Self::with_temporary(temporary, self.path.clone(), self.replaced.take())?;
        Ok(Self { audience: self.audience, reservation: self.reservation.take(), ..next })
    }

    /// Overwrites bytes that were appended, or goes on past them.
    pub(crate) fn patch(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        calls::write_at(&self.temporary.file, bytes, offset)
    }
}

impl PendingWrite for NewFile {
    fn files(&self) -> Vec<Status> {
        let replaced = self.replaced.as_ref().map(|old| old.status);
        let reservation = self.reservation.as_ref().map(Reservation::status);
        Status::of(&self.temporary.file).into_iter().chain(replaced).chain(reservation).collect()
    }

    fn replaced(&self) -> io::Result<Option<Box<dyn StoredBytes>>> {
        self.replaced.as_ref().map(|old| FileBytes::sharing(&old.file)).transpose()
    }

    fn caution(&self) -> Result<Option<Problem>> {
        let Some(old) = &self.replaced else { return Ok(None) };
        let new = access::inherit_owner(&self.temporary.file, &old.status)
            .context("keep the owner", &self.path)?;
        let message = "its owner or group cannot be kept, which may lock its other users out";
        Ok(((new.uid, new.gid) != (old.status.uid, old.status.gid))
            .then(|| Problem::caution_about(&self.path, message)))
    }

    fn bytes(&mut self) -> io::Result<Box<dyn StoredBytes>> {
        FileBytes::sharing(&self.temporary.file)
    }

    fn publish(mut self: Box<Self>) -> Result<()> {
        if self.is_first && self.audience != Audience::Owner {
            access::widen_permissions(
                &self.temporary.file,
                access::usual_mode(&self.path),
                self.audience,
            )
            .context("set the permissions", &self.path)?;
        }
        match self.appender.take() {
            Some(appender) => Box::new(appender).publish(),
            None => self.rename_into_place(),
        }
    }
}

impl NewFile {
    fn rename_into_place(&mut self) -> Result<()> {
        let Self { temporary, path, replaced, audience, .. } = self;
        if let Some(old) = &replaced {
            access::inherit(&temporary.file, &old.file, *audience)
                .context("keep the permissions", &*path)?;
        }
        calls::sync_all(&temporary.file).context("sync", &*path)?;
        calls::confirm(&temporary.file).context("write", &*path)?;
        match replaced.take() {
            Some(old) => replace(temporary, path, old).context("replace", &*path)?,
            None => match temporary.rename(path, false) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                    return Err(Refusal::Exists.of(&path));
                }
                other => other.context("create", &*path)?,
            },
        }
        self.reservation = None;
        calls::sync_folder(folder_of(path)).context("sync its folder", &*path)
    }
}

/// Some file systems on Windows cannot replace an open file. There the lock is released first, and a
/// check of the old file's size before each try stands in for it.
fn replace(temporary: &mut TemporaryFile, path: &Path, old: LockedFile) -> io::Result<()> {
    // A writer that the lock did not keep out may have added a snapshot.
    lock::expect_length(path, &old.file, old.status.size)?;
    let mut result = temporary.rename(path, true);
    drop(old.file);
    for pause in (0..REPLACEMENT_TRIES).map(|tries| Duration::from_millis((1 << tries) - 1)) {
        if !result.as_ref().is_err_and(is_held_open) {
            break;
        }
        std::thread::sleep(pause);
        if Status::of_path(path)?.size != old.status.size {
            return Err(concurrent_change());
        }
        result = temporary.rename(path, true);
    }
    result
}

impl Sink for NewFile {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.appender {
            Some(appender) => appender.append(bytes),
            None => self.temporary.append(bytes),
        }
    }

    fn sync(&mut self) -> io::Result<()> {
        self.appender.as_mut().map_or(Ok(()), Appender::sync)
    }

    fn restrict(&mut self, audience: Audience) -> Result<()> {
        self.audience = self.audience.and(audience);
        self.appender.as_mut().map_or(Ok(()), |appender| appender.restrict(audience))
    }

    fn settle(&mut self) -> Result<()> {
        if let Some(appender) = &mut self.appender {
            return appender.settle();
        }
        let file = self.temporary.file.try_clone().context("write", &self.path)?;
        // The file is locked before the rename, so that no other writer can take it first.
        lock::may_proceed(try_lock(&file)).context("lock", &self.path)?;
        self.rename_into_place()?;
        let locked = LockedFile { status: Status::of(&file).context("write", &self.path)?, file };
        self.appender = Some(
            Appender::new(&self.path, locked, self.temporary.end).context("write", &self.path)?,
        );
        Ok(())
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.temporary.read_back(buffer, offset)
    }
}
