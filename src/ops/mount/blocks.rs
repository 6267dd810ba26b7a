//! Decoded blocks for readers that may jump anywhere, with threads that decode ahead of them.

use std::sync::{Arc, Mutex, OnceLock};
use std::thread;

use crossbeam_channel::Sender;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::archive::frames::unpacker::{Bytes, Cause, Fault};
use crate::archive::snapshots::reader::Reader;
use crate::codec::buffer::Buffer;
use crate::common::threads::pool::lock;
use crate::format::entry::BlockRef;

/// How much stays decoded. Those that were used longest ago make room.
const CACHE_BYTES: usize = 256 << 20;

/// Whoever comes first decodes it, and the others wait for that.
type BlockSlot = Arc<OnceLock<Result<Arc<Buffer<u8>>, Fault>>>;

struct CachedBlock {
    slot: BlockSlot,
    last_use: u64,
    /// Whether a reader has asked for it, and it has not only been decoded ahead.
    was_asked_for: bool,
    /// How many bytes readers have taken from it.
    served: u64,
}

#[derive(Default)]
struct CachedBlocks {
    blocks: FxHashMap<BlockRef, CachedBlock>,
    clock: u64,
    bytes: usize,
    /// The blocks that were let go before the cache was full. One that is needed again after that is kept.
    spent: FxHashSet<BlockRef>,
}

pub(super) struct SharedBlocks {
    reader: Arc<Reader>,
    cached: Mutex<CachedBlocks>,
    /// The threads end when this is dropped.
    ahead: Sender<(BlockRef, BlockSlot)>,
}

/// A large buffer is made of huge pages.
fn memory_of(block: BlockRef) -> usize {
    (block.length as usize).next_multiple_of(if block.length < 256 << 10 { 4096 } else { 2 << 20 })
}

fn decode(reader: &Reader, block: BlockRef, slot: &BlockSlot) -> Result<Arc<Buffer<u8>>, Fault> {
    slot.get_or_init(|| reader.unpacker.block(block).map(Bytes::into_buffer).map(Arc::new)).clone()
}

impl CachedBlocks {
    fn entry(&mut self, block: BlockRef) -> &mut CachedBlock {
        if !self.blocks.contains_key(&block) {
            self.bytes += memory_of(block);
            while self.bytes > CACHE_BYTES
                && let Some(oldest) = self
                    .blocks
                    .iter()
                    .min_by_key(|(_, cached)| cached.last_use)
                    .map(|(block, _)| *block)
            {
                self.remove(oldest);
            }
        }
        self.clock += 1;
        let cached = self.blocks.entry(block).or_insert_with(|| CachedBlock {
            slot: BlockSlot::default(),
            last_use: 0,
            was_asked_for: false,
            served: 0,
        });
        cached.last_use = self.clock;
        cached
    }

    fn remove(&mut self, block: BlockRef) -> Option<CachedBlock> {
        self.blocks.remove(&block).inspect(|_| self.bytes -= memory_of(block))
    }

    /// The system caches what was read, so a block that has served all its bytes is seldom needed again. Its memory
    /// can then take the next block, which is much faster than fresh pages. The last such block stays, since it
    /// shows that a reader is going through the archive.
    fn let_go_of_the_spent(&mut self, reader: &Reader) {
        let is_spent = |(block, cached): &(&BlockRef, &CachedBlock)| {
            cached.served >= block.length.into() && !self.spent.contains(block)
        };
        let mut spent = Vec::from_iter(
            self.blocks.iter().filter(is_spent).map(|(block, cached)| (cached.last_use, *block)),
        );
        spent.sort_unstable();
        spent.pop();
        for (_, block) in spent {
            self.spent.insert(block);
            let decoded = self
                .remove(block)
                .and_then(|cached| Arc::into_inner(cached.slot)?.into_inner()?.ok());
            decoded
                .and_then(Arc::into_inner)
                .into_iter()
                .for_each(|buffer| reader.unpacker.recycle(buffer));
        }
    }
}

impl SharedBlocks {
    /// Where the system refuses threads, nothing is decoded ahead.
    pub(super) fn new(reader: &Arc<Reader>, threads: usize) -> Self {
        let (ahead, queue) = crossbeam_channel::bounded::<(BlockRef, BlockSlot)>(threads);
        for _ in 0..threads {
            let (reader, queue) = (reader.clone(), queue.clone());
            let _ = thread::Builder::new().spawn(move || {
                queue.iter().for_each(|(block, slot)| drop(decode(&reader, block, &slot)))
            });
        }
        Self { reader: reader.clone(), cached: Mutex::default(), ahead }
    }

    /// `wanted` is how many of its bytes will be read. `on_first_use` is called before the wait, so that it can have other blocks decoded meanwhile.
    pub(super) fn get(
        &self,
        block: BlockRef,
        wanted: u64,
        on_first_use: impl FnOnce(),
    ) -> Result<Arc<Buffer<u8>>, Fault> {
        let mut cached = lock(&self.cached);
        let CachedBlock { slot, was_asked_for, served, .. } = cached.entry(block);
        *served += wanted;
        let (slot, is_first_use) = (slot.clone(), !std::mem::replace(was_asked_for, true));
        if is_first_use {
            cached.let_go_of_the_spent(&self.reader);
        }
        drop(cached);
        if is_first_use {
            on_first_use();
        }
        let decoded = decode(&self.reader, block, &slot);
        // A read that has failed may succeed the next time.
        if let Err(Fault::Frame { cause: Cause::Unreadable(_), .. }) = decoded {
            lock(&self.cached).remove(block);
        }
        decoded
    }

    pub(super) fn was_asked_for(&self, block: BlockRef) -> bool {
        lock(&self.cached).blocks.get(&block).is_some_and(|cached| cached.was_asked_for)
    }

    /// Takes as many of `blocks` as there are threads, and as a quarter of the cache holds.
    pub(super) fn decode_ahead(&self, blocks: impl Iterator<Item = BlockRef>) {
        let (mut cached, mut room) = (lock(&self.cached), CACHE_BYTES / 4);
        for block in blocks.take(self.ahead.capacity().unwrap_or(0)) {
            let Some(left) = room.checked_sub(memory_of(block)) else { break };
            room = left;
            if !cached.blocks.contains_key(&block) && !self.ahead.is_full() {
                let _ = self.ahead.try_send((block, cached.entry(block).slot.clone()));
            }
        }
    }
}
