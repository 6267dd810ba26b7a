//! What is kept about a path besides its name and content.

use std::num::NonZeroU64;
use std::sync::Arc;

pub(crate) use crate::platform::status::{Attribute, NANOSECONDS};
pub use crate::platform::status::{Device, EntryKind, Timestamp};

/// A user and a group. An empty name is unknown.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Owner {
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    pub(crate) user: Box<[u8]>,
    pub(crate) group: Box<[u8]>,
}

/// Entries of a snapshot that share this number are names of one inode.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct LinkGroup(pub(crate) NonZeroU64);

/// Shows that a file is unchanged since it was last read. Users cannot set either value.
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
    /// The extended attributes, sorted by name.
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
