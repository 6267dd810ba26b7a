//! Block references.

use std::collections::BTreeMap;

use super::limits;
use super::packed_body::Unpacked;
use super::scalars::Scalars;
use crate::refusal::{Refusal, Result, must};

/// Decoded blocks, by the offsets of their frames and the CRCs of their payloads.
pub type Blocks = BTreeMap<(u64, u32), Unpacked>;

#[derive(Clone, Copy, PartialEq)]
pub struct BlockReference {
    pub offset: u64,
    pub crc: u32,
    pub decoded_length: u64,
    pub codec: u8,
}

impl BlockReference {
    pub fn read(fields: &mut Scalars, running: &mut u64) -> Result<Self> {
        let previous = *running;
        let offset = fields.delta(running)?;
        must(previous < offset && offset <= limits::OFFSET, "block offsets rise")?;
        let crc = fields.u32()?;
        let decoded_length = fields
            .varint_in(0..=limits::DECODED_LENGTH, "a decoded length is within the limits")?;
        let (codec, _level) = (fields.u8()?, fields.u8()?);
        Ok(Self { offset, crc, decoded_length, codec })
    }

    pub fn follow<'a>(&self, blocks: &'a Blocks) -> Result<&'a [u8]> {
        let block = blocks
            .get(&(self.offset, self.crc))
            .ok_or(Refusal::Damage("a block is an item of this snapshot or an earlier one"))?;
        must(
            (block.codec, block.bytes.len() as u64) == (self.codec, self.decoded_length),
            "a block is as its reference says",
        )?;
        Ok(&block.bytes)
    }
}
