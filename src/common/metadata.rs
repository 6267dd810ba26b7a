//! What is kept about a path besides its name and content.

use std::num::NonZeroU64;
use std::sync::Arc;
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

/// A user and a group. An empty name is unknown.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Owner {
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    pub(crate) user: Box<[u8]>,
    pub(crate) group: Box<[u8]>,
}

/// An extended attribute.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Attribute {
    pub(crate) name: Box<[u8]>,
    pub(crate) value: Box<[u8]>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Device {
    pub(crate) major: u32,
    pub(crate) minor: u32,
}

/// Entries of a snapshot that share this number are names of one inode.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct LinkGroup(pub(crate) NonZeroU64);

/// Evidence that a file is the one read before: no user can set either value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// The inode's change time in nanoseconds, modulo 2^64.
    pub(crate) changed: NonZeroU64,
    pub(crate) inode: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Metadata {
    /// The permission, setuid, setgid and sticky bits.
    pub(crate) mode: u16,
    pub(crate) owner: Arc<Owner>,
    pub(crate) modified: Timestamp,
    /// Sorted by name.
    pub(crate) attributes: Box<[Attribute]>,
    pub(crate) link_group: Option<LinkGroup>,
    pub(crate) stamp: Option<Stamp>,
}

impl Metadata {
    /// Whether both are equal but for their stamps.
    pub(crate) fn restores_as(&self, other: &Self) -> bool {
        (self.mode, self.modified, self.link_group)
            == (other.mode, other.modified, other.link_group)
            && (&self.owner, &self.attributes) == (&other.owner, &other.attributes)
    }
}
