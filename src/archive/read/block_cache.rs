//! Decoded blocks, or parts of them, for readers that may jump anywhere.

use std::sync::{Arc, Mutex};

use rustc_hash::{FxHashMap, FxHashSet};

use super::block_parts::{KeptRanges, PartialBlock};
use crate::archive::frames::fault::Intact;
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::Result;
use crate::common::threads::pool::lock;
use crate::format::entry::{BlockRef, Span};

/// A cache with one value per block, which evicts the least recently used.
pub(crate) struct Lru<T> {
    /// Each with the time of its last use, and its size.
    values: FxHashMap<BlockRef, (u64, usize, T)>,
    time: u64,
    size: usize,
    budget: usize,
}

impl<T> Lru<T> {
    pub(crate) fn new(budget: usize) -> Self {
        Self { values: FxHashMap::default(), time: 0, size: 0, budget }
    }

    /// This does not count as a use.
    pub(crate) fn peek(&self, block: BlockRef) -> Option<&T> {
        self.values.get(&block).map(|(.., value)| value)
    }

    pub(crate) fn get(&mut self, block: BlockRef) -> Option<&mut T> {
        let (used, _, value) = self.values.get_mut(&block)?;
        self.time += 1;
        *used = self.time;
        Some(value)
    }

    /// Evicts down to the budget. Call it before decoding a block, which can then reuse a freed buffer. The
    /// cache may therefore exceed its budget by one value.
    pub(crate) fn make_room(&mut self) {
        while self.size > self.budget
            && let Some((&oldest, _)) = self.values.iter().min_by_key(|(_, (used, ..))| *used)
        {
            self.remove(oldest);
        }
    }

    pub(crate) fn insert(&mut self, block: BlockRef, size: usize, value: T) {
        self.remove(block);
        (self.time, self.size) = (self.time + 1, self.size + size);
        self.values.insert(block, (self.time, size, value));
    }

    pub(crate) fn remove(&mut self, block: BlockRef) {
        self.size -= self.values.remove(&block).map_or(0, |(_, size, _)| size);
    }
}

/// Whoever locks it first decodes it, and the others wait for that.
struct Slot {
    ranges: KeptRanges,
    partial: Mutex<Option<Intact<Arc<PartialBlock>>>>,
}

struct Cached {
    slot: Arc<Slot>,
    /// How many bytes readers have taken from it. None do if it has only been decoded ahead.
    served: usize,
}

struct State {
    blocks: Lru<Cached>,
    /// The blocks that were dropped before the cache was full. One that is needed again after that is kept.
    dropped_early: FxHashSet<BlockRef>,
}

/// Any number of threads may share it.
pub(crate) struct BlockCache(Mutex<State>);

impl BlockCache {
    /// How many decoded bytes it keeps.
    pub(crate) const BUDGET: usize = 240 << 20;

    pub(crate) fn new() -> Self {
        Self(Mutex::new(State { blocks: Lru::new(Self::BUDGET), dropped_early: <_>::default() }))
    }

    /// The cached parts of `block`, which include `span`. If the block must be decoded, `ranges` says which
    /// parts to keep. `on_first_use` is called before the wait, so that it can have other blocks decoded
    /// meanwhile.
    pub(super) fn get(
        &self,
        unpacker: &Unpacker,
        (block, span): (BlockRef, Span),
        ranges: impl FnOnce() -> KeptRanges,
        on_first_use: impl FnOnce(),
    ) -> Result<Intact<Arc<PartialBlock>>> {
        let (mut state, length) = (lock(&self.0), span.length as usize);
        let found = state.blocks.get(block).filter(|it| it.slot.ranges.locate(span).is_some());
        let (slot, is_first_use) = match found {
            Some(Cached { slot, served }) => {
                *served += length;
                (slot.clone(), *served == length)
            }
            None => (state.add(block, ranges(), length), true),
        };
        if is_first_use {
            state.drop_the_finished(block);
            drop(state);
            on_first_use();
        } else {
            drop(state);
        }
        self.decode(unpacker, block, &slot)
    }

    /// Decodes a block that a reader is likely to want soon. Any error is left for that reader to meet.
    #[cfg(feature = "mount")]
    pub(crate) fn prefetch(&self, unpacker: &Unpacker, block: BlockRef, ranges: KeptRanges) {
        let mut state = lock(&self.0);
        if state.blocks.peek(block).is_none() {
            let slot = state.add(block, ranges, 0);
            drop(state);
            let _ = self.decode(unpacker, block, &slot);
        }
    }

    /// How many bytes readers have taken from `block`. None if it is not in the cache.
    #[cfg(feature = "mount")]
    pub(crate) fn served(&self, block: BlockRef) -> Option<usize> {
        lock(&self.0).blocks.peek(block).map(|cached| cached.served)
    }

    fn decode(
        &self,
        unpacker: &Unpacker,
        block: BlockRef,
        slot: &Slot,
    ) -> Result<Intact<Arc<PartialBlock>>> {
        let mut partial = lock(&slot.partial);
        let decoded = match partial.take() {
            Some(decoded) => decoded,
            None => {
                unpacker.block(block)?.map(|it| PartialBlock::new(it, slot.ranges.clone()).into())
            }
        };
        // A bad sector is not cached, since the next read may succeed.
        *partial =
            Some(decoded.clone()).filter(|it| !it.as_ref().is_err_and(|it| it.is_bad_sector()));
        Ok(decoded)
    }
}

impl State {
    fn add(&mut self, block: BlockRef, ranges: KeptRanges, served: usize) -> Arc<Slot> {
        self.blocks.make_room();
        // A large buffer is made of huge pages.
        let size =
            ranges.size().next_multiple_of(if ranges.size() < 256 << 10 { 4096 } else { 2 << 20 });
        let slot = Arc::new(Slot { ranges, partial: Mutex::default() });
        self.blocks.insert(block, size, Cached { slot: slot.clone(), served });
        slot
    }

    /// A block that has served all its bytes is seldom needed again. Its memory can then take the next
    /// block, which is much faster than fresh pages. The last such block stays, since it shows that a
    /// reader is going through the archive.
    fn drop_the_finished(&mut self, current: BlockRef) {
        let finished = self.blocks.values.iter().filter(|(block, (.., cached))| {
            cached.served >= block.length as usize
                && **block != current
                && !self.dropped_early.contains(block)
        });
        let mut finished = Vec::from_iter(finished.map(|(block, (used, ..))| (*used, *block)));
        finished.sort_unstable();
        finished.pop();
        for (_, block) in finished {
            self.dropped_early.insert(block);
            self.blocks.remove(block);
        }
    }
}
