//! Catalogs: the entries and removals of a snapshot, stored by column.

use std::collections::BTreeSet;
use std::num::NonZeroU64;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::commit::SnapshotNumber;
use super::entry::{BlockRef, Content, Entry, Extent, FileContent, Span, name_fault};
use super::frame::{FrameId, Offset};
use super::wire::{Input, Output};
use super::{FormatError, Result, limits, require};
use crate::common::metadata::{Attribute, Device, LinkGroup, Metadata, Owner, Stamp, Timestamp};
use crate::common::name;

const REMOVAL: u8 = 0;
const FILE: u8 = 1;
const DIRECTORY: u8 = 2;
const SYMLINK: u8 = 3;
const FIFO: u8 = 4;
const CHARACTER_DEVICE: u8 = 5;
const BLOCK_DEVICE: u8 = 6;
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
    pub(crate) base: Option<SnapshotNumber>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Catalog {
    pub(crate) origin: Origin,
    pub(crate) records: Vec<Record>,
}

#[derive(Default)]
struct Columns<T> {
    types: T,
    prefixes: T,
    suffixes: T,
    details: T,
    modes: T,
    owners: T,
    seconds: T,
    nanoseconds: T,
    inodes: T,
    changes: T,
    layouts: T,
    lengths: T,
    crcs: T,
}

impl<T> Columns<T> {
    fn in_order(&mut self) -> [&mut T; 13] {
        let Self {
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
        } = self;
        [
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
        ]
    }
}

/// The values that the next differences are taken from.
#[derive(Default)]
struct Previous {
    seconds: u64,
    nanoseconds: u64,
    inode: u64,
    changed: u64,
    /// For each block, where its last extent ended.
    ends: Vec<u64>,
}

pub(crate) fn encode(origin: Origin, records: &[Record]) -> Vec<u8> {
    let files = records.iter().filter_map(|record| record.entry()?.file());
    let blocks: BTreeSet<BlockRef> = files
        .flat_map(FileContent::data)
        .map(|(block, _)| block)
        .collect();
    let mut encoder = Encoder {
        previous: Previous {
            ends: vec![0; blocks.len()],
            ..Previous::default()
        },
        blocks: blocks.into_iter().collect(),
        ..Encoder::default()
    };
    records.iter().for_each(|record| encoder.record(record));

    let mut output = Vec::new();
    output.varint(origin.number.0);
    output.varint(origin.base.map_or(0, |base| base.0));
    output.varint(encoder.owners.len() as u64);
    output.append(&mut encoder.owner_table);
    output.varint(encoder.blocks.len() as u64);
    let mut offset = 0;
    encoder
        .blocks
        .iter()
        .for_each(|block| write_block(block, &mut offset, &mut output));
    encoder
        .columns
        .in_order()
        .into_iter()
        .for_each(|column| output.bytes(column));
    output
}

pub(super) fn write_block(block: &BlockRef, previous_offset: &mut u64, output: &mut Vec<u8>) {
    output.delta(block.frame.offset.0, previous_offset);
    output.crc(block.frame.crc);
    output.varint(u64::from(block.length));
    output.extend([block.codec, block.level]);
}

pub(super) fn read_block(input: &mut Input, previous_offset: &mut u64) -> Result<BlockRef> {
    let before = *previous_offset;
    let offset = input.delta(previous_offset)?;
    require(
        before < offset && offset <= limits::SIZE,
        "its blocks are out of order",
    )?;
    let frame = FrameId {
        offset: Offset(offset),
        crc: input.crc()?,
    };
    let length = input.bounded(limits::DECODED_LENGTH as u32, "a block's length")?;
    Ok(BlockRef {
        frame,
        length,
        codec: input.u8()?,
        level: input.u8()?,
    })
}

#[derive(Default)]
struct Encoder<'a> {
    columns: Columns<Vec<u8>>,
    previous: Previous,
    name: &'a [u8],
    blocks: Vec<BlockRef>,
    owners: FxHashMap<&'a Owner, u64>,
    owner_table: Vec<u8>,
}

