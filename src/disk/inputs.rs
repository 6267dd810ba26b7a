//! The paths that a user names, and the way from a stored name back to its place on disk.

use std::ffi::OsStr;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{self, Mode, OFlags};

use super::status::{FileId, Status};
use crate::common::error::{Context, Result};
use crate::common::name;

/// The longest path that one system call takes.
pub(super) const PATH_MAX: usize = 4095;

/// Which of the inputs a path was found under.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct InputId(pub(super) u32);

pub(crate) struct Input {
    pub(crate) path: Vec<u8>,
    /// What it is stored as.
    pub(crate) name: Vec<u8>,
    pub(super) status: Status,
}

pub(crate) struct Inputs {
    base: OwnedFd,
    pub(super) base_path: PathBuf,
    pub(crate) list: Vec<Input>,
    pub(super) dereference: bool,
}

impl Inputs {
    /// No inputs yet. Relative paths start at `base`.
    pub(crate) fn new(base: Option<&Path>, dereference: bool) -> Result<Self> {
        let base_path = base.unwrap_or(Path::new(".")).to_owned();
        let base =
            fs::open(&base_path, OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty());
        Ok(Self {
            base: base.context("open the folder", &base_path)?,
            base_path,
            list: Vec::new(),
            dereference,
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

    /// Opens what the walk found as `expected`, or what has taken its place since.
    pub(super) fn open(
        &self,
        input: InputId,
        name: &[u8],
        expected: FileId,
        flags: OFlags,
    ) -> io::Result<(OwnedFd, Status)> {
        let follow = if self.dereference { OFlags::empty() } else { OFlags::NOFOLLOW };
        let open = |folder: BorrowedFd, path: &[u8], flags| -> io::Result<(OwnedFd, Status)> {
            let file = fs::openat(folder, path, flags | follow | OFlags::CLOEXEC, Mode::empty())?;
            Status::of(&file).map(|status| (file, status))
        };
        let (flags, on_the_way) =
            (flags | OFlags::RDONLY | OFlags::NOCTTY, OFlags::PATH | OFlags::DIRECTORY);
        let opened =
            self.reach(&self.path_of(input, name), |folder, rest| open(folder, rest, flags))?;
        let input = &self.list[input.0 as usize];
        if opened.1.id == expected || name.len() == input.name.len() {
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
        let mut folder: Option<OwnedFd> = None;
        while path.len() > PATH_MAX {
            let head = name::split(&path[..PATH_MAX]).0;
            let from = folder.as_ref().unwrap_or(&self.base);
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
        action(folder.as_ref().unwrap_or(&self.base).as_fd(), path)
    }
}
