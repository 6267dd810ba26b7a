//! The folder that is extracted into. Every call starts from its descriptor and follows no symlink.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use rustix::fs::{self, AtFlags, FileType, Mode, OFlags, RenameFlags, ResolveFlags};
use rustix::io::Errno;

use super::attributes::{DEFAULT_ACL, Holder, descriptor_path};
use super::cleanup::Undo;
use super::inputs::PATH_MAX;
use super::status::{FileId, Status};
use crate::common::error::{Context, Result};
use crate::common::metadata::{Device, EntryKind};
use crate::common::name;
use crate::common::pool::lock;

const FOLDER: OFlags =
    OFlags::PATH.union(OFlags::DIRECTORY).union(OFlags::NOFOLLOW).union(OFlags::CLOEXEC);
const FILE: OFlags =
    OFlags::NOFOLLOW.union(OFlags::NONBLOCK).union(OFlags::NOCTTY).union(OFlags::CLOEXEC);

#[derive(Clone)]
pub(crate) struct Target {
    root: Arc<OwnedFd>,
    /// Random, so that temporary names clash neither with another run's nor with an entry's.
    tag: u64,
    /// Whether the folder held nothing when it was opened.
    pub(crate) was_empty: bool,
    /// Whether it had to be made.
    pub(crate) was_missing: bool,
}

/// What a finished file may take its name from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Replaces {
    Nothing,
    /// Whatever has the name, which is known to be spelt exactly so.
    Anything,
    /// Only this file. It is the last resort, since some file systems change their inode numbers.
    Only(FileId),
}

/// A name under which something is made before it takes its own.
#[derive(Clone)]
pub(crate) struct Temporary(String);

impl Temporary {
    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl Target {
    /// Makes the folder if it is missing.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let was_missing = !path.exists();
        std::fs::create_dir_all(path).context("create the folder", path)?;
        let root = fs::open(path, FOLDER.difference(OFlags::NOFOLLOW), Mode::empty())
            .context("open the folder", path)?;
        let was_empty = std::fs::read_dir(path).is_ok_and(|mut children| children.next().is_none());
        Ok(Self {
            root: Arc::new(root),
            tag: getrandom::u64()
                .map_err(io::Error::other)
                .context("name temporary files", path)?,
            was_empty,
            was_missing,
        })
    }

    pub(crate) fn folder(&self, name: &[u8]) -> io::Result<Folder> {
        if (1..=PATH_MAX).contains(&name.len()) {
            match fs::openat2(
                &self.root,
                name,
                FOLDER,
                Mode::empty(),
                ResolveFlags::BENEATH | ResolveFlags::NO_SYMLINKS,
            ) {
                // Kernels before 5.6 and some sandboxes lack the call.
                Err(Errno::NOSYS | Errno::PERM | Errno::AGAIN) => {}
                folder => return Ok(Folder(Arc::new(folder?))),
            }
        }
        let mut parts = name.split(|&byte| byte == b'/').filter(|part| !part.is_empty());
        parts.try_fold(Folder(self.root.clone()), |folder, part| {
            Ok(Folder(Arc::new(fs::openat(&folder.0, part, FOLDER, Mode::empty())?)))
        })
    }

    pub(crate) fn cursor(&self) -> Cursor<'_> {
        Cursor { target: self, recent: Vec::new() }
    }

    pub(crate) fn temporary(&self) -> Temporary {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Temporary(format!(".lzar-{:016x}-{:x}.tmp", self.tag, NEXT.fetch_add(1, Relaxed)))
    }

    /// Removes `temporary` from the folder of `name` when the result is dropped.
    pub(crate) fn remove_later(&self, name: &[u8], temporary: &Temporary) -> Undo {
        let (target, parent, temporary) =
            (self.clone(), name::split(name).0.to_vec(), temporary.clone());
        Undo::new(move || {
            target.folder(&parent).iter().for_each(|folder| folder.discard(&temporary))
        })
    }
}

/// Whether an error says more about the file system than about one name, so that going on is futile.
pub(crate) fn is_fault_of_the_disk(error: &io::Error) -> bool {
    matches!(
        Errno::from_io_error(error),
        Some(Errno::NOSPC | Errno::DQUOT | Errno::ROFS | Errno::FBIG | Errno::IO)
    )
}

/// Keeps the last few folders open, since neighbouring entries mostly share them.
pub(crate) struct Cursor<'a> {
    target: &'a Target,
    recent: Vec<(Vec<u8>, Folder)>,
}

impl Cursor<'_> {
    /// The folder that holds `name`, and its last part.
    pub(crate) fn parent_of<'name>(
        &mut self,
        name: &'name [u8],
    ) -> io::Result<(Folder, &'name [u8])> {
        const KEPT_OPEN: usize = 3;
        let (parent, part) = name::split(name);
        if let Some((_, folder)) = self.recent.iter().find(|(recent, _)| recent == parent) {
            return Ok((folder.clone(), part));
        }
        self.recent.truncate(KEPT_OPEN - 1);
        let folder = self.target.folder(parent)?;
        self.recent.insert(0, (parent.to_vec(), folder.clone()));
        Ok((folder, part))
    }
}

#[derive(Clone)]
pub(crate) struct Folder(Arc<OwnedFd>);

impl AsFd for Folder {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Folder {
    /// What is at `part`, if anything.
    pub(crate) fn status(&self, part: &[u8]) -> io::Result<Option<Status>> {
        match Status::at(self, part, false) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            status => status.map(Some),
        }
    }

