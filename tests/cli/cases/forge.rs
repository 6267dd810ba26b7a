//! Builds archives by format-spec/ alone, checking none of its rules.

use std::ops::Range;

use crc32fast::hash;

use crate::common::frames::{BLOCK, CATALOG, COMMIT, FOOTER_LENGTH, TABLE, head};

const ARCHIVE_ID: u32 = 7;
/// Of every id. The serials count the named frames.
const TAG: u32 = 0;

pub fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

fn delta(value: u64, running: &mut u64) -> Vec<u8> {
    let difference = value.wrapping_sub(std::mem::replace(running, value)).cast_signed();
    varint(((difference << 1) ^ (difference >> 63)).cast_unsigned())
}

pub fn counted(bytes: &[u8]) -> Vec<u8> {
    [&varint(bytes.len() as u64), bytes].concat()
}

/// A packed body with the `store` codec, which claims to decode to `length` bytes.
pub fn packed(data: &[u8], length: u64) -> Vec<u8> {
    [&[0, 0][..], &length.to_le_bytes(), &hash(data).to_le_bytes(), data].concat()
}

/// An id that starts a list, or stands alone.
pub fn id(serial: u64) -> Vec<u8> {
    [delta(serial, &mut 0), varint(TAG.into())].concat()
}

fn id_set(serials: impl ExactSizeIterator<Item = u64>) -> Vec<u8> {
    let (mut set, mut running) = (varint(serials.len() as u64), 0);
    set.extend(serials.flat_map(|serial| [delta(serial, &mut running), vec![0, 1]].concat()));
    set
}

/// A run of a file's content.
#[derive(Clone)]
pub enum Extent {
    Hole(u64),
    /// A range of one of the archive's blocks, which count from 0.
    Data(usize, Range<u64>),
}

#[derive(Clone)]
pub struct Entry {
    pub name: Vec<u8>,
    pub type_bits: u8,
    pub details: Vec<u8>,
    pub mode: u64,
    pub seconds: i64,
    pub extents: Vec<Extent>,
    pub crc: u32,
}

impl Entry {
    fn new(name: &[u8], type_bits: u8, details: Vec<u8>) -> Self {
        Self {
            name: name.into(),
            type_bits,
            details,
            mode: 0o777,
            seconds: 1_000_000_000,
            extents: Vec::new(),
            crc: 0,
        }
    }

    /// An empty one, until it is given extents and their CRC.
    pub fn file(name: impl AsRef<[u8]>) -> Self {
        Self::new(name.as_ref(), 1, Vec::new())
    }

    pub fn folder(name: &str) -> Self {
        Self::new(name.as_bytes(), 2, Vec::new())
    }

    pub fn symlink(name: &str, target: &str) -> Self {
        Self::new(name.as_bytes(), 3, counted(target.as_bytes()))
    }

    pub fn in_link_group(self, group: u64) -> Self {
        Self {
            type_bits: self.type_bits | 0x20,
            details: [varint(group), self.details].concat(),
            ..self
        }
    }
}

/// Each snapshot is one pack.
#[derive(Default)]
pub struct Forge {
    bytes: Vec<u8>,
    header: Vec<u8>,
    /// The frames of the open pack, and an item of its table for each.
    pack: Vec<u8>,
    items: Vec<Vec<u8>>,
    last_in_table: u64,
    serial: u64,
    /// The serial and the decoded length of each.
    blocks: Vec<(u64, u64)>,
    catalogs: Vec<u64>,
    commits: Vec<u64>,
}

impl Forge {
    pub fn new() -> Self {
        Self::with_header(2, 0)
    }

    pub fn with_header(version: u32, required: u32) -> Self {
        let mut header = b"\x89LZA\r\n\x1a\n".to_vec();
        header.extend([version, required, ARCHIVE_ID].into_iter().flat_map(u32::to_le_bytes));
        header.extend(hash(&header).to_le_bytes());
        Self { header, ..Self::default() }
    }

    pub fn frame(&mut self, kind: u8, body: &[u8]) -> &mut Self {
        self.frame_claiming(kind, body, [None, None])
    }

    /// `lengths` are those that its head and its table claim, where they are not the true one.
    pub fn frame_claiming(
        &mut self,
        kind: u8,
        body: &[u8],
        lengths: [Option<u64>; 2],
    ) -> &mut Self {
        let name = [BLOCK, CATALOG].contains(&kind).then_some((0, &[][..]));
        self.put(kind, name, body, lengths);
        match kind {
            BLOCK => {
                self.blocks.push((self.serial, u64::from_le_bytes(body[2..10].try_into().unwrap())))
            }
            CATALOG => self.catalogs.push(self.serial),
            _ => {}
        }
        self
    }

    /// A named frame has a detail and a clear part.
    fn put(
        &mut self,
        kind: u8,
        name: Option<(u64, &[u8])>,
        body: &[u8],
        lengths: [Option<u64>; 2],
    ) {
        let (mut payload, mut listed_name) = (Vec::new(), Vec::new());
        if let Some((detail, clear)) = name {
            self.serial += 1;
            payload = [id(self.serial), varint(detail), counted(clear)].concat();
            listed_name =
                [delta(self.serial, &mut self.last_in_table), vec![0], varint(detail)].concat();
        }
        payload.extend(body);
        let [in_head, in_table] = lengths.map(|length| length.unwrap_or(payload.len() as u64));
        let crc = hash(&payload);
        self.pack.extend(head(kind, self.header.len() + self.pack.len(), in_head, crc));
        self.pack.extend(payload);
        self.items
            .push([&[kind][..], &varint(in_table), &crc.to_le_bytes(), &listed_name].concat());
    }

