//! Whether an entry was read from a disk or taken from an archive of another format.
//!
//! A tar can claim any owner for its members, so those owners cannot be trusted. A member has no inode,
//! so its stamp is free to mark it with a value that no real file has. The mark survives `import`,
//! `copy` and `prune`, and is replaced when `add` reads that path from the disk.

use crate::common::metadata::{Metadata, Stamp};

const NO_INODE: u64 = u64::MAX;
/// The change times that tell the two kinds of member apart.
const WITH_MODE: u64 = 1;
const WITHOUT_MODE: u64 = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Provenance {
    Disk,
    Member,
    /// A member for which its archive has no mode. The entry has the usual one: 644, 444 or 755.
    MemberWithoutMode,
}

impl Provenance {
    pub(crate) fn of(metadata: &Metadata) -> Self {
        match metadata.stamp.map(|Stamp { changed, inode }| (inode, changed.get())) {
            Some((NO_INODE, WITH_MODE)) => Self::Member,
            Some((NO_INODE, WITHOUT_MODE)) => Self::MemberWithoutMode,
            _ => Self::Disk,
        }
    }

    /// The stamp that marks an entry as a member.
    #[cfg(feature = "foreign")]
    pub(crate) fn stamp_of_a_member(has_mode: bool) -> Option<Stamp> {
        let changed = std::num::NonZeroU64::new(if has_mode { WITH_MODE } else { WITHOUT_MODE })?;
        Some(Stamp { changed, inode: NO_INODE })
    }
}
