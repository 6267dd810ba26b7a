//! Records to columns.

use rustc_hash::FxHashMap;

use super::block_table::BlockTable;
use super::{
    BLOCK_DEVICE, CHARACTER_DEVICE, Columns, DIRECTORY, FIFO, FILE, HAS_ATTRIBUTES, HAS_LINK_GROUP,
    HAS_STAMP, LISTED_FILE, Origin, Previous, REMOVAL, Record, SYMLINK,
};
use crate::common::metadata::{Device, Metadata, Owner};
use crate::common::name;
use crate::format::entry::{Content, Entry, FileContent, ListedFile};
use crate::format::frame::FrameId;
use crate::format::limits;
use crate::format::sets::write_id;
use crate::format::wire::WireWriter;

pub(crate) fn encode(origin: Origin, records: &[Record]) -> Vec<u8> {
    encode_all(origin, records.iter().map(|record| (record.name(), record.entry())))
}

/// For entries from anywhere, of little weight together. None if no valid catalog can hold them.
pub(crate) fn encode_entries(origin: Origin, entries: &[&Entry]) -> Option<Vec<u8>> {
    let (mut blocks, mut extents) = (FxHashMap::default(), 0);
    let fits = entries.iter().all(|entry| {
        extents += match entry.content {
            Content::Listed(file) => file.extents as usize,
            _ => entry.extents().len(),
        };
        entry.fault().is_none()
            && extents <= limits::EXTENTS_IN_CATALOG
            && entry.data().all(|(block, _)| *blocks.entry(block.id).or_insert(block) == block)
    });
    fits.then(|| encode_all(origin, entries.iter().map(|entry| (&*entry.name, Some(*entry)))))
}

/// A name without an entry is a removal.
fn encode_all<'a>(
    origin: Origin,
    records: impl Iterator<Item = (&'a [u8], Option<&'a Entry>)> + Clone,
) -> Vec<u8> {
    let files = records.clone().filter_map(|(_, entry)| entry?.file());
    let blocks = files.flat_map(FileContent::data).map(|(block, _)| block).collect();
    let mut encoder = CatalogEncoder { blocks, ..CatalogEncoder::default() };
    records.for_each(|(name, entry)| encoder.record(name, entry));

    let mut output = Vec::new();
    output.varint(origin.number.0);
    output.varint(origin.base.map_or(0, |base| base.0));
    output.varint(encoder.owners.len() as u64);
    output.append(&mut encoder.owner_table);
    encoder.blocks.write(&mut output);
    encoder.columns.in_order().for_each(|column| output.bytes(column));
    output
}

#[derive(Default)]
struct CatalogEncoder<'a> {
    columns: Columns<Vec<u8>>,
    previous: Previous,
    name: &'a [u8],
    blocks: BlockTable,
    owners: FxHashMap<&'a Owner, u64>,
    owner_table: Vec<u8>,
}

impl<'a> CatalogEncoder<'a> {
    fn record(&mut self, name: &'a [u8], entry: Option<&'a Entry>) {
        let shared = name::shared_prefix(self.name, name);
        self.name = name;
        self.columns.prefixes.varint(shared as u64);
        self.columns.suffixes.extend_from_slice(&self.name[shared..]);
        self.columns.suffixes.push(0);
        let code = entry
            .map_or(REMOVAL, |entry| self.metadata(&entry.metadata) | self.content(&entry.content));
        self.columns.types.push(code);
    }

    fn metadata(&mut self, metadata: &'a Metadata) -> u8 {
        let Self { columns, previous, owners, owner_table, .. } = self;
        columns.modes.varint(u64::from(metadata.mode));
        let (owner, next) = (&*metadata.owner, owners.len() as u64);
        columns.owners.varint(*owners.entry(owner).or_insert_with(|| {
            owner_table.varint(u64::from(owner.uid));
            owner_table.varint(u64::from(owner.gid));
            owner_table.bytes(&owner.user);
            owner_table.bytes(&owner.group);
            next
        }));
        columns.seconds.delta(metadata.modified.seconds.cast_unsigned(), &mut previous.seconds);
        columns
            .nanoseconds
            .delta(u64::from(metadata.modified.nanoseconds), &mut previous.nanoseconds);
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
            columns.changes.delta(stamp.changed.get(), &mut previous.changed);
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
            Content::ForeignFile { .. } => unreachable!("an entry with a fault is not written"),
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
            Content::Listed(ListedFile { crc, extents, list }) => {
                write_id(*list, &mut FrameId::default(), &mut self.columns.details);
                self.columns.layouts.varint(u64::from(*extents));
                self.columns.crcs.crc(*crc);
                LISTED_FILE
            }
        }
    }

    fn file(&mut self, file: &FileContent) {
        let Columns { layouts, lengths, crcs, .. } = &mut self.columns;
        crcs.crc(file.crc);
        layouts.varint(file.extents.len() as u64);
        file.extents.iter().for_each(|extent| self.blocks.put(extent, layouts, lengths));
    }
}
