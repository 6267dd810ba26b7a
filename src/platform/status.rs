//! What a system says about a file, in terms that hold on all of them.

use std::time::{SystemTime, UNIX_EPOCH};

pub(crate) const NANOSECONDS: u32 = 1_000_000_000;

/// A moment: whole seconds since 1970 began in UTC, rounded down, plus nanoseconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    /// Negative before 1970.
    pub seconds: i64,
    /// Under one billion.
    pub nanoseconds: u32,
}

impl Timestamp {
    pub(crate) fn now() -> Self {
        let elapsed = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self { seconds: elapsed.as_secs().cast_signed(), nanoseconds: elapsed.subsec_nanos() }
    }

    pub(crate) fn as_nanoseconds(self) -> i128 {
        i128::from(self.seconds) * i128::from(NANOSECONDS) + i128::from(self.nanoseconds)
    }
}

/// The type of an entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum EntryKind {
    File,
    Directory,
    Symlink,
    Fifo,
    CharacterDevice,
    BlockDevice,
}

/// An extended attribute.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Attribute {
    pub(crate) name: Box<[u8]>,
    pub(crate) value: Box<[u8]>,
}

/// The numbers of a device node.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Device {
    /// Picks the driver.
    pub major: u32,
    /// Picks one of the driver's devices.
    pub minor: u32,
}

/// Tells inodes apart across file systems.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FileId {
    pub(crate) device: u64,
    pub(crate) inode: u64,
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

/// One look at a file.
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
    pub(crate) changed: Timestamp,
    pub(crate) device: Device,
    /// How many names it has.
    pub(crate) links: u32,
    /// Whether it takes less space than its size, and so may have holes.
    pub(crate) is_sparse: bool,
}

impl Status {
    pub(crate) fn is(&self, kind: EntryKind) -> bool {
        self.kind == Some(kind)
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

/// How far the inode numbers, times and sizes of a file system can be believed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileSystem {
    /// One that the system keeps itself, where an inode number stands for one file and a size is a size.
    Native,
    /// A read-only image. It has no change times, numbers its inodes in order, and is often built
    /// with one fixed date, so a file can look the same in two images and differ.
    Image,
    /// Such as /proc and /sys, whose files are made up as they are read.
    Kernel,
    /// Any other: FUSE, the network, FAT.
    Foreign,
}

impl FileSystem {
    /// Whether a file that changes gets another status.
    pub(crate) fn shows_changes(self) -> bool {
        matches!(self, Self::Native | Self::Foreign)
    }
}
