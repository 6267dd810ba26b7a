//! The paths that a user names, and the way from a stored name back to its place on disk.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rustc_hash::{FxHashMap, FxHashSet};

use super::listing::{Found, InputId};
use super::open::open_to_read;
use crate::common::error::{Context, Result};
use crate::common::metadata::EntryKind;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::threads::pool::lock;
use crate::platform::names::{MAY_FOLD_CASE, path_on_disk, with_slashes};
use crate::platform::status::{FileSystem, Status};
use crate::platform::{Folder, Opening, PATH_MAX, accounts, os_str};

/// A path that the user has named.
pub(crate) struct Input {
    pub(crate) path: Vec<u8>,
    /// The name under which it is stored.
    pub(crate) name: Vec<u8>,
    pub(crate) status: Status,
}

pub(crate) struct Inputs {
    /// Where relative paths start.
    base: Folder,
    base_path: PathBuf,
    pub(crate) list: Vec<Input>,
    /// How many inputs at the end of `list` come from a file of paths. The others were given as
    /// arguments.
    pub(crate) listed: usize,
    pub(crate) dereference: bool,
    /// The user who runs this.
    user: u32,
    /// The known file systems, by device number.
    file_systems: Mutex<FxHashMap<u64, FileSystem>>,
}

impl Inputs {
    /// No inputs yet. Relative paths start at `base`.
    pub(crate) fn new(base: Option<&Path>, dereference: bool) -> Result<Self> {
        let base_path = base.unwrap_or(Path::new(".")).to_owned();
        let is_out_of_reach = |error: &io::Error| {
            use io::ErrorKind::{NotFound, PermissionDenied, StaleNetworkFileHandle};
            matches!(error.kind(), PermissionDenied | NotFound | StaleNetworkFileHandle)
        };
        Ok(Self {
            base: match Folder::open(&base_path) {
                // An inaccessible current folder matters only for relative paths.
                Err(error) if base.is_none() && is_out_of_reach(&error) => Folder::CURRENT,
                opened => opened.context("open the folder", &base_path)?,
            },
            base_path,
            list: Vec::new(),
            listed: 0,
            dereference,
            user: accounts::current_ids().0,
            file_systems: Mutex::default(),
        })
    }

    /// Fails if there is nothing at `path`, which has slashes.
    pub(crate) fn push(&mut self, path: &[u8]) -> Result<()> {
        let status = self
            .reach(path, |folder, rest| self.status(folder, rest))
            .context("read", os_str(path))?;
        let mut name = name::normalize_path(path).0;
        if MAY_FOLD_CASE && let Ok(real) = self.place(path).canonicalize() {
            name = respell(&name, &with_slashes(&real));
        }
        self.list.push(Input { path: path.to_vec(), name, status });
        Ok(())
    }

    /// Whether the name `part` in the same folder leads to `found` too, as on a case-insensitive file
    /// system.
    pub(crate) fn is_also_named(&self, found: &Found, part: &[u8]) -> bool {
        let place = self.place_of(found.input, &found.name).with_file_name(os_str(part));
        let status = self.status(&Folder::CURRENT, &path_on_disk(&place));
        status.is_ok_and(|status| status.id == found.status.id)
    }

    /// Whether the folder `height` levels above `input` can also be reached as `part` from its parent.
    pub(crate) fn folder_above_is_also_named(
        &self,
        input: &Input,
        height: usize,
        part: &[u8],
    ) -> bool {
        let id = |place: &Path| Status::of_path(place).ok().map(|status| status.id);
        self.place(&input.path).ancestors().nth(height).is_some_and(|folder| {
            id(folder).is_some_and(|own| Some(own) == id(&folder.with_file_name(os_str(part))))
        })
    }

    /// A broken symlink gives its own status, even when dereferencing.
    pub(crate) fn status(&self, folder: &Folder, path: &[u8]) -> io::Result<Status> {
        match folder.status(path, self.dereference) {
            Err(_) if self.dereference => folder.status(path, false),
            status => status,
        }
    }

    pub(crate) fn path_of(&self, input: InputId, name: &[u8]) -> Vec<u8> {
        let input = &self.list[input.0 as usize];
        let below = &name[input.name.len()..];
        name::join(&input.path, below.strip_prefix(b"/").unwrap_or(below))
    }

    /// The path from the current folder to what is stored as `name`.
    pub(crate) fn place_of(&self, input: InputId, name: &[u8]) -> PathBuf {
        self.place(&self.path_of(input, name))
    }

    /// The inputs that were named one by one.
    pub(crate) fn named(&self) -> &[Input] {
        &self.list[..self.list.len() - self.listed]
    }

    /// The names under which the inputs are stored.
    pub(crate) fn names(&self) -> FxHashSet<&[u8]> {
        self.list.iter().map(|input| &input.name[..]).collect()
    }

