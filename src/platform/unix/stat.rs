//! A status from `stat`.

use std::fs::File;
use std::io;
use std::path::Path;

use rustix::fs::{self, FileType, Stat};

use crate::platform::status::{Device, EntryKind, FileId, NANOSECONDS, Status, Timestamp};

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
    // The widths of the fields differ between systems and architectures.
    #[allow(clippy::unnecessary_cast)]
    fn from(stat: Stat) -> Self {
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
            modified: time(stat.st_mtime as i64, stat.st_mtime_nsec as i64),
            changed: time(stat.st_ctime as i64, stat.st_ctime_nsec as i64),
            device: Device { major: fs::major(stat.st_rdev), minor: fs::minor(stat.st_rdev) },
            links: stat.st_nlink as u32,
            is_sparse: (stat.st_blocks as u64).saturating_mul(512) < stat.st_size as u64,
        }
    }
}

/// Before 1970, macOS rounds the seconds up and gives negative nanoseconds.
fn time(seconds: i64, nanoseconds: i64) -> Timestamp {
    Timestamp {
        seconds: seconds.saturating_add(nanoseconds.div_euclid(NANOSECONDS.into())),
        nanoseconds: nanoseconds.rem_euclid(NANOSECONDS.into()) as u32,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_to_give_a_time_before_1970_mean_the_same() {
        let wanted = Timestamp { seconds: -2, nanoseconds: 750_000_000 };
        assert_eq!([time(-1, -250_000_000), time(-2, 750_000_000)], [wanted; 2]);
    }
}
