//! Tells which of the folders that a walk meets have a disk mounted on them.

use std::cell::RefCell;
use std::fs::File;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::inputs::{Input, Inputs};
use super::listing::Listing;
use crate::common::metadata::EntryKind;
use crate::common::name;
use crate::common::omission::{MountedFolder, Omission};
use crate::platform::names::path_on_disk;
use crate::platform::status::{FileSystem, Status};
use crate::platform::{Folder, Opening, mounts};

/// Counts the disks that are mounted at and above the folders of a backup. A disk that also holds the
/// archive is not counted, since no backup can run while it is missing.
pub(crate) struct DiskCounter<'a> {
    inputs: &'a Inputs,
    /// The real path of the archive's folder, if it has one.
    home: Option<PathBuf>,
    known: RefCell<FxHashMap<PathBuf, bool>>,
    by_name: FxHashMap<&'a [u8], &'a Input>,
}

impl<'a> DiskCounter<'a> {
    pub(crate) fn new(inputs: &'a Inputs, home: Option<PathBuf>) -> Self {
        let mut by_name = FxHashMap::default();
        for input in inputs.list.iter().filter(|input| input.status.is(EntryKind::Directory)) {
            by_name.insert(&input.name[..], input);
        }
        Self { inputs, home, known: RefCell::default(), by_name }
    }

    /// Records which folders of `listing` lie on mounted disks, so that a later backup notices if one is
    /// not mounted.
    pub(crate) fn survey(&self, listing: &mut Listing) {
        let is_outermost = |name: &&[u8]| {
            let mut above = name::ancestors_to_root(name).skip(1);
            listing.walked.contains(*name) && !above.any(|it| self.by_name.contains_key(it))
        };
        let names = self.by_name.keys().copied().filter(is_outermost);
        let count =
            |name: &[u8]| Some(MountedFolder { name: name.into(), disks: self.count(name)? });
        let all = names.chain(listing.mount_points.iter().map(|name| &**name)).filter_map(count);
        listing.mounts = all.filter(|folder| folder.disks > 0).collect();
    }

    /// None if `name` neither lies in an input folder nor leads to one.
    pub(crate) fn count(&self, name: &[u8]) -> Option<u64> {
        let holder = name::ancestors_to_root(name).find_map(|above| self.by_name.get(above));
        let below =
            || self.by_name.values().find(|it| !name.is_empty() && name::is_within(&it.name, name));
        let start = name::normalize_path(&holder.or_else(below)?.path).1;
        let place = self.inputs.place(&[start, name].concat());
        let real = place.ancestors().find_map(|above| above.canonicalize().ok())?;
        let has_a_disk = |folder: &&Path| {
            let is_home = self.home.as_ref().is_some_and(|home| home.starts_with(folder));
            let look = || {
                let opening =
                    Opening { follows_symlink: true, must_be_folder: true, ..Opening::default() };
                Folder::CURRENT
                    .open_to_read(&path_on_disk(folder), opening)
                    .is_ok_and(|it| is_a_disk(&it))
            };
            folder.parent().is_some()
                && !is_home
                && *self.known.borrow_mut().entry(folder.into()).or_insert_with(look)
        };
        Some(real.ancestors().filter(has_a_disk).count() as u64)
    }
}

/// Whether something that is worth a backup is mounted on `folder`.
pub(crate) fn is_a_disk(folder: &File) -> bool {
    mounts::is_mounted_on(folder)
        && Status::of(folder)
            .is_ok_and(|status| mount_point(folder, &status) == Omission::MountPoint)
}

/// Distinguishes the system's own mounts, which are recreated at each boot, from all others.
pub(crate) fn mount_point(folder: &File, status: &Status) -> Omission {
    let is_mounted_at =
        |path: &[u8]| Folder::CURRENT.status(path, true).is_ok_and(|system| system.id == status.id);
    if FileSystem::of(folder) == FileSystem::Kernel
        || is_mounted_at(b"/dev")
        || is_mounted_at(b"/run")
    {
        Omission::SystemMountPoint
    } else {
        Omission::MountPoint
    }
}
