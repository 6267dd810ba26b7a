//! Finds and changes the frames of an archive in one file, by format-spec/container.md alone.

use std::ops::Range;

use crc32fast::hash;

pub const BLOCK: u8 = 1;
pub const CATALOG: u8 = 2;
pub const CHUNKS: u8 = 3;
pub const COMMIT: u8 = 4;
pub const KEY_FRAME: u8 = 5;
pub const PARITY: u8 = 6;
pub const TABLE: u8 = 0x11;
pub const BLANKED: u8 = 0x12;
pub const OUTDATED: u8 = 0x13;
pub const LEDGER: u8 = 0x15;
pub const EXTENT_LIST: u8 = 0x17;
pub const SPARE: u8 = 0x18;
pub const INDEX: u8 = 0x1a;
pub const BOUNDS: u8 = 0x19;
pub const COVERAGE: u8 = 0xcd;

pub const HEADER_LENGTH: usize = 24;
pub const HEAD_LENGTH: usize = 20;
pub const FOOTER_LENGTH: usize = 20;

#[derive(Clone, Copy)]
pub struct Frame {
    pub kind: u8,
    /// In the file, as is the start of its pack.
    pub offset: usize,
    pub pack: usize,
    length: usize,
}

impl Frame {
    pub fn payload(&self) -> Range<usize> {
        self.offset + HEAD_LENGTH..self.offset + HEAD_LENGTH + self.length
    }
}

/// The head of a frame that lies at `offset` in its pack.
pub fn head(kind: u8, offset: usize, length: u64, crc: u32) -> Vec<u8> {
    let fields =
        [&[0xf7, 0x7a, 0x66, kind][..], &length.to_le_bytes(), &crc.to_le_bytes()].concat();
    let head_crc = hash(&[&(offset as u64).to_le_bytes()[..], &fields].concat());
    [&fields[..], &head_crc.to_le_bytes()].concat()
}

/// The frames of all packs. No writer of the archive may have been interrupted.
pub fn frames(archive: &[u8]) -> Vec<Frame> {
    let (mut frames, mut pack, mut offset) = (Vec::new(), 0, HEADER_LENGTH);
    while let Some(head) = archive.get(offset..offset + HEAD_LENGTH) {
        assert_eq!(&head[..3], b"\xf7zf", "no frame starts at byte {offset}");
        if head[3] == 0 {
            pack = offset + FOOTER_LENGTH;
            offset = pack + HEADER_LENGTH;
            continue;
        }
        let length = u64::from_le_bytes(head[4..12].try_into().unwrap()) as usize;
        frames.push(Frame { kind: head[3], offset, pack, length });
        offset += HEAD_LENGTH + length;
    }
    frames
}

pub fn of_kind(archive: &[u8], kind: u8) -> Vec<Frame> {
    frames(archive).into_iter().filter(|frame| frame.kind == kind).collect()
}

#[track_caller]
pub fn last(archive: &[u8], kind: u8) -> Frame {
    of_kind(archive, kind).pop().unwrap()
}

/// The archive as a writer leaves it that is killed within its last commit.
pub fn cut_in_commit(archive: &[u8]) -> &[u8] {
    let commit = memchr::memmem::rfind(archive, &[0xf7, 0x7a, 0x66, COMMIT]).unwrap();
    &archive[..commit + HEAD_LENGTH + 9]
}

pub fn flipped(archive: &[u8], positions: &[usize]) -> Vec<u8> {
    let mut archive = archive.to_vec();
    positions.iter().for_each(|position| archive[*position] ^= 0x10);
    archive
}

/// The archive with other bytes at the end of a frame. The CRCs in its head and in its pack's table are made to match.
pub fn forged(archive: &[u8], frame: Frame, ending: &[u8]) -> Vec<u8> {
    let (mut bytes, payload) = (archive.to_vec(), frame.payload());
    bytes[payload.end - ending.len()..payload.end].copy_from_slice(ending);
    let [old, new] = [archive, &bytes].map(|it| hash(&it[payload.clone()]).to_le_bytes());
    let table = of_kind(archive, TABLE).into_iter().find(|it| it.pack == frame.pack).unwrap();
    for at in memchr::memmem::find_iter(&archive[table.payload()], &old) {
        bytes[table.payload().start + at..][..4].copy_from_slice(&new);
    }
    for Frame { kind, offset, pack, length } in [frame, table] {
        let crc = hash(&bytes[offset + HEAD_LENGTH..][..length]);
        bytes[offset..][..HEAD_LENGTH].copy_from_slice(&head(
            kind,
            offset - pack,
            length as u64,
            crc,
        ));
    }
    bytes
}
