//! Limits how fragmented a file becomes through repeated deltas.
//!
//! Reading a version of a file goes through all its extents, and decodes all its blocks. So old edits
//! go on costing space and time, until the bytes around them are stored afresh.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::patch::{EXTENT_COST, Patch, PatchPart};
use crate::archive::snapshots::extent_lists::FEWEST_LISTED;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Result, if_it_opens};
use crate::format::entry::{BlockRef, Entry, FileContent};
use crate::format::frame::FrameId;
use crate::format::limits;

/// Reading a file may decode this many times its size, plus [`SPARE_BLOCKS`] full blocks.
const AMPLIFICATION: u64 = 4;
const SPARE_BLOCKS: u64 = 8;
const FULL_BLOCK: u32 = 8 << 20;
/// Half the format's limit, which leaves room for the extents of chunks that are stored whole.
pub(super) const MOST_EXTENTS: usize = limits::EXTENTS_IN_CATALOG / 2;

/// A long list is not written again with each version, but each reader still has to go through it. That counts for so many times less.
const LISTED_DISCOUNT: usize = 16;
/// The snapshots whose times are read, counted from the newest.
const DATED: [usize; 6] = [0, 1, 3, 7, 15, 31];

/// For each snapshot, oldest first and dropped or not: the id of its commit, which is above those of its blocks, and its time.
/// Those between two whose times are known are taken to be evenly spaced.
pub(super) struct Timeline(Vec<(FrameId, i64)>);

impl Timeline {
    pub(super) fn new(reader: &Reader) -> Result<Self> {
        let (commits, dropped) = (&reader.register.commits, &reader.unpacker.index.ledger.dropped);
        let ids = dropped.values().copied().chain(commits.values().map(|commit| commit.name.id));
        let mut steps =
            Vec::from_iter(BTreeSet::from_iter(ids).into_iter().map(|id| (id, i64::MIN)));
        let oldest = commits.len().saturating_sub(1);
        let dated = DATED.iter().rev().filter_map(|age| commits.iter().nth_back(oldest.min(*age)));
        reader.unpacker.expect_stored(dated.clone().map(|(_, commit)| *commit));
        let mut known = BTreeMap::new();
        for (number, commit) in dated {
            let time = if_it_opens(reader.find_in_any_series(number.0))?.and_then(|it| it.time());
            let at = steps.partition_point(|(id, _)| *id < commit.name.id);
            known.extend(time.map(|time| (at, i128::from(time.seconds))));
        }
        for (at, (_, time)) in steps.iter_mut().enumerate() {
            let Some((&start, &from)) = known.range(..=at).next_back() else { continue };
            let share = |(&end, &to): (&usize, &i128)| {
                (to - from) * (at - start) as i128 / (end - start) as i128
            };
            *time = (from + known.range(at + 1..).next().map_or(0, share)) as i64;
        }
        Ok(Self(steps))
    }

    /// How many snapshots ago the block was written: 1 for the previous snapshot.
    fn snapshots_since(&self, block: BlockRef) -> usize {
        (self.0.len() - self.0.partition_point(|(last, _)| last.serial() < block.id.serial()))
            .max(1)
    }

    /// For each block of a file, an estimate of how many versions of the file have had to list it.
    pub(super) fn ages(&self, entry: &Entry, file: &FileContent) -> Ages {
        let mut ages = FxHashMap::default();
        for (block, _) in file.data() {
            ages.entry(block).or_insert_with(|| self.snapshots_since(block));
        }
        let mut versions = Vec::from_iter(ages.values().copied());
        versions.sort_unstable();
        versions.dedup();
        // A version whose bytes have all been replaced has left no block. Those are guessed from the
        // time between the last version and this one.
        let modified = entry.metadata.modified.seconds;
        let by_time = self.0.len() - self.0.partition_point(|(_, time)| *time < modified);
        let interval = versions.first().map_or(1, |by_block| by_time.clamp(1, *by_block));
        let discount = if file.extents.len() >= FEWEST_LISTED { LISTED_DISCOUNT } else { 1 };
        for age in ages.values_mut() {
            *age = versions.partition_point(|since| since <= age).max(*age / interval) / discount;
        }
        Ages(ages)
    }
}

pub(super) struct Ages(FxHashMap<BlockRef, usize>);

impl Ages {
    /// Whether listing the patch's extents in all versions so far has cost more than storing its old bytes
    /// again would. If edits come at an even rate, that is the cheapest moment to store them again.
    pub(super) fn costs_more_than_rewriting(&self, patch: &Patch, ratio: f32) -> bool {
        let age = |part: &PatchPart| match part {
            PatchPart::Old(block, _) => self.0.get(block).copied().unwrap_or(0),
            PatchPart::New(_) => 0,
        };
        // A boundary between two parts has been listed as often as the younger of them.
        let listings: usize =
            patch.parts.windows(2).map(|pair| 1 + age(&pair[0]).min(age(&pair[1]))).sum();
        listings as f32 * EXTENT_COST > patch.old_bytes() as f32 * ratio
    }
}

/// The blocks that a file must stop using to stay within [`AMPLIFICATION`]: those of which it uses the least.
pub(super) fn blocks_to_retire(file: &FileContent) -> FxHashSet<BlockRef> {
    let mut used: FxHashMap<BlockRef, u64> = FxHashMap::default();
    for (block, span) in file.data() {
        *used.entry(block).or_default() += u64::from(span.length);
    }
    let largest = used.keys().map(|block| block.length).fold(FULL_BLOCK, u32::max);
    let mut allowed =
        AMPLIFICATION * used.values().sum::<u64>() + SPARE_BLOCKS * u64::from(largest);
    let mut blocks = Vec::from_iter(used);
    blocks.sort_unstable_by_key(|&(block, used)| ((u64::from(block.length) << 16) / used, block));
    let is_over = |(block, _): &(BlockRef, u64)| {
        allowed = allowed.saturating_sub(u64::from(block.length));
        allowed == 0
    };
    blocks.into_iter().filter(is_over).map(|(block, _)| block).collect()
}

/// How many more extents deltas may add to the tree, all of which every reader holds in memory.
pub(super) fn room_for_extents(previous: &Tree) -> i64 {
    (MOST_EXTENTS + previous.len()) as i64 + (previous.size >> 14) as i64 - previous.extents as i64
}
