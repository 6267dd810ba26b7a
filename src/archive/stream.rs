//! Reads content in an order that the caller chooses, decoding each block once.
//!
//! Workers decode ahead. A block that is needed again later stays in memory up to a budget, and
//! beyond that waits in a temporary file.

use std::collections::VecDeque;
use std::fs::File;

use rustc_hash::FxHashMap;

use super::unpacker::{Bytes, Fault, Unpacker};
use crate::common::checksum::Crc;
use crate::common::error::{Context, Result};
use crate::common::monitor::Reporter;
use crate::common::ordered_map::OrderedMap;
use crate::common::pool::Pool;
use crate::format::entry::{BlockRef, Extent, FileContent, Span};
use crate::platform::file::AtOffset;
use crate::store;

const MEMORY_BUDGET: usize = 96 << 20;

/// From a block and the progress that it counts for, to the block and its bytes.
pub(crate) type DecodedBlocks<'pool, 'env> =
    OrderedMap<'pool, 'env, (BlockRef, u64), (BlockRef, Result<Bytes<'env>, Fault>)>;

/// Has the workers decode `blocks` a little ahead of their use.
pub(crate) fn decode_ahead<'pool, 'env>(
    unpacker: &'env Unpacker,
    pool: &'pool Pool<'env>,
    reporter: &'env Reporter,
    blocks: impl IntoIterator<Item = (BlockRef, u64)>,
) -> DecodedBlocks<'pool, 'env> {
    OrderedMap::new(pool, 1, move |(block, full_progress)| {
        (block, unpacker.block_for(block, reporter, full_progress))
    })
    .over(blocks)
}

/// A stretch of a file's content.
pub(crate) enum Piece<'a> {
    Data(&'a [u8]),
    Hole(u64),
}

enum Whereabouts<'env> {
    Ahead,
    Memory(Bytes<'env>),
    /// At this offset in the spool.
    Spooled(u64),
    Lost(Fault),
}

/// Gives the content of files that were announced in advance, each checked against its CRC.
pub(crate) struct Streamer<'a, 'env> {
    decoded: DecodedBlocks<'a, 'env>,
    reporter: &'a Reporter,
    /// Each block that is still needed, and by how many extents.
    blocks: FxHashMap<BlockRef, (usize, Whereabouts<'env>)>,
    /// The blocks in memory, oldest first.
    resident: VecDeque<BlockRef>,
    spool: Option<(File, u64)>,
    scratch: Vec<u8>,
}

impl<'a, 'env> Streamer<'a, 'env> {
    /// Plans for `files`, each of which must then be read, in this order.
    pub(crate) fn new<'file>(
        unpacker: &'env Unpacker,
        pool: &'a Pool<'env>,
        reporter: &'env Reporter,
        files: impl Iterator<Item = &'file FileContent>,
    ) -> Self {
        let (mut blocks, mut order) = (FxHashMap::default(), Vec::new());
        let mut full_progress: FxHashMap<BlockRef, u64> = FxHashMap::default();
        for (block, span) in files.flat_map(FileContent::data) {
            let (uses, _) = blocks.entry(block).or_insert_with(|| {
                order.push(block);
                (0, Whereabouts::Ahead)
            });
            *uses += 1;
            *full_progress.entry(block).or_default() += u64::from(span.length);
        }
        let order = order.into_iter().map(|block| (block, full_progress[&block]));
        Self {
            decoded: decode_ahead(unpacker, pool, reporter, order),
            reporter,
            blocks,
            resident: VecDeque::new(),
            spool: None,
            scratch: Vec::new(),
        }
    }

    /// Hands the next file to `visit` piece by piece, up to the first damage, which is the inner error.
    pub(crate) fn read(
        &mut self,
        file: &FileContent,
        mut visit: impl FnMut(Piece) -> Result<()>,
    ) -> Result<Result<(), Fault>> {
        let mut crc = Ok(Crc::default());
        for extent in &file.extents {
            self.reporter.check_cancelled()?;
            if let Ok(so_far) = crc {
                crc = match *extent {
                    Extent::Hole(length) => {
                        visit(Piece::Hole(length)).map(|()| Ok(so_far.append_zeros(length)))?
                    }
                    Extent::Data(block, span) => match self.bytes(block, span)? {
                        Ok(bytes) => {
                            visit(Piece::Data(bytes)).map(|()| Ok(so_far.update(bytes)))?
                        }
                        Err(fault) => Err(fault),
                    },
                };
            }
            match *extent {
                Extent::Data(block, _) => self.release(block),
                Extent::Hole(length) => self.reporter.advance(length),
            }
        }
        Ok(crc.and_then(|crc| if crc.verifies(file.crc) { Ok(()) } else { Err(Fault::Content) }))
    }

    fn bytes(&mut self, block: BlockRef, span: Span) -> Result<Result<&[u8], Fault>> {
        while matches!(self.blocks.get(&block), Some((_, Whereabouts::Ahead))) {
            self.make_room()?;
            let Some((next, decoded)) = self.decoded.next() else {
                break;
            };
            if let Some((_, place)) = self.blocks.get_mut(&next) {
                self.resident.extend(decoded.is_ok().then_some(next));
                *place = decoded.map_or_else(Whereabouts::Lost, Whereabouts::Memory);
            }
        }
        Ok(match (self.blocks.get(&block), &self.spool) {
            (Some((_, Whereabouts::Memory(bytes))), _) => Ok(&bytes[span.range()]),
            (Some((_, Whereabouts::Spooled(offset))), Some((spool, _))) => {
                self.scratch.resize(span.length as usize, 0);
                spool
                    .read_exact_at(&mut self.scratch, offset + u64::from(span.start))
                    .context("read a temporary file", std::env::temp_dir())?;
                Ok(&self.scratch)
            }
            (Some((_, Whereabouts::Lost(fault))), _) => Err(fault.clone()),
            _ => unreachable!("the file was not in the plan"),
        })
    }

    fn release(&mut self, block: BlockRef) {
        if let Some((uses, _)) = self.blocks.get_mut(&block) {
            *uses -= 1;
            if *uses == 0 {
                self.blocks.remove(&block);
                self.resident.retain(|other| *other != block);
            }
        }
    }

    fn make_room(&mut self) -> Result<()> {
        while self.resident.iter().map(|block| block.length as usize).sum::<usize>() > MEMORY_BUDGET
            && let Some((_, place)) =
                self.resident.pop_front().and_then(|block| self.blocks.get_mut(&block))
            && let Whereabouts::Memory(bytes) = place
        {
            let (spool, end) = match &mut self.spool {
                Some(spool) => spool,
                none => none.insert((store::spool()?, 0)),
            };
            spool
                .write_all_at(bytes, *end)
                .context("write a temporary file", std::env::temp_dir())?;
            let length = bytes.len() as u64;
            *place = Whereabouts::Spooled(*end);
            *end += length;
        }
        Ok(())
    }
}
