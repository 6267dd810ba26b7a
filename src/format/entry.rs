//! An entry: one path of a snapshot.

use std::ops::Range;

use smallvec::SmallVec;

use super::frame::FrameId;
use super::limits;
use crate::common::checksum::Crc;
use crate::common::metadata::{Device, EntryKind, Metadata, NANOSECONDS};

/// A block, as catalogs describe it, so that listing and planning need not read it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct BlockRef {
    pub(crate) id: FrameId,
    /// Of the decoded bytes.
    pub(crate) length: u32,
    pub(crate) codec: u8,
    /// The level asked for, which `prune` uses again.
    pub(crate) level: u8,
}

#[cfg(test)]
impl BlockRef {
    /// A block for tests. Ids are in the order of `number`.
    pub(crate) fn numbered(number: u64, length: u32) -> Self {
        Self { id: FrameId::new(number, 0), length, codec: 0, level: 0 }
    }
}

/// Some of a block's decoded bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Span {
    pub(crate) start: u32,
    pub(crate) length: u32,
}

impl Span {
    pub(crate) fn end(self) -> u32 {
        self.start + self.length
    }

    /// The offsets of its bytes.
    pub(crate) fn numbers(self) -> Range<u64> {
        self.start.into()..self.end().into()
    }

    pub(crate) fn range(self) -> Range<usize> {
        self.start as usize..self.end() as usize
    }
}

/// A run of a file's content. A writer names blocks by another type until their place is known.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Extent<Block = BlockRef> {
    Data(Block, Span),
    Hole(u64),
}

impl<Block> Extent<Block> {
    /// None for a hole.
    pub(crate) fn data(self) -> Option<(Block, Span)> {
        if let Self::Data(block, span) = self { Some((block, span)) } else { None }
    }

