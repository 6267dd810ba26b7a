//! Catalogs: the entries and removals of a snapshot, stored by column.

mod block_table;
pub(crate) mod bounds;
mod decode;
mod encode;
pub(crate) mod extent_list;

pub(crate) use self::decode::{decode, sole_file};
pub(crate) use self::encode::{encode, encode_entries};
use super::commit::SnapshotNumber;
use super::entry::{BlockRef, Entry};
use super::frame::FrameId;
use super::wire::{WireReader, WireWriter};
use super::{Parsed, limits, require};

const REMOVAL: u8 = 0;
const FILE: u8 = 1;
const DIRECTORY: u8 = 2;
const SYMLINK: u8 = 3;
const FIFO: u8 = 4;
const CHARACTER_DEVICE: u8 = 5;
const BLOCK_DEVICE: u8 = 6;
const LISTED_FILE: u8 = 8;
const TYPE_BITS: u8 = 0x0f;
const HAS_ATTRIBUTES: u8 = 0x10;
const HAS_LINK_GROUP: u8 = 0x20;
const HAS_STAMP: u8 = 0x40;

/// What a snapshot says about one name.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Record {
    Entry(Entry),
    Removal(Box<[u8]>),
}

impl Record {
    pub(crate) fn name(&self) -> &[u8] {
        match self {
            Self::Entry(entry) => &entry.name,
            Self::Removal(name) => name,
        }
    }

    /// How many it has, if it is a file.
    pub(crate) fn extents(&self) -> usize {
        self.entry().map_or(0, |entry| entry.extents().len())
    }

    /// As [`Entry::weight`].
    pub(crate) fn weight(&self) -> usize {
        self.entry().map_or(Entry::FIXED_WEIGHT + self.name().len(), Entry::weight)
    }

    pub(crate) fn into_entry(self) -> Option<Entry> {
        match self {
            Self::Entry(entry) => Some(entry),
            Self::Removal(_) => None,
        }
    }

    pub(crate) fn entry(&self) -> Option<&Entry> {
        match self {
            Self::Entry(entry) => Some(entry),
            Self::Removal(_) => None,
        }
    }
}

/// The snapshot that a catalog belongs to, so that it can be placed without its commit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Origin {
    pub(crate) number: SnapshotNumber,
    /// The snapshot that it was made from.
    pub(crate) base: Option<SnapshotNumber>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Catalog {
    pub(crate) origin: Origin,
    pub(crate) records: Vec<Record>,
}

/// Defines `Columns` from one list, so that no column can be missing from the stored order.
macro_rules! columns {
    ($($name:ident),+ $(,)?) => {
        /// A `T` for each column of a catalog.
        #[derive(Default)]
        struct Columns<T> {
            $($name: T,)+
        }

        impl<T> Columns<T> {
            /// In the order in which a catalog stores them.
            fn in_order(&mut self) -> impl Iterator<Item = &mut T> {
                [$(&mut self.$name),+].into_iter()
            }
        }
    };
}

columns! {
    types,
    prefixes,
    suffixes,
    details,
    modes,
    owners,
    seconds,
    nanoseconds,
    inodes,
    changes,
    layouts,
    lengths,
    crcs,
}

/// The values that the next differences are taken from.
#[derive(Default)]
struct Previous {
    seconds: u64,
    nanoseconds: u64,
    inode: u64,
    changed: u64,
}

pub(super) fn write_block(block: &BlockRef, previous_serial: &mut u64, output: &mut Vec<u8>) {
    output.delta(block.id.serial(), previous_serial);
    output.extend(block.id.tag.to_le_bytes());
    output.varint(u64::from(block.length));
    output.extend([block.codec, block.level]);
}

pub(super) fn read_block(input: &mut WireReader, previous: &mut FrameId) -> Parsed<BlockRef> {
    let serial = input.delta(&mut previous.serial())?;
    let id = FrameId::new(serial, input.u32()?);
    let is_in_order = std::mem::replace(previous, id) < id && (1..=limits::SIZE).contains(&serial);
    require(is_in_order, "its blocks are out of order")?;
    let length = input.bounded(limits::DECODED_LENGTH as u32, "a block's length")?;
    Ok(BlockRef { id, length, codec: input.u8()?, level: input.u8()? })
}
