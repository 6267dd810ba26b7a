//! The calls that two of the systems have alike, and the third lacks.

use std::os::fd::BorrowedFd;

use rustix::fs;
use rustix::io::Errno;

#[cfg(not(target_os = "macos"))]
pub(crate) fn pin(
    folder: BorrowedFd,
    path: &[u8],
    follow: bool,
) -> Result<std::os::fd::OwnedFd, Errno> {
    let flags = fs::OFlags::PATH | fs::OFlags::CLOEXEC | super::flags::following(follow);
    fs::openat(folder, path, flags, fs::Mode::empty())
}

/// Has the first `length` bytes brought into the cache, without waiting for that.
#[cfg(not(target_os = "macos"))]
pub(crate) fn announce_reading(file: &std::fs::File, length: u64) {
    if let length @ Some(_) = std::num::NonZeroU64::new(length) {
        let _ = fs::fadvise(file, 0, length, fs::Advice::WillNeed);
    }
}

/// On macOS the flag becomes `RENAME_EXCL`.
#[cfg(not(target_os = "freebsd"))]
pub(crate) fn rename_exclusively<P: rustix::path::Arg>(
    home: BorrowedFd,
    from: P,
    folder: BorrowedFd,
    to: P,
) -> Result<(), Errno> {
    fs::renameat_with(home, from, folder, to, fs::RenameFlags::NOREPLACE)
}

pub(crate) fn has_another_device_than_its_parent(folder: &std::fs::File) -> bool {
    let parent = rustix::fs::statat(folder, "..", rustix::fs::AtFlags::empty());
    parent
        .is_ok_and(|parent| rustix::fs::fstat(folder).is_ok_and(|own| own.st_dev != parent.st_dev))
}
