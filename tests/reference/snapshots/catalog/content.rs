//! The content of files.

use crate::container::block::Blocks;
use crate::container::limits;
use crate::container::scalars::{Scalars, crc};
use crate::refusal::{Result, must};
use crate::snapshots::block_reference::BlockReference;

#[derive(Clone, PartialEq)]
pub struct Content {
    pub extents: Vec<Extent>,
    pub crc: u32,
}

#[derive(Clone, PartialEq)]
pub enum Extent {
    Hole { length: u64 },
    Data { block: BlockReference, start: u64, length: u64 },
}

/// The columns of a catalog that describe content, with their running values.
pub struct ContentColumns<'a> {
    pub layouts: Scalars<'a>,
    pub lengths: Scalars<'a>,
    pub crcs: Scalars<'a>,
    pub blocks: Vec<(BlockReference, u64)>,
    pub extents_left: u64,
}

impl ContentColumns<'_> {
    pub fn count(&mut self) -> Result<u64> {
        let count = self
            .layouts
            .varint_in(0..=self.extents_left, "a catalog's extents are within the limit")?;
        self.extents_left -= count;
        Ok(count)
    }

    pub fn read(&mut self) -> Result<Content> {
        let (mut extents, mut size) = (Vec::new(), 0);
        for _ in 0..self.count()? {
            let length = self.length(&mut size)?;
            extents.push(self.extent(length)?);
        }
        Ok(Content { extents, crc: self.crcs.u32()? })
    }

    /// Adds it to the `size` of its file.
    pub fn length(&mut self, size: &mut u64) -> Result<u64> {
        let rule = "an extent is not empty, nor its file too long";
        self.lengths.varint_in(1..=limits::OFFSET - *size, rule).inspect(|length| *size += length)
    }

    pub fn extent(&mut self, length: u64) -> Result<Extent> {
        let rule = "an extent names one of the catalog's blocks";
        let number = self.layouts.varint_in(0..=self.blocks.len() as u64, rule)?;
        if number == 0 {
            return Ok(Extent::Hole { length });
        }
        let (block, running) = &mut self.blocks[number as usize - 1];
        let start = self.layouts.delta(running)?;
        *running = start.saturating_add(length);
        must(*running <= block.decoded_length, "an extent lies inside its block")?;
        Ok(Extent::Data { block: *block, start, length })
    }
}

impl Content {
    /// Holds the whole file in memory, holes too, which suits only the small files of tests.
    pub fn bytes(&self, blocks: &Blocks) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for extent in &self.extents {
            match *extent {
                Extent::Hole { length } => bytes.resize(bytes.len() + length as usize, 0),
                Extent::Data { block, start, length } => {
                    bytes.extend(block.follow(blocks)?.bytes(start..start + length)?)
                }
            }
        }
        must(crc(&bytes) == self.crc, "a file has its CRC")?;
        Ok(bytes)
    }
}
