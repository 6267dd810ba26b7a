//! Knows where each chunk is stored.
//!
//! BLAKE3 decides that two chunks are equal, but no digest is stored. For earlier snapshots, a chunk's length
//! and CRC lead to blocks that may hold it; those are decoded and their chunks hashed. That saves 20 bytes a
//! file, and a new snapshot never refers to a damaged block. Whatever the archive holds counts, also what dropped or
//! unfinished snapshots have left, but for the bytes that are blanked or may vanish.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::chunker::MAX_CHUNK;
use crate::archive::frames::bytes::Bytes;
use crate::archive::frames::fault::{Fault, Intact};
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::packs::index::Stored;
use crate::archive::snapshots::reader::Reader;
use crate::archive::write::open_block::SharedBuffer;
use crate::archive::write::slots::Slot;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Remedy};
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::Pool;
use crate::format::chunks::Chunk;
use crate::format::entry::{BlockRef, Extent, Span};
use crate::format::frame::{FrameId, FrameKind};
use crate::format::packs::name::FrameName;

/// The first 160 bits of a chunk's BLAKE3 hash.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Digest([u8; 20]);

impl Digest {
    pub(crate) fn of(bytes: &[u8]) -> Self {
        let hash = blake3::hash(bytes);
        Self(std::array::from_fn(|index| hash.as_bytes()[index]))
    }
}

/// A chunk on its way into the archive.
pub(crate) struct NewChunk<'a> {
    pub(crate) bytes: &'a [u8],
    /// The buffer that `bytes` lie in, and where they start there.
    pub(crate) source: (&'a Arc<SharedBuffer>, usize),
    pub(crate) digest: Digest,
    pub(crate) crc: Crc,
    /// In its file.
    pub(crate) offset: u64,
    /// How many extents its file has so far.
    pub(crate) extents_before: usize,
    pub(crate) is_whole_file: bool,
    /// The length and CRC of the next chunk of its file, if that has been read.
    pub(crate) following: Option<(u32, Crc)>,
}

type Digests = Vec<(Digest, Span)>;

/// The chunks of earlier snapshots.
#[derive(Default)]
struct EarlierChunks {
    /// Sorted: the length and CRC of each chunk, the index of its block, and its start there.
    hints: Vec<(u32, Crc, u32, u32)>,
    blocks: Vec<(BlockRef, HashState)>,
    last_visited: Option<usize>,
    /// The first damage that was met. It costs this snapshot only some deduplication.
    damage: Option<Fault>,
}

enum HashState {
    NotYet(Vec<Span>),
    Started,
    Hashed(Intact<Digests>),
    Done,
}

/// An earlier block with its index, and the chunks in it to hash.
type HashJob<'env> = (usize, &'env Unpacker, BlockRef, Vec<Span>);
type Hashing<'a, 'env> = OrderedMap<'a, 'env, HashJob<'env>, (usize, Result<Intact<Digests>>)>;

/// Finds a chunk that is stored already, in this snapshot or an earlier one.
pub(crate) struct ChunkIndex<'a, 'env> {
    hashing: Hashing<'a, 'env>,
    /// How many blocks in a row are decoded at once.
    lookahead: usize,
    places: FxHashMap<Digest, (Slot, u32)>,
    reader: Option<&'env Reader>,
    /// Loaded for the first chunk, since a run without changes has none.
    earlier: Option<EarlierChunks>,
    /// None once damage has been reported, which happens only once.
    reporter: Option<&'env Reporter>,
    /// The earlier blocks that have turned out to be damaged.
    pub(crate) damaged_blocks: Vec<FrameId>,
}

impl<'a, 'env> ChunkIndex<'a, 'env> {
    pub(crate) fn new(
        reader: Option<&'env Reader>,
        pool: &'a Pool<'env>,
        reporter: &'env Reporter,
    ) -> Self {
        Self {
            hashing: OrderedMap::new(pool, 1, hash_block),
            lookahead: pool.depth(1),
            places: FxHashMap::default(),
            reader,
            earlier: None,
            reporter: Some(reporter),
            damaged_blocks: Vec::new(),
        }
    }