impl<'a> Encoder<'a> {
    fn record(&mut self, record: &'a Record) {
        let shared = name::shared_prefix(self.name, record.name());
        self.name = record.name();
        self.columns.prefixes.varint(shared as u64);
        self.columns
            .suffixes
            .extend_from_slice(&self.name[shared..]);
        self.columns.suffixes.push(0);
        let code = record.entry().map_or(REMOVAL, |entry| {
            self.metadata(&entry.metadata) | self.content(&entry.content)
        });
        self.columns.types.push(code);
    }

    fn metadata(&mut self, metadata: &'a Metadata) -> u8 {
        let Self {
            columns,
            previous,
            owners,
            owner_table,
            ..
        } = self;
        columns.modes.varint(u64::from(metadata.mode));
        let (owner, next) = (&*metadata.owner, owners.len() as u64);
        columns
            .owners
            .varint(*owners.entry(owner).or_insert_with(|| {
                owner_table.varint(u64::from(owner.uid));
                owner_table.varint(u64::from(owner.gid));
                owner_table.bytes(&owner.user);
                owner_table.bytes(&owner.group);
                next
            }));
        columns.seconds.delta(
            metadata.modified.seconds.cast_unsigned(),
            &mut previous.seconds,
        );
        columns.nanoseconds.delta(
            u64::from(metadata.modified.nanoseconds),
            &mut previous.nanoseconds,
        );
        let mut flags = 0;
        if !metadata.attributes.is_empty() {
            flags |= HAS_ATTRIBUTES;
            columns.details.varint(metadata.attributes.len() as u64);
            for attribute in &metadata.attributes {
                columns.details.bytes(&attribute.name);
                columns.details.bytes(&attribute.value);
            }
        }
        if let Some(group) = metadata.link_group {
            flags |= HAS_LINK_GROUP;
            columns.details.varint(group.0.get());
        }
        if let Some(stamp) = metadata.stamp {
            flags |= HAS_STAMP;
            columns.inodes.delta(stamp.inode, &mut previous.inode);
            columns
                .changes
                .delta(stamp.changed.get(), &mut previous.changed);
        }
        flags
    }

    fn content(&mut self, content: &Content) -> u8 {
        let mut device = |code, device: &Device| {
            self.columns.details.varint(u64::from(device.major));
            self.columns.details.varint(u64::from(device.minor));
            code
        };
        match content {
            Content::Directory => DIRECTORY,
            Content::Fifo => FIFO,
            Content::CharacterDevice(numbers) => device(CHARACTER_DEVICE, numbers),
            Content::BlockDevice(numbers) => device(BLOCK_DEVICE, numbers),
            Content::Symlink(target) => {
                self.columns.details.bytes(target);
                SYMLINK
            }
            Content::File(file) => {
                self.file(file);
                FILE
            }
        }
    }

    fn file(&mut self, file: &FileContent) {
        let Columns {
            layouts,
            lengths,
            crcs,
            ..
        } = &mut self.columns;
        crcs.crc(file.crc);
        layouts.varint(file.extents.len() as u64);
        for extent in &file.extents {
            lengths.varint(extent.length());
            match extent {
                Extent::Hole(_) => layouts.varint(0),
                Extent::Data(block, span) => {
                    let index = self.blocks.partition_point(|other| other < block);
                    layouts.varint(index as u64 + 1);
                    layouts.delta(u64::from(span.start), &mut self.previous.ends[index]);
                    self.previous.ends[index] = u64::from(span.end());
                }
            }
        }
    }
}

