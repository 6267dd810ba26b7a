//! One member of a foreign archive, whichever format it is in, and the ways in and out for members.

use std::collections::BTreeMap;
use std::io::{self, Read};

use super::limits::{DEFAULT_ZSTD_WINDOW, MAX_DICTIONARY};
use crate::common::error::{Result, describe};
use crate::common::metadata::Timestamp;

/// A member's place in its archive, from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct MemberId(pub(crate) usize);

/// Receives the members of an archive that is being read, in order.
pub(crate) trait MemberVisitor {
    /// Whether the visitor needs this file's data. This may be called early, and more than once.
    fn wants(&self, id: MemberId, path: &[u8]) -> bool;

    /// `losses` has a sentence for each piece of the member's metadata that could not be taken over.
    fn take(&mut self, id: MemberId, member: &Member, losses: &[String], data: Data) -> Result<()>;

    /// Whether it has no use for further members.
    fn is_done(&self) -> bool;
}

/// What comes with a member.
pub(crate) enum Data<'a> {
    /// The member has no data, or the visitor does not want it.
    None,
    /// The bytes of a file's regions, one after another. Their checksum, if the format has one for each
    /// file, has matched by the time that the last of them are given.
    Here(&'a mut dyn Read),
    Lost(Flaw),
}

/// Why a member's data cannot be read.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Flaw {
    #[error("{0}")]
    Damage(String),
    #[error("it is stored with the method {0}, which lzar lacks")]
    Method(String),
    #[error("its dictionary is over the limit of {} MiB", .0 >> 20)]
    Dictionary(u32),
    /// The system has refused a decoder its memory, which says nothing about the archive.
    #[error("out of memory")]
    Memory,
}

/// How the zstd crate words a window that is over its limit.
pub(super) const LARGE_ZSTD_WINDOW: &str = "Frame requires too much memory";

impl From<io::Error> for Flaw {
    fn from(error: io::Error) -> Self {
        Self::about_memory(&error).unwrap_or_else(|| Self::Damage(describe(&error)))
    }
}

impl Flaw {
    /// What a decoder's `error` means, unless that is damage. Only their texts tell the crates' errors apart.
    pub(crate) fn about_memory(error: &io::Error) -> Option<Self> {
        let text = error.to_string();
        if text == io::ErrorKind::OutOfMemory.to_string() || text.ends_with("allocation too large")
        {
            Some(Self::Memory)
        } else if error.kind() == io::ErrorKind::OutOfMemory {
            Some(Self::Dictionary(MAX_DICTIONARY))
        } else {
            text.starts_with(LARGE_ZSTD_WINDOW).then_some(Self::Dictionary(DEFAULT_ZSTD_WINDOW))
        }
    }
}

/// What is known about an archive after all of it has been read.
pub(crate) struct ReadOutcome {
    pub(crate) ending: Ending,
    pub(crate) is_encrypted: bool,
}

/// Writes members to an archive, in order.
pub(crate) trait MemberSink {
    /// Whether the format has hard links. If not, each name must be written as a separate file.
    fn has_hard_links(&self) -> bool {
        true
    }

    /// Why the format cannot hold this member, if it cannot.
    fn refusal(&self, _member: &Member) -> Option<&'static str> {
        None
    }

    /// Whether the format can hold extended attributes. If not, they are dropped.
    fn has_attributes(&self) -> bool {
        true
    }

    fn start_member(&mut self, member: &Member) -> io::Result<()>;
    /// Takes the bytes of the current file's regions, one after another, in pieces of any size.
    fn write_data(&mut self, data: &[u8]) -> io::Result<()>;
    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// What follows the last member.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Marked,
    /// The end and then a second archive, as when two are joined with `cat`.
    AnotherArchive,
    /// Nothing that marks the end. Some writers leave that out, but a stream that was cut between
    /// two members looks the same. The text says where, as in "after NAME".
    Unmarked(String),
    /// All members have been read, but there is something to warn about. The text is the warning.
    Odd(&'static str),
    /// The archive is cut short or cannot be parsed further. The members so far are not affected.
    Broken(String),
    /// It is cut short before a checksum over all members. Damage near the end can look the same.
    Unchecked(String),
    /// A checksum over all members has failed, so any of them may be wrong.
    ChecksumFailed(String),
}

/// Extended attributes by name, with the values that Linux stores. ACLs are among them.
pub(crate) type Attributes = BTreeMap<Vec<u8>, Vec<u8>>;

/// A flag in a member's mode. It says that the archive stores no mode, and that the other bits are
/// defaults.
pub(crate) const DEFAULT_MODE_FLAG: u32 = 1 << 16;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Member {
    /// As the stream has it, so possibly absolute or with `..`, less a folder's final `/`.
    pub(crate) path: Vec<u8>,
    pub(crate) kind: Kind,
    /// The permission bits with setuid, setgid and sticky, and perhaps [`DEFAULT_MODE_FLAG`].
    pub(crate) mode: u32,
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    /// Empty if the name is not known.
    pub(crate) user: Vec<u8>,
    /// Empty if the name is not known.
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
