//! An open folder, and the calls that start from it. A path in it is bytes.

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;

use rustix::fs::{self, AtFlags, FileType, Mode, OFlags, RawMode};
use rustix::io::Errno;

use super::flags::following;
use super::native::calls::{self, NO_ACCESS_TIME};
use crate::platform::reading::{ListedKind, Opening};
use crate::platform::status::{Device, EntryKind, Status};

const WAYPOINT: OFlags = calls::SEARCH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);
/// Opening a FIFO or a terminal by mistake must have no effect.
const HARMLESS: OFlags = OFlags::NONBLOCK.union(OFlags::NOCTTY).union(OFlags::CLOEXEC);

/// It stays the same folder if it is renamed or a symlink takes its name.
pub(crate) struct Folder(Option<File>);

impl From<File> for Folder {
    fn from(file: File) -> Self {
        Self(Some(file))
    }
}

impl Folder {
    /// The current folder, which need not be open to this user for absolute paths to work.
    pub(crate) const CURRENT: Self = Self(None);

    /// Needs no right to read it.
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        Ok(File::from(fs::open(path, WAYPOINT, Mode::empty())?).into())
    }

    pub(super) fn descriptor(&self) -> BorrowedFd<'_> {
        self.0.as_ref().map_or(fs::CWD, AsFd::as_fd)
    }

    /// A path that leads to `path` in this folder, for the calls that have no `*at` form.
    pub(super) fn path_to(&self, path: &[u8]) -> Result<Vec<u8>, Errno> {
        match &self.0 {
            Some(folder) if !path.starts_with(b"/") => {
                Ok([&calls::path_of(folder.as_fd())?, &b"/"[..], path].concat())
            }
            _ => Ok(path.to_vec()),
        }
    }

    fn open_with(&self, path: &[u8], flags: OFlags, mode: RawMode) -> Result<File, Errno> {
        match fs::openat(self.descriptor(), path, flags, Mode::from_raw_mode(mode)) {
            // That is how FreeBSD refuses a symlink.
            Err(Errno::MLINK) => Err(Errno::LOOP),
            opened => opened.map(File::from),
        }
    }

    /// `follow` is about the last part of `path`, here and below.
    pub(crate) fn subfolder(&self, path: &[u8], follow: bool) -> io::Result<Self> {
        Ok(self.open_with(path, WAYPOINT | following(follow), 0)?.into())
    }

    /// A folder at any depth, in one call that follows no symlink and cannot leave this folder.
    /// None if the system has no such call: only Linux has it, from 5.6 on and not in every sandbox.
    pub(crate) fn beneath(&self, path: &[u8]) -> io::Result<Option<Self>> {
        match calls::open_beneath(self.descriptor(), path, WAYPOINT | OFlags::NOFOLLOW) {
            Err(Errno::NOSYS | Errno::PERM | Errno::AGAIN) => Ok(None),
            opened => Ok(Some(File::from(opened?).into())),
        }
    }

    pub(crate) fn status(&self, path: &[u8], follow: bool) -> io::Result<Status> {
        let flags = if follow { AtFlags::empty() } else { AtFlags::SYMLINK_NOFOLLOW };
        Ok(fs::statat(self.descriptor(), path, flags)?.into())
    }

    /// Whether something is mounted at `part`.
    pub(crate) fn is_mount_point(&self, part: &[u8]) -> io::Result<bool> {
        Ok(calls::is_marked_as_mounted(self.descriptor(), part)
            || self.status(part, false)?.id.device != self.status(b".", false)?.id.device)
    }

    /// Holds on to something for asking about it, and not for reading it. macOS cannot do so with a FIFO or a device.
    pub(crate) fn pin(&self, path: &[u8], follow: bool) -> io::Result<File> {
        Ok(calls::pin(self.descriptor(), path, follow)?.into())
    }

    /// Never waits. The error is `WouldBlock` if another program holds a lease, and has now been
    /// asked to give it up.
    pub(crate) fn open_to_read(&self, path: &[u8], opening: Opening) -> io::Result<File> {
        let mut flags = OFlags::RDONLY | HARMLESS | following(opening.follows_symlink);
        flags.set(OFlags::DIRECTORY, opening.must_be_folder);
        flags.set(NO_ACCESS_TIME, opening.spares_access_time);
        loop {
            match self.open_with(path, flags, 0) {
                Err(Errno::INTR) => {}
                Err(Errno::PERM | Errno::ACCESS | Errno::INVAL)
                    if flags.intersects(NO_ACCESS_TIME) =>
                {
                    flags.remove(NO_ACCESS_TIME);
                }
                opened => return Ok(opened?),
            }
        }
    }

    pub(crate) fn open_to_write(&self, part: &[u8]) -> io::Result<File> {
        Ok(self.open_with(part, OFlags::WRONLY | OFlags::NOFOLLOW | HARMLESS, 0)?)
    }

    /// Hands `visit` each name but `.` and `..`. The folder must have been opened to read.
    pub(crate) fn list(
        &self,
        buffer: &mut [MaybeUninit<u8>],
        mut visit: impl FnMut(&[u8], ListedKind),
    ) -> io::Result<()> {
        Ok(calls::list(self.descriptor(), buffer, |part, kind| match (part, kind) {
            (b"." | b"..", _) => {}
            (part, FileType::Directory) => visit(part, ListedKind::Folder),
            (part, FileType::Unknown) => visit(part, ListedKind::Unknown),
            (part, _) => visit(part, ListedKind::Other),
        })?)
    }

    pub(crate) fn read_symlink(&self, path: &[u8]) -> io::Result<Vec<u8>> {
        Ok(fs::readlinkat(self.descriptor(), path, Vec::new())?.into_bytes())
    }

    /// An empty file that only its owner can read. Like all that follow, it fails if `part` is taken.
    pub(crate) fn create_file(&self, part: &[u8]) -> io::Result<File> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::NOFOLLOW | HARMLESS;
        Ok(self.open_with(part, flags, 0o600)?)
    }

    /// A `private` folder stays closed to others until its own mode is set. Where the system allows it, it has the
    /// sticky bit meanwhile, by which it can be told from one that is meant to stay private.
    pub(crate) fn create_folder(&self, part: &[u8], private: bool) -> io::Result<()> {
        let mode = Mode::from_raw_mode(if private { 0o1700 } else { 0o777 });
        Ok(fs::mkdirat(self.descriptor(), part, mode)?)
    }

    pub(crate) fn create_symlink(&self, part: &[u8], target: &[u8]) -> io::Result<()> {
        Ok(fs::symlinkat(target, self.descriptor(), part)?)
    }

    /// Makes a FIFO or a device node.
    pub(crate) fn create_node(
        &self,
        part: &[u8],
        kind: EntryKind,
        device: Device,
    ) -> io::Result<()> {
        let kind = match kind {
            EntryKind::CharacterDevice => FileType::CharacterDevice,
            EntryKind::BlockDevice => FileType::BlockDevice,
            _ => FileType::Fifo,
        };
        let number = fs::makedev(device.major, device.minor);
        // macOS has fewer bits for them, and what is left would be another device.
        if (fs::major(number), fs::minor(number)) != (device.major, device.minor) {
            return Err(Errno::INVAL.into());
        }
        Ok(calls::create_node(self.descriptor(), part, kind, Mode::from_raw_mode(0o600), number)?)
    }

    /// Makes `part` another name of what is called `original` in the folder `home`.
    pub(crate) fn create_link(&self, part: &[u8], home: &Self, original: &[u8]) -> io::Result<()> {
        Ok(fs::linkat(home.descriptor(), original, self.descriptor(), part, AtFlags::empty())?)
    }

    /// A folder must be empty.
    pub(crate) fn remove(&self, part: &[u8], is_folder: bool) -> io::Result<()> {
        let flags = if is_folder { AtFlags::REMOVEDIR } else { AtFlags::empty() };
        Ok(fs::unlinkat(self.descriptor(), part, flags)?)
    }

    /// Replaces what is called `to`, in one step.
    pub(crate) fn rename(&self, home: &Self, from: &[u8], to: &[u8]) -> io::Result<()> {
        Ok(fs::renameat(home.descriptor(), from, self.descriptor(), to)?)
    }

    /// Fails if `to` is taken. Gives false, with nothing done, if the file system cannot make sure
    /// of that or a sandbox forbids the call.
    pub(crate) fn rename_exclusively(
        &self,
        home: &Self,
        from: &[u8],
        to: &[u8],
    ) -> io::Result<bool> {
        const REFUSALS: [Errno; 5] =
            [Errno::INVAL, Errno::NOSYS, Errno::PERM, Errno::OPNOTSUPP, Errno::NOTSUP];
        match calls::rename_exclusively(home.descriptor(), from, self.descriptor(), to) {
            Err(errno) if REFUSALS.contains(&errno) => Ok(false),
            done => Ok(done.map(|()| true)?),
        }
    }
}
