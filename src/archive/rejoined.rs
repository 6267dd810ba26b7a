//! Finds the chunks in bytes that a rewrite has put together again.
//!
//! A chunk that is stored as a delta is in no chunk list. Once its parts lie side by side it can be
//! listed, so that later snapshots deduplicate against it.

use super::chunker::{Chunker, MIN_CHUNK};
use crate::common::checksum::Crc;
use crate::format::chunks::Chunk;
use crate::format::entry::Span;

/// Consecutive bytes of one file that reach to the end of the open block.
pub(super) struct Rejoined {
    /// In the block.
    pub(super) start: usize,
    /// How many pieces they came in.
    pub(super) pieces: usize,
}

impl Rejoined {
    /// The cuts are those of the file if the bytes start at one. If not, they soon fall in with them.
    pub(super) fn chunks(self, block: &[u8], chunker: &Chunker) -> Vec<Chunk> {
        let (mut chunks, mut start) = (Vec::new(), self.start);
        // One piece is a small file or a stray part, and was not listed before either.
        if self.pieces == 1 || block.len() - start < MIN_CHUNK {
            return chunks;
        }
        while start < block.len() {
            let length = chunker.cut(&block[start..]).unwrap_or(block.len() - start);
            let span = Span { start: start as u32, length: length as u32 };
            chunks.push(Chunk { span, crc: Crc::of(&block[span.range()]) });
            start += length;
        }
        chunks
    }
}
