//! Columns to records, with every rule and limit checked.

use std::num::NonZeroU64;
use std::sync::Arc;

use smallvec::SmallVec;

use super::block_table::BlockTable;
use super::{
    BLOCK_DEVICE, CHARACTER_DEVICE, Catalog, Columns, DIRECTORY, FIFO, FILE, HAS_ATTRIBUTES,
    HAS_LINK_GROUP, HAS_STAMP, LISTED_FILE, Origin, Previous, REMOVAL, Record, SYMLINK, TYPE_BITS,
};
use crate::common::checksum::Crc;
use crate::common::metadata::{Attribute, Device, LinkGroup, Metadata, Owner, Stamp, Timestamp};
use crate::format::commit::SnapshotNumber;
use crate::format::entry::{Content, Entry, FileContent, ListedFile, name_fault};
use crate::format::frame::FrameId;
use crate::format::sets::read_id;
use crate::format::wire::WireReader;
use crate::format::{FormatError, Parsed, limits, require};

pub(crate) fn decode(bytes: &[u8]) -> Parsed<Catalog> {
    let (origin, mut decoder) = begin(bytes)?;
    let count = decoder.columns.types.0.len();
    let mut records = Vec::with_capacity(count);
    for _ in 0..count {
        records.push(decoder.record()?);
    }
    decoder.columns.in_order().try_for_each(|column| column.finish())?;
    Ok(Catalog { origin, records })
}

/// If a catalog holds one file and nothing else: its name, and how many extents it has. They are
/// neither read nor checked.
pub(crate) fn sole_file(bytes: &[u8]) -> Option<(Box<[u8]>, usize)> {
    let (_, mut decoder) = begin(bytes).ok()?;
    matches!(decoder.columns.types.0, [code] if code & TYPE_BITS == FILE).then_some(())?;
    let extents = decoder.columns.layouts.bounded(decoder.extents_left, "the number of extents");
    decoder.name().ok().zip(extents.ok())
}

/// Reads all that comes before the records.
fn begin(bytes: &[u8]) -> Parsed<(Origin, CatalogDecoder<'_>)> {
    let mut input = WireReader(bytes);
    let number = SnapshotNumber::read(&mut input)?;
    let base = SnapshotNumber::read_optional(&mut input)?;
    require(base < Some(number), "its base is not an earlier snapshot")?;
    let owners = (0..input.bounded(limits::RECORDS_IN_CATALOG, "the number of owners")?)
        .map(|_| read_owner(&mut input));
    let owners = owners.collect::<Parsed<Vec<_>>>()?;
    let blocks = BlockTable::read(&mut input)?;
    let mut columns = Columns::default();
    for column in columns.in_order() {
        *column = WireReader(input.bytes(limits::DECODED_LENGTH, "a column's length")?);
    }
    input.finish()?;
    if columns.types.0.len() > limits::RECORDS_IN_CATALOG {
        return Err(FormatError::OverLimit("the number of records"));
    }
    let decoder = CatalogDecoder {
        columns,
        previous: Previous::default(),
        name: Vec::new(),
        blocks,
        owners,
        name_bytes_left: limits::NAME_BYTES_IN_CATALOG,
        extents_left: limits::EXTENTS_IN_CATALOG,
        attributes_left: limits::ATTRIBUTES_IN_CATALOG,
    };
    Ok((Origin { number, base }, decoder))
}

fn read_owner(input: &mut WireReader) -> Parsed<Arc<Owner>> {
    Ok(Arc::new(Owner {
        uid: input.bounded(u32::MAX, "a user id")?,
        gid: input.bounded(u32::MAX, "a group id")?,
        user: input.bytes(limits::LABEL_LENGTH, "a user's name")?.into(),
        group: input.bytes(limits::LABEL_LENGTH, "a group's name")?.into(),
    }))
}

struct CatalogDecoder<'a> {
    columns: Columns<WireReader<'a>>,
    previous: Previous,
    name: Vec<u8>,
    blocks: BlockTable,
    owners: Vec<Arc<Owner>>,
    name_bytes_left: usize,
    extents_left: usize,
    attributes_left: usize,
}

