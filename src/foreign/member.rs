//! One member of a foreign archive, whichever format it is in, and the ways in and out for members.

use std::collections::BTreeMap;
use std::io;

use crate::common::metadata::Timestamp;

/// Gives an archive's members in their order, without going back.
pub(crate) trait MemberSource {
    /// The next member, with a sentence for each piece of its metadata that could not be taken over.
    /// Data of the one before that is still unread is passed over.
    fn next_member(&mut self) -> io::Result<Option<(Member, Vec<String>)>>;
    /// Reads the bytes of the current file's regions, one after another. Gives 0 after the last.
    fn read_data(&mut self, buffer: &mut [u8]) -> io::Result<usize>;
    /// To be called after the last member.
    fn finish(self: Box<Self>) -> io::Result<Ending>;
}

/// Takes an archive's members in their order.
pub(crate) trait MemberSink {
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
}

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
