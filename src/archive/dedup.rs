//! Knows where each chunk is stored.
//!
//! BLAKE3 decides that two chunks are equal, but no digest is stored. For earlier snapshots, a
//! chunk's length and CRC lead to blocks that may hold it; those are decoded and their chunks
//! hashed. That saves 20 bytes a file, and a new snapshot never leans on a block that has rotted.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::chunker::MAX_CHUNK;
use super::reader::Reader;
use super::writer::Slot;
use crate::common::checksum::Crc;
use crate::common::pool::{Pool, Ticket};
use crate::format::chunks::Chunk;
use crate::format::entry::{BlockRef, Extent, Span};
use crate::format::frame::FrameKind;

/// The first 160 bits of a chunk's BLAKE3 hash.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Digest([u8; 20]);

impl Digest {
    pub(super) fn of(bytes: &[u8]) -> Self {
        let hash = blake3::hash(bytes);
        Self(std::array::from_fn(|index| hash.as_bytes()[index]))
    }
}

type Digests = Vec<(Digest, Span)>;

/// The chunks of earlier snapshots.
#[derive(Default)]
struct Earlier {
    /// Sorted: the length and CRC of each chunk, and the index of its block.
    hints: Vec<(u32, Crc, u32)>,
    blocks: Vec<(BlockRef, Visit)>,
    last_visited: Option<usize>,
}

enum Visit {
    NotYet(Vec<Span>),
    Started(Ticket<Digests>),
    Done,
}

pub(super) struct Index<'env> {
    places: FxHashMap<Digest, (Slot, u32)>,
    reader: Option<&'env Reader>,
    /// Loaded for the first chunk, since a run without changes has none.
    earlier: Option<Earlier>,
}

impl<'env> Index<'env> {
    pub(super) fn new(reader: Option<&'env Reader>) -> Self {
        Self { places: FxHashMap::default(), reader, earlier: None }
    }

    pub(super) fn insert(&mut self, digest: Digest, slot: Slot, start: u32) {
        self.places.insert(digest, (slot, start));
    }

    /// The block and start of an equal chunk. `adopt` gives an earlier block its slot.
    pub(super) fn find(
        &mut self,
        digest: Digest,
        length: u32,
        crc: Crc,
        pool: &Pool<'env>,
        mut adopt: impl FnMut(BlockRef) -> Slot,
    ) -> Option<(Slot, u32)> {
        if let Some(place) = self.places.get(&digest) {
            return Some(*place);
        }
        let reader = self.reader?;
        let earlier = self.earlier.get_or_insert_with(|| Earlier::load(reader));
        let first = earlier.hints.partition_point(|hint| (hint.0, hint.1) < (length, crc));
        let count =
            earlier.hints[first..].partition_point(|hint| (hint.0, hint.1) == (length, crc));
        (first..first + count).rev().find_map(|hint| {
            let (block, digests) = earlier.visit(earlier.hints[hint].2 as usize, reader, pool)?;
            let slot = adopt(block);
            for (digest, span) in digests {
                self.places.entry(digest).or_insert((slot, span.start));
            }
            self.places.get(&digest).copied()
        })
    }
}

impl Earlier {
    /// What cannot be read costs only some deduplication, and is for `test` to report.
    fn load(reader: &Reader) -> Self {
        let mut chunks: BTreeMap<BlockRef, Vec<Chunk>> = BTreeMap::new();
        for snapshot in reader.snapshots(&mut Vec::new()) {
            let Some(committed) = snapshot.committed() else {
                continue;
            };
            for (block, listed) in
                committed.frames(FrameKind::Chunks).filter_map(|id| reader.source.chunks(id).ok())
            {
                chunks.entry(block).or_default().extend(listed);
            }
            for catalog in snapshot.catalogs.iter().filter_map(|id| reader.source.catalog(*id).ok())
            {
                for file in catalog.records.iter().filter_map(|record| record.entry()?.file()) {
                    // A file of one chunk is in no chunk list, since its entry says it all.
                    if let [Extent::Data(block, span)] = file.extents[..]
                        && span.length as usize <= MAX_CHUNK
                    {
                        chunks.entry(block).or_default().push(Chunk { span, crc: file.crc });
                    }
                }
            }
        }
        let mut earlier = Self::default();
        for ((block, mut chunks), index) in chunks.into_iter().zip(0..) {
            chunks.sort_unstable();
            chunks.dedup();
            earlier.hints.extend(chunks.iter().map(|chunk| (chunk.span.length, chunk.crc, index)));
            earlier
                .blocks
                .push((block, Visit::NotYet(chunks.iter().map(|chunk| chunk.span).collect())));
        }
        earlier.hints.sort_unstable();
        earlier
    }

    /// The digests of a block's chunks, unless they were handed out before.
    fn visit<'env>(
        &mut self,
        index: usize,
        reader: &'env Reader,
        pool: &Pool<'env>,
    ) -> Option<(BlockRef, Digests)> {
        if matches!(self.blocks[index].1, Visit::Done) {
            return None;
        }
        // Two blocks in a row suggest that a large file or a whole folder is being read again.
        let is_sequential = self.last_visited.replace(index).is_some_and(|last| last + 1 == index);
        let ahead = if is_sequential { pool.depth(1) } else { 1 };
        for (block, visit) in self.blocks.iter_mut().skip(index).take(ahead) {
            if let Visit::NotYet(spans) = visit {
                let (block, spans) = (*block, std::mem::take(spans));
                *visit = Visit::Started(pool.submit(move || {
                    let Ok(bytes) = reader.source.block(block) else {
                        return Vec::new();
                    };
                    spans.into_iter().map(|span| (Digest::of(&bytes[span.range()]), span)).collect()
                }));
            }
        }
        let (block, visit) = &mut self.blocks[index];
        match std::mem::replace(visit, Visit::Done) {
            Visit::Started(ticket) => Some((*block, ticket.wait())),
            _ => None,
        }
    }
}
