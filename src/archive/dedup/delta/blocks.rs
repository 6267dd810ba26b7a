//! Decodes the earlier blocks that the delta search reads, within budgets that bound wasted work.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::archive::frames::fault::{Fault, Intact};
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::read::block_cache::Lru;
use crate::archive::read::block_parts::{KeptRanges, PartialBlock};
use crate::archive::read::schedule::{Schedule, SpanIndex};
use crate::codec::{Codec, CodecId};
use crate::common::error::Result;
use crate::common::threads::pool::{JobHandle, Pool};
use crate::format::entry::{BlockRef, Span};

/// The bytes that are decoded ahead per worker. At most [`MOST_WORKERS`] workers and [`MOST_AHEAD`] blocks
/// count.
const AHEAD_BYTES: usize = 8 << 20;
const MOST_WORKERS: usize = 6;
const MOST_AHEAD: usize = 48;
/// After a match, the workers keep decoding ahead for this many chunks.
const READ_AHEAD_CHUNKS: u32 = 128;

/// From a server, a block this short is cheaper to store again than to fetch. Each file may still fetch a few
/// such blocks, or its recent edits would be stored again each night.
const SMALL_BLOCK: u32 = 32 << 10;
const SMALL_BLOCKS_PER_FILE: u32 = 8;

/// How many more bytes may be decoded. The last block may take it below zero.
#[derive(Clone, Copy)]
pub(super) struct Budget(pub(super) i64);

impl Budget {
    pub(super) fn earn(&mut self, bytes: usize) {
        self.0 = self.0.saturating_add(bytes as i64);
    }

    pub(super) fn spend(&mut self, bytes: usize) {
        self.0 = self.0.saturating_sub(bytes as i64);
    }

    pub(super) fn is_left(self) -> bool {
        self.0 > 0
    }
}

type Decoding<'env> = JobHandle<Result<Intact<PartialBlock>>>;

/// A schedule, and how far it has been followed.
#[derive(Default)]
struct ScheduleCursor {
    schedule: Schedule,
    ended: usize,
}

/// Gives checked bytes of earlier blocks, or None for those that are damaged or not worth decoding.
///
/// Which bytes it gives depends only on what it is asked, never on what the workers have decoded
/// ahead. So the archive does not depend on the number of threads.
pub(super) struct OldBlocks<'a, 'env> {
    unpacker: &'env Unpacker,
    pool: &'a Pool<'env>,
    /// The schedule for the likeliest earlier version of each file that is to come.
    planned: ScheduleCursor,
    /// The schedule for an earlier version that has turned out better. While it is set, it replaces
    /// `planned`.
    alternative: Option<ScheduleCursor>,
    cache: Lru<PartialBlock>,
    ahead: VecDeque<(BlockRef, KeptRanges, Decoding<'env>)>,
    /// The blocks that have been decoded, each with its stored length over its decoded length.
    ratios: FxHashMap<BlockRef, f32>,
    unusable: FxHashSet<BlockRef>,
    /// The first damage or failed read, until the caller takes it. The search goes on without that block.
    pub(super) first_failure: Option<Result<Fault>>,
    /// Whether matches are expected. If not, decoding is charged to `guess_budget`.
    pub(super) expects_matches: bool,
    /// For how many more chunks without a match the workers go on decoding ahead.
    read_ahead_left: u32,
    /// The index in the schedule of the block that was decoded last.
    last_decoded: Option<usize>,
    pub(super) guess_budget: Budget,
    /// For decoding blocks again that have left the cache.
    pub(super) repeat_budget: Budget,
    /// Counts the blocks that were not decoded because a budget was used up.
    pub(super) refusals: u64,
    small_blocks_left: u32,
}

fn decode(
    unpacker: &Unpacker,
    block: BlockRef,
    ranges: KeptRanges,
) -> Result<Intact<PartialBlock>> {
    Ok(unpacker.block(block)?.map(|bytes| PartialBlock::new(bytes, ranges)))
}

/// A block of an unknown codec cannot be decoded at all.
pub(super) fn decodes_fast(block: BlockRef) -> bool {
    Codec::by_id(CodecId(block.codec)).is_some_and(|codec| !codec.decodes_slowly)
}

impl<'a, 'env> OldBlocks<'a, 'env> {
    pub(super) fn new(
        unpacker: &'env Unpacker,
        pool: &'a Pool<'env>,
        schedule: Schedule,
        level: u8,
    ) -> Self {
        // The memory that compression leaves free: of 256 MiB with two threads, or of 2 GiB above level 5.
        let cache_bytes = match level {
            ..=3 => 80 << 20,
            4..=5 => 48 << 20,
            _ => 256 << 20,
        };
        Self {
            unpacker,
            pool,
            planned: ScheduleCursor { schedule, ended: 0 },
            alternative: None,
            cache: Lru::new(cache_bytes),
            ahead: VecDeque::new(),
            ratios: FxHashMap::default(),
            unusable: FxHashSet::default(),
            first_failure: None,
            expects_matches: false,
            guess_budget: Budget(1 << 20),
            repeat_budget: Budget(64 << 20),
            refusals: 0,
            small_blocks_left: 0,
            read_ahead_left: 0,
            last_decoded: None,
        }
    }

