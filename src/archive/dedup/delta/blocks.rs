//! Decodes the earlier blocks that deltas are sought in, as far as that is likely to pay.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::archive::frames::fault::{Fault, Intact};
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::read::block_cache::Lru;
use crate::archive::read::block_parts::{Excerpt, Outline};
use crate::archive::read::schedule::{Schedule, Turn};
use crate::codec::{Codec, CodecId};
use crate::common::error::Result;
use crate::common::threads::pool::{Pool, Ticket};
use crate::format::entry::{BlockRef, Span};

/// Workers decode this much ahead for each of them, up to [`MOST_WORKERS`], in at most
/// [`MOST_AHEAD`] blocks.
const AHEAD_BYTES: usize = 8 << 20;
const MOST_WORKERS: usize = 6;
const MOST_AHEAD: usize = 48;
/// In chunks, about as long as a match is taken as a promise of more.
const PATIENCE: u32 = 128;

/// From a server, a block this short is cheaper to store again than to ask for. A file gets a few such
/// blocks all the same, or its recent edits would be stored again each night.
const CRUMB: u32 = 32 << 10;
const CRUMBS_FOR_A_FILE: u32 = 8;

/// Work that may still be done, counted in decoded bytes. The last piece of work may overdraw it.
#[derive(Clone, Copy)]
pub(super) struct Allowance(pub(super) i64);

impl Allowance {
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

type Decoding<'env> = Ticket<Result<Intact<Excerpt>>>;

/// A schedule, and how far it has been followed.
#[derive(Default)]
struct Route {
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
    /// Through the likeliest earlier version of each file that is to come.
    route: Route,
    /// Through an earlier version that has turned out better. It is followed instead.
    detour: Option<Route>,
    cache: Lru<Excerpt>,
    ahead: VecDeque<(BlockRef, Outline, Decoding<'env>)>,
    /// The blocks that have been decoded, each with its stored length over its decoded length.
    ratios: FxHashMap<BlockRef, f32>,
    unusable: FxHashSet<BlockRef>,
    /// The first damage or failed read that was met, until it is taken. A search just does without the block.
    pub(super) trouble: Option<Result<Fault>>,
    /// Whether there is reason to expect matches. If not, decoding is a gamble.
    pub(super) is_promising: bool,
    /// For how many more chunks without a match the workers go on decoding ahead.
    patience: u32,
    /// The booking that was decoded last.
    last_booked: Option<usize>,
    pub(super) gambles: Allowance,
    /// For decoding blocks again that have left the cache.
    pub(super) repeats: Allowance,
    /// Counts the blocks that were refused for want of an allowance.
    pub(super) refusals: u64,
    crumbs_left: u32,
}

fn decode(unpacker: &Unpacker, block: BlockRef, outline: Outline) -> Result<Intact<Excerpt>> {
    Ok(unpacker.block(block)?.map(|bytes| Excerpt::new(bytes, outline)))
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
        // What compressing leaves of 256 MiB with two threads, or above level 5 of 2 GiB.
        let cache_bytes = match level {
            ..=3 => 80 << 20,
            4..=5 => 48 << 20,
            _ => 256 << 20,
        };
        Self {
            unpacker,
            pool,
            route: Route { schedule, ended: 0 },
            detour: None,
            cache: Lru::new(cache_bytes),
            ahead: VecDeque::new(),
            ratios: FxHashMap::default(),
            unusable: FxHashSet::default(),
            trouble: None,
            is_promising: false,
            gambles: Allowance(1 << 20),
            repeats: Allowance(64 << 20),
            refusals: 0,
            crumbs_left: 0,
            patience: 0,
            last_booked: None,
        }
    }

    pub(super) fn begin_file(&mut self) {
        self.crumbs_left = CRUMBS_FOR_A_FILE;
        self.set_detour(None);
    }

    fn is_a_crumb(&self, block: BlockRef) -> bool {
        block.length < CRUMB && self.unpacker.raw.is_remote()
    }

    pub(super) fn set_detour(&mut self, schedule: Option<Schedule>) {
        self.last_booked = self.last_booked.filter(|_| schedule.is_none() && self.detour.is_none());
        self.detour = schedule.map(|schedule| Route { schedule, ended: 0 });
    }

    /// Takes note of how many bytes of a chunk were found. Decoding ahead waits for a first success.
    pub(super) fn have_given(&mut self, bytes: usize) {
        self.repeats.earn(bytes);
        let was_ahead = self.patience > 0;
        self.patience = if bytes > 0 { PATIENCE } else { self.patience.saturating_sub(1) };
        if let Some(index) = self.last_booked.filter(|_| !was_ahead) {
            self.decode_after(index);
        }
    }

