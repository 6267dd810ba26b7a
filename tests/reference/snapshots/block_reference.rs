//! Block references.

use crate::container::block::{Block, Blocks};
use crate::container::header::Format;
use crate::container::limits;
use crate::container::scalars::{Id, Scalars};
use crate::refusal::{Refusal, Result, must};

#[derive(Clone, Copy, PartialEq)]
pub struct BlockReference {
    pub id: Id,
    pub decoded_length: u64,
    pub codec: u8,
}

impl BlockReference {
    pub fn read(fields: &mut Scalars, running: &mut Id, format: Format) -> Result<Self> {
        let previous = *running;
        let id = Id { serial: fields.delta(&mut running.serial)?, tag: fields.u32()? };
        let serials = match format {
            Format::One => previous.serial + 1..=limits::OFFSET,
            Format::Two => 1..=limits::SERIAL,
        };
        must(previous < id && serials.contains(&id.serial), "references rise within the limits")?;
        *running = id;
        let decoded_length = fields
            .varint_in(0..=limits::DECODED_LENGTH, "a decoded length is within the limits")?;
        let (codec, _level) = (fields.u8()?, fields.u8()?);
        Ok(Self { id, decoded_length, codec })
    }

    pub fn follow<'a>(&self, blocks: &'a Blocks) -> Result<&'a Block> {
        let block = blocks.get(&self.id).ok_or(Refusal::Damage("a block that is used is there"))?;
        must(block.length() == self.decoded_length, "a block has the length in its reference")?;
        if let Block::Whole(whole) = block {
            must(whole.codec == self.codec, "a whole block has the codec in its reference")?;
        }
        Ok(block)
    }
}
