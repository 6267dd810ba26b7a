//! Where an archive's bytes go: a new file, the end of an existing one, or a pipe.

use std::fs::{self, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, FileTypeExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::Duration;

use rustix::fs::{FallocateFlags, fallocate};
use tempfile::NamedTempFile;

use super::attributes::{ACCESS_ACL, Holder};
use super::cleanup::Undo;
use super::status::{FileId, Status};
use crate::common::error::{Context, Error, Result};
use crate::common::metadata::EntryKind;

/// Takes an archive's bytes in order.
pub(crate) trait Sink {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()>;
    /// Returns once all that was appended would survive a loss of power.
    fn sync(&mut self) -> io::Result<()>;
    /// Reads back bytes that parity is yet to cover.
    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    /// Tells that nothing appended so far will be read back.
    fn release(&mut self) {}
}

/// An existing archive that no other writer holds.
pub(crate) struct LockedFile {
    pub(crate) file: File,
    pub(crate) status: Status,
}

impl LockedFile {
    /// None if there is no such file.
    pub(crate) fn open(path: &Path, writable: bool) -> Result<Option<Self>> {
        // Readers take the lock for an instant, so a short wait tells them from writers.
        for _ in 0..20 {
            match fs::metadata(path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
                Ok(found) if !found.is_file() => {
                    return Err(Error::NotAnArchive {
                        path: path.into(),
                        found: "it is not a regular file",
                    });
                }
                other => other.context("open", path)?,
            };
            // NFS grants an exclusive lock only on a descriptor that can write.
            let file = OpenOptions::new().read(true).write(true).open(path);
            let file = file
                .or_else(|error| {
                    if writable {
                        Err(error)
                    } else {
                        File::open(path)
                    }
                })
                .context("open", path)?;
            match file.try_lock() {
                Err(TryLockError::WouldBlock) => sleep(Duration::from_millis(10)),
                Err(TryLockError::Error(error)) if error.kind() != io::ErrorKind::Unsupported => {
                    return Err(error).context("lock", path);
                }
                _ => {
                    // The writer before may have renamed another file over the one just locked.
                    let status = Status::of(&file).context("open", path)?;
                    if rustix::fs::stat(path).is_ok_and(|now| Status::from(now).id == status.id) {
                        return Ok(Some(Self { file, status }));
                    }
                }
            }
        }
        Err(Error::Locked { path: path.into() })
    }
}

/// Whether another process holds the archive for writing.
pub(crate) fn is_being_written(file: &File) -> bool {
    let attempt = file.try_lock_shared();
    if attempt.is_ok() {
        let _ = file.unlock();
    }
    matches!(attempt, Err(TryLockError::WouldBlock))
}

/// Opens an archive to read. What cannot seek is copied to a nameless temporary file first.
pub(crate) fn open_seekable(path: &Path) -> Result<File> {
    let mut file = if is_standard_stream(path) {
        io::stdin().as_fd().try_clone_to_owned().map(File::from)
    } else {
        File::open(path)
    }
    .context("open", path)?;
    match Status::of(&file).context("open", path)?.kind {
        Some(EntryKind::File | EntryKind::BlockDevice) => Ok(file),
        Some(EntryKind::Directory) => Err(Error::NotAnArchive {
            path: path.into(),
            found: "it is a folder",
        }),
        _ => {
            let mut spool = spool()?;
            io::copy(Read::by_ref(&mut file), &mut spool).context(
                "copy the archive to this temporary folder",
                std::env::temp_dir(),
            )?;
            Ok(spool)
        }
    }
}

/// A temporary file that has no name, and so cannot be left behind.
pub(crate) fn spool() -> Result<File> {
    tempfile::tempfile().context("create a temporary file", std::env::temp_dir())
}

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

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
            use std::os::unix::fs::OpenOptionsExt;
            OpenOptions::new()
                .read(true)
                .write(true)
                .create_new(true)
                .mode(mode)
                .open(name)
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
        Ok(Self {
            temporary,
            undo,
            path: real,
            replaced,
        })
    }

    pub(crate) fn file(&self) -> &File {
        self.temporary.as_file()
    }

    /// The file being written, and the one that it will replace.
    pub(crate) fn ids(&self) -> Vec<FileId> {
        let replaced = self.replaced.as_ref().map(|old| old.status);
        Status::of(self.file())
            .into_iter()
            .chain(replaced)
            .map(|status| status.id)
            .collect()
    }

    pub(crate) fn publish(self) -> Result<()> {
        let Self {
            temporary,
            undo,
            path,
            replaced,
        } = self;
        if let Some(old) = &replaced {
            inherit_access(temporary.as_file(), old).context("keep the permissions", &path)?;
        }
        temporary.as_file().sync_all().context("sync", &path)?;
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
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

fn inherit_access(new: &File, old: &LockedFile) -> io::Result<()> {
    let Status {
        uid, gid, mut mode, ..
    } = old.status;
    if fchown(new, Some(uid), Some(gid))
        .or_else(|_| fchown(new, None, Some(gid)))
        .is_err()
    {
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

/// The end of an existing archive. Unless it is kept, all that was appended is taken back.
pub(crate) struct Appender {
    // First, so that it runs while the lock is still held.
    undo: Undo,
    file: File,
    end: u64,
}

impl Appender {
    pub(crate) fn new(LockedFile { file, status }: LockedFile) -> io::Result<Self> {
        let handle = file.try_clone()?;
        let undo = Undo::new(move || {
            if handle.metadata().is_ok_and(|now| now.len() > status.size) {
                // If this fails, the bytes stay as a tail that the next writer steps over.
                let _ = handle
                    .set_len(status.size)
                    .and_then(|()| handle.sync_data());
            }
        });
        Ok(Self {
            undo,
            file,
            end: status.size,
        })
    }

    pub(crate) fn keep(self) {
        self.undo.dismiss();
    }
}

impl Sink for Appender {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.undo
            .guard(|| self.file.write_all_at(bytes, self.end))?;
        self.end += bytes.len() as u64;
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }
}

/// Standard output, a FIFO or a character device.
pub(crate) struct Pipe {
    output: File,
    /// A copy of the bytes that parity is yet to cover, at their own offsets.
    copy: Option<File>,
    end: u64,
}

impl Pipe {
    /// None if `path` is not a pipe of some kind.
    pub(crate) fn open(path: &Path, reads_back: bool) -> Result<Option<Self>> {
        let is_stream =
            |found: fs::Metadata| found.file_type().is_fifo() || found.file_type().is_char_device();
        let output = if is_standard_stream(path) {
            io::stdout().as_fd().try_clone_to_owned().map(File::from)
        } else if fs::metadata(path).is_ok_and(is_stream) {
            OpenOptions::new().write(true).open(path)
        } else {
            return Ok(None);
        };
        let output = output.context("open", path)?;
        if io::IsTerminal::is_terminal(&output) {
            return Err(Error::Usage(
                "refusing to write an archive to a terminal; redirect the output or name a file"
                    .into(),
            ));
        }
        Ok(Some(Self {
            output,
            copy: reads_back.then(spool).transpose()?,
            end: 0,
        }))
    }

    pub(crate) fn ids(&self) -> Vec<FileId> {
        Status::of(&self.output)
            .into_iter()
            .filter(|status| status.is(EntryKind::File))
            .map(|status| status.id)
            .collect()
    }
}

impl Sink for Pipe {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.output.write_all(bytes)?;
        self.copy
            .iter()
            .try_for_each(|copy| copy.write_all_at(bytes, self.end))?;
        self.end += bytes.len() as u64;
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        if self.output.metadata()?.is_file() {
            self.output.sync_data()
        } else {
            Ok(())
        }
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.copy
            .as_ref()
            .ok_or(io::ErrorKind::Unsupported)?
            .read_exact_at(buffer, offset)
    }

    fn release(&mut self) {
        if let Some(copy) = &self.copy {
            let _ = fallocate(
                copy,
                FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE,
                0,
                self.end,
            );
        }
    }
}