    pub(super) fn begin_file(&mut self) {
        self.small_blocks_left = SMALL_BLOCKS_PER_FILE;
        self.set_alternative(None);
    }

    fn is_small_and_remote(&self, block: BlockRef) -> bool {
        block.length < SMALL_BLOCK && self.unpacker.raw.is_remote()
    }

    pub(super) fn set_alternative(&mut self, schedule: Option<Schedule>) {
        self.last_decoded =
            self.last_decoded.filter(|_| schedule.is_none() && self.alternative.is_none());
        self.alternative = schedule.map(|schedule| ScheduleCursor { schedule, ended: 0 });
    }

    /// Records how many bytes of a chunk were reused. Decoding ahead starts only after a first match.
    pub(super) fn note_reused(&mut self, bytes: usize) {
        self.repeat_budget.earn(bytes);
        let was_ahead = self.read_ahead_left > 0;
        self.read_ahead_left =
            if bytes > 0 { READ_AHEAD_CHUNKS } else { self.read_ahead_left.saturating_sub(1) };
        if let Some(index) = self.last_decoded.filter(|_| !was_ahead) {
            self.decode_after(index);
        }
    }

    /// Drops the blocks that the current schedule does not need from `span_index` on.
    pub(super) fn pass(&mut self, span_index: SpanIndex) {
        let ScheduleCursor { schedule, ended } =
            self.alternative.as_mut().unwrap_or(&mut self.planned);
        while let Some(index) = schedule.next_ended(ended, span_index) {
            self.cache.remove(schedule.blocks[index].block);
        }
    }

    /// The compression ratio of a block, or 1 if it has not been decoded.
    pub(super) fn ratio(&self, block: BlockRef) -> f32 {
        self.ratios.get(&block).copied().unwrap_or(1.0)
    }

    pub(super) fn get(&mut self, block: BlockRef, span: Span) -> Option<&[u8]> {
        if self.cache.peek(block).and_then(|partial| partial.get(span)).is_none() {
            self.load(block, span)?;
        }
        self.cache.get(block)?.get(span)
    }