    /// The absolute path of an input, without symlinks.
    pub(crate) fn real_path(&self, input: &Input) -> Option<PathBuf> {
        self.place(&input.path).canonicalize().ok()
    }

    pub(crate) fn place(&self, path: &[u8]) -> PathBuf {
        self.base_path.join(os_str(path))
    }

    /// The file system that `found` lies on.
    pub(crate) fn file_system(&self, found: &Found) -> FileSystem {
        let device = found.status.id.device;
        if let Some(known) = lock(&self.file_systems).get(&device) {
            return *known;
        }
        let open = |folder: &Folder, path: &[u8]| folder.pin(path, self.dereference);
        match self.reach(&self.path_of(found.input, &found.name), open) {
            Ok(file) if Status::of(&file).is_ok_and(|now| now.id.device == device) => {
                let file_system = FileSystem::of(&file);
                lock(&self.file_systems).insert(device, file_system);
                file_system
            }
            _ => FileSystem::Foreign,
        }
    }

    /// Whether `found` is the same file as `name` under the input `other`, given that their inode
    /// numbers are equal. On a file system with unreliable inode numbers, their real paths are compared
    /// if possible.
    pub(crate) fn is_also_at(&self, found: &Found, other: InputId, name: &[u8]) -> bool {
        let places = [self.place_of(found.input, &found.name), self.place_of(other, name)];
        if places[0] == places[1] || self.file_system(found) == FileSystem::Native {
            return true;
        }
        match places.map(|place| place.canonicalize()) {
            [Ok(left), Ok(right)] => left == right,
            _ => true,
        }
    }

    /// Whether `error`, from opening `found`, means that it has been deleted since the walk met it, and
    /// not that its disk has gone.
    pub(crate) fn has_been_deleted(&self, found: &Found, error: &io::Error) -> bool {
        let nearest_folder = || {
            let place = self.place_of(found.input, &found.name);
            place.ancestors().skip(1).find_map(|above| Status::of_path(above).ok())
        };
        error.kind() == io::ErrorKind::NotFound
            && *found.name != *self.list[found.input.0 as usize].name
            && nearest_folder().is_some_and(|folder| folder.id.device == found.status.id.device)
    }

    /// Opens what the walk found, or what has taken its place since.
    pub(crate) fn open(
        &self,
        Found { name, input, status: expected, .. }: &Found,
        reporter: &Reporter,
    ) -> io::Result<(File, Status)> {
        let opening = Opening {
            follows_symlink: self.dereference,
            must_be_folder: expected.is(EntryKind::Directory),
            must_be_at_rest: true,
            spares_access_time: self.user == 0 || self.user == expected.uid,
        };
        let open = |folder: &Folder, path: &[u8]| -> io::Result<(File, Status)> {
            let file = open_to_read(folder, path, opening, reporter)?;
            Status::of(&file).map(|status| (file, status))
        };
        let opened = self.reach(&self.path_of(*input, name), open)?;
        let input = &self.list[input.0 as usize];
        if opened.1.id == expected.id || name.len() == input.name.len() {
            return Ok(opened);
        }
        // A folder on the way may have become a symlink to someone else's files. Going part by
        // part rules that out, and is needed only when the inode is not the one that was found.
        let (parent, last) = name::split(&name[input.name.len()..]);
        let mut folder =
            self.reach(&input.path, |folder, rest| folder.subfolder(rest, self.dereference))?;
        for part in parent.split(|&byte| byte == b'/').filter(|part| !part.is_empty()) {
            folder = folder.subfolder(part, self.dereference)?;
        }
        open(&folder, last)
    }

    /// Calls `action` with a folder and a path in it that is short enough for the system.
    pub(crate) fn reach<T>(
        &self,
        mut path: &[u8],
        action: impl FnOnce(&Folder, &[u8]) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut folder: Option<Folder> = None;
        while path.len() > PATH_MAX {
            let head = name::split(&path[..PATH_MAX]).0;
            folder = Some(folder.as_ref().unwrap_or(&self.base).subfolder(head, true)?);
            path = &path[head.len()..];
            while let Some(rest) = path.strip_prefix(b"/") {
                path = rest;
            }
        }
        action(folder.as_ref().unwrap_or(&self.base), path)
    }
}

/// Gives the last parts of `name` the letter case that they have in its `real` path. Otherwise an input
/// that is typed in another case would be stored a second time.
fn respell(name: &[u8], real: &[u8]) -> Vec<u8> {
    let mut parts = Vec::from_iter(name.split(|&byte| byte == b'/'));
    let pairs = parts.iter_mut().rev().zip(real.rsplit(|&byte| byte == b'/'));
    for (typed, real) in
        pairs.take_while(|(typed, real)| name::fold_case(typed) == name::fold_case(real))
    {
        *typed = real;
    }
    parts.join(&b'/')
}