pub(crate) fn decode(bytes: &[u8]) -> Result<Catalog> {
    let mut input = Input(bytes);
    let number = SnapshotNumber::read(&mut input)?
        .ok_or(FormatError::Invalid("its snapshot is number 0"))?;
    let base = SnapshotNumber::read(&mut input)?;
    require(base < Some(number), "its base is not an earlier snapshot")?;
    let owners = (0..input.bounded(limits::RECORDS_IN_CATALOG, "the number of owners")?)
        .map(|_| read_owner(&mut input));
    let owners = owners.collect::<Result<Vec<_>>>()?;
    let mut offset = 0;
    let blocks = (0..input.bounded(limits::EXTENTS_IN_CATALOG, "the number of blocks")?)
        .map(|_| read_block(&mut input, &mut offset));
    let blocks = blocks.collect::<Result<Vec<_>>>()?;
    let mut columns = Columns::default();
    for column in columns.in_order() {
        *column = Input(input.bytes(limits::DECODED_LENGTH, "a column's length")?);
    }
    input.finish()?;
    let count = columns.types.0.len();
    if count > limits::RECORDS_IN_CATALOG {
        return Err(FormatError::OverLimit("the number of records"));
    }
    let mut decoder = Decoder {
        columns,
        previous: Previous {
            ends: vec![0; blocks.len()],
            ..Previous::default()
        },
        name: Vec::new(),
        blocks,
        owners,
        name_bytes_left: limits::NAME_BYTES_IN_CATALOG,
        extents_left: limits::EXTENTS_IN_CATALOG,
        attributes_left: limits::ATTRIBUTES_IN_CATALOG,
    };
    let mut records = Vec::with_capacity(count);
    for _ in 0..count {
        records.push(decoder.record()?);
    }
    decoder
        .columns
        .in_order()
        .into_iter()
        .try_for_each(|column| column.finish())?;
    Ok(Catalog {
        origin: Origin { number, base },
        records,
    })
}

fn read_owner(input: &mut Input) -> Result<Arc<Owner>> {
    Ok(Arc::new(Owner {
        uid: input.bounded(u32::MAX, "a user id")?,
        gid: input.bounded(u32::MAX, "a group id")?,
        user: input.bytes(limits::LABEL_LENGTH, "a user's name")?.into(),
        group: input.bytes(limits::LABEL_LENGTH, "a group's name")?.into(),
    }))
}

struct Decoder<'a> {
    columns: Columns<Input<'a>>,
    previous: Previous,
    name: Vec<u8>,
    blocks: Vec<BlockRef>,
    owners: Vec<Arc<Owner>>,
    name_bytes_left: usize,
    extents_left: usize,
    attributes_left: usize,
}

