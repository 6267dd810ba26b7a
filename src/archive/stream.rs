//! Reads content in an order that the caller chooses, decoding each block once.
//!
//! Workers decode ahead. A block that is needed again later stays in memory up to a budget, and
//! beyond that waits in a temporary file.

use std::collections::VecDeque;
use std::fs::File;
use std::os::unix::fs::FileExt;

use rustc_hash::FxHashMap;

use super::source::{Bytes, Fault, Source};
use crate::common::checksum::Crc;
use crate::common::error::{Context, Result};
use crate::common::monitor::Task;
use crate::common::pool::{Pool, Ticket};
use crate::disk::sink;
use crate::format::entry::{BlockRef, Extent, FileContent, Span};

const MEMORY_BUDGET: usize = 96 << 20;

/// Decodes blocks on the workers and yields them in order.
pub(crate) struct Prefetcher<'a, 'env> {
    source: &'env Source,
    pool: &'a Pool<'env>,
    task: &'env Task,
    /// Each with the progress that it is worth.
    waiting: VecDeque<(BlockRef, u64)>,
    in_flight: VecDeque<(BlockRef, Ticket<Result<Bytes<'env>, Fault>>)>,
}

impl<'a, 'env> Prefetcher<'a, 'env> {
    pub(crate) fn new(
        source: &'env Source,
        pool: &'a Pool<'env>,
        task: &'env Task,
        blocks: impl IntoIterator<Item = (BlockRef, u64)>,
    ) -> Self {
        Self {
            source,
            pool,
            task,
            waiting: blocks.into_iter().collect(),
            in_flight: VecDeque::new(),
        }
    }
}

impl<'env> Iterator for Prefetcher<'_, 'env> {
    type Item = (BlockRef, Result<Bytes<'env>, Fault>);

    fn next(&mut self) -> Option<Self::Item> {
        while self.in_flight.len() < self.pool.depth(1)
            && let Some((block, worth)) = self.waiting.pop_front()
        {
            let (source, task) = (self.source, self.task);
            let decode = move || source.block_for(block, task, worth);
            self.in_flight.push_back((block, self.pool.submit(decode)));
        }
        self.in_flight.pop_front().map(|(block, ticket)| (block, ticket.wait()))
    }
}

/// A stretch of a file's content.
pub(crate) enum Piece<'a> {
    Data(&'a [u8]),
    Hole(u64),
}

enum Place<'env> {
    Ahead,
    Memory(Bytes<'env>),
    /// At this offset in the spool.
    Spooled(u64),
    Lost(Fault),
}

pub(crate) struct Streamer<'a, 'env> {
    prefetcher: Prefetcher<'a, 'env>,
    task: &'a Task,
    /// Each block that is still needed, and by how many extents.
    blocks: FxHashMap<BlockRef, (usize, Place<'env>)>,
    /// The blocks in memory, oldest first.
    resident: VecDeque<BlockRef>,
    spool: Option<(File, u64)>,
    scratch: Vec<u8>,
}

impl<'a, 'env> Streamer<'a, 'env> {
    /// Plans for `files`, each of which must then be read, in this order.
    pub(crate) fn new<'file>(
        source: &'env Source,
        pool: &'a Pool<'env>,
        task: &'env Task,
        files: impl Iterator<Item = &'file FileContent>,
    ) -> Self {
        let (mut blocks, mut order) = (FxHashMap::default(), Vec::new());
        let mut worth: FxHashMap<BlockRef, u64> = FxHashMap::default();
        for (block, span) in files.flat_map(FileContent::data) {
            let (uses, _) = blocks.entry(block).or_insert_with(|| {
                order.push(block);
                (0, Place::Ahead)
            });
            *uses += 1;
            *worth.entry(block).or_default() += u64::from(span.length);
        }
        let order = order.into_iter().map(|block| (block, worth[&block]));
        Self {
            prefetcher: Prefetcher::new(source, pool, task, order),
            task,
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
            self.task.check_cancelled()?;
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
                Extent::Hole(length) => self.task.advance(length),
            }
        }
        Ok(crc.and_then(|crc| if crc.verifies(file.crc) { Ok(()) } else { Err(Fault::Content) }))
    }

    fn bytes(&mut self, block: BlockRef, span: Span) -> Result<Result<&[u8], Fault>> {
        while matches!(self.blocks.get(&block), Some((_, Place::Ahead))) {
            self.make_room()?;
            let Some((next, decoded)) = self.prefetcher.next() else {
                break;
            };
            if let Some((_, place)) = self.blocks.get_mut(&next) {
                self.resident.extend(decoded.is_ok().then_some(next));
                *place = decoded.map_or_else(Place::Lost, Place::Memory);
            }
        }
        Ok(match (self.blocks.get(&block), &self.spool) {
            (Some((_, Place::Memory(bytes))), _) => Ok(&bytes[span.range()]),
            (Some((_, Place::Spooled(offset))), Some((spool, _))) => {
                self.scratch.resize(span.length as usize, 0);
                spool
                    .read_exact_at(&mut self.scratch, offset + u64::from(span.start))
                    .context("read a temporary file", std::env::temp_dir())?;
                Ok(&self.scratch)
            }
            (Some((_, Place::Lost(fault))), _) => Err(fault.clone()),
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
            && let Place::Memory(bytes) = place
        {
            let (spool, end) = match &mut self.spool {
                Some(spool) => spool,
                none => none.insert((sink::spool()?, 0)),
            };
            spool
                .write_all_at(bytes, *end)
                .context("write a temporary file", std::env::temp_dir())?;
            let length = bytes.len() as u64;
            *place = Place::Spooled(*end);
            *end += length;
        }
        Ok(())
    }
}
