//! The chunks of earlier snapshots: which blocks may hold one, and the digests of a block's chunks.

use std::collections::BTreeMap;
use std::ops::Range;

use super::chunker::{MAX_CHUNK, SMALL_CHUNK};
use super::places::Digest;
use super::sources::{self, Hint, Sources};
use crate::archive::frames::bytes::Bytes;
use crate::archive::frames::fault::{Fault, Intact};
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::reader::Reader;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::Pool;
use crate::format::chunks::Chunk;
use crate::format::entry::{BlockRef, Span};
use crate::format::frame::FrameKind;

/// How many hints of small chunks are loaded. Each takes 24 bytes.
pub(crate) const MOST_SMALL_HINTS: usize = if cfg!(test) { 128 } else { 1 << 19 };

type Digests = Vec<(Digest, Span)>;

/// An earlier block with its index, and the chunks in it to hash.
type HashJob<'env> = (usize, &'env Unpacker, BlockRef, Vec<Span>);

enum HashState {
    NotYet(Vec<Span>),
    Started,
    Hashed(Intact<Digests>),
    Done,
}

pub(super) struct EarlierChunks<'a, 'env> {
    unpacker: &'env Unpacker,
    /// Sorted: the length and CRC of each chunk, the index of its block, and its start there.
    hints: Vec<(u32, Crc, u32, u32)>,
    blocks: Vec<(BlockRef, HashState)>,
    hashing: OrderedMap<'a, 'env, HashJob<'env>, (usize, Result<Intact<Digests>>)>,
    /// How many blocks in a row are decoded at once.
    lookahead: usize,
    last_visited: Option<usize>,
    pub(super) sources: Sources,
    /// The first damage that was met. It costs this snapshot only some deduplication.
    pub(super) damage: Option<Fault>,
}

/// The hints that have been read so far.
#[derive(Default)]
struct Gathered {
    chunks: BTreeMap<BlockRef, Vec<Chunk>>,
    small: usize,
    damage: Option<Fault>,
}

impl Gathered {
    fn add(&mut self, read: Intact<Vec<Hint>>) {
        let hints = read.map_err(|fault| self.damage.get_or_insert(fault)).unwrap_or_default();
        for (block, chunk) in hints {
            let is_small = chunk.span.length < SMALL_CHUNK;
            self.small += usize::from(is_small);
            if chunk.span.length as usize <= MAX_CHUNK
                && (!is_small || self.small <= MOST_SMALL_HINTS)
            {
                self.chunks.entry(block).or_default().push(chunk);
            }
        }
    }
}

impl<'a, 'env> EarlierChunks<'a, 'env> {
    pub(super) fn load(reader: &'env Reader, pool: &'a Pool<'env>) -> Result<Self> {
        let (unpacker, mut gathered) = (&reader.unpacker, Gathered::default());
        let sources =
            Sources::find(reader, |read| gathered.add(read.map(|it| it.hints().collect())))?;
        // In this order, the small files of the previous snapshot are the last to be left out.
        let groups = [
            (FrameKind::Chunks, &sources.lists),
            (FrameKind::Catalog, &sources.current),
            (FrameKind::Catalog, &sources.catalogs),
        ];
        let frames = || groups.iter().flat_map(|(kind, ids)| ids.iter().map(|id| (*kind, *id)));
        unpacker.expect(frames());
        for (kind, id) in frames() {
            gathered.add(sources::read(unpacker, kind, id)?);
        }
        let Gathered { mut chunks, damage, .. } = gathered;
        chunks.retain(|block, chunks| {
            chunks.sort_unstable();
            chunks.dedup();
            sources::has_block(&unpacker.index, block.id)
        });
        let mut hints = Vec::with_capacity(chunks.values().map(Vec::len).sum());
        let mut blocks = Vec::new();
        for ((block, chunks), index) in chunks.into_iter().zip(0..) {
            let hint = |Chunk { span, crc }: &Chunk| (span.length, *crc, index, span.start);
            hints.extend(chunks.iter().map(hint));
            blocks.push((block, HashState::NotYet(chunks.iter().map(|it| it.span).collect())));
        }
        hints.sort_unstable();
        let (hashing, lookahead) = (OrderedMap::new(pool, 1, hash_block), pool.depth(1));
        Ok(Self {
            unpacker,
            hints,
            blocks,
            hashing,
            lookahead,
            last_visited: None,
            sources,
            damage,
        })
    }

    /// The numbers of the hints with this length and CRC. Those into newer blocks come last.
    pub(super) fn hints_for(&self, length: u32, crc: Crc) -> Range<usize> {
        let first = self.hints.partition_point(|hint| (hint.0, hint.1) < (length, crc));
        first..first + self.hints[first..].partition_point(|hint| (hint.0, hint.1) == (length, crc))
    }

    /// The block and the start that a hint gives.
    pub(super) fn place(&self, hint: usize) -> (BlockRef, u32) {
        let (.., block, start) = self.hints[hint];
        (self.blocks[block as usize].0, start)
    }

    /// The digests of all chunks in a hint's block, unless they were handed out before.
    pub(super) fn visit(&mut self, hint: usize) -> Result<Option<(BlockRef, Digests)>> {
        let index = self.hints[hint].2 as usize;
        if matches!(self.blocks[index].1, HashState::Done) {
            return Ok(None);
        }
        // Two blocks in a row suggest that a large file or a whole folder is being read again.
        let is_sequential = self.last_visited.replace(index).is_some_and(|last| last + 1 == index);
        let wanted = self.blocks.iter_mut().enumerate().skip(index);
        for (index, (block, visit)) in wanted.take(if is_sequential { self.lookahead } else { 1 }) {
            if let HashState::NotYet(spans) = visit {
                self.hashing.push((index, self.unpacker, *block, std::mem::take(spans)));
                *visit = HashState::Started;
            }
        }
        while matches!(self.blocks[index].1, HashState::Started)
            && let Some((hashed, digests)) = self.hashing.next()
        {
            self.blocks[hashed].1 = HashState::Hashed(digests?);
        }
        let block = self.blocks[index].0;
        Ok(match std::mem::replace(&mut self.blocks[index].1, HashState::Done) {
            HashState::Hashed(digests) => {
                Some(block).zip(digests.map_err(|fault| self.damage.get_or_insert(fault)).ok())
            }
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
