//! Chunk lists: where the pieces of large files lie in a block, so that later snapshots find them.

pub(crate) mod index;

use super::catalog::{read_block, write_block};
use super::entry::{BlockRef, Span};
use super::frame::FrameId;
use super::wire::{WireReader, WireWriter};
use super::{Parsed, limits, require};
use crate::common::checksum::Crc;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Chunk {
    pub(crate) span: Span,
    pub(crate) crc: Crc,
}

/// `chunks` are in order and do not overlap.
pub(crate) fn encode(block: &BlockRef, chunks: &[Chunk]) -> Vec<u8> {
    let mut output = Vec::new();
    write_block(block, &mut 0, &mut output);
    let mut end = 0;
    for Chunk { span, crc } in chunks {
        output.varint(u64::from(span.start - end));
        output.varint(u64::from(span.length));
        output.crc(*crc);
        end = span.end();
    }
    output
}

pub(crate) fn decode(bytes: &[u8]) -> Parsed<(BlockRef, Vec<Chunk>)> {
    let mut input = WireReader(bytes);
    let block = read_block(&mut input, &mut FrameId::default())?;
    let (mut chunks, mut end) = (Vec::new(), 0);
    while !input.0.is_empty() {
        require(chunks.len() < limits::CHUNKS_IN_LIST, "it lists too many chunks")?;
        let start = end + input.bounded(block.length - end, "a chunk's start")?;
        let span = Span { start, length: input.bounded(block.length - start, "a chunk's length")? };
        require(span.length > 0, "a chunk is empty")?;
        chunks.push(Chunk { span, crc: input.crc()? });
        end = span.end();
    }
    Ok((block, chunks))
}
