//! Tells which of the folders that a walk meets have a disk mounted on them.

use std::fs::File;

use super::inputs::Inputs;
use super::listing::Listing;
use crate::common::name;
use crate::common::omission::Omission;
use crate::platform::status::{FileSystem, Status};
use crate::platform::{Folder, Opening, mounts};

/// Looks for mounts in the folders that lead to the inputs.
pub(super) fn look_above(inputs: &Inputs, listing: &mut Listing) {
    for input in inputs.list.iter().filter(|input| !input.name.is_empty()) {
        let start = name::normalize_path(&input.path).1;
        let top = (!name::is_absolute(start)).then_some(&[][..]);
        for above in name::lineage(&input.name).skip(1).chain(top) {
            if listing.walked.contains(above) || !listing.leading.insert(above.into()) {
                break;
            }
            let opening =
                Opening { follows_symlink: true, must_be_folder: true, ..Opening::default() };
            let open = |base: &Folder, rest: &[u8]| base.open_to_read(rest, opening);
            let path = [start, if above.is_empty() { b"." } else { above }].concat();
            if inputs.reach(&path, open).is_ok_and(|folder| is_a_disk(&folder)) {
                listing.mounts.push(above.into());
            }
        }
    }
}

/// Whether something that is worth a backup is mounted on `folder`.
pub(super) fn is_a_disk(folder: &File) -> bool {
    mounts::is_mounted_on(folder)
        && Status::of(folder)
            .is_ok_and(|status| mount_point(folder, &status) == Omission::MountPoint)
}

/// Tells the mounts that every running system has, and makes anew when it starts, from the others.
pub(super) fn mount_point(folder: &File, status: &Status) -> Omission {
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
