//! Parsers: they turn input into sequences, each at its own balance of time and size.

pub(super) mod greedy;
mod window;

use std::ops::Range;

use super::token::{Recent, Sequence};

/// The most bytes parsed in one call, so that their sequences are still cached when split.
pub(super) const STRETCH: usize = 64 << 10;

pub(super) trait Parser: Send {
    /// Forgets everything, and prepares for a block of `length` bytes.
    fn reset(&mut self, length: usize);

    /// Adds sequences whose matches end within `stretch`, which follows the previous one.
    fn parse(&mut self, data: &[u8], stretch: Range<usize>, progress: &mut Progress);
}

#[derive(Default)]
pub(super) struct Progress {
    pub(super) sequences: Vec<Sequence>,
    /// Where the literals of the next sequence start.
    pub(super) anchor: usize,
    /// The recent offsets at the start of the stretch.
    pub(super) recent: Recent,
}

impl Progress {
    /// Adds a match at `start`, after the literals since the last one.
    #[inline(always)]
    fn emit(&mut self, start: usize, length: usize, offset: usize) {
        self.sequences.push(Sequence {
            literal_length: (start - self.anchor) as u32,
            match_length: length as u32,
            offset: offset as u32,
        });
        self.anchor = start + length;
    }
}

/// Spreads the first `bytes` bytes of `word` over the high bits of the result.
#[inline(always)]
fn hash(word: u64, bytes: u32) -> u64 {
    word.wrapping_mul(0x9e37_79b1_85eb_ca87 << (64 - 8 * bytes))
}

/// The size of a table for `length` bytes of input: no larger than it needs to be, since it has
/// to be cleared.
fn table_bits(length: usize, most: u32) -> u32 {
    (length.max(256).ilog2() + 1).min(most)
}
