//! The folder that is extracted into. Every call starts from its descriptor and follows no symlink.

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashSet;

use crate::common::error::{Context, Result, if_present};
use crate::common::name;
use crate::common::threads::pool::lock;
use crate::disk::attributes::DEFAULT_ACL;
use crate::disk::cleanup::Undo;
use crate::platform::status::{FileId, Status};
use crate::platform::{Folder, Opening, PATH_MAX, Subject};

/// The folder that is extracted into. Nothing that is reached through it lies outside it.
#[derive(Clone)]
pub(crate) struct Target {
    root: TargetFolder,
    /// Random, so that temporary names clash neither with another run's nor with an entry's.
    tag: u64,
    /// Whether the folder held nothing when it was opened.
    pub(crate) was_empty: bool,
    /// Whether it had to be made.
    pub(crate) was_missing: bool,
}

/// What a finished file may replace when it is renamed into place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Replaces {
    Nothing,
    /// Whatever has the name, which is known to be spelt exactly so.
    Anything,
    /// Only this file. Avoid this where possible, since some file systems change their inode numbers.
    Only(FileId),
}

/// The temporary name that a file has until it is complete.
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
        Ok(Self { was_missing, ..Self::existing(path)? })
    }

    /// Creates nothing. If the folder is missing, the nearest existing one above it is opened and
    /// treated as empty, so the result must not be written to.
    pub(crate) fn for_dry_run(path: &Path) -> Result<Self> {
        if path.is_dir() {
            return Self::existing(path);
        }
        let nearest = path.ancestors().find(|above| above.symlink_metadata().is_ok());
        if nearest.is_some_and(|above| !above.is_dir()) {
            return Err(io::ErrorKind::NotADirectory).context("create the folder", path);
        }
        let above = Self::existing(nearest.unwrap_or(".".as_ref()))?;
        Ok(Self { was_empty: true, was_missing: true, ..above })
    }

    pub(crate) fn existing(path: &Path) -> Result<Self> {
        let root = Folder::open(path).context("open the folder", path)?;
        let was_empty = std::fs::read_dir(path).is_ok_and(|mut children| children.next().is_none());
        Ok(Self {
            root: TargetFolder(Arc::new(root)),
            tag: getrandom::u64()
                .map_err(io::Error::other)
                .context("name temporary files", path)?,
            was_empty,
            was_missing: false,
        })
    }

    /// It takes steps as long as the system allows, or else goes part by part.
    pub(crate) fn folder(&self, mut name: &[u8]) -> io::Result<TargetFolder> {
        let (mut reached, shared) = (self.root.clone(), |folder| TargetFolder(Arc::new(folder)));
        loop {
            let step = if name.len() > PATH_MAX { name::split(&name[..=PATH_MAX]).0 } else { name };
            if step.is_empty() {
                break;
            }
            let Some(folder) = reached.beneath(step)? else { break };
            (reached, name) = (shared(folder), name.get(step.len() + 1..).unwrap_or_default());
        }
        let mut parts = name.split(|&byte| byte == b'/').filter(|part| !part.is_empty());
        parts.try_fold(reached, |folder, part| folder.subfolder(part, false).map(shared))
    }

    /// A folder in it that has just been made, as a target of its own.
    #[cfg(feature = "foreign")]
    pub(crate) fn below(&self, name: &[u8]) -> io::Result<Self> {
        Ok(Self { root: self.folder(name)?, tag: self.tag, was_empty: true, was_missing: true })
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

/// Keeps the last few folders open, since neighbouring entries mostly share them.
pub(crate) struct Cursor<'a> {
    target: &'a Target,
    recent: Vec<(Vec<u8>, TargetFolder)>,
}

impl Cursor<'_> {
    /// The folder that holds `name`, and its last part. The target itself is `.` in the target.
    pub(crate) fn parent_of<'name>(
        &mut self,
        name: &'name [u8],
    ) -> io::Result<(TargetFolder, &'name [u8])> {
        const KEPT_OPEN: usize = 3;
        let (parent, part) = name::split(if name.is_empty() { b"." } else { name });
        if let Some((_, folder)) = self.recent.iter().find(|(recent, _)| recent == parent) {
            return Ok((folder.clone(), part));
        }
        self.recent.truncate(KEPT_OPEN - 1);
        let folder = self.target.folder(parent)?;
        self.recent.insert(0, (parent.to_vec(), folder.clone()));
        Ok((folder, part))
    }
}

