//! What `stat` says about a path.

use std::io;
use std::num::NonZeroU64;
use std::os::fd::AsFd;

use rustix::fs::{self, AtFlags, FileType, Stat};

use crate::common::metadata::{Device, EntryKind, Stamp, Timestamp};

/// Tells inodes apart across file systems.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FileId {
    pub(super) device: u64,
    inode: u64,
}

/// All that is the same under each name of a file, for as long as it is left alone.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Identity {
    id: FileId,
    kind: Option<EntryKind>,
    /// The mode, user and group.
    access: (u16, u32, u32),
    links: u32,
    size: u64,
    times: [Timestamp; 2],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Status {
    /// None for a socket.
    pub(crate) kind: Option<EntryKind>,
    pub(crate) id: FileId,
    pub(crate) mode: u16,
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    pub(crate) size: u64,
    pub(crate) modified: Timestamp,
    changed: Timestamp,
    pub(crate) device: Device,
    /// How many names it has.
    pub(crate) links: u32,
    /// Whether it takes less space than its size, and so may have holes.
    pub(crate) is_sparse: bool,
}

impl Status {
    pub(crate) fn of(file: impl AsFd) -> io::Result<Self> {
        Ok(fs::fstat(file)?.into())
    }

    pub(super) fn at(folder: impl AsFd, path: &[u8], follow: bool) -> io::Result<Self> {
        let flags = if follow { AtFlags::empty() } else { AtFlags::SYMLINK_NOFOLLOW };
        Ok(fs::statat(folder, path, flags)?.into())
    }

    pub(crate) fn is(&self, kind: EntryKind) -> bool {
        self.kind == Some(kind)
    }

    /// What shows later that the file has not changed, if it was first read at `now`.
    ///
    /// File times move in ticks. A write in the tick of the last one leaves the change time as it
    /// is, so a file that was changed within a tick of being read gets no stamp. Where the change
    /// time is a constant, only the modification time shows such a write.
    pub(crate) fn stamp(&self, now: Timestamp) -> Option<Stamp> {
        const FINE_TICK: i128 = 20_000_000;
        const COARSE_TICK: i128 = 2_000_000_000;
        let tick = |time: Timestamp| if time.nanoseconds == 0 { COARSE_TICK } else { FINE_TICK };
        let age = |time: Timestamp| now.as_nanoseconds() - time.as_nanoseconds();
        let is_settled = age(self.changed) > tick(self.changed)
            && (self.modified <= self.changed || age(self.modified).abs() > tick(self.modified));
        let changed = NonZeroU64::new(self.changed.as_nanoseconds() as u64)?;
        is_settled.then_some(Stamp { changed, inode: self.id.inode })
    }

    pub(crate) fn identity(&self) -> Identity {
        let Self { id, kind, mode, uid, gid, links, size, modified, changed, .. } = *self;
        Identity { id, kind, access: (mode, uid, gid), links, size, times: [modified, changed] }
    }

    /// Whether both are looks at one file, between which it was left alone. The inode number does
    /// not settle that, since some file systems give one number to many files.
    pub(crate) fn is_same_file(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }

    /// Whether a file was left alone between the two looks at it.
    pub(crate) fn is_unchanged_since(&self, earlier: &Self) -> bool {
        (self.size, self.modified, self.changed)
            == (earlier.size, earlier.modified, earlier.changed)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_changed_within_a_tick_of_being_read_gets_no_stamp() {
        let at = |seconds, nanoseconds| Timestamp { seconds, nanoseconds };
        let status = Status::of(tempfile::tempfile().unwrap()).unwrap();
        let fine = Status { changed: at(100, 5), ..status };
        assert!(fine.stamp(at(100, 10_000_000)).is_none());
        assert!(fine.stamp(at(100, 30_000_000)).is_some());
        let coarse = Status { changed: at(100, 0), ..status };
        assert!(coarse.stamp(at(101, 0)).is_none());
        assert!(coarse.stamp(at(103, 0)).is_some());
        let constant = Status { changed: at(1, 0), modified: at(100, 0), ..status };
        assert!(constant.stamp(at(101, 0)).is_none());
        assert!(constant.stamp(at(103, 0)).is_some() && constant.stamp(at(50, 0)).is_some());
    }
}
