//! Just enough of a writer to put given bytes behind valid CRCs.

use argon2::{Algorithm, Argon2, Params, Version};
use chacha20poly1305::{AeadInOut, KeyInit, XChaCha20Poly1305};

use crate::checks::listing::PASSWORD;
use crate::container::scalars::crc;
use crate::container::table::{FOOTER_LENGTH, FOOTER_MARKER, GAP};
use crate::container::{frame, header};

/// Of every id.
pub const TAG: u8 = 7;
pub const ARCHIVE_KEY: [u8; 32] = [0xAA; 32];

/// A frame or a gap. One that is not named has only its kind and its body.
#[derive(Clone)]
pub struct Frame {
    pub kind: u8,
    pub serial: usize,
    pub detail: usize,
    pub clear_part: Vec<u8>,
    pub body: Vec<u8>,
}

impl Frame {
    pub fn new(kind: u8, serial: usize, body: Vec<u8>) -> Self {
        Self { kind, serial, detail: 0, clear_part: Vec::new(), body }
    }

    pub fn key(salt: u8) -> Self {
        let (start, key) = derive(salt);
        Self::new(frame::KEY, 0, [&start[..], &seal(&key, &start, &ARCHIVE_KEY)].concat())
    }

    pub fn seal(&mut self) {
        if self.kind == frame::BLANKED {
            let associated = [vec![self.kind], self.id_and_detail()].concat();
            self.clear_part = seal(&ARCHIVE_KEY, &associated, &self.clear_part);
        }
        if frame::is_named(self.kind) {
            let associated = [vec![self.kind], self.before_body()].concat();
            self.body = seal(&ARCHIVE_KEY, &associated, &self.body);
        }
    }

    fn id_and_detail(&self) -> Vec<u8> {
        [id(self.serial), varint(self.detail)].concat()
    }

    fn before_body(&self) -> Vec<u8> {
        [self.id_and_detail(), bytes(&self.clear_part)].concat()
    }

    pub fn payload(&self) -> Vec<u8> {
        let start = if frame::is_named(self.kind) { self.before_body() } else { Vec::new() };
        [&start[..], &self.body].concat()
    }
}

/// A derivation with the lowest costs, and the password key that it gives.
pub fn derive(salt: u8) -> (Vec<u8>, [u8; 32]) {
    let (costs, salt, mut key) = ([8, 1, 1].map(u32::to_le_bytes), [salt; 16], [0; 32]);
    Argon2::new(Algorithm::Argon2id, Version::V0x13, Params::new(8, 1, 1, Some(32)).unwrap())
        .hash_password_into(PASSWORD.as_bytes(), &salt, &mut key)
        .unwrap();
    ([costs.as_flattened(), &salt].concat(), key)
}

/// The nonce is a hash, so that the same archive has the same bytes each time.
fn seal(key: &[u8], associated: &[u8], body: &[u8]) -> Vec<u8> {
    let hash = blake3::hash(&[associated, body].concat());
    let nonce = hash.as_bytes().first_chunk().unwrap();
    [&seal_with(key, nonce, associated, body)[..], nonce].concat()
}

/// The ciphertext and the tag.
pub fn seal_with(key: &[u8], nonce: &[u8; 24], associated: &[u8], body: &[u8]) -> Vec<u8> {
    let mut sealed = body.to_vec();
    let tag = XChaCha20Poly1305::new_from_slice(key)
        .unwrap()
        .encrypt_inout_detached(nonce.into(), associated, sealed.as_mut_slice().into())
        .unwrap();
    [&sealed[..], &tag].concat()
}

#[derive(Clone)]
pub struct Pack {
    pub version: u32,
    pub features: u32,
    pub archive_id: u32,
    pub serial: usize,
    pub snapshot: usize,
    /// No parity is written, whatever this says.
    pub percent: u8,
    pub frames: Vec<Frame>,
    pub summary: Vec<u8>,
}

impl Pack {
    pub fn new(serial: usize, snapshot: usize, frames: Vec<Frame>) -> Self {
        let (version, features, archive_id, percent) = (2, 0, 0x1D, 0);
        Self { version, features, archive_id, serial, snapshot, percent, frames, summary: vec![] }
    }

