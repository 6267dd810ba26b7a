//! Reads any stretch of a file, through a [`BlockCache`].

use std::ops::Range;

use super::block_cache::BlockCache;
use super::block_parts::{KeptRanges, NeededSpans};
use super::check::ContentCheck;
use super::schedule::Schedule;
use crate::archive::frames::fault::{Fault, Intact};
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::Result;
use crate::format::entry::{BlockRef, Extent, FileContent, Span};

/// A block is scattered if its first and last use lie more than this many extents apart.
const SCATTERED: usize = 64;

/// Finds the extent at an offset of one file, and says what to keep of its blocks.
pub(crate) struct ExtentIndex {
    /// Where each extent ends in the file.
    ends: Box<[u64]>,
    policy: CachePolicy,
}

/// How much of a decoded block stays in the cache. A block that is evicted too early is decoded again for
/// each extent, so the policy keeps as much as still leaves room for the file's other blocks.
enum CachePolicy {
    /// All of it, which serves other files too.
    WholeBlocks,
    UsedParts(Box<Schedule>),
    /// Of a scattered block, only the parts that the next stretch of the file uses.
    PartsUsedSoon(Box<Schedule>),
}

impl ExtentIndex {
    pub(crate) fn new(file: &FileContent) -> Self {
        let schedule = Box::new(Schedule::new(file.data()));
        let blocks: usize = schedule.blocks.iter().map(|each| each.block.length as usize).sum();
        let policy = match BlockCache::BUDGET / 2 {
            room if blocks <= room => CachePolicy::WholeBlocks,
            room if schedule.most_held() <= room => CachePolicy::UsedParts(schedule),
            _ => CachePolicy::PartsUsedSoon(schedule),
        };
        Self { ends: file.extent_ends().collect(), policy }
    }
}

/// A file of a snapshot, open for reading at any offset.
pub(crate) struct OpenFile<'a> {
    pub(crate) unpacker: &'a Unpacker,
    pub(crate) cache: &'a BlockCache,
    pub(crate) file: &'a FileContent,
    pub(crate) index: &'a ExtentIndex,
}

impl OpenFile<'_> {
    /// The extents from the one at `offset` on, each with its range in the file.
    pub(crate) fn extents_from(&self, offset: u64) -> impl Iterator<Item = (Range<u64>, Extent)> {
        let first = self.index.ends.partition_point(|end| *end <= offset);
        let extents = self.index.ends[first..].iter().zip(&self.file.extents[first..]);
        extents.map(|(end, extent)| (end - extent.length()..*end, *extent))
    }

    /// The parts of `block` to keep for a reader at `offset`.
    pub(crate) fn ranges(&self, block: BlockRef, offset: u64) -> KeptRanges {
        let (CachePolicy::UsedParts(schedule) | CachePolicy::PartsUsedSoon(schedule)) =
            &self.index.policy
        else {
            return KeptRanges::whole(block);
        };
        match schedule.index_of(block).map(|index| &schedule.blocks[index]) {
            None => KeptRanges::whole(block),
            Some(scheduled)
                if matches!(self.index.policy, CachePolicy::UsedParts(_))
                    || scheduled.last - scheduled.first <= SCATTERED =>
            {
                scheduled.ranges.clone()
            }
            Some(_) => {
                let (horizon, mut needs) =
                    (offset + BlockCache::BUDGET as u64 / 4, NeededSpans::default());
                for (_, extent) in
                    self.extents_from(offset).take_while(|(at, _)| at.start < horizon)
                {
                    match extent {
                        Extent::Data(other, span) if other == block => needs.add(span),
                        _ => {}
                    }
                }
                needs.ranges(block)
            }
        }
    }

    /// Hands `give` the bytes of `range`, as far as the file reaches, all at once. Each block is checked
    /// first. The file's own CRC is checked too if `check` has seen all bytes before `range`, and `range`
    /// reaches the end of the file.
    ///
    /// `on_first_use` is told the offset and the block of each extent whose block no reader has used yet.
    pub(crate) fn read(
        &self,
        range: Range<u64>,
        check: &mut ContentCheck,
        on_first_use: impl Fn(u64, BlockRef),
        give: impl FnOnce(&[u8]),
    ) -> Result<Intact<()>> {
        let (size, mut gathered) = (self.file.size(), Vec::new());
        let range = range.start.min(size)..range.end.min(size);
        let finish = |bytes: &[u8]| {
            let mut checked = *check;
            if checked.length == range.start {
                checked.add(bytes);
            }
            if checked.length == size {
                checked.finish(self.file)?;
            }
            *check = checked;
            give(bytes);
            Ok(())
        };
        let extents = self.extents_from(range.start);
        for (place, extent) in
            extents.take_while(|(at, _)| at.start < range.end && !range.is_empty())
        {
            let start = place.start.max(range.start);
            let length = (place.end.min(range.end) - start) as usize;
            let Extent::Data(block, span) = extent else {
                gathered.resize(gathered.len() + length, 0);
                continue;
            };
            let span =
                Span { start: span.start + (start - place.start) as u32, length: length as u32 };
            // No CRC shows the zeros of a blanked block to a reader that skips about.
            if self.unpacker.kept(block.id)?.is_some_and(|kept| !kept.covers(span.numbers())) {
                return Ok(Err(self.unpacker.block(block)?.err().unwrap_or(Fault::Blanked)));
            }
            let (ranges, first_use) = (|| self.ranges(block, start), || on_first_use(start, block));
            let partial = match self.cache.get(self.unpacker, (block, span), ranges, first_use)? {
                Ok(partial) => partial,
                Err(fault) => return Ok(Err(fault)),
            };
            let bytes =
                partial.get(span).expect("the kept ranges hold the extent that they are made for");
            if length as u64 == range.end - range.start {
                return Ok(finish(bytes));
            }
            gathered.extend_from_slice(bytes);
        }
        Ok(finish(&gathered))
    }
}
