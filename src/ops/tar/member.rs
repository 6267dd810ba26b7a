//! What a tar stream says about one member, whichever dialect says it.

use std::collections::BTreeMap;

use crate::common::metadata::Timestamp;

/// Extended attributes by name, with the values that Linux stores. ACLs are among them.
pub(crate) type Attributes = BTreeMap<Vec<u8>, Vec<u8>>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Member {
    /// As the stream has it, so possibly absolute or with `..`, less a folder's final `/`.
    pub(crate) path: Vec<u8>,
    pub(crate) kind: Kind,
    /// The permission bits with setuid, setgid and sticky.
    pub(crate) mode: u32,
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    /// Empty where the name is not known.
    pub(crate) user: Vec<u8>,
    /// Empty where the name is not known.
    pub(crate) group: Vec<u8>,
    pub(crate) mtime: Timestamp,
    pub(crate) attributes: Attributes,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    /// `regions` are in order, not empty and inside `size`. What they leave out is holes.
    File {
        size: u64,
        regions: Vec<Region>,
    },
    #[default]
    Folder,
    Symlink {
        target: Vec<u8>,
    },
    /// Another name for an earlier member.
    HardLink {
        target: Vec<u8>,
    },
    Fifo,
    CharacterDevice {
        major: u32,
        minor: u32,
    },
    BlockDevice {
        major: u32,
        minor: u32,
    },
    /// A type that stands for no whole file, such as the rest of one from another volume.
    Unsupported {
        flag: u8,
    },
}

impl Kind {
    /// A file without holes.
    pub(crate) fn dense_file(size: u64) -> Self {
        let whole = Region { offset: 0, length: size };
        let regions = if size == 0 { Vec::new() } else { vec![whole] };
        Self::File { size, regions }
    }
}

/// A stretch of a file whose bytes are in the stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Region {
    pub(crate) offset: u64,
    pub(crate) length: u64,
}

impl Region {
    pub(crate) fn end(self) -> u64 {
        self.offset.saturating_add(self.length)
    }
}
