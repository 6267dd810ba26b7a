//! Gives the bytes of spans in the order of a [`Schedule`], decoding each block once.
//!
//! Workers decode ahead. What is needed again later stays in memory up to a budget, and beyond that waits in
//! a temporary file. If that cannot be written, it stays in memory after all: a restore must not fail because
//! there is no temporary folder.

use std::collections::BTreeSet;

use super::block_parts::{KeptRanges, PartialBlock};
use super::schedule::{Schedule, SpanIndex};
use crate::archive::frames::fault::{Fault, Intact};
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::{Context, Result};
use crate::common::monitor::Reporter;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::Pool;
use crate::format::entry::{BlockRef, Span};
use crate::paged::spool::Spool;

/// A schedule that [holds](Schedule::most_held) no more than this needs no temporary file.
pub(crate) const MEMORY_BUDGET: usize = 96 << 20;

enum BlockState {
    Memory(PartialBlock),
    /// At this offset in the spool.
    Spooled(u64),
    Lost(Fault),
    Done,
}

pub(crate) struct SpanReader<'a, 'env> {
    schedule: Schedule,
    decoded: OrderedMap<'a, 'env, (BlockRef, KeptRanges, u64), Result<Intact<PartialBlock>>>,
    /// The state of each scheduled block that has been decoded.
    blocks: Vec<BlockState>,
    /// The indexes of the blocks that are in memory, and their total size.
    resident: BTreeSet<usize>,
    resident_size: usize,
    ended: usize,
    spool: Option<Spool>,
    can_spool: bool,
    is_secret: bool,
    scratch: Vec<u8>,
}

impl<'a, 'env> SpanReader<'a, 'env> {
    /// With `progress`, decoding a block advances it by the bytes that are read from that block.
    pub(crate) fn new(
        unpacker: &'env Unpacker,
        pool: &'a Pool<'env>,
        progress: Option<&'env Reporter>,
        schedule: Schedule,
    ) -> Self {
        let decode = move |(block, ranges, bytes_read)| {
            let bytes = match progress {
                Some(reporter) => unpacker.block_for(block, reporter, bytes_read),
                None => unpacker.block(block),
            };
            Ok(bytes?.map(|bytes| PartialBlock::new(bytes, ranges)))
        };
        unpacker.expect_blocks(schedule.blocks.iter().map(|each| each.block));
        let jobs =
            schedule.blocks.iter().map(|each| (each.block, each.ranges.clone(), each.bytes_read));
        Self {
            decoded: OrderedMap::new(pool, 1, decode).over(jobs),
            schedule,
            blocks: Vec::new(),
            resident: BTreeSet::new(),
            resident_size: 0,
            ended: 0,
            spool: None,
            can_spool: true,
            is_secret: unpacker.cipher.is_some(),
            scratch: Vec::new(),
        }
    }

    /// The bytes of the span at `span_index` in the schedule. Spans may be skipped, but must be read in
    /// order.
    pub(crate) fn bytes(
        &mut self,
        span_index: SpanIndex,
        block: BlockRef,
        span: Span,
    ) -> Result<Intact<&[u8]>> {
        const UNSCHEDULED: &str = "the span is not in the schedule";
        let index = self.schedule.index_of(block).expect(UNSCHEDULED);
        while self.blocks.len() <= index {
            self.decode_next(span_index)?;
        }
        let at = self.schedule.blocks[index].ranges.locate(span).expect(UNSCHEDULED);
        Ok(match (&self.blocks[index], &mut self.spool) {
            (BlockState::Memory(partial), _) => Ok(&partial.bytes()[at..][..span.length as usize]),
            (BlockState::Spooled(offset), Some(spool)) => {
                self.scratch.resize(span.length as usize, 0);
                spool
                    .read(&mut self.scratch, offset + at as u64)
                    .context("read a temporary file", std::env::temp_dir())?;
                Ok(&self.scratch)
            }
            (BlockState::Lost(fault), _) => Err(fault.clone()),
            _ => unreachable!("{UNSCHEDULED}"),
        })
    }

    fn decode_next(&mut self, span_index: SpanIndex) -> Result<()> {
        while let Some(index) = self.schedule.next_ended(&mut self.ended, span_index) {
            self.release(index, BlockState::Done);
        }
        while self.resident_size > MEMORY_BUDGET && self.can_spool {
            self.can_spool = self.spool_the_oldest().is_some();
        }
        let index = self.blocks.len();
        let is_skipped = self.schedule.blocks[index].last < span_index;
        self.blocks.push(match self.decoded.next().transpose()? {
            Some(Ok(partial)) if !is_skipped => {
                self.resident.insert(index);
                self.resident_size += partial.bytes().len();
                BlockState::Memory(partial)
            }
            Some(Err(fault)) => BlockState::Lost(fault),
            _ => BlockState::Done,
        });
        Ok(())
    }

    fn release(&mut self, index: usize, now: BlockState) {
        if self.resident.remove(&index) {
            self.resident_size -= self.schedule.blocks[index].ranges.size();
            self.blocks[index] = now;
        }
    }

    fn spool_the_oldest(&mut self) -> Option<()> {
        let index = *self.resident.first()?;
        let BlockState::Memory(partial) = &self.blocks[index] else { return None };
        let spool = match &mut self.spool {
            Some(spool) => spool,
            none => none.insert(Spool::create(self.is_secret)?),
        };
        let offset = spool.append(partial.bytes()).ok()?;
        self.release(index, BlockState::Spooled(offset));
        Some(())
    }
}