    pub fn stored(&mut self, kind: u8, data: &[u8]) -> &mut Self {
        self.frame(kind, &packed(data, data.len() as u64))
    }

    /// Writes a block, and returns an entry for a file that is all of it.
    pub fn file(&mut self, name: impl AsRef<[u8]>, content: &[u8]) -> Entry {
        let extents = vec![Extent::Data(self.blocks.len(), 0..content.len() as u64)];
        self.stored(BLOCK, content);
        Entry { extents, crc: hash(content), ..Entry::file(name) }
    }

    pub fn catalog(&mut self, entries: &[Entry]) -> &mut Self {
        let base = self.commits.len() as u64;
        let (uid, gid) = (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw());
        let blocks = &self.blocks;
        let unnamed = 0;
        let start =
            [base + 1, base, 1, uid.into(), gid.into(), unnamed, unnamed, blocks.len() as u64];
        let mut catalog = start.map(varint).concat();
        let mut running = 0;
        for (serial, length) in blocks {
            catalog.extend(delta(*serial, &mut running));
            catalog.extend(TAG.to_le_bytes());
            catalog.extend(varint(*length));
            catalog.extend([0, 0]);
        }
        catalog.extend(columns(entries, blocks.len()).iter().flat_map(|column| counted(column)));
        self.stored(CATALOG, &catalog)
    }

    /// Ends a snapshot that builds on the one before, and returns the archive so far.
    pub fn commit(&mut self) -> Vec<u8> {
        let blocks = id_set(self.blocks.iter().map(|(serial, _)| *serial));
        let catalogs = id_set(self.catalogs.iter().copied());
        self.commit_naming([&blocks, &catalogs, &[0], &[0], &blocks])
    }

    /// The same with any bytes for the commit's sets of ids.
    pub fn commit_naming(&mut self, sets: [&[u8]; 5]) -> Vec<u8> {
        let number = self.commits.len() as u64 + 1;
        let parent = self.commits.last().map(|serial| id(*serial)).unwrap_or_default();
        let clear = [varint(number - 1), parent, sets.concat()].concat();
        // The time, and no flags, label, series, coverage list or sources.
        self.put(COMMIT, Some((number, &clear)), &[0; 8 + 5], [None, None]);
        self.commits.push(self.serial);
        let start = [number, number, 0, self.items.len() as u64].map(varint).concat();
        self.end_pack(&[start, self.items.concat()].concat())
    }

    /// Ends the pack with this payload as its table, and returns the archive so far.
    pub fn end_pack(&mut self, table: &[u8]) -> Vec<u8> {
        let offset = self.header.len() + self.pack.len();
        self.put(TABLE, None, table, [None, None]);
        let length = self.header.len() + self.pack.len() + FOOTER_LENGTH;
        let fields = [ARCHIVE_ID, offset as u32, length as u32].map(u32::to_le_bytes);
        let footer = [b"\xf7zf\0", fields.as_flattened()].concat();
        for part in [&self.header[..], &self.pack, &footer, &hash(&footer).to_le_bytes()] {
            self.bytes.extend(part);
        }
        (self.pack, self.items, self.last_in_table) = Default::default();
        self.bytes.clone()
    }
}

fn columns(entries: &[Entry], blocks: usize) -> [Vec<u8>; 13] {
    let mut columns: [Vec<u8>; 13] = Default::default();
    let [
        types,
        prefixes,
        suffixes,
        details,
        modes,
        owners,
        seconds,
        nanoseconds,
        _,
        _,
        layouts,
        lengths,
        crcs,
    ] = &mut columns;
    let (mut name, mut time, mut ends) = (&[][..], 0, vec![0; blocks]);
    for entry in entries {
        let shared = name.iter().zip(&entry.name).take_while(|(before, now)| before == now).count();
        name = &entry.name;
        types.push(entry.type_bits);
        prefixes.extend(varint(shared as u64));
        suffixes.extend(name[shared..].iter().chain(&[0]));
        details.extend(&entry.details);
        modes.extend(varint(entry.mode));
        owners.push(0);
        seconds.extend(delta(entry.seconds.cast_unsigned(), &mut time));
        nanoseconds.push(0);
        if entry.type_bits & 0x0f != 1 {
            continue;
        }
        crcs.extend(entry.crc.to_le_bytes());
        layouts.extend(varint(entry.extents.len() as u64));
        for extent in &entry.extents {
            match extent {
                Extent::Hole(length) => {
                    layouts.push(0);
                    lengths.extend(varint(*length));
                }
                Extent::Data(block, range) => {
                    layouts.extend(varint(*block as u64 + 1));
                    layouts.extend(delta(range.start, &mut ends[*block]));
                    lengths.extend(varint(range.end - range.start));
                    ends[*block] = range.end;
                }
            }
        }
    }
    columns
}
