//! Just enough of a writer to put given bytes behind valid CRCs.

use crate::container::scalars::crc;
use crate::container::{frame, header};

const HEADER: &[u8] = b"\x89LZA\r\n\x1a\n\x01\0\0\0\0\0\0\0\0\0\0\0";

/// A plain archive with these frames in snapshot 1.
pub fn archive(frames: &[(u8, &[u8])], change_commit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let (number, time, links, start, gap, percent) =
        ([1], [0; 8], [0, 0], [header::LENGTH as u8], [0], [0]);
    let mut commit =
        [&number[..], &time, &links, &start, &gap, &percent, &varint(frames.len())].concat();
    let mut file = [HEADER, &crc(HEADER).to_le_bytes()].concat();
    for &(kind, payload) in frames {
        commit.extend([&[kind][..], &varint(payload.len()), &crc(payload).to_le_bytes()].concat());
        file.extend(frame::build(kind, file.len() as u64, payload));
    }
    change_commit(&mut commit);
    file.extend(frame::build(frame::COMMIT, file.len() as u64, &commit));
    file
}

/// A packed body of codec 0, which claims that `rest` decodes to `decoded`.
pub fn stored_body(filter: u8, decoded: &[u8], rest: &[u8]) -> Vec<u8> {
    [&[0, filter][..], &(decoded.len() as u64).to_le_bytes(), &crc(decoded).to_le_bytes(), rest]
        .concat()
}

pub fn varint(number: usize) -> Vec<u8> {
    match number {
        ..0x80 => vec![number as u8],
        _ => [vec![number as u8 | 0x80], varint(number >> 7)].concat(),
    }
}
