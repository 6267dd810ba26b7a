//! A status from `stat`.

use std::fs::File;
use std::io;
use std::path::Path;

use rustix::fs::{self, FileType, Stat};

use crate::platform::status::{Device, EntryKind, FileId, Status, Timestamp};

impl Status {
    pub(crate) fn of(file: &File) -> io::Result<Self> {
        Ok(fs::fstat(file)?.into())
    }

    /// Follows symlinks.
    pub(crate) fn of_path(path: &Path) -> io::Result<Self> {
        Ok(fs::stat(path)?.into())
    }
}

impl From<Stat> for Status {
    // The widths of the fields differ between architectures.
    #[allow(clippy::unnecessary_cast)]
    fn from(stat: Stat) -> Self {
        let time = |seconds, nanoseconds| Timestamp { seconds, nanoseconds };
        Self {
            kind: match FileType::from_raw_mode(stat.st_mode) {
                FileType::RegularFile => Some(EntryKind::File),
                FileType::Directory => Some(EntryKind::Directory),
                FileType::Symlink => Some(EntryKind::Symlink),
                FileType::Fifo => Some(EntryKind::Fifo),
                FileType::CharacterDevice => Some(EntryKind::CharacterDevice),
                FileType::BlockDevice => Some(EntryKind::BlockDevice),
                FileType::Socket | FileType::Unknown => None,
            },
            id: FileId { device: stat.st_dev as u64, inode: stat.st_ino as u64 },
            mode: (stat.st_mode & 0o7777) as u16,
            uid: stat.st_uid,
            gid: stat.st_gid,
            size: stat.st_size as u64,
            modified: time(stat.st_mtime as i64, stat.st_mtime_nsec as u32),
            changed: time(stat.st_ctime as i64, stat.st_ctime_nsec as u32),
            device: Device { major: fs::major(stat.st_rdev), minor: fs::minor(stat.st_rdev) },
            links: stat.st_nlink as u32,
            is_sparse: (stat.st_blocks as u64).saturating_mul(512) < stat.st_size as u64,
        }
    }
}
