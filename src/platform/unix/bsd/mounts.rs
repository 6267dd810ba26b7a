//! What is mounted where.

pub(crate) use crate::platform::unix::shared_calls::has_another_device_than_its_parent as is_mounted_on;

/// lzar mounts no archives here.
pub(crate) fn archive_devices() -> Vec<u64> {
    Vec::new()
}