    pub(crate) fn length(&self) -> u64 {
        match self {
            Self::Data(_, span) => u64::from(span.length),
            Self::Hole(length) => *length,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct FileContent<Block = BlockRef> {
    /// The length of the content. Ask this, and not the extents, whose lengths need not add up to it in every format.
    size: u64,
    pub(crate) crc: Crc,
    pub(crate) extents: SmallVec<[Extent<Block>; 1]>,
}

impl<Block> Default for FileContent<Block> {
    fn default() -> Self {
        Self { size: 0, crc: Crc::default(), extents: SmallVec::new() }
    }
}

impl<Block: Copy + PartialEq> FileContent<Block> {
    /// Of content that is stored as it is.
    pub(crate) fn new(crc: Crc, extents: SmallVec<[Extent<Block>; 1]>) -> Self {
        Self { size: extents.iter().map(Extent::length).fold(0, u64::saturating_add), crc, extents }
    }

    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    /// Its size without the holes.
    pub(crate) fn data_size(&self) -> u64 {
        self.extents
            .iter()
            .filter(|extent| matches!(extent, Extent::Data(..)))
            .map(Extent::length)
            .sum()
    }

    /// Where each extent ends in the file.
    pub(crate) fn extent_ends(&self) -> impl Iterator<Item = u64> {
        self.extents.iter().scan(0, |end, extent| {
            *end += extent.length();
            Some(*end)
        })
    }

    /// Appends an extent, merged with the last if it continues it. The caller must update the CRC.
    pub(crate) fn push(&mut self, extent: Extent<Block>) {
        self.size = self.size.saturating_add(extent.length());
        match (self.extents.last_mut(), extent) {
            (_, Extent::Hole(0)) => {}
            (Some(Extent::Hole(last)), Extent::Hole(length)) => *last += length,
            (Some(Extent::Data(last_block, last)), Extent::Data(block, span))
                if *last_block == block && last.end() == span.start =>
            {
                last.length += span.length;
            }
            _ => self.extents.push(extent),
        }
    }

    pub(crate) fn push_hole(&mut self, length: u64) {
        self.crc = self.crc.append_zeros(length);
        self.push(Extent::Hole(length));
    }

    /// The extents that are not holes.
    pub(crate) fn data(&self) -> impl Iterator<Item = (Block, Span)> {
        self.extents.iter().copied().filter_map(Extent::data)
    }
}

/// What a catalog says of a file whose extents lie in a frame of their own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ListedFile {
    pub(crate) crc: Crc,
    /// How many it has.
    pub(crate) extents: u32,
    pub(crate) list: FrameId,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Content {
    File(FileContent),
    /// Only in the records of a catalog. A tree has read the list.
    Listed(ListedFile),
    /// A regular file in a tar, zip or 7z, of which only the size is known. No snapshot has such an entry.
    #[cfg_attr(not(feature = "foreign"), expect(dead_code))]
    ForeignFile {
        size: u64,
    },
    Directory,
    Symlink(Box<[u8]>),
    Fifo,
    CharacterDevice(Device),
    BlockDevice(Device),
}

/// One path of a snapshot: its name, type and metadata.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    pub(crate) name: Box<[u8]>,
    pub(crate) metadata: Metadata,
    pub(crate) content: Content,
}

impl Content {
    pub(crate) fn kind(&self) -> EntryKind {
        match self {
            Self::File(_) | Self::Listed(_) | Self::ForeignFile { .. } => EntryKind::File,
            Self::Directory => EntryKind::Directory,
            Self::Symlink(_) => EntryKind::Symlink,
            Self::Fifo => EntryKind::Fifo,
            Self::CharacterDevice(_) => EntryKind::CharacterDevice,
            Self::BlockDevice(_) => EntryKind::BlockDevice,
        }
    }
}

impl Entry {
    /// What the fields of any record and those of an extent take in a catalog, roughly.
    pub(crate) const FIXED_WEIGHT: usize = 16;
    pub(crate) const EXTENT_WEIGHT: usize = 16;

    /// Roughly the bytes that it adds to a catalog, at most.
    pub(crate) fn weight(&self) -> usize {
        let attributes = self.metadata.attributes.iter();
        let attributes: usize = attributes.map(|it| 8 + it.name.len() + it.value.len()).sum();
        let content = match &self.content {
            Content::Symlink(target) => target.len(),
            _ => Self::EXTENT_WEIGHT * self.extents().len(),
        };
        Self::FIXED_WEIGHT + self.name.len() + attributes + content
    }

    /// Its type.
    pub fn kind(&self) -> EntryKind {
        self.content.kind()
    }

    /// The length of a file's content, holes included; 0 for other types.
    pub fn size(&self) -> u64 {
        match self.content {
            Content::ForeignFile { size } => size,
            _ => self.file().map_or(0, FileContent::size),
        }
    }

    /// Where the content of a regular file lies in an lzar archive.
    pub(crate) fn file(&self) -> Option<&FileContent> {
        match &self.content {
            Content::File(file) => Some(file),
            _ => None,
        }
    }

    /// Its extents. Only a regular file has any.
    pub(crate) fn extents(&self) -> &[Extent] {
        self.file().map_or(&[], |file| &file.extents)
    }

    /// Its extents that are not holes.
    pub(crate) fn data(&self) -> impl Iterator<Item = (BlockRef, Span)> {
        self.file().into_iter().flat_map(FileContent::data)
    }

    /// Whether both, being of one snapshot, are hard links to one file. That takes the same link
    /// group, metadata and stored content.
    pub fn is_linked_to(&self, other: &Self) -> bool {
        self.metadata.link_group.is_some()
            && self.metadata.restores_as(&other.metadata)
            && self.content == other.content
    }

    /// The rule of the format that it breaks, as words that can follow "whose" or "its".
    pub(crate) fn fault(&self) -> Option<&'static str> {
        let Metadata { mode, owner, modified, attributes, link_group, .. } = &self.metadata;
        let is_directory = self.content == Content::Directory;
        let is_label = |label: &[u8]| label.len() <= limits::LABEL_LENGTH && !label.contains(&0);
        let attribute_bytes: usize =
            attributes.iter().map(|each| each.name.len() + each.value.len()).sum();
        Some(match &self.content {
            _ if self.name.is_empty() && !is_directory => "name is empty",
            _ if *mode > 0o7777 => "mode has unknown bits",
            _ if modified.nanoseconds >= NANOSECONDS => "time has too many nanoseconds",
            _ if !is_label(&owner.user) || !is_label(&owner.group) => "owner has an invalid name",
            _ if attributes.len() > limits::ATTRIBUTES
                || attribute_bytes > limits::ATTRIBUTE_BYTES =>
            {
                "attributes are over the format's limit"
            }
            _ if attributes.iter().any(|each| each.name.is_empty() || !is_label(&each.name)) => {
                "attributes have an invalid name"
            }
            _ if !attributes.is_sorted_by(|left, right| left.name < right.name) => {
                "attributes are out of order"
            }
            Content::ForeignFile { .. } => "content lies in another archive",
            Content::Directory if link_group.is_some() => "type cannot have hard links",
            Content::Symlink(target)
                if target.is_empty()
                    || target.len() > limits::NAME_LENGTH
                    || target.contains(&0) =>
            {
                "link target is invalid"
            }
            Content::File(file) if file.extents.len() > limits::EXTENTS_IN_CATALOG => {
                "content is in more pieces than the format allows"
            }
            Content::File(file) if file.size > limits::SIZE => "size is over the format's limit",
            _ => return name_fault(&self.name),
        })
    }
}

/// Why a name could lead out of the target folder or is otherwise not allowed.
pub(crate) fn name_fault(name: &[u8]) -> Option<&'static str> {
    if name.is_empty() {
        return None;
    }
    if name.len() > limits::NAME_LENGTH {
        return Some("name is longer than the format allows");
    }
    if memchr::memchr(0, name).is_some() {
        return Some("name holds a NUL");
    }
    // Most names need no closer look, and this one has no branch for each byte.
    let is_odd_start = |byte: u8| (byte == b'/') | (byte == b'.');
    let pairs = name.iter().zip(&name[1..]);
    let has_odd_part = pairs.fold(is_odd_start(name[0]), |found, (before, byte)| {
        found | ((*before == b'/') & is_odd_start(*byte))
    });
    if !has_odd_part && !name.ends_with(b"/") && name.len() < 2 * limits::NAME_DEPTH {
        return None;
    }
    name.split(|&byte| byte == b'/').enumerate().find_map(|(depth, part)| match part {
        b"" if depth == 0 => Some("name is absolute"),
        b"" => Some("name has an empty part"),
        b"." | b".." => Some("name has a `.` or `..` part"),
        _ => {
            (depth >= limits::NAME_DEPTH).then_some("name is nested deeper than the format allows")
        }
    })
}