    #[cold]
    fn load(&mut self, block: BlockRef, span: Span) -> Option<()> {
        if self.unusable.contains(&block) || !decodes_fast(block) {
            return None;
        }
        if self.is_small_and_remote(block) {
            self.small_blocks_left = self.small_blocks_left.checked_sub(1)?;
        }
        self.charge_for(block)?;
        self.cache.make_room();
        let schedule = &self.alternative.as_ref().unwrap_or(&self.planned).schedule;
        let position = schedule
            .index_of(block)
            .filter(|index| schedule.blocks[*index].ranges.locate(span).is_some());
        let ranges = position
            .map_or_else(|| KeptRanges::whole(block), |at| schedule.blocks[at].ranges.clone());
        let started = self.ahead.iter().position(|each| each.0 == block && each.1 == ranges);
        let started = started.and_then(|index| self.ahead.remove(index));
        if let Some(index) =
            position.filter(|_| self.expects_matches && !self.ratios.contains_key(&block))
        {
            self.decode_after(index);
            self.last_decoded = Some(index);
        }
        let partial = match started {
            Some((.., ticket)) => ticket.wait(),
            None => decode(self.unpacker, block, ranges),
        };
        let read =
            partial.and_then(|it| Ok((it, self.unpacker.stored_length(block.id, block.length)?)));
        let stored = match read {
            Ok((Ok(partial), stored)) => {
                self.cache.insert(block, partial.bytes().len(), partial);
                stored
            }
            Ok((Err(fault), _)) => return self.give_up(block, Ok(fault)),
            Err(error) => return self.give_up(block, Err(error)),
        };
        self.ratios.insert(block, stored.map_or(1.0, |(stored, kept)| stored as f32 / kept as f32));
        Some(())
    }

    fn give_up(&mut self, block: BlockRef, first_failure: Result<Fault>) -> Option<()> {
        if self.first_failure.is_none() || first_failure.is_err() {
            self.first_failure = Some(first_failure);
        }
        self.unusable.insert(block);
        None
    }

    /// Charges the block to a budget, or gives None if that is used up. The first decoding for a file that
    /// matches is free, since deduplication would decode the block too.
    fn charge_for(&mut self, block: BlockRef) -> Option<()> {
        let budget = match (self.expects_matches, self.ratios.contains_key(&block)) {
            (true, false) => return Some(()),
            (true, true) => &mut self.repeat_budget,
            (false, _) => &mut self.guess_budget,
        };
        self.refusals += u64::from(!budget.is_left());
        budget.is_left().then(|| budget.spend(block.length as usize))
    }

    /// Has the workers decode the blocks that follow `index` in the schedule.
    fn decode_after(&mut self, index: usize) {
        if self.pool.threads() == 1 || self.read_ahead_left == 0 {
            return;
        }
        let budget = self.pool.threads().min(MOST_WORKERS) * AHEAD_BYTES;
        let schedule = &self.alternative.as_ref().unwrap_or(&self.planned).schedule;
        let (mut bytes, mut begun) = (0, Vec::new());
        for scheduled in schedule.blocks[index + 1..].iter().take(MOST_AHEAD) {
            let (block, unpacker) = (scheduled.block, self.unpacker);
            if self.ratios.contains_key(&block)
                || self.unusable.contains(&block)
                || self.is_small_and_remote(block)
            {
                continue;
            }
            if bytes >= budget || !decodes_fast(block) {
                break;
            }
            bytes += block.length as usize;
            if self.ahead.iter().all(|(started, ..)| *started != block) {
                let ranges = scheduled.ranges.clone();
                begun.push((block, ranges.clone(), move || decode(unpacker, block, ranges)));
            }
        }
        self.unpacker.expect_blocks(begun.iter().map(|(block, ..)| *block));
        self.ahead.extend(
            begun
                .into_iter()
                .map(|(block, ranges, decode)| (block, ranges, self.pool.submit(decode))),
        );
        // Drop the oldest blocks that were decoded ahead and never asked for.
        let held = |ahead: &VecDeque<(BlockRef, _, _)>| -> usize {
            ahead.iter().map(|(block, ..)| block.length as usize).sum()
        };
        while self.ahead.len() > 2 * MOST_AHEAD || held(&self.ahead) > bytes + budget {
            self.ahead.pop_front();
        }
    }
}
