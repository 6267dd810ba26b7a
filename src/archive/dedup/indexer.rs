//! Writes indexes, so that the next writer finds the archive's chunks in a few reads.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::chunker::SMALL_CHUNK;
use super::sources::{self, Hint, LiveIndex, Sources};
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::reader::Reader;
use crate::archive::write::output::Output;
use crate::archive::write::packer::Packer;
use crate::common::error::Result;
use crate::format::chunks::Chunk;
use crate::format::chunks::index::Index;
use crate::format::entry::BlockRef;
use crate::format::frame::{FrameId, FrameKind};
use crate::format::sets::IdSet;

/// An index is written once so many frames are uncovered. Fewer would save reads, and cost more indexes and merges.
const FEWEST_COVERED: usize = if cfg!(test) { 1 } else { 32 };
/// Indexes are merged only so many or more at a time.
const FEWEST_MERGED: usize = if cfg!(test) { 2 } else { 8 };
/// An index with so many hints is written at once and never merged, which bounds the memory. They are for about 32 GiB.
const FULL: usize = if cfg!(test) { 16 } else { 1 << 18 };
/// A shorter file gets no hint in an index, since that would add too much to what the file has cost.
const SHORTEST_FILE: u32 = if cfg!(test) { 256 } else { SMALL_CHUNK };

/// Covers the chunk lists of one run, and what earlier runs have left uncovered.
pub(crate) struct Indexer<'env> {
    reader: Option<&'env Reader>,
    /// Those of `reader`, if they are known already.
    pub(crate) sources: Option<Sources>,
    packer: Arc<Packer>,
    draft: Draft,
}

/// The index that is written next.
#[derive(Default)]
struct Draft {
    lists: Vec<FrameId>,
    catalogs: Vec<FrameId>,
    superseded: Vec<FrameId>,
    blocks: BTreeMap<FrameId, (BlockRef, Vec<Chunk>)>,
    hints: usize,
}

impl Draft {
    fn add(&mut self, hints: impl IntoIterator<Item = Hint>) {
        for (block, chunk) in hints {
            let (known, chunks) = self.blocks.entry(block.id).or_insert((block, Vec::new()));
            // Only a damaged archive describes a block in two ways.
            if known.length == block.length {
                chunks.push(chunk);
                self.hints += 1;
            }
        }
    }

    fn covered(&self) -> usize {
        self.lists.len() + self.catalogs.len()
    }

    fn into_index(self) -> Index {
        let mut blocks = Vec::from_iter(self.blocks.into_values());
        for (_, chunks) in &mut blocks {
            chunks.sort_unstable();
            chunks.dedup();
        }
        let [lists, catalogs, superseded] =
            [self.lists, self.catalogs, self.superseded].map(IdSet::from_iter);
        Index { lists, catalogs, superseded, blocks }
    }
}

impl<'env> Indexer<'env> {
    pub(crate) fn new(
        reader: Option<&'env Reader>,
        packer: Arc<Packer>,
        output: &mut Output,
    ) -> Self {
        output.new_catalogs.clear();
        Self { reader, sources: None, packer, draft: Draft::default() }
    }

    /// Takes in a chunk list that has just been written.
    pub(crate) fn add_list(
        &mut self,
        block: BlockRef,
        chunks: &[Chunk],
        output: &mut Output,
    ) -> Result<()> {
        self.draft.lists.push(block.id);
        self.draft.add(chunks.iter().map(|chunk| (block, *chunk)));
        self.write_if_full(output)
    }

    /// Writes an index if one is due. The lineage must be that of the run's last snapshot by now.
    pub(crate) fn finish(&mut self, output: &mut Output) -> Result<()> {
        let mut own = std::mem::take(&mut output.new_catalogs);
        if own.is_empty() {
            return Ok(());
        }
        // A run has one record for each name. So the catalogs that its tree needs have all the hints of its other ones.
        let needed = IdSet::from_iter(output.lineage.catalogs.iter().copied());
        own.retain(|id| !needed.contains(*id));
        self.draft.catalogs.append(&mut own);
        let sources = match (self.sources.take(), self.reader) {
            (None, Some(reader)) => Sources::find(reader, drop)?,
            (known, _) => known.unwrap_or_default(),
        };
        if self.draft.covered() + sources.uncovered() < FEWEST_COVERED {
            return Ok(());
        }
        if let Some(Reader { unpacker, .. }) = self.reader {
            self.cover_lists(unpacker, &sources, output)?;
            self.cover_catalogs(unpacker, &sources, output)?;
            self.merge(unpacker, &sources, output)?;
        }
        self.write(output)
    }

    /// A damaged frame stays uncovered, here and among the catalogs, since it may yet be mended.
    fn cover_lists(
        &mut self,
        unpacker: &Unpacker,
        sources: &Sources,
        output: &mut Output,
    ) -> Result<()> {
        unpacker.expect_all(FrameKind::Chunks, sources.lists.iter().copied());
        for &id in &sources.lists {
            let Ok(hints) = sources::read(unpacker, FrameKind::Chunks, id)? else { continue };
            self.draft.lists.push(id);
            hints.into_iter().try_for_each(|hint| self.add_if_usable(unpacker, hint))?;
            self.write_if_full(output)?;
        }
        Ok(())
    }

