//! Indexes.

use super::block_reference::BlockReference;
use super::chunk_list::{Chunk, ChunkList};
use crate::container::header::Format;
use crate::container::limits;
use crate::container::scalars::{Id, IdSet, Scalars};
use crate::refusal::{Result, must};

pub struct Index {
    pub chunk_lists: IdSet,
    pub catalogs: IdSet,
    pub superseded: IdSet,
    pub hints: Vec<ChunkList>,
}

pub fn read(bytes: &[u8]) -> Result<Index> {
    const INSIDE: &str = "a chunk is not empty and lies inside its block";
    let mut fields = Scalars(bytes);
    let (chunk_lists, catalogs, superseded) =
        (fields.id_set()?, fields.id_set()?, fields.id_set()?);
    let (mut hints, mut running, mut left) = (Vec::new(), Id::default(), limits::HINTS);
    while !fields.is_empty() {
        let block = BlockReference::read(&mut fields, &mut running, Format::Two)?;
        let count = fields.varint_in(1..=left, "an index's hints are within the limits")?;
        let (mut chunks, mut end) = (Vec::new(), 0);
        for _ in 0..count {
            let start = fields.delta(&mut end)?;
            must(start < block.decoded_length, INSIDE)?;
            let length = fields.varint_in(1..=block.decoded_length - start, INSIDE)?;
            chunks.push(Chunk { start, length, crc: fields.u32()? });
            end = start + length;
        }
        left -= count;
        hints.push(ChunkList { block, chunks });
    }
    Ok(Index { chunk_lists, catalogs, superseded, hints })
}
