//! Finds the chunks in bytes that a rewrite has put together again.
//!
//! A chunk that is stored as a delta is in no chunk list. Once its parts lie side by side it can be
//! listed, so that later snapshots deduplicate against it.

use super::chunker::{Chunker, MIN_CHUNK};

use crate::format::chunks::Chunk;

/// Consecutive bytes of one file that reach to the end of the open block.
pub(crate) struct JoinedPieces {
    /// In the block.
    pub(crate) start: usize,
    /// How many pieces they came in.
    pub(crate) pieces: usize,
}

impl JoinedPieces {
    pub(crate) fn chunks(self, block: &[u8], chunker: &Chunker) -> Vec<Chunk> {
        // One piece is a small file or a stray part, and was not listed before either.
        if self.pieces == 1 || block.len() - self.start < MIN_CHUNK {
            return Vec::new();
        }
        chunker.chunks(block, self.start..block.len())
    }
}
