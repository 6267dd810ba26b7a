//! Builds and takes apart archives by format-spec/container.md alone, checking none of its rules.

use std::ops::Range;

use crc32fast::hash;

pub const BLOCK: u8 = 1;
pub const CATALOG: u8 = 2;
pub const COMMIT: u8 = 4;
pub const KEY: u8 = 5;

const HEADER_LENGTH: usize = 24;
const HEAD_LENGTH: usize = 20;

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

#[derive(Clone, Copy)]
pub struct Frame {
    pub kind: u8,
    pub offset: usize,
    length: usize,
    crc: u32,
}

impl Frame {
    pub fn payload(&self) -> Range<usize> {
        self.offset + HEAD_LENGTH..self.offset + HEAD_LENGTH + self.length
    }
}

/// The frames of a sound archive.
pub fn frames(archive: &[u8]) -> Vec<Frame> {
    let at = |offset: usize| {
        let head = archive.get(offset..offset + HEAD_LENGTH)?;
        let length = u64::from_le_bytes(head[4..12].try_into().unwrap()) as usize;
        Some(Frame {
            kind: head[3],
            offset,
            length,
            crc: u32::from_le_bytes(head[12..16].try_into().unwrap()),
        })
    };
    std::iter::successors(at(HEADER_LENGTH), |frame| at(frame.payload().end)).collect()
}

/// A run of a file's content.
#[derive(Clone)]
pub enum Extent {
    Hole(u64),
    /// A range of one of the current snapshot's blocks, which count from 0.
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

pub struct Forge {
    pub bytes: Vec<u8>,
    /// Since the last commit.
    frames: Vec<Frame>,
    commits: Vec<Frame>,
}

impl Forge {
    pub fn new() -> Self {
        Self::with_header(1, 0, 0)
    }

    pub fn with_header(version: u32, required: u32, optional: u32) -> Self {
        let mut bytes = b"\x89LZA\r\n\x1a\n".to_vec();
        bytes.extend([version, required, optional].into_iter().flat_map(u32::to_le_bytes));
        bytes.extend(hash(&bytes).to_le_bytes());
        Self { bytes, frames: Vec::new(), commits: Vec::new() }
    }

    pub fn frame(&mut self, kind: u8, payload: &[u8]) -> &mut Self {
        self.frame_claiming(kind, payload, payload.len() as u64)
    }

    pub fn frame_claiming(&mut self, kind: u8, payload: &[u8], length: u64) -> &mut Self {
        let frame =
            Frame { kind, offset: self.bytes.len(), length: payload.len(), crc: hash(payload) };
        let fields =
            [&[0xf7, 0x7a, 0x66, kind][..], &length.to_le_bytes(), &frame.crc.to_le_bytes()]
                .concat();
        let head_crc = hash(&[&(frame.offset as u64).to_le_bytes()[..], &fields].concat());
        self.bytes.extend([&fields[..], &head_crc.to_le_bytes(), payload].concat());
        self.frames.push(frame);
        self
    }

    pub fn stored(&mut self, kind: u8, data: &[u8]) -> &mut Self {
        self.frame(kind, &packed(data, data.len() as u64))
    }

    /// Writes a block, and returns an entry for a file that is all of it.
    pub fn file(&mut self, name: impl AsRef<[u8]>, content: &[u8]) -> Entry {
        let extents = vec![Extent::Data(self.blocks().len(), 0..content.len() as u64)];
        self.stored(BLOCK, content);
        Entry { extents, crc: hash(content), ..Entry::file(name) }
    }

    fn blocks(&self) -> Vec<Frame> {
        self.frames.iter().copied().filter(|frame| frame.kind == BLOCK).collect()
    }

    pub fn catalog(&mut self, entries: &[Entry]) -> &mut Self {
        let base = self.commits.len() as u64;
        let (uid, gid) = (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw());
        let blocks = self.blocks();
        let unnamed = 0;
        let start =
            [base + 1, base, 1, uid.into(), gid.into(), unnamed, unnamed, blocks.len() as u64];
        let mut catalog = start.map(varint).concat();
        let mut offset = 0;
        for block in &blocks {
            catalog.extend(delta(block.offset as u64, &mut offset));
            catalog.extend(block.crc.to_le_bytes());
            catalog.extend(varint(u64::from_le_bytes(
                self.bytes[block.payload()][2..10].try_into().unwrap(),
            )));
            catalog.extend([0, 0]);
        }
        catalog.extend(columns(entries, blocks.len()).iter().flat_map(|column| counted(column)));
        self.stored(CATALOG, &catalog)
    }

    /// Ends a snapshot that builds on the one before, and returns the archive so far.
    pub fn commit(&mut self) -> Vec<u8> {
        let mut link = varint(self.commits.len() as u64);
        if let Some(parent) = self.commits.last() {
            link.extend(varint(parent.offset as u64).into_iter().chain(parent.crc.to_le_bytes()));
        }
        let start = self.frames.first().map_or(self.bytes.len(), |first| first.offset);
        let (number, time, no_gap_or_parity) =
            (varint(self.commits.len() as u64 + 1), vec![0; 8], vec![0, 0]);
        let mut commit =
            [number, time, link.clone(), link, varint(start as u64), no_gap_or_parity].concat();
        commit.extend(varint(self.frames.len() as u64));
        for frame in std::mem::take(&mut self.frames) {
            commit.extend(
                [&[frame.kind][..], &varint(frame.length as u64), &frame.crc.to_le_bytes()]
                    .concat(),
            );
        }
        self.frame(COMMIT, &commit);
        self.commits.append(&mut self.frames);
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
