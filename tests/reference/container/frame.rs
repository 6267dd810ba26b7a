//! Frames.

use super::limits;
use super::scalars::{Scalars, crc};
use crate::refusal::{Result, must};

pub const HEAD_LENGTH: u64 = 20;
const MARKER: [u8; 3] = [0xF7, 0x7A, 0x66];

pub const BLOCK: u8 = 1;
pub const CATALOG: u8 = 2;
pub const CHUNKS: u8 = 3;
pub const COMMIT: u8 = 4;
pub const KEY: u8 = 5;
pub const PARITY: u8 = 6;
pub const TABLE: u8 = 0x11;
pub const BLANKED: u8 = 0x12;
pub const OUTDATED: u8 = 0x13;
pub const ERASURE: u8 = 0x14;
pub const LEDGER: u8 = 0x15;
pub const EXTENT_LIST: u8 = 0x17;
pub const SPARE: u8 = 0x18;
pub const BOUNDS: u8 = 0x19;
pub const INDEX: u8 = 0x1A;
pub const COVERAGE: u8 = 0xCD;
pub const FIRST_EXTENSION: u8 = 0x80;

pub fn is_known(kind: u8) -> bool {
    matches!(kind, BLOCK..=PARITY | TABLE..=LEDGER | EXTENT_LIST..=INDEX | FIRST_EXTENSION..)
}

pub fn is_named(kind: u8) -> bool {
    matches!(kind, BLOCK..=COMMIT | BLANKED..=ERASURE | EXTENT_LIST | BOUNDS | INDEX | COVERAGE)
}

#[derive(Clone, Copy)]
pub struct Head {
    pub offset: u64,
    pub kind: u8,
    pub length: u64,
    pub crc: u32,
}

impl Head {
    pub fn read(file: &[u8], offset: u64) -> Result<Self> {
        let mut fields = Scalars(span(file, offset, HEAD_LENGTH)?);
        must(fields.take(3)? == MARKER, "a head starts with the marker")?;
        let head = Self { offset, kind: fields.u8()?, length: fields.u64()?, crc: fields.u32()? };
        must(span(file, offset, HEAD_LENGTH)? == head.to_bytes(), "a head has its CRC")?;
        must(is_known(head.kind), "a head has a known kind")?;
        must(head.length <= limits::PAYLOAD, "a payload is within the limit")?;
        Ok(head)
    }

    /// The head at an offset, which is known to have this kind and this CRC.
    pub fn find(file: &[u8], kind: u8, offset: u64, crc: u32) -> Result<Self> {
        let head = Self::read(file, offset)?;
        must(
            (head.kind, head.crc) == (kind, crc),
            "a frame has the kind and CRC that refer to it",
        )?;
        Ok(head)
    }

    pub fn end(&self) -> u64 {
        self.offset + HEAD_LENGTH + self.length
    }

    pub fn payload<'a>(&self, file: &'a [u8]) -> Result<&'a [u8]> {
        let payload = span(file, self.offset + HEAD_LENGTH, self.length)?;
        must(crc(payload) == self.crc, "a payload has its CRC")?;
        Ok(payload)
    }

    fn to_bytes(self) -> Vec<u8> {
        let fields =
            [&MARKER[..], &[self.kind], &self.length.to_le_bytes(), &self.crc.to_le_bytes()]
                .concat();
        let head_crc = crc(&[&self.offset.to_le_bytes(), &fields[..]].concat());
        [&fields[..], &head_crc.to_le_bytes()].concat()
    }
}

/// The bytes of the frame that has this payload.
pub fn build(kind: u8, offset: u64, payload: &[u8]) -> Vec<u8> {
    let head = Head { offset, kind, length: payload.len() as u64, crc: crc(payload) };
    [&head.to_bytes(), payload].concat()
}

pub fn span(file: &[u8], offset: u64, length: u64) -> Result<&[u8]> {
    let mut rest = Scalars(file);
    rest.take(offset)?;
    rest.take(length)
}