    /// The names in it, as the file system spells them.
    pub(crate) fn names<Names: FromIterator<Vec<u8>>>(&self) -> io::Result<Names> {
        fs::Dir::new(self.open(b"")?)?
            .map(|child| Ok(child?.file_name().to_bytes().to_vec()))
            .collect()
    }

    /// A `private` folder stays closed to others until its own mode is set.
    pub(crate) fn make_folder(&self, part: &[u8], private: bool) -> io::Result<()> {
        Ok(fs::mkdirat(self, part, Mode::from_raw_mode(if private { 0o700 } else { 0o777 }))?)
    }

    /// Removes what is at `part`, unless it is a folder that holds something.
    pub(crate) fn remove(&self, part: &[u8], status: &Status) -> io::Result<()> {
        let flags =
            if status.is(EntryKind::Directory) { AtFlags::REMOVEDIR } else { AtFlags::empty() };
        Ok(fs::unlinkat(self, part, flags)?)
    }

    pub(crate) fn discard(&self, temporary: &Temporary) {
        let _ = fs::unlinkat(self, &temporary.0, AtFlags::empty());
    }

    /// An empty file that only its owner can read.
    pub(crate) fn create_file(&self, temporary: &Temporary) -> io::Result<File> {
        let flags = FILE | OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL;
        Ok(fs::openat(self, &temporary.0, flags, Mode::from_raw_mode(0o600))?.into())
    }

    pub(crate) fn reopen_file(&self, temporary: &Temporary) -> io::Result<File> {
        Ok(fs::openat(self, &temporary.0, FILE | OFlags::WRONLY, Mode::empty())?.into())
    }

    /// Opens a file or a folder to read it.
    pub(crate) fn open(&self, part: &[u8]) -> io::Result<File> {
        Ok(fs::openat(
            self,
            if part.is_empty() { b"." } else { part },
            FILE | OFlags::RDONLY,
            Mode::empty(),
        )?
        .into())
    }

    pub(crate) fn create_symlink(&self, temporary: &Temporary, target: &[u8]) -> io::Result<()> {
        Ok(fs::symlinkat(target, self, &temporary.0)?)
    }

    pub(crate) fn read_symlink(&self, part: &[u8]) -> io::Result<Vec<u8>> {
        Ok(fs::readlinkat(self, part, Vec::new())?.into_bytes())
    }

    /// Makes a FIFO or a device node.
    pub(crate) fn create_node(
        &self,
        temporary: &Temporary,
        kind: EntryKind,
        device: Device,
    ) -> io::Result<()> {
        let kind = match kind {
            EntryKind::CharacterDevice => FileType::CharacterDevice,
            EntryKind::BlockDevice => FileType::BlockDevice,
            _ => FileType::Fifo,
        };
        Ok(fs::mknodat(
            self,
            &temporary.0,
            kind,
            Mode::from_raw_mode(0o600),
            fs::makedev(device.major, device.minor),
        )?)
    }

    pub(crate) fn create_link(
        &self,
        temporary: &Temporary,
        source: &Self,
        part: &[u8],
    ) -> io::Result<()> {
        Ok(fs::linkat(source, part, self, &temporary.0, AtFlags::empty())?)
    }

    /// Gives `temporary` its name. Fails with `AlreadyExists` if anything but `replaces` has it,
    /// which is how two names that the file system treats as one come to light.
    pub(crate) fn publish(
        &self,
        temporary: &Temporary,
        part: &[u8],
        replaces: Replaces,
    ) -> io::Result<()> {
        static CHECKED_RENAME: Mutex<()> = Mutex::new(());
        if replaces == Replaces::Anything {
            return Ok(fs::renameat(self, &temporary.0, self, part)?);
        }
        if replaces == Replaces::Nothing {
            match fs::renameat_with(self, &temporary.0, self, part, RenameFlags::NOREPLACE) {
                // The file system lacks the flag, or a sandbox forbids the call.
                Err(Errno::INVAL | Errno::NOSYS | Errno::OPNOTSUPP | Errno::PERM) => {}
                done => return Ok(done?),
            }
        }
        let _alone = lock(&CHECKED_RENAME);
        match self.status(part)? {
            Some(present) if Replaces::Only(present.id) != replaces => {
                Err(io::ErrorKind::AlreadyExists.into())
            }
            _ => Ok(fs::renameat(self, &temporary.0, self, part)?),
        }
    }

    /// Whether what is made in the folder `part` inherits an ACL.
    pub(crate) fn has_default_acl(&self, part: &[u8]) -> bool {
        match self.open(part) {
            Ok(folder) => Holder::Open(folder.as_fd()).has(DEFAULT_ACL),
            // A folder may take new files without letting us read it.
            Err(_) => Holder::Named(self.as_fd(), part).has(DEFAULT_ACL),
        }
    }

    /// Sets the mode of what cannot or must not be opened. A symlink is refused.
    pub(crate) fn set_mode(&self, part: &[u8], mode: u16) -> io::Result<()> {
        let pinned = fs::openat(self, part, FOLDER.difference(OFlags::DIRECTORY), Mode::empty())?;
        if Status::of(&pinned)?.is(EntryKind::Symlink) {
            return Err(Errno::LOOP.into());
        }
        Ok(fs::chmod(descriptor_path(pinned.as_fd()), Mode::from_raw_mode(mode.into()))?)
    }
}