    /// Lets go of the blocks that no turn from this one on needs, on the detour if there is one.
    pub(super) fn pass(&mut self, turn: Turn) {
        let Route { schedule, ended } = self.detour.as_mut().unwrap_or(&mut self.route);
        while let Some(index) = schedule.next_ended(ended, turn) {
            self.cache.remove(schedule.bookings[index].block);
        }
    }

    /// What a block that has been decoded takes in the archive, for each of its bytes.
    pub(super) fn ratio(&self, block: BlockRef) -> f32 {
        self.ratios.get(&block).copied().unwrap_or(1.0)
    }

    pub(super) fn get(&mut self, block: BlockRef, span: Span) -> Option<&[u8]> {
        if self.cache.peek(block).and_then(|excerpt| excerpt.get(span)).is_none() {
            self.load(block, span)?;
        }
        self.cache.get(block)?.get(span)
    }

    #[cold]
    fn load(&mut self, block: BlockRef, span: Span) -> Option<()> {
        if self.unusable.contains(&block) || !decodes_fast(block) {
            return None;
        }
        if self.is_a_crumb(block) {
            self.crumbs_left = self.crumbs_left.checked_sub(1)?;
        }
        self.pay_for(block)?;
        self.cache.make_room();
        let schedule = &self.detour.as_ref().unwrap_or(&self.route).schedule;
        let booked = schedule
            .index_of(block)
            .filter(|index| schedule.bookings[*index].outline.locate(span).is_some());
        let outline = booked
            .map_or_else(|| Outline::whole(block), |at| schedule.bookings[at].outline.clone());
        let started = self.ahead.iter().position(|each| each.0 == block && each.1 == outline);
        let started = started.and_then(|index| self.ahead.remove(index));
        if let Some(index) =
            booked.filter(|_| self.is_promising && !self.ratios.contains_key(&block))
        {
            self.decode_after(index);
            self.last_booked = Some(index);
        }
        let excerpt = match started {
            Some((.., ticket)) => ticket.wait(),
            None => decode(self.unpacker, block, outline),
        };
        let read = excerpt.and_then(|it| Ok((it, self.unpacker.stored_length(block.id)?)));
        let stored = match read {
            Ok((Ok(excerpt), stored)) => {
                self.cache.insert(block, excerpt.bytes().len(), excerpt);
                stored
            }
            Ok((Err(fault), _)) => return self.give_up(block, Ok(fault)),
            Err(error) => return self.give_up(block, Err(error)),
        };
        self.ratios.insert(block, stored.map_or(1.0, |stored| stored as f32 / block.length as f32));
        Some(())
    }

    fn give_up(&mut self, block: BlockRef, trouble: Result<Fault>) -> Option<()> {
        if self.trouble.is_none() || trouble.is_err() {
            self.trouble = Some(trouble);
        }
        self.unusable.insert(block);
        None
    }

    /// Decoding each block once for a file that matches costs no more than deduplication would.
    fn pay_for(&mut self, block: BlockRef) -> Option<()> {
        let allowance = match (self.is_promising, self.ratios.contains_key(&block)) {
            (true, false) => return Some(()),
            (true, true) => &mut self.repeats,
            (false, _) => &mut self.gambles,
        };
        self.refusals += u64::from(!allowance.is_left());
        allowance.is_left().then(|| allowance.spend(block.length as usize))
    }

    /// Has the workers begin on the blocks that follow a booking.
    fn decode_after(&mut self, index: usize) {
        if self.pool.threads() == 1 || self.patience == 0 {
            return;
        }
        let budget = self.pool.threads().min(MOST_WORKERS) * AHEAD_BYTES;
        let schedule = &self.detour.as_ref().unwrap_or(&self.route).schedule;
        let (mut bytes, mut begun) = (0, Vec::new());
        for booking in schedule.bookings[index + 1..].iter().take(MOST_AHEAD) {
            let (block, unpacker) = (booking.block, self.unpacker);
            if self.ratios.contains_key(&block)
                || self.unusable.contains(&block)
                || self.is_a_crumb(block)
            {
                continue;
            }
            if bytes >= budget || !decodes_fast(block) {
                break;
            }
            bytes += block.length as usize;
            if self.ahead.iter().all(|(started, ..)| *started != block) {
                let outline = booking.outline.clone();
                begun.push((block, outline.clone(), move || decode(unpacker, block, outline)));
            }
        }
        self.unpacker.expect_blocks(begun.iter().map(|(block, ..)| *block));
        self.ahead.extend(
            begun
                .into_iter()
                .map(|(block, outline, decode)| (block, outline, self.pool.submit(decode))),
        );
        // Those that were begun in vain go, oldest first.
        let held = |ahead: &VecDeque<(BlockRef, _, _)>| -> usize {
            ahead.iter().map(|(block, ..)| block.length as usize).sum()
        };
        while self.ahead.len() > 2 * MOST_AHEAD || held(&self.ahead) > bytes + budget {
            self.ahead.pop_front();
        }
    }
}