    pub(crate) fn insert(&mut self, digest: Digest, slot: Slot, start: u32) {
        self.places.insert(digest, (slot, start));
    }

    /// The block and start of an equal chunk, if that is known without decoding anything.
    pub(crate) fn find_known(&self, digest: Digest) -> Option<(Slot, u32)> {
        self.places.get(&digest).copied()
    }

    /// The block and start of an earlier chunk that is probably equal. If the lists cannot be read there is
    /// no hint, and [`Self::find`] meets the error.
    pub(crate) fn hint(&mut self, length: u32, crc: Crc) -> Option<(BlockRef, u32)> {
        let earlier = EarlierChunks::of(self.reader?, &mut self.earlier).ok()?;
        let (.., block, start) = earlier.hints[earlier.hints_for(length, crc).next_back()?];
        Some((earlier.blocks[block as usize].0, start))
    }

    /// The block and start of an equal chunk of an earlier snapshot. `adopt` gives an earlier block its slot.
    pub(crate) fn find(
        &mut self,
        digest: Digest,
        length: u32,
        crc: Crc,
        mut adopt: impl FnMut(BlockRef) -> Slot,
    ) -> Result<Option<(Slot, u32)>> {
        let Some(reader) = self.reader else { return Ok(None) };
        let earlier = EarlierChunks::of(reader, &mut self.earlier)?;
        for hint in earlier.hints_for(length, crc).rev() {
            let index = earlier.hints[hint].2 as usize;
            let visit = earlier.visit(index, &reader.unpacker, &mut self.hashing, self.lookahead);
            let Some((block, digests)) = visit? else { continue };
            let slot = adopt(block);
            for (digest, span) in digests {
                self.places.entry(digest).or_insert((slot, span.start));
            }
            if self.places.contains_key(&digest) {
                break;
            }
        }
        if let Some(fault) = earlier.damage.take() {
            self.note_damage(&fault);
        }
        Ok(self.find_known(digest))
    }

    /// Reports the first damage in the earlier snapshots. A damaged chunk list gets only a notice, since it
    /// does not harm the new snapshot and every run meets it again.
    pub(crate) fn note_damage(&mut self, fault: &Fault) {
        let block = fault.block();
        self.damaged_blocks.extend(block);
        if let Some(raw) = self.reader.map(|reader| &reader.unpacker.raw)
            && let Some(reporter) = self.reporter.take()
        {
            let message = format!("{fault}; what is read now is stored without it");
            let kind = if block.is_some() { ProblemKind::Caution } else { ProblemKind::Notice };
            reporter.problem(Problem::about(kind, &raw.path, message).with_remedy(Remedy::Verify));
        }
    }
}

