//! Threads that decode the blocks which readers of a mount are likely to want next.

use std::sync::Arc;
use std::thread;

use crossbeam_channel::Sender;

use crate::archive::read::at_offset::OpenFile;
use crate::archive::read::block_cache::BlockCache;
use crate::archive::read::block_parts::KeptRanges;
use crate::archive::snapshots::reader::Reader;
use crate::format::entry::{BlockRef, Extent};

/// How many extents on to look for the next blocks of a file.
const LOOK_AHEAD: usize = 4096;

/// The threads end when this is dropped.
pub(super) struct ReadAhead(Sender<(BlockRef, KeptRanges)>);

impl ReadAhead {
    /// Where the system refuses threads, nothing is decoded ahead.
    pub(super) fn new(reader: &Arc<Reader>, cache: &Arc<BlockCache>, threads: usize) -> Self {
        let (sender, queue) = crossbeam_channel::bounded(threads);
        for _ in 0..threads {
            let (reader, cache, queue) = (reader.clone(), cache.clone(), queue.clone());
            let prefetch = move |(block, ranges)| cache.prefetch(&reader.unpacker, block, ranges);
            let _ = thread::Builder::new().spawn(move || queue.iter().for_each(prefetch));
        }
        Self(sender)
    }

    /// For a reader that has come to `block` at `offset` of `file`. `all` are the blocks of its snapshot, in order.
    ///
    /// First come the file's own next blocks. Those that follow in the archive are worth it only for a reader
    /// that has been in one just before as well, and so seems to be reading all of a folder.
    pub(super) fn after(&self, file: &OpenFile, offset: u64, block: BlockRef, all: &[BlockRef]) {
        let is_used = |block: &BlockRef| file.cache.served(*block) > Some(0);
        let (threads, mut next) = (self.0.capacity().unwrap_or(0), Vec::new());
        for (_, extent) in file.extents_from(offset).take(LOOK_AHEAD) {
            if let Extent::Data(other, _) = extent
                && next.len() < threads
                && !next.contains(&other)
                && !is_used(&other)
            {
                next.push(other);
            }
        }
        let (before, after) = all.split_at(all.partition_point(|each| *each <= block));
        let is_sweeping = before.iter().rev().skip(1).take(4).any(is_used);
        let mut bytes = 0;
        for &block in next.iter().chain(after.iter().take_while(|_| is_sweeping)).take(threads) {
            bytes += block.length as usize;
            if bytes <= BlockCache::BUDGET / 4 && file.cache.served(block).is_none() {
                let _ = self.0.try_send((block, file.ranges(block, offset)));
            }
        }
    }
}
