//! Chunk lists.

use super::block_reference::BlockReference;
use crate::container::header::Format;
use crate::container::limits;
use crate::container::scalars::{Id, Scalars};
use crate::refusal::{Result, must};

pub struct ChunkList {
    pub block: BlockReference,
    pub chunks: Vec<Chunk>,
}

pub struct Chunk {
    pub start: u64,
    pub length: u64,
    pub crc: u32,
}

pub fn read(bytes: &[u8], format: Format) -> Result<ChunkList> {
    const INSIDE: &str = "a chunk is not empty and lies inside its block";
    let mut fields = Scalars(bytes);
    let block = BlockReference::read(&mut fields, &mut Id::default(), format)?;
    let (mut chunks, mut end) = (Vec::new(), 0);
    while !fields.is_empty() {
        must((chunks.len() as u64) < limits::CHUNKS, "a list's chunks are within the limit")?;
        let start = end + fields.varint_in(0..=block.decoded_length - end, INSIDE)?;
        let length = fields.varint_in(1..=block.decoded_length - start, INSIDE)?;
        chunks.push(Chunk { start, length, crc: fields.u32()? });
        end = start + length;
    }
    Ok(ChunkList { block, chunks })
}