impl EarlierChunks {
    fn of<'a>(reader: &Reader, loaded: &'a mut Option<Self>) -> Result<&'a mut Self> {
        match loaded {
            Some(earlier) => Ok(earlier),
            None => Ok(loaded.insert(Self::load(reader)?)),
        }
    }

    fn load(reader: &Reader) -> Result<Self> {
        let mut chunks: BTreeMap<BlockRef, Vec<Chunk>> = BTreeMap::new();
        let mut earlier = Self::default();
        let (unpacker, index) = (&reader.unpacker, &reader.unpacker.index);
        let is_there = |block: FrameId| {
            index.versions(FrameKind::Block, block).iter().any(|it| index.is_lasting(it))
        };
        let is_a_list = |it: &Stored| {
            matches!(it.name.kind, FrameKind::Chunks | FrameKind::Catalog) && index.is_lasting(it)
        };
        unpacker.expect_stored(index.in_order().filter(is_a_list));
        for FrameName { kind, id, .. } in index.in_order().filter(is_a_list).map(|it| it.name) {
            if kind == FrameKind::Chunks {
                let list = earlier.intact(unpacker.chunks(id)?);
                list.into_iter()
                    .for_each(|(block, listed)| chunks.entry(block).or_default().extend(listed));
                continue;
            }
            let read = unpacker.catalog_if(id, |_, extents| extents == 1)?;
            let Some(catalog) = earlier.intact(read).flatten() else { continue };
            for file in catalog.records.iter().filter_map(|record| record.entry()?.file()) {
                // A file of one chunk is in no chunk list, since its entry has the same facts.
                if let [Extent::Data(block, span)] = file.extents[..]
                    && span.length as usize <= MAX_CHUNK
                {
                    chunks.entry(block).or_default().push(Chunk { span, crc: file.crc });
                }
            }
        }
        chunks.retain(|block, _| is_there(block.id));
        for ((block, mut chunks), index) in chunks.into_iter().zip(0..) {
            chunks.sort_unstable();
            chunks.dedup();
            let hint = |Chunk { span, crc }: &Chunk| (span.length, *crc, index, span.start);
            earlier.hints.extend(chunks.iter().map(hint));
            earlier
                .blocks
                .push((block, HashState::NotYet(chunks.iter().map(|chunk| chunk.span).collect())));
        }
        earlier.hints.sort_unstable();
        Ok(earlier)
    }

    fn hints_for(&self, length: u32, crc: Crc) -> Range<usize> {
        let first = self.hints.partition_point(|hint| (hint.0, hint.1) < (length, crc));
        first..first + self.hints[first..].partition_point(|hint| (hint.0, hint.1) == (length, crc))
    }

    fn intact<T>(&mut self, read: Intact<T>) -> Option<T> {
        read.map_err(|fault| self.damage.get_or_insert(fault)).ok()
    }

    /// The digests of a block's chunks, unless they were handed out before.
    fn visit<'env>(
        &mut self,
        index: usize,
        unpacker: &'env Unpacker,
        hashing: &mut Hashing<'_, 'env>,
        lookahead: usize,
    ) -> Result<Option<(BlockRef, Digests)>> {
        if matches!(self.blocks[index].1, HashState::Done) {
            return Ok(None);
        }
        // Two blocks in a row suggest that a large file or a whole folder is being read again.
        let is_sequential = self.last_visited.replace(index).is_some_and(|last| last + 1 == index);
        let wanted = self.blocks.iter_mut().enumerate().skip(index);
        for (index, (block, visit)) in wanted.take(if is_sequential { lookahead } else { 1 }) {
            if let HashState::NotYet(spans) = visit {
                hashing.push((index, unpacker, *block, std::mem::take(spans)));
                *visit = HashState::Started;
            }
        }
        while matches!(self.blocks[index].1, HashState::Started)
            && let Some((hashed, digests)) = hashing.next()
        {
            self.blocks[hashed].1 = HashState::Hashed(digests?);
        }
        let block = self.blocks[index].0;
        Ok(match std::mem::replace(&mut self.blocks[index].1, HashState::Done) {
            HashState::Hashed(digests) => Some(block).zip(self.intact(digests)),
            _ => None,
        })
    }
}

fn hash_block((index, unpacker, block, spans): HashJob) -> (usize, Result<Intact<Digests>>) {
    (index, digests(unpacker, block, spans))
}

fn digests(unpacker: &Unpacker, block: BlockRef, mut spans: Vec<Span>) -> Result<Intact<Digests>> {
    // Blanked bytes read as zeros here, and as something else in a copy that has the whole block.
    let usable = unpacker.usable(block.id)?;
    spans.retain(|span| usable.as_ref().is_none_or(|usable| usable.covers(span.numbers())));
    let hash = |bytes: Bytes| {
        spans.into_iter().map(|span| (Digest::of(&bytes[span.range()]), span)).collect()
    };
    Ok(unpacker.block(block)?.map(hash))
}
