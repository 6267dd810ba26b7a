//! Gives the bytes of spans in the order of a [`Schedule`], decoding each block once.
//!
//! Workers decode ahead. What is needed again later stays in memory up to a budget, and beyond that
//! waits in a temporary file. If that cannot be written, it stays in memory after all: a restore
//! must not fail for want of a temporary folder.

use std::collections::BTreeSet;

use super::block_parts::{Excerpt, Outline};
use super::schedule::{Schedule, Turn};
use super::spool::Spool;
use crate::archive::frames::unpacker::{Fault, Unpacker};
use crate::common::error::{Context, Result};
use crate::common::monitor::Reporter;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::Pool;
use crate::format::entry::{BlockRef, Span};

/// A schedule that [holds](Schedule::most_held) no more than this needs no temporary file.
pub(crate) const MEMORY_BUDGET: usize = 96 << 20;

enum Whereabouts<'env> {
    Memory(Excerpt<'env>),
    /// At this offset in the spool.
    Spooled(u64),
    Lost(Fault),
    Done,
}

pub(crate) struct Feed<'a, 'env> {
    schedule: Schedule,
    decoded: OrderedMap<'a, 'env, (BlockRef, Outline, u64), Result<Excerpt<'env>, Fault>>,
    /// For each booking that has been decoded.
    blocks: Vec<Whereabouts<'env>>,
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
            Ok(Excerpt::new(bytes?, outline))
        };
        unpacker.expect(schedule.bookings.iter().map(|each| each.block.frame));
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
    ) -> Result<Result<&[u8], Fault>> {
        const UNSCHEDULED: &str = "the span is not in the schedule";
        let index = self.schedule.index_of(block).expect(UNSCHEDULED);
        while self.blocks.len() <= index {
            self.decode_next(turn);
        }
        let at = self.schedule.bookings[index].outline.locate(span).expect(UNSCHEDULED);
        Ok(match (&self.blocks[index], &mut self.spool) {
            (Whereabouts::Memory(excerpt), _) => Ok(&excerpt.bytes()[at..][..span.length as usize]),
            (Whereabouts::Spooled(offset), Some(spool)) => {
                self.scratch.resize(span.length as usize, 0);
                spool
                    .read(&mut self.scratch, offset + at as u64)
                    .context("read a temporary file", std::env::temp_dir())?;
                Ok(&self.scratch)
            }
            (Whereabouts::Lost(fault), _) => Err(fault.clone()),
            _ => unreachable!("{UNSCHEDULED}"),
        })
    }

    fn decode_next(&mut self, turn: Turn) {
        while let Some(index) = self.schedule.next_ended(&mut self.ended, turn) {
            self.release(index, Whereabouts::Done);
        }
        while self.resident_size > MEMORY_BUDGET && self.can_spool {
            self.can_spool = self.spool_the_oldest().is_some();
        }
        let index = self.blocks.len();
        let is_skipped = self.schedule.bookings[index].last < turn;
        self.blocks.push(match self.decoded.next() {
            Some(Ok(excerpt)) if !is_skipped => {
                self.resident.insert(index);
                self.resident_size += excerpt.bytes().len();
                Whereabouts::Memory(excerpt)
            }
            Some(Err(fault)) => Whereabouts::Lost(fault),
            _ => Whereabouts::Done,
        });
    }

    fn release(&mut self, index: usize, now: Whereabouts<'env>) {
        if self.resident.remove(&index) {
            self.resident_size -= self.schedule.bookings[index].outline.size();
            self.blocks[index] = now;
        }
    }

    fn spool_the_oldest(&mut self) -> Option<()> {
        let index = *self.resident.first()?;
        let Whereabouts::Memory(excerpt) = &self.blocks[index] else { return None };
        let spool = match &mut self.spool {
            Some(spool) => spool,
            none => none.insert(Spool::create(self.is_secret)?),
        };
        let offset = spool.append(excerpt.bytes()).ok()?;
        self.release(index, Whereabouts::Spooled(offset));
        Some(())
    }
}
