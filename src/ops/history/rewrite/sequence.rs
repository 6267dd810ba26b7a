//! The order in which fragments are packed again.
//!
//! By rank, the oldest kept version of each file comes out in one piece, however many deltas it was
//! made of. But a block's fragments must wait in memory from the first of them to the last. When too
//! many wait, those of the blocks that were used longest ago go ahead of their rank.

use super::usage::Fragment;
use crate::archive::read::block_parts::NeededSpans;
use crate::format::entry::BlockRef;

/// How much may wait in memory.
pub(super) const WINDOW: usize = 64 << 20;

struct BlockQueue {
    block: BlockRef,
    fragments: Vec<Fragment>,
    /// How many of them are in the sequence.
    done: usize,
    /// What the block takes in memory.
    size: usize,
}

/// Each block comes with its fragments, in the order of their ranks.
pub(super) fn sequence(
    blocks: impl Iterator<Item = (BlockRef, Vec<Fragment>)>,
) -> Vec<(BlockRef, Fragment)> {
    let queue = |(block, fragments): (BlockRef, Vec<Fragment>)| {
        let mut needs = NeededSpans::default();
        fragments.iter().for_each(|fragment| needs.add(fragment.span));
        BlockQueue { block, fragments, done: 0, size: needs.ranges(block).size() }
    };
    let mut queues: Vec<BlockQueue> = blocks.map(queue).collect();
    let mut by_rank: Vec<(u64, usize)> = Vec::new();
    for (index, queue) in queues.iter().enumerate() {
        by_rank.extend(queue.fragments.iter().map(|fragment| (fragment.rank, index)));
    }
    by_rank.sort_unstable();
    let (mut sequence, mut waiting, mut waiting_size) = (Vec::new(), Vec::new(), 0);
    for (_, index) in by_rank {
        if queues[index].done == 0 {
            if waiting_size > WINDOW {
                waiting_size = flush(&mut queues, &mut waiting, &mut sequence);
            }
            waiting.push(index);
            waiting_size += queues[index].size;
        }
        let BlockQueue { block, fragments, done, size } = &mut queues[index];
        let Some(fragment) = fragments.get(*done) else { continue };
        sequence.push((*block, *fragment));
        *done += 1;
        waiting_size -= if *done == fragments.len() { *size } else { 0 };
    }
    sequence
}

/// Finishes blocks until half the window is free, and says how much still waits. Several go at
/// once, so that their fragments can still be merged by rank.
fn flush(
    queues: &mut [BlockQueue],
    waiting: &mut Vec<usize>,
    sequence: &mut Vec<(BlockRef, Fragment)>,
) -> usize {
    waiting.retain(|index| queues[*index].done < queues[*index].fragments.len());
    let last_use = |queue: &BlockQueue| queue.fragments[queue.done - 1].rank;
    waiting.sort_by_key(|index| std::cmp::Reverse(last_use(&queues[*index])));
    let (start, mut size) = (sequence.len(), waiting.iter().map(|index| queues[*index].size).sum());
    while size > WINDOW / 2
        && let Some(index) = waiting.pop()
    {
        let queue = &mut queues[index];
        sequence.extend(queue.fragments[queue.done..].iter().map(|each| (queue.block, *each)));
        queue.done = queue.fragments.len();
        size -= queue.size;
    }
    sequence[start..].sort_by_key(|(_, fragment)| fragment.rank);
    size
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::read::schedule::Schedule;
    use crate::format::entry::Span;

    /// Blocks of 8 MiB in 32 fragments each.
    fn arrange(blocks: u64, rank: fn(u64, u64) -> u64) -> Vec<(BlockRef, Fragment)> {
        sequence((0..blocks).map(|block| {
            let fragment = |index: u32| Fragment {
                span: Span { start: index << 18, length: 1 << 18 },
                rank: rank(block, index.into()),
                listed: None,
            };
            (BlockRef::numbered(block, 8 << 20), (0..32).map(fragment).collect())
        }))
    }

    #[test]
    fn a_block_that_is_spread_over_all_others_keeps_its_ranks() {
        let spread = |block, index| if block == 0 { 40 * index } else { 32 * block + index };
        assert!(arrange(40, spread).is_sorted_by_key(|(_, fragment)| fragment.rank));
    }

    #[test]
    fn blocks_that_are_all_interleaved_move_whole_within_the_window() {
        let moves = arrange(40, |block, index| 40 * index + block);
        let mut ranks: Vec<u64> = moves.iter().map(|(_, fragment)| fragment.rank).collect();
        ranks.sort_unstable();
        assert_eq!(ranks, Vec::from_iter(0..40 * 32));
        let schedule = Schedule::new(moves.iter().map(|(block, fragment)| (*block, fragment.span)));
        assert!(schedule.most_held() <= WINDOW);
    }
}
