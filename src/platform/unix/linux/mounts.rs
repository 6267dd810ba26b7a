//! What is mounted where.

use std::fs::File;

use rustix::fs::{self, AtFlags, StatxAttributes, StatxFlags};

use crate::platform::unix::shared_calls::has_another_device_than_its_parent;

/// How the table of mounts starts the source of a mounted archive. Its type says lzar only if fusermount made it.
pub(super) const SOURCE_PREFIX: &str = "lzar:";

/// Whether the open `folder` is the top of a mount. That holds for a bind mount, which has the device of
/// its origin, and not for a Btrfs subvolume, which has its own. Kernels before 5.8 cannot tell either apart.
pub(crate) fn is_mounted_on(folder: &File) -> bool {
    match fs::statx(folder, "", AtFlags::EMPTY_PATH, StatxFlags::empty()) {
        Ok(found) if found.stx_attributes_mask.contains(StatxAttributes::MOUNT_ROOT) => {
            found.stx_attributes.contains(StatxAttributes::MOUNT_ROOT)
        }
        _ => has_another_device_than_its_parent(folder),
    }
}

/// The devices of the archives that lzar has mounted.
pub(crate) fn archive_devices() -> Vec<u64> {
    let table = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
    let device = |line: &str| {
        let (major, minor) = line.split(' ').nth(2)?.split_once(':')?;
        Some(fs::makedev(major.parse().ok()?, minor.parse().ok()?))
    };
    let table = String::from_utf8_lossy(&table);
    let is_an_archive = |line: &&str| {
        line.contains(" - fuse.lzar ") || line.contains(&format!(" - fuse {SOURCE_PREFIX}"))
    };
    table.lines().filter(is_an_archive).filter_map(device).collect()
}
