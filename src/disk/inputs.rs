//! The paths that a user names, and the way from a stored name back to its place on disk.

use std::ffi::OsStr;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rustc_hash::{FxHashMap, FxHashSet};
use rustix::fs::{self, Mode, OFlags};
use rustix::io::Errno;

use super::file_system::FileSystem;
use super::listing::Found;
use super::open::open_to_read;
use super::status::Status;
use crate::common::error::{Context, Result};
use crate::common::monitor::Task;
use crate::common::name;
use crate::common::pool::lock;

/// The longest path that one system call takes.
pub(super) const PATH_MAX: usize = 4095;

/// Which of the inputs a path was found under.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct InputId(pub(super) u32);

pub(crate) struct Input {
    pub(crate) path: Vec<u8>,
    /// What it is stored as.
    pub(crate) name: Vec<u8>,
    pub(crate) status: Status,
}

pub(crate) struct Inputs {
    /// None if the current folder is closed, which matters only to relative paths.
    base: Option<OwnedFd>,
    base_path: PathBuf,
    pub(crate) list: Vec<Input>,
    pub(super) dereference: bool,
    /// The user who runs this.
    user: u32,
    /// By device number.
    file_systems: Mutex<FxHashMap<u64, FileSystem>>,
}

impl Inputs {
    /// No inputs yet. Relative paths start at `base`.
    pub(crate) fn new(base: Option<&Path>, dereference: bool) -> Result<Self> {
        let base_path = base.unwrap_or(Path::new(".")).to_owned();
        let opened =
            fs::open(&base_path, OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty());
        Ok(Self {
            base: match opened {
                Err(Errno::ACCESS | Errno::NOENT | Errno::STALE) if base.is_none() => None,
                opened => Some(opened.context("open the folder", &base_path)?),
            },
            base_path,
            list: Vec::new(),
            dereference,
            user: rustix::process::geteuid().as_raw(),
            file_systems: Mutex::default(),
        })
    }

    /// Fails if there is nothing at `path`.
    pub(crate) fn push(&mut self, path: &[u8]) -> Result<()> {
        let status = self
            .reach(path, |folder, rest| self.status(folder, rest))
            .context("read", OsStr::from_bytes(path))?;
        self.list.push(Input { path: path.to_vec(), name: name::normalize(path).0, status });
        Ok(())
    }

    /// A symlink that leads nowhere stands for itself even when dereferencing.
    pub(super) fn status(&self, folder: BorrowedFd, path: &[u8]) -> io::Result<Status> {
        match Status::at(folder, path, self.dereference) {
            Err(_) if self.dereference => Status::at(folder, path, false),
            status => status,
        }
    }

    pub(super) fn path_of(&self, input: InputId, name: &[u8]) -> Vec<u8> {
        let input = &self.list[input.0 as usize];
        let below = &name[input.name.len()..];
        name::join(&input.path, below.strip_prefix(b"/").unwrap_or(below))
    }

    /// The path from the current folder to what is stored as `name`.
    pub(super) fn place_of(&self, input: InputId, name: &[u8]) -> PathBuf {
        self.place(&self.path_of(input, name))
    }

    /// What the inputs are stored as.
    pub(crate) fn names(&self) -> FxHashSet<&[u8]> {
        self.list.iter().map(|input| &input.name[..]).collect()
    }

    /// The absolute path of an input, without symlinks.
    pub(crate) fn real_path(&self, input: &Input) -> Option<PathBuf> {
        self.place(&input.path).canonicalize().ok()
    }

    fn place(&self, path: &[u8]) -> PathBuf {
        self.base_path.join(OsStr::from_bytes(path))
    }

    /// The file system that `found` lies on.
    pub(crate) fn file_system(&self, found: &Found) -> FileSystem {
        let device = found.status.id.device;
        if let Some(known) = lock(&self.file_systems).get(&device) {
            return *known;
        }
        let open = |folder: BorrowedFd, path: &[u8]| {
            let flags = OFlags::PATH | OFlags::CLOEXEC | self.follow();
            Ok(fs::openat(folder, path, flags, Mode::empty())?)
        };
        match self.reach(&self.path_of(found.input, &found.name), open) {
            Ok(file) if Status::of(&file).is_ok_and(|now| now.id.device == device) => {
                let file_system = FileSystem::of(file);
                lock(&self.file_systems).insert(device, file_system);
                file_system
            }
            _ => FileSystem::Foreign,
        }
    }

    /// Whether `found` is what lies at `name` under the input `other`, given that both have one
    /// inode number. Where that number may lie, their real paths decide if they can be had.
    pub(super) fn is_also_at(&self, found: &Found, other: InputId, name: &[u8]) -> bool {
        let places = [self.place_of(found.input, &found.name), self.place_of(other, name)];
        if places[0] == places[1] || self.file_system(found) == FileSystem::Native {
            return true;
        }
        match places.map(|place| place.canonicalize()) {
            [Ok(left), Ok(right)] => left == right,
            _ => true,
        }
    }

    fn follow(&self) -> OFlags {
        if self.dereference { OFlags::empty() } else { OFlags::NOFOLLOW }
    }

    /// Opens what the walk found, or what has taken its place since.
    pub(super) fn open(
        &self,
        Found { name, input, status: expected, .. }: &Found,
        mut flags: OFlags,
        task: &Task,
    ) -> io::Result<(OwnedFd, Status)> {
        // Only root and the owner may spare the access time, and asking in vain costs a call.
        flags.set(OFlags::NOATIME, self.user == 0 || self.user == expected.uid);
        let open = |folder: BorrowedFd, path: &[u8], flags| -> io::Result<(OwnedFd, Status)> {
            let file = open_to_read(folder, path, flags | self.follow(), task)?;
            Status::of(&file).map(|status| (file, status))
        };
        let on_the_way = OFlags::PATH | OFlags::DIRECTORY;
        let opened =
            self.reach(&self.path_of(*input, name), |folder, rest| open(folder, rest, flags))?;
        let input = &self.list[input.0 as usize];
        if opened.1.id == expected.id || name.len() == input.name.len() {
            return Ok(opened);
        }
        // A folder on the way may have become a symlink to someone else's files. Going part by
        // part rules that out, and is needed only when the inode is not the one that was found.
        let (parent, last) = name::split(&name[input.name.len()..]);
        let mut folder = self.reach(&input.path, |folder, rest| open(folder, rest, on_the_way))?.0;
        for part in parent.split(|&byte| byte == b'/').filter(|part| !part.is_empty()) {
            folder = open(folder.as_fd(), part, on_the_way)?.0;
        }
        open(folder.as_fd(), last, flags)
    }

    /// Calls `action` with a folder and a path in it that is short enough for the system.
    pub(super) fn reach<T>(
        &self,
        mut path: &[u8],
        action: impl FnOnce(BorrowedFd, &[u8]) -> io::Result<T>,
    ) -> io::Result<T> {
        let base = self.base.as_ref().map_or(fs::CWD, AsFd::as_fd);
        let mut folder: Option<OwnedFd> = None;
        while path.len() > PATH_MAX {
            let head = name::split(&path[..PATH_MAX]).0;
            let from = folder.as_ref().map_or(base, AsFd::as_fd);
            folder = Some(fs::openat(
                from,
                head,
                OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC,
                Mode::empty(),
            )?);
            path = &path[head.len()..];
            while let Some(rest) = path.strip_prefix(b"/") {
                path = rest;
            }
        }
        action(folder.as_ref().map_or(base, AsFd::as_fd), path)
    }
}