    /// The first of this kind.
    pub fn frame(&mut self, kind: u8) -> &mut Frame {
        self.frames.iter_mut().find(|frame| frame.kind == kind).unwrap()
    }

    pub fn remove(&mut self, kind: u8) {
        self.frames.retain(|frame| frame.kind != kind);
    }

    pub fn encrypt(&mut self) {
        self.features = 1;
        self.frames.iter_mut().for_each(Frame::seal);
        self.frames.insert(0, Frame::key(1));
    }

    pub fn summary_entry(&self) -> Vec<u8> {
        [varint(self.to_bytes().len()), self.description()].concat()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.with_table(&self.table())
    }

    pub fn table(&self) -> Vec<u8> {
        [&self.description()[..], &self.summary].concat()
    }

    pub fn with_table(&self, table: &[u8]) -> Vec<u8> {
        let mut pack = Vec::new();
        if self.frames.first().is_none_or(|first| first.kind != GAP) {
            pack = header_bytes(self.version, self.features, self.archive_id);
        }
        for item in &self.frames {
            pack.extend(match item.kind {
                GAP => item.payload(),
                kind => frame::build(kind, pack.len() as u64, &item.payload()),
            });
        }
        let table_offset = pack.len() as u32;
        pack.extend(frame::build(frame::TABLE, table_offset.into(), table));
        let numbers = [self.archive_id, table_offset, pack.len() as u32 + FOOTER_LENGTH as u32];
        pack.extend(with_crc(&FOOTER_MARKER, numbers));
        pack
    }

    fn description(&self) -> Vec<u8> {
        let (serial, snapshot) = (varint(self.serial), varint(self.snapshot));
        let mut table = [serial, snapshot, vec![self.percent], varint(self.frames.len())].concat();
        let (mut serial, mut tag) = (0, 0);
        for item in &self.frames {
            table.extend(item_bytes(item.kind, &item.payload()));
            if frame::is_named(item.kind) {
                let step = delta(item.serial as isize - serial as isize);
                table.extend([step, vec![tag ^ TAG], varint(item.detail)].concat());
                (serial, tag) = (item.serial, TAG);
            }
        }
        table
    }
}

fn header_bytes(version: u32, features: u32, archive_id: u32) -> Vec<u8> {
    with_crc(b"\x89LZA\r\n\x1a\n", [version, features, archive_id])
}

fn with_crc(marker: &[u8], numbers: [u32; 3]) -> Vec<u8> {
    let fields = [marker, numbers.map(u32::to_le_bytes).as_flattened()].concat();
    [&fields[..], &crc(&fields).to_le_bytes()].concat()
}

fn item_bytes(kind: u8, payload: &[u8]) -> Vec<u8> {
    [&[kind][..], &varint(payload.len()), &crc(payload).to_le_bytes()].concat()
}

/// A plain archive of format 1 with these frames in snapshot 1.
pub fn format_1_archive(
    frames: &[(u8, &[u8])],
    change_commit: impl FnOnce(&mut Vec<u8>),
) -> Vec<u8> {
    let (number, time, links, start, gap, percent) =
        ([1], [0; 8], [0, 0], [header::LENGTH as u8], [0], [0]);
    let mut commit =
        [&number[..], &time, &links, &start, &gap, &percent, &varint(frames.len())].concat();
    let mut file = header_bytes(1, 0, 0);
    for &(kind, payload) in frames {
        commit.extend(item_bytes(kind, payload));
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

pub fn delta(step: isize) -> Vec<u8> {
    varint(2 * step.unsigned_abs() - usize::from(step < 0))
}

pub fn bytes(content: &[u8]) -> Vec<u8> {
    [&varint(content.len()), content].concat()
}

pub fn id(serial: usize) -> Vec<u8> {
    [varint(2 * serial), vec![TAG]].concat()
}

/// The serials from 1 to `count`.
pub fn id_set(count: u8) -> Vec<u8> {
    if count == 0 { vec![0] } else { [vec![1], id(1), vec![count]].concat() }
}

pub fn packed(decoded: &[u8]) -> Vec<u8> {
    stored_body(0, decoded, decoded)
}
