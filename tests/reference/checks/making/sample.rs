//! A small archive with most kinds of frame, built byte by byte from the specification.
//!
//! Snapshot 1 is dropped and number 2 is skipped. Snapshot 3 has the files `a`, `b` and `c`, and
//! snapshot 4 deletes `c`.

use super::writer::{Frame, Pack, TAG, bytes, delta, id, id_set, packed, varint};
use crate::checks::listing::{Entries, Listing, digest, parse_fields};
use crate::container::frame::{
    BLANKED, BLOCK, CATALOG, CHUNKS, COMMIT, COVERAGE, ERASURE, FIRST_EXTENSION, LEDGER, OUTDATED,
};
use crate::container::scalars::crc;
use crate::container::table::GAP;
use crate::volumes::Folder;

pub const WHOLE_BLOCK: &[u8] = b"hello, world\n";
pub const OTHER_BLOCK: &[u8] = b"0123456789";
/// The name, the serial of the block, the start in it, and the content.
const FILES: [(&str, u8, u8, &[u8]); 3] =
    [("a", 1, 0, b"hello"), ("b", 2, 2, b"234"), ("c", 1, 7, b"world\n")];
pub const TIME: isize = 1_700_000_000;

/// The ids of the writers of the first and the second pack, and of others.
pub const WRITERS: [&str; 4] =
    ["00000000000000a1", "00000000000000b2", "00000000000000c3", "00000000000000d4"];
pub const GENERATION: &str = "00000002-00000000000000a1";
pub const VOLUME_SIZE: usize = 4096;

pub fn contents() -> Listing {
    let entry = |&(name, _, _, content): &(&str, u8, u8, &[u8])| {
        let fields = format!(
            "type=file mode=0644 owner=0:0 names=: time={TIME}+0 size={} crc32={:08x} blake3={}",
            content.len(),
            crc(content),
            digest(content)
        );
        (name.to_owned(), parse_fields(&fields))
    };
    let tree = |count| Entries::from_iter(FILES[..count].iter().map(entry));
    [(3, tree(3)), (4, tree(2))].into()
}

pub fn packs() -> Vec<Pack> {
    let chunk = [&reference(1)[..], &[0, 5], &crc(b"hello").to_le_bytes()].concat();
    let first = vec![
        Frame::new(BLOCK, 1, packed(WHOLE_BLOCK)),
        Frame::new(CHUNKS, 1, packed(&chunk)),
        Frame::new(GAP, 0, b"left behind".to_vec()),
        blanked(2, 3),
        Frame::new(CATALOG, 1, packed(&catalog_of_files())),
        Frame::new(FIRST_EXTENSION, 0, b"unknown".to_vec()),
        commit(3, 1, [2, 1, 0, 0, 2]),
    ];
    let (deleted_from_root, deleted_bytes) = ([12, 0, 0], [1, 7, 6]);
    let erased = [1, 1, 0].map(id_set).concat();
    let second = vec![
        Frame::new(CATALOG, 2, packed(&catalog_of_removal())),
        Frame::new(OUTDATED, 2, crc(b"c").to_le_bytes().to_vec()),
        Frame::new(COVERAGE, 1, packed(&deleted_from_root)),
        Frame { clear_part: erased, ..Frame::new(ERASURE, 1, packed(&deleted_bytes)) },
        ledger(&[1], &[2], &[], &[]),
        commit(4, 3, [2, 2, 1, 1, 0]),
    ];
    vec![Pack::new(1, 3, first), Pack::new(2, 4, second)]
}

/// The second pack gets a summary of the first, unless it has one.
pub fn file(packs: &[Pack]) -> Vec<u8> {
    let mut packs = packs.to_vec();
    if let [first, second, ..] = &mut packs[..]
        && second.summary.is_empty()
    {
        second.summary = first.summary_entry();
    }
    packs.iter().flat_map(Pack::to_bytes).collect()
}

/// Each pack is one volume, by a writer of its own.
pub fn folder(packs: &[Pack]) -> Folder {
    let volumes = packs.iter().zip(WRITERS);
    let volumes = volumes.map(|(pack, writer)| (volume(pack.serial, writer, 0), pack.to_bytes()));
    volumes.chain([head(GENERATION, 1, "00000001-00000000000000d4")]).collect()
}

pub fn volume(serial: usize, writer: &str, offset: usize) -> String {
    format!("{GENERATION}-{serial:010}-{writer}-{offset:010}.vol")
}