/// The target, or a folder in it.
#[derive(Clone)]
pub(crate) struct TargetFolder(Arc<Folder>);

impl Deref for TargetFolder {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.0
    }
}

impl TargetFolder {
    /// What is at `part`, if anything.
    pub(crate) fn occupant(&self, part: &[u8]) -> io::Result<Option<Status>> {
        if_present(self.status(part, false))
    }

    /// The names in it, as the file system spells them.
    pub(crate) fn names<Names: Default + Extend<Vec<u8>>>(&self) -> io::Result<Names> {
        let (mut names, mut buffer) = (Names::default(), vec![MaybeUninit::uninit(); 32 << 10]);
        let opening = Opening { spares_access_time: true, ..Opening::default() };
        Folder::from(self.open_to_read(b".", opening)?)
            .list(&mut buffer, |part, _| names.extend([part.to_vec()]))?;
        Ok(names)
    }

    /// Whether the folder is case-insensitive, tested by looking up one of its names in another case.
    /// Without a name to try, the parent on the same file system is tested. Without such a parent, the
    /// answer is no.
    pub(crate) fn folds_case(&self) -> io::Result<bool> {
        let names: FxHashSet<_> = self.names()?;
        let mut respelt =
            names.iter().flat_map(|it| [it.to_ascii_uppercase(), it.to_ascii_lowercase()]);
        if let Some(unlisted) = respelt.find(|it| !names.contains(it)) {
            return Ok(self.occupant(&unlisted)?.is_some());
        }
        let above = Self(Arc::new(self.subfolder(b"..", false)?));
        let (inner, outer) = (self.status(b".", false)?.id, above.status(b".", false)?.id);
        Ok(inner != outer && inner.device == outer.device && above.folds_case()?)
    }

    pub(crate) fn discard(&self, temporary: &Temporary) {
        let _ = self.remove(temporary.as_bytes(), false);
    }

    /// Opens a file or a folder to read it. The empty name is this folder.
    pub(crate) fn open(&self, part: &[u8]) -> io::Result<File> {
        self.open_to_read(if part.is_empty() { b"." } else { part }, Opening::default())
    }

    /// Renames `temporary` to `part`. Fails with `AlreadyExists` if anything other than `replaces` is
    /// there, which detects two names that the file system treats as one.
    pub(crate) fn publish(
        &self,
        temporary: &Temporary,
        part: &[u8],
        replaces: Replaces,
    ) -> io::Result<()> {
        self.publish_from(self, temporary.as_bytes(), part, replaces)
    }

    /// Like [`Self::publish`], for a `temporary` that is in the folder `home`.
    pub(crate) fn publish_from(
        &self,
        home: &Self,
        temporary: &[u8],
        part: &[u8],
        replaces: Replaces,
    ) -> io::Result<()> {
        static CHECKED_RENAME: Mutex<()> = Mutex::new(());
        match replaces {
            Replaces::Anything => return self.rename(home, temporary, part),
            Replaces::Nothing if self.rename_exclusively(home, temporary, part)? => return Ok(()),
            _ => {}
        }
        let _alone = lock(&CHECKED_RENAME);
        match self.occupant(part)? {
            Some(present) if Replaces::Only(present.id) != replaces => {
                Err(io::ErrorKind::AlreadyExists.into())
            }
            _ => self.rename(home, temporary, part),
        }
    }

    /// Whether what is made in the folder `part` inherits an ACL.
    pub(crate) fn has_default_acl(&self, part: &[u8]) -> bool {
        match self.open(part) {
            Ok(folder) => Subject::Open(&folder).has_attribute(DEFAULT_ACL),
            // A folder may take new files without letting us read it.
            Err(_) => Subject::Named(self, part).has_attribute(DEFAULT_ACL),
        }
    }

    /// Sets the mode of what cannot or must not be opened. A symlink is refused.
    pub(crate) fn set_mode(&self, part: &[u8], mode: u16) -> io::Result<()> {
        Subject::Named(self, part).set_mode(mode)
    }
}