    /// Leaves out the hints that the next writer reads anyway. Most records of an old catalog are in a newer one too.
    fn cover_catalogs(
        &mut self,
        unpacker: &Unpacker,
        sources: &Sources,
        output: &mut Output,
    ) -> Result<()> {
        let (mut hints, mut covered) = (BTreeSet::new(), Vec::new());
        unpacker.expect_all(FrameKind::Catalog, sources.catalogs.iter().copied());
        for &id in &sources.catalogs {
            let Ok(own) = sources::read(unpacker, FrameKind::Catalog, id)? else { continue };
            hints.extend(own.into_iter().filter(|(_, chunk)| chunk.span.length >= SHORTEST_FILE));
            covered.push(id);
        }
        let current = sources.current.iter().map(|id| (FrameKind::Catalog, *id));
        for (kind, id) in current.chain(sources.indexes.iter().map(|it| (FrameKind::Index, it.id)))
        {
            if !hints.is_empty() {
                let known = sources::read(unpacker, kind, id)?.unwrap_or_default();
                known.iter().for_each(|hint| _ = hints.remove(hint));
            }
        }
        for hint in hints {
            self.write_if_full(output)?;
            self.add_if_usable(unpacker, hint)?;
        }
        self.draft.catalogs.append(&mut covered);
        Ok(())
    }

    /// A catalog may outlive the bytes of a file. If those were erased, their length and CRC must not spread.
    fn add_if_usable(&mut self, unpacker: &Unpacker, (block, chunk): Hint) -> Result<()> {
        if unpacker.usable(block.id)?.is_none_or(|it| it.covers(chunk.span.numbers())) {
            self.draft.add([(block, chunk)]);
        }
        Ok(())
    }

    /// Takes in the indexes that are due, without what they say about frames that are gone.
    fn merge(&mut self, unpacker: &Unpacker, sources: &Sources, output: &mut Output) -> Result<()> {
        let present = [FrameKind::Chunks, FrameKind::Catalog, FrameKind::Index]
            .map(|kind| sources::lasting(&unpacker.index, kind));
        let due = merges_due(self.draft.hints + self.draft.covered(), &sources.indexes);
        for LiveIndex { id, .. } in due {
            let Ok(index) = unpacker.chunk_index(id)? else { continue };
            self.write_if_full(output)?;
            let Draft { lists, catalogs, superseded, .. } = &mut self.draft;
            let sets = [&index.lists, &index.catalogs, &index.superseded];
            for ((own, set), present) in
                [lists, catalogs, superseded].into_iter().zip(sets).zip(&present)
            {
                own.extend(present.iter().filter(|id| set.contains(**id)));
            }
            self.draft.superseded.push(id);
            self.draft.add(index.hints().filter(|it| sources::has_block(&unpacker.index, it.0.id)));
        }
        self.draft.superseded.extend(&sources.damaged_indexes);
        Ok(())
    }

    fn write_if_full(&mut self, output: &mut Output) -> Result<()> {
        if self.draft.hints < FULL { Ok(()) } else { self.write(output) }
    }

    fn write(&mut self, output: &mut Output) -> Result<()> {
        let (index, mut body) = (std::mem::take(&mut self.draft).into_index(), Vec::new());
        if index == Index::default() {
            return Ok(());
        }
        self.packer.pack(&mut index.encode(), &mut body);
        output.frame(FrameKind::Index, None, &[], &mut body).map(drop)
    }
}

/// Which of the `live` indexes a new one of this weight takes in. It goes back to the oldest that weighs no more than all
/// that follows it, so both the number of indexes and the times that a hint is written grow as a logarithm.
fn merges_due(mut newer: usize, live: &[LiveIndex]) -> Vec<LiveIndex> {
    let (mut open, mut due) =
        (Vec::from_iter(live.iter().copied().filter(|it| it.hints < FULL)), 0);
    for (index, count) in open.iter().zip(1..) {
        due = if index.weight <= newer && count + 1 >= FEWEST_MERGED { count } else { due };
        newer += index.weight;
    }
    open.truncate(due);
    open
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn live_indexes_and_rewritten_hints_grow_as_a_logarithm() {
        let (mut live, mut written) = (Vec::<LiveIndex>::new(), 0);
        for _ in 0..1024 {
            let merged = merges_due(1, &live).len();
            let weight = 1 + live.drain(..merged).map(|it| it.weight).sum::<usize>();
            live.insert(0, LiveIndex { id: FrameId::default(), hints: 0, weight });
            written += weight;
            assert!(live.len() <= 10);
        }
        assert!(written <= 6 * 1024, "{written}");
    }
}
