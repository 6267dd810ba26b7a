//! The index: the hints of many chunk lists and catalogs in one frame, so that a writer need not read each.

use super::Chunk;
use crate::format::catalog::{read_block, write_block};
use crate::format::entry::{BlockRef, Span};
use crate::format::frame::FrameId;
use crate::format::sets::IdSet;
use crate::format::wire::{WireReader, WireWriter};
use crate::format::{Parsed, limits, require};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Index {
    /// The chunk lists and the catalogs that it covers.
    pub(crate) lists: IdSet,
    pub(crate) catalogs: IdSet,
    /// The earlier indexes whose place it takes.
    pub(crate) superseded: IdSet,
    /// The ids of the blocks rise strictly. A block's chunks may overlap.
    pub(crate) blocks: Vec<(BlockRef, Vec<Chunk>)>,
}

impl Index {
    pub(crate) fn hints(&self) -> impl Iterator<Item = (BlockRef, Chunk)> {
        self.blocks.iter().flat_map(|(block, chunks)| chunks.iter().map(|chunk| (*block, *chunk)))
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let (mut output, mut serial) = (Vec::new(), 0);
        for set in [&self.lists, &self.catalogs, &self.superseded] {
            set.write(&mut output);
        }
        for (block, chunks) in &self.blocks {
            write_block(block, &mut serial, &mut output);
            output.varint(chunks.len() as u64);
            let mut end = 0;
            for Chunk { span, crc } in chunks {
                output.delta(span.start.into(), &mut end);
                output.varint(span.length.into());
                output.crc(*crc);
                end = span.end().into();
            }
        }
        output
    }

    pub(crate) fn decode(bytes: &[u8]) -> Parsed<Self> {
        let input = &mut WireReader(bytes);
        let (lists, catalogs, superseded) =
            (IdSet::read(input)?, IdSet::read(input)?, IdSet::read(input)?);
        let (mut blocks, mut previous, mut left) =
            (Vec::new(), FrameId::default(), limits::HINTS_IN_INDEX);
        while !input.0.is_empty() {
            let block = read_block(input, &mut previous)?;
            let (count, mut end) = (input.bounded(left, "the number of its hints")?, 0);
            require(count > 0, "a block has no hint")?;
            left -= count;
            let chunks = (0..count).map(|_| read_chunk(input, block, &mut end));
            blocks.push((block, chunks.collect::<Parsed<_>>()?));
        }
        Ok(Self { lists, catalogs, superseded, blocks })
    }
}

fn read_chunk(input: &mut WireReader, block: BlockRef, end: &mut u64) -> Parsed<Chunk> {
    let (start, length) = (input.delta(end)?, input.varint()?);
    *end = start.saturating_add(length);
    require(length > 0, "a chunk is empty")?;
    require(*end <= block.length.into(), "a chunk lies outside its block")?;
    Ok(Chunk { span: Span { start: start as u32, length: length as u32 }, crc: input.crc()? })
}
