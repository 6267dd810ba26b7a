//! Catalogs.

pub mod content;
pub mod entry;
pub mod name;

use super::block_reference::BlockReference;
use crate::container::header::Format;
use crate::container::limits;
use crate::container::scalars::{Id, Scalars};
use crate::refusal::{Result, damage, must};
use content::ContentColumns;
use entry::{Entry, Kind, Owner};

const HAS_ATTRIBUTES: u8 = 1 << 4;
const HAS_LINK_GROUP: u8 = 1 << 5;
const HAS_STAMP: u8 = 1 << 6;

pub struct Catalog {
    pub snapshot: u64,
    /// In format 1, the base.
    pub parent: u64,
    pub records: Vec<Record>,
}

#[derive(Clone)]
pub struct Record {
    pub name: Vec<u8>,
    /// None for a removal.
    pub entry: Option<Entry>,
}

pub fn read(bytes: &[u8], format: Format) -> Result<Catalog> {
    let mut fields = Scalars(bytes);
    let snapshot =
        fields.varint_in(1..=limits::SNAPSHOT_NUMBER, "a snapshot number is within the limits")?;
    let parent = fields.varint_in(0..=snapshot - 1, "a parent's number is lower")?;
    let count = fields.varint_in(0..=limits::OWNERS, "a catalog's owners are within the limit")?;
    let owners: Vec<Owner> =
        (0..count).map(|_| entry::read_owner(&mut fields)).collect::<Result<_>>()?;
    let count = fields.varint_in(0..=limits::BLOCKS, "a catalog's blocks are within the limit")?;
    let mut running = Id::default();
    let blocks: Vec<_> = (0..count)
        .map(|_| BlockReference::read(&mut fields, &mut running, format))
        .collect::<Result<_>>()?;

    let types = fields.bytes_in(0..=limits::RECORDS, "a catalog's records are within the limit")?;
    let mut columns = Columns::read(&mut fields, &blocks)?;
    fields.end()?;

    let mut records = Vec::<Record>::new();
    let (mut name_bytes, mut attributes) = (0, 0);
    for &bits in types {
        let previous = records.last().map_or(&[][..], |record| &record.name);
        let name = name::read(previous, &mut columns.prefixes, &mut columns.suffixes)?;
        name_bytes += name.len() as u64;
        must(
            name_bytes <= limits::NAME_BYTES_IN_CATALOG,
            "a catalog's names are within the limit",
        )?;
        let entry = (bits != 0).then(|| columns.entry(bits, &owners, format)).transpose()?;
        if let Some(entry) = &entry {
            must(!name.is_empty() || entry.kind == Kind::Directory, "the root is a directory")?;
            attributes += entry.attributes.len() as u64;
            must(
                attributes <= limits::ATTRIBUTES_IN_CATALOG,
                "a catalog's attributes are within the limit",
            )?;
        }
        records.push(Record { name, entry });
    }
    columns.end()?;
    Ok(Catalog { snapshot, parent, records })
}

/// A column of deltas, and its running value.
struct Deltas<'a>(Scalars<'a>, u64);

impl Deltas<'_> {
    fn next(&mut self) -> Result<u64> {
        self.0.delta(&mut self.1)
    }
}

/// The columns after `types`.
struct Columns<'a> {
    prefixes: Scalars<'a>,
    suffixes: Scalars<'a>,
    details: Scalars<'a>,
    modes: Scalars<'a>,
    owners: Scalars<'a>,
    seconds: Deltas<'a>,
    nanoseconds: Deltas<'a>,
    inodes: Deltas<'a>,
    changes: Deltas<'a>,
    content: ContentColumns<'a>,
}

impl<'a> Columns<'a> {
    fn read(fields: &mut Scalars<'a>, blocks: &[BlockReference]) -> Result<Self> {
        let mut column = || fields.bytes().map(Scalars);
        Ok(Self {
            prefixes: column()?,
            suffixes: column()?,
            details: column()?,
            modes: column()?,
            owners: column()?,
            seconds: Deltas(column()?, 0),
            nanoseconds: Deltas(column()?, 0),
            inodes: Deltas(column()?, 0),
            changes: Deltas(column()?, 0),
            content: ContentColumns {
                layouts: column()?,
                lengths: column()?,
                crcs: column()?,
                blocks: blocks.iter().map(|&block| (block, 0)).collect(),
                extents_left: limits::EXTENTS,
            },
        })
    }

    fn entry(&mut self, bits: u8, owners: &[Owner], format: Format) -> Result<Entry> {
        must(bits < 0x80, "bit 7 of a type is 0")?;
        let details = &mut self.details;
        let attributes = (bits & HAS_ATTRIBUTES != 0)
            .then(|| entry::read_attributes(details))
            .transpose()?
            .unwrap_or_default();
        let link_group =
            (bits & HAS_LINK_GROUP != 0).then(|| entry::read_link_group(details)).transpose()?;
        let kind = match bits & 15 {
            1 => Kind::File(self.content.read()?),
            2 => Kind::Directory,
            3 => Kind::Symlink(entry::read_symlink_target(details)?),
            4 => Kind::Fifo,
            5 => Kind::CharacterDevice(entry::read_id(details)?, entry::read_id(details)?),
            6 => Kind::BlockDevice(entry::read_id(details)?, entry::read_id(details)?),
            8 if format == Format::Two => Kind::Listed {
                list: details.id(&mut Id::default())?,
                count: self.content.count()?,
                crc: self.content.crcs.u32()?,
            },
            _ => return damage("a type is known, and a removal's has no other bit"),
        };
        must(kind != Kind::Directory || link_group.is_none(), "a directory has no link group")?;

        let mode = self.modes.varint_in(0..=0o7777, "a mode is at most 0o7777")? as u32;
        let index = self.owners.varint()?;
        must(index < owners.len() as u64, "an entry names one of the catalog's owners")?;
        let owner = owners[index as usize].clone();
        must(
            !owner.user.contains(&0) && !owner.group.contains(&0),
            "an owner's name holds no NUL",
        )?;
        let (seconds, nanoseconds) = (self.seconds.next()? as i64, self.nanoseconds.next()?);
        must(nanoseconds < 1_000_000_000, "nanoseconds are under 10^9")?;
        if bits & HAS_STAMP != 0 {
            self.inodes.next()?;
            must(self.changes.next()? != 0, "a change time is not 0")?;
        }
        Ok(Entry {
            kind,
            attributes,
            link_group,
            mode,
            owner,
            seconds,
            nanoseconds: nanoseconds as u32,
        })
    }

    fn end(&self) -> Result<()> {
        let plain = [self.prefixes, self.suffixes, self.details, self.modes, self.owners];
        let deltas = [self.seconds.0, self.nanoseconds.0, self.inodes.0, self.changes.0];
        let content = [self.content.layouts, self.content.lengths, self.content.crcs];
        must(
            plain.iter().chain(&deltas).chain(&content).all(Scalars::is_empty),
            "each column is used up",
        )
    }
}
