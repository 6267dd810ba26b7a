//! Knows where each chunk is stored.
//!
//! BLAKE3 decides that two chunks are equal, but no digest is stored. For earlier snapshots, a
//! chunk's length and CRC lead to blocks that may hold it; those are decoded and their chunks
//! hashed. That saves 20 bytes a file, and a new snapshot never leans on a block that has rotted.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::chunker::MAX_CHUNK;
use super::reader::Reader;
use super::source::Fault;
use super::writer::Slot;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::common::monitor::Task;
use crate::common::pool::{Pool, Ticket};
use crate::common::report::Problem;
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
    /// The first damage that was met. It costs this snapshot only some deduplication.
    damage: Option<Fault>,
}

enum Visit {
    NotYet(Vec<Span>),
    Started(Ticket<Result<Digests, Fault>>),
    Done,
}

pub(super) struct Index<'env> {
    places: FxHashMap<Digest, (Slot, u32)>,
    reader: Option<&'env Reader>,
    /// Loaded for the first chunk, since a run without changes has none.
    earlier: Option<Earlier>,
    /// Until it has been told of damage.
    task: Option<&'env Task>,
}

impl<'env> Index<'env> {
    pub(super) fn new(reader: Option<&'env Reader>, task: &'env Task) -> Self {
        Self { places: FxHashMap::default(), reader, earlier: None, task: Some(task) }
    }

    /// Fails if a read of the earlier snapshots has. Such a disk is no place for a new one.
    pub(super) fn check_readable(&self) -> Result<()> {
        self.reader.map_or(Ok(()), |reader| reader.source.medium.check_readable())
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
        let place = (first..first + count).rev().find_map(|hint| {
            let (block, digests) = earlier.visit(earlier.hints[hint].2 as usize, reader, pool)?;
            let slot = adopt(block);
            for (digest, span) in digests {
                self.places.entry(digest).or_insert((slot, span.start));
            }
            self.places.get(&digest).copied()
        });
        let medium = &reader.source.medium;
        if let Some(fault) = &earlier.damage
            && let Some(task) = self.task.take().filter(|_| medium.check_readable().is_ok())
        {
            let message = format!("{fault}; unchanged files may depend on it, so run `lzar test`");
            task.problem(Problem::caution_about(&medium.path, message));
        }
        place
    }
}

impl Earlier {
    fn load(reader: &Reader) -> Self {
        let mut chunks: BTreeMap<BlockRef, Vec<Chunk>> = BTreeMap::new();
        let mut earlier = Self::default();
        for snapshot in reader.snapshots(&mut Vec::new()) {
            let Some(committed) = snapshot.committed() else {
                continue;
            };
            let lists = committed.frames(FrameKind::Chunks).map(|id| reader.source.chunks(id));
            for (block, listed) in lists.filter_map(|list| earlier.intact(list)) {
                chunks.entry(block).or_default().extend(listed);
            }
            let catalogs = snapshot.catalogs.iter().map(|id| reader.source.catalog(*id));
            for catalog in catalogs.filter_map(|catalog| earlier.intact(catalog)) {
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

    fn intact<T>(&mut self, read: Result<T, Fault>) -> Option<T> {
        read.map_err(|fault| self.damage.get_or_insert(fault)).ok()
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
                    let bytes = reader.source.block(block)?;
                    let digest = |span: Span| (Digest::of(&bytes[span.range()]), span);
                    Ok(spans.into_iter().map(digest).collect())
                }));
            }
        }
        let block = self.blocks[index].0;
        match std::mem::replace(&mut self.blocks[index].1, Visit::Done) {
            Visit::Started(ticket) => Some((block, self.intact(ticket.wait())?)),
            _ => None,
        }
    }
}
