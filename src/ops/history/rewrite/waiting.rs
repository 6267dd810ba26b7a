//! Holds entries back until all blocks that they use are in the new archive.

use rustc_hash::FxHashMap;

use crate::format::entry::{BlockRef, Entry};
use crate::ops::backup::plan::order;

pub(super) struct WaitingEntries<'a> {
    /// In the order of the tree, each with the number of blocks that it still waits for.
    entries: Vec<(&'a Entry, usize)>,
    /// For each block that is to come, the indexes of the entries that wait for it.
    by_block: FxHashMap<BlockRef, Vec<usize>>,
    ready: Vec<usize>,
}

impl<'a> WaitingEntries<'a> {
    pub(super) fn new(
        entries: impl Iterator<Item = &'a Entry>,
        to_come: impl Iterator<Item = BlockRef>,
    ) -> Self {
        let by_block = to_come.map(|block| (block, Vec::new())).collect();
        let mut waiting = Self { entries: Vec::new(), by_block, ready: Vec::new() };
        for (index, entry) in entries.enumerate() {
            let mut missing = 0;
            for (block, _) in entry.data() {
                if let Some(users) = waiting.by_block.get_mut(&block)
                    && users.last() != Some(&index)
                {
                    users.push(index);
                    missing += 1;
                }
            }
            waiting.entries.push((entry, missing));
            waiting.ready.extend((missing == 0).then_some(index));
        }
        waiting
    }

    /// The entries that wait no longer now that `blocks` are there, in the order to write them in.
    pub(super) fn release(&mut self, blocks: impl IntoIterator<Item = BlockRef>) -> Vec<&'a Entry> {
        for index in blocks.into_iter().filter_map(|block| self.by_block.remove(&block)).flatten() {
            self.entries[index].1 -= 1;
            self.ready.extend((self.entries[index].1 == 0).then_some(index));
        }
        self.ready.sort_unstable();
        let mut entries = self.ready.drain(..).map(|index| self.entries[index].0).collect();
        order::group_similar_names(&mut entries, |entry: &&Entry| &entry.name);
        entries
    }
}