impl CatalogDecoder<'_> {
    fn record(&mut self) -> Parsed<Record> {
        let code = self.columns.types.u8()?;
        let name = self.name()?;
        let (fault, record) = if code == REMOVAL {
            (name_fault(&name), Record::Removal(name))
        } else {
            let metadata = self.metadata(code)?;
            let entry = Entry { name, metadata, content: self.content(code & TYPE_BITS)? };
            (entry.fault(), Record::Entry(entry))
        };
        match fault {
            Some(why) => Err(FormatError::Entry { name: record.name().to_vec(), why }),
            None => Ok(record),
        }
    }

    fn name(&mut self) -> Parsed<Box<[u8]>> {
        let shared = self.columns.prefixes.bounded(self.name.len(), "a shared prefix")?;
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

    fn metadata(&mut self, code: u8) -> Parsed<Metadata> {
        require(code < 0x80, "a record has an unknown flag")?;
        let attributes =
            if code & HAS_ATTRIBUTES != 0 { self.attributes()? } else { Box::default() };
        let Self { columns, previous, owners, .. } = self;
        let nonzero = |value| {
            NonZeroU64::new(value).ok_or(FormatError::Invalid("a link group or change time is 0"))
        };
        let owner = owners.get(columns.owners.bounded(usize::MAX, "an owner's index")?);
        Ok(Metadata {
            mode: columns.modes.bounded(u16::MAX, "a mode")?,
            owner: owner.ok_or(FormatError::Invalid("an owner is not in its table"))?.clone(),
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

    fn attributes(&mut self) -> Parsed<Box<[Attribute]>> {
        let details = &mut self.columns.details;
        let count = details
            .bounded(limits::ATTRIBUTES.min(self.attributes_left), "the number of attributes")?;
        require(count > 0, "a list of attributes is empty")?;
        self.attributes_left -= count;
        let attribute = |_| {
            let name = details.bytes(limits::LABEL_LENGTH, "an attribute's name")?.into();
            Ok(Attribute {
                name,
                value: details.bytes(limits::ATTRIBUTE_BYTES, "an attribute's value")?.into(),
            })
        };
        (0..count).map(attribute).collect()
    }

    fn content(&mut self, code: u8) -> Parsed<Content> {
        let details = &mut self.columns.details;
        let mut number = || details.bounded(u32::MAX, "a device number");
        Ok(match code {
            FILE => Content::File(self.file()?),
            LISTED_FILE => {
                let list = read_id(details, &mut FrameId::default())?;
                let (crc, count) = self.file_head()?;
                Content::Listed(ListedFile { crc, extents: count as u32, list })
            }
            DIRECTORY => Content::Directory,
            SYMLINK => {
                Content::Symlink(details.bytes(limits::NAME_LENGTH, "a link target")?.into())
            }
            FIFO => Content::Fifo,
            CHARACTER_DEVICE => {
                Content::CharacterDevice(Device { major: number()?, minor: number()? })
            }
            BLOCK_DEVICE => Content::BlockDevice(Device { major: number()?, minor: number()? }),
            _ => return Err(FormatError::Invalid("a record has an unknown type")),
        })
    }

    /// A file's CRC, and the number of its extents.
    fn file_head(&mut self) -> Parsed<(Crc, usize)> {
        let crc = self.columns.crcs.crc()?;
        let count = self.columns.layouts.bounded(self.extents_left, "the number of extents")?;
        self.extents_left -= count;
        Ok((crc, count))
    }

    fn file(&mut self) -> Parsed<FileContent> {
        let ((crc, count), Columns { layouts, lengths, .. }) =
            (self.file_head()?, &mut self.columns);
        // Each extent has a byte in that column, so a false count reserves no more than a true one.
        let mut extents = SmallVec::with_capacity(count.min(lengths.0.len()));
        for _ in 0..count {
            extents.push(self.blocks.take(layouts, lengths)?);
        }
        Ok(FileContent::new(crc, extents))
    }
}