impl Decoder<'_> {
    fn record(&mut self) -> Result<Record> {
        let code = self.columns.types.u8()?;
        let name = self.name()?;
        let (fault, record) = if code == REMOVAL {
            (name_fault(&name), Record::Removal(name))
        } else {
            let metadata = self.metadata(code)?;
            let entry = Entry {
                name,
                metadata,
                content: self.content(code & TYPE_BITS)?,
            };
            (entry.fault(), Record::Entry(entry))
        };
        match fault {
            Some(why) => Err(FormatError::Entry {
                name: record.name().to_vec(),
                why,
            }),
            None => Ok(record),
        }
    }

    fn name(&mut self) -> Result<Box<[u8]>> {
        let shared = self
            .columns
            .prefixes
            .bounded(self.name.len(), "a shared prefix")?;
        let suffix = self.columns.suffixes.terminated()?;
        let length = shared + suffix.len();
        if length > limits::NAME_LENGTH.min(self.name_bytes_left) {
            return Err(FormatError::OverLimit("the length of a name"));
        }
        require(
            suffix.is_empty() || suffix.first() != self.name.get(shared),
            "a shared prefix is shorter than it could be",
        )?;
        self.name_bytes_left -= length;
        self.name.truncate(shared);
        self.name.extend_from_slice(suffix);
        Ok(self.name.as_slice().into())
    }

    fn metadata(&mut self, code: u8) -> Result<Metadata> {
        require(code < 0x80, "a record has an unknown flag")?;
        let attributes = if code & HAS_ATTRIBUTES != 0 {
            self.attributes()?
        } else {
            Box::default()
        };
        let Self {
            columns,
            previous,
            owners,
            ..
        } = self;
        let nonzero = |value| {
            NonZeroU64::new(value).ok_or(FormatError::Invalid("a link group or change time is 0"))
        };
        let owner = owners.get(columns.owners.bounded(usize::MAX, "an owner's index")?);
        Ok(Metadata {
            mode: columns.modes.bounded(u16::MAX, "a mode")?,
            owner: owner
                .ok_or(FormatError::Invalid("an owner is not in its table"))?
                .clone(),
            modified: Timestamp {
                seconds: columns.seconds.delta(&mut previous.seconds)?.cast_signed(),
                nanoseconds: columns
                    .nanoseconds
                    .delta(&mut previous.nanoseconds)?
                    .try_into()
                    .unwrap_or(u32::MAX),
            },
            attributes,
            link_group: match code & HAS_LINK_GROUP {
                0 => None,
                _ => Some(LinkGroup(nonzero(
                    columns.details.bounded(limits::NUMBER, "a link group")?,
                )?)),
            },
            stamp: match code & HAS_STAMP {
                0 => None,
                _ => Some(Stamp {
                    inode: columns.inodes.delta(&mut previous.inode)?,
                    changed: nonzero(columns.changes.delta(&mut previous.changed)?)?,
                }),
            },
        })
    }

    fn attributes(&mut self) -> Result<Box<[Attribute]>> {
        let details = &mut self.columns.details;
        let count = details.bounded(
            limits::ATTRIBUTES.min(self.attributes_left),
            "the number of attributes",
        )?;
        require(count > 0, "a list of attributes is empty")?;
        self.attributes_left -= count;
        let attribute = |_| {
            let name = details
                .bytes(limits::LABEL_LENGTH, "an attribute's name")?
                .into();
            Ok(Attribute {
                name,
                value: details
                    .bytes(limits::ATTRIBUTE_BYTES, "an attribute's value")?
                    .into(),
            })
        };
        (0..count).map(attribute).collect()
    }

    fn content(&mut self, code: u8) -> Result<Content> {
        let details = &mut self.columns.details;
        let mut number = || details.bounded(u32::MAX, "a device number");
        Ok(match code {
            FILE => Content::File(self.file()?),
            DIRECTORY => Content::Directory,
            SYMLINK => {
                Content::Symlink(details.bytes(limits::NAME_LENGTH, "a link target")?.into())
            }
            FIFO => Content::Fifo,
            CHARACTER_DEVICE => Content::CharacterDevice(Device {
                major: number()?,
                minor: number()?,
            }),
            BLOCK_DEVICE => Content::BlockDevice(Device {
                major: number()?,
                minor: number()?,
            }),
            _ => return Err(FormatError::Invalid("a record has an unknown type")),
        })
    }

    fn file(&mut self) -> Result<FileContent> {
        let Columns {
            layouts,
            lengths,
            crcs,
            ..
        } = &mut self.columns;
        let mut file = FileContent {
            crc: crcs.crc()?,
            ..FileContent::default()
        };
        let count = layouts.bounded(self.extents_left, "the number of extents")?;
        self.extents_left -= count;
        for _ in 0..count {
            let length = lengths.bounded(limits::SIZE, "an extent's length")?;
            require(length > 0, "an extent is empty")?;
            let Some(index) = layouts
                .bounded(self.blocks.len(), "a block's index")?
                .checked_sub(1)
            else {
                file.extents.push(Extent::Hole(length));
                continue;
            };
            let (block, end) = (self.blocks[index], &mut self.previous.ends[index]);
            let start = layouts.delta(end)?;
            *end = start.saturating_add(length);
            require(
                *end <= u64::from(block.length),
                "an extent lies outside its block",
            )?;
            file.extents.push(Extent::Data(
                block,
                Span {
                    start: start as u32,
                    length: length as u32,
                },
            ));
        }
        Ok(file)
    }
}