pub fn head(generation: &str, volumes: usize, replaces: &str) -> (String, Vec<u8>) {
    let lines = format!(
        "lzar volumes 2\ngeneration {generation}\nvolume-size {VOLUME_SIZE}\nvolumes {volumes}\n\
         replaces {replaces}\nupgrades 0\n"
    );
    (format!("{generation}.head"), format!("{lines}crc {:08x}\n", crc(lines.as_bytes())).into())
}

/// A version of block 2 that keeps one range, or none.
pub fn blanked(start: u8, length: u8) -> Frame {
    let kept = &OTHER_BLOCK[start.into()..][..length.into()];
    let (set, body) =
        if length == 0 { (vec![0], Vec::new()) } else { (vec![1, start, length], packed(kept)) };
    let ranges = [&varint(OTHER_BLOCK.len())[..], &crc(kept).to_le_bytes(), &set];
    let (detail, clear_part) = (kept.len(), packed(&ranges.concat()));
    Frame { detail, clear_part, ..Frame::new(BLANKED, 2, body) }
}

/// `counts` has the sizes of its five sets. The serial of a commit is ten times its number.
pub fn commit(number: usize, parent: usize, counts: [u8; 5]) -> Frame {
    let clear_part = [varint(parent), id(10 * parent), counts.map(id_set).concat()].concat();
    let coverage_list = if counts[2] == 0 { vec![0] } else { [vec![1], id(1)].concat() };
    let (flags, series, source) = ([0], bytes(b""), [9, 9, 9, 9, 0, 1, 8, 8, 8, 8]);
    let time = (TIME as i64).to_le_bytes();
    let body = [&time[..], &flags, &bytes(b"label"), &series, &coverage_list, &[1], &source];
    Frame { detail: number, clear_part, ..Frame::new(COMMIT, 10 * number, body.concat()) }
}

/// The numbers must rise. Each retired pack is given by its index in `WRITERS`.
pub fn ledger(dropped: &[u8], skipped: &[u8], overtaken: &[u8], retired: &[u8]) -> Frame {
    let (mut body, mut before, mut tag) = (varint(dropped.len()), 0, 0);
    for &number in dropped {
        let step = isize::from(number - before);
        body.extend([delta(step), delta(10 * step), vec![tag ^ TAG]].concat());
        (before, tag) = (number, TAG);
    }
    for numbers in [skipped, overtaken] {
        let ends = [0].into_iter().chain(numbers.iter().map(|number| number + 1));
        body.extend(varint(numbers.len()));
        body.extend(numbers.iter().zip(ends).flat_map(|(number, end)| [number - end, 1]));
    }
    body.extend(varint(retired.len()));
    for &index in retired {
        body.push(index + 1);
        body.extend(u64::from_str_radix(WRITERS[usize::from(index)], 16).unwrap().to_le_bytes());
    }
    Frame::new(LEDGER, 0, body)
}

/// To the block with this serial, after the one to the block before.
pub fn reference(serial: usize) -> Vec<u8> {
    let length = [WHOLE_BLOCK, OTHER_BLOCK][serial - 1].len();
    [&delta(1)[..], &u32::from(TAG).to_le_bytes(), &varint(length), &[0, 0]].concat()
}

fn catalog_of_files() -> Vec<u8> {
    let mut columns: [Vec<u8>; 13] = Default::default();
    let mut ends = [0; 3];
    for (index, (name, serial, start, content)) in FILES.into_iter().enumerate() {
        let end = &mut ends[usize::from(serial)];
        let fields = [
            (0, vec![1]),
            (1, vec![0]),
            (2, format!("{name}\0").into()),
            (4, varint(0o644)),
            (5, vec![0]),
            (6, delta(if index == 0 { TIME } else { 0 })),
            (7, delta(0)),
            (10, [vec![1, serial], delta(isize::from(start) - *end)].concat()),
            (11, varint(content.len())),
            (12, crc(content).to_le_bytes().to_vec()),
        ];
        *end = isize::from(start) + content.len() as isize;
        for (column, field) in fields {
            columns[column].extend(field);
        }
    }
    let (numbers, owners) = (vec![3, 1], vec![1, 0, 0, 0, 0]);
    let blocks = [vec![2], reference(1), reference(2)].concat();
    [numbers, owners, blocks, columns.map(|column| bytes(&column)).concat()].concat()
}

fn catalog_of_removal() -> Vec<u8> {
    let (numbers, no_owners_or_blocks, other_columns) = ([4, 3], [0, 0], [0; 10]);
    let record = [bytes(&[0]), bytes(&[0]), bytes(b"c\0")].concat();
    [&numbers[..], &no_owners_or_blocks, &record, &other_columns].concat()
}
