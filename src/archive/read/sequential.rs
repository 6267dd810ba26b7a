//! Gives the bytes of spans in the order of a [`Schedule`], decoding each block once.
//!
//! Workers decode ahead. What is needed again later stays in memory up to a budget, and beyond that
//! waits in a temporary file. If that cannot be written, it stays in memory after all: a restore
//! must not fail for want of a temporary folder.

use std::collections::BTreeSet;

use super::block_parts::{Excerpt, Outline};
use super::schedule::{Schedule, Turn};
use super::spool::Spool;
use crate::archive::frames::fault::{Fault, Intact};
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::{Context, Result};
use crate::common::monitor::Reporter;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::Pool;
use crate::format::entry::{BlockRef, Span};

/// A schedule that [holds](Schedule::most_held) no more than this needs no temporary file.
pub(crate) const MEMORY_BUDGET: usize = 96 << 20;

enum Place {
    Memory(Excerpt),
    /// At this offset in the spool.
    Spooled(u64),
    Lost(Fault),
    Done,
}

pub(crate) struct Feed<'a, 'env> {
    schedule: Schedule,
    decoded: OrderedMap<'a, 'env, (BlockRef, Outline, u64), Result<Intact<Excerpt>>>,
    /// For each booking that has been decoded.
    blocks: Vec<Place>,
    /// The bookings that are in memory, and their bytes together.
    resident: BTreeSet<usize>,
    resident_size: usize,
    ended: usize,
    spool: Option<Spool>,
    can_spool: bool,
    is_secret: bool,
    scratch: Vec<u8>,
}

impl<'a, 'env> Feed<'a, 'env> {
    /// With `progress`, decoding a block advances it by the bytes that are read from that block.
    pub(crate) fn new(
        unpacker: &'env Unpacker,
        pool: &'a Pool<'env>,
        progress: Option<&'env Reporter>,
        schedule: Schedule,
    ) -> Self {
        let decode = move |(block, outline, bytes_read)| {
            let bytes = match progress {
                Some(reporter) => unpacker.block_for(block, reporter, bytes_read),
                None => unpacker.block(block),
            };
            Ok(bytes?.map(|bytes| Excerpt::new(bytes, outline)))
        };
        unpacker.expect_blocks(schedule.bookings.iter().map(|each| each.block));
        let jobs = schedule
            .bookings
            .iter()
            .map(|each| (each.block, each.outline.clone(), each.bytes_read));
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

    /// The bytes of the span that the schedule has for `turn`. Turns may be skipped but never go back.
    pub(crate) fn bytes(
        &mut self,
        turn: Turn,
        block: BlockRef,
        span: Span,
    ) -> Result<Intact<&[u8]>> {
        const UNSCHEDULED: &str = "the span is not in the schedule";
        let index = self.schedule.index_of(block).expect(UNSCHEDULED);
        while self.blocks.len() <= index {
            self.decode_next(turn)?;
        }
        let at = self.schedule.bookings[index].outline.locate(span).expect(UNSCHEDULED);
        Ok(match (&self.blocks[index], &mut self.spool) {
            (Place::Memory(excerpt), _) => Ok(&excerpt.bytes()[at..][..span.length as usize]),
            (Place::Spooled(offset), Some(spool)) => {
                self.scratch.resize(span.length as usize, 0);
                spool
                    .read(&mut self.scratch, offset + at as u64)
                    .context("read a temporary file", std::env::temp_dir())?;
                Ok(&self.scratch)
            }
            (Place::Lost(fault), _) => Err(fault.clone()),
            _ => unreachable!("{UNSCHEDULED}"),
        })
    }

    fn decode_next(&mut self, turn: Turn) -> Result<()> {
        while let Some(index) = self.schedule.next_ended(&mut self.ended, turn) {
            self.release(index, Place::Done);
        }
        while self.resident_size > MEMORY_BUDGET && self.can_spool {
            self.can_spool = self.spool_the_oldest().is_some();
        }
        let index = self.blocks.len();
        let is_skipped = self.schedule.bookings[index].last < turn;
        self.blocks.push(match self.decoded.next().transpose()? {
            Some(Ok(excerpt)) if !is_skipped => {
                self.resident.insert(index);
                self.resident_size += excerpt.bytes().len();
                Place::Memory(excerpt)
            }
            Some(Err(fault)) => Place::Lost(fault),
            _ => Place::Done,
        });
        Ok(())
    }

    fn release(&mut self, index: usize, now: Place) {
        if self.resident.remove(&index) {
            self.resident_size -= self.schedule.bookings[index].outline.size();
            self.blocks[index] = now;
        }
    }

    fn spool_the_oldest(&mut self) -> Option<()> {
        let index = *self.resident.first()?;
        let Place::Memory(excerpt) = &self.blocks[index] else { return None };
        let spool = match &mut self.spool {
            Some(spool) => spool,
            none => none.insert(Spool::create(self.is_secret)?),
        };
        let offset = spool.append(excerpt.bytes()).ok()?;
        self.release(index, Place::Spooled(offset));
        Some(())
    }
}
