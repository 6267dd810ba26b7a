//! What is mounted where.

use std::fs::File;

/// A volume that is mounted on a folder is a link here, and is stored as one.
pub(crate) fn is_mounted_on(_: &File) -> bool {
    false
}

/// lzar mounts no archives here.
pub(crate) fn archive_devices() -> Vec<u64> {
    Vec::new()
}
