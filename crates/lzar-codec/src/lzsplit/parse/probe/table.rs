//! The hash table that is probed, and the candidates that a batch yields, the same for every
//! instruction set.

use crate::buffer::Buffer;
use crate::lzsplit::bits::width;

pub(in crate::lzsplit::parse) const BATCH: usize = 256;
/// How far after a batch its offsets and marks may be read.
pub(in crate::lzsplit::parse) const OVERHANG: usize = 64;
const MAX_HASHED: usize = 64;
/// The bytes that may be read for a batch.
pub(super) const SPAN: usize = BATCH + MAX_HASHED + 8;
pub(super) const FACTOR: u32 = 0x9e37_79b1;
/// Brings the well-mixed high bits of a product down before the next word is added.
pub(super) const ROTATION: u32 = 15;

#[derive(Debug, Clone, Copy)]
pub(in crate::lzsplit) struct Shape {
    /// How many bytes are hashed, from 3 to 64.
    pub(in crate::lzsplit) bytes: usize,
    /// The table has at most `1 << bits` entries; 24 at most.
    pub(in crate::lzsplit) bits: u32,
}

impl Shape {
    /// A short block gets a small table, which is quick to clear.
    pub(in crate::lzsplit::parse) fn bits_for(self, length: usize) -> u32 {
        (width(length.max(256)) + 1).min(self.bits)
    }

    pub(in crate::lzsplit) fn memory(self, length: usize) -> usize {
        size_of::<u32>() << self.bits_for(length)
    }
}

#[repr(align(32))]
pub(in crate::lzsplit::parse) struct Candidates {
    /// Zero where a position has no candidate, and after the batch.
    pub(in crate::lzsplit::parse) offsets: [u32; BATCH + OVERHANG],
    /// First an index into the table, and then what was there.
    pub(super) slots: [u32; BATCH],
    pub(super) entries: [u32; BATCH],
    /// A bit for each offset that is not zero.
    pub(in crate::lzsplit::parse) marks: [u8; (BATCH + OVERHANG) / 8],
}

impl Default for Candidates {
    fn default() -> Self {
        Self { offsets: [0; _], slots: [0; _], entries: [0; _], marks: [0; _] }
    }
}

pub(in crate::lzsplit::parse) struct Table {
    shape: Shape,
    pub(super) entries: Buffer<u32>,
    pub(super) bits: u32,
    pub(super) check_bits: u32,
}

impl Table {
    pub(in crate::lzsplit::parse) fn new(shape: Shape) -> Self {
        Self { shape, entries: Buffer::default(), bits: 0, check_bits: 0 }
    }

    /// Prepares for a block of `length` bytes, of which about `entered` will be probed.
    pub(in crate::lzsplit::parse) fn reset(&mut self, length: usize, entered: usize) {
        self.bits = self.shape.bits_for(entered);
        self.check_bits = (32 - width(length + BATCH)).min(8);
        self.entries.zero_first(1 << self.bits);
    }

    /// Where the words that are hashed start. The last one overlaps its neighbour if it has to.
    #[inline(always)]
    pub(super) fn word_starts(&self) -> (impl Iterator<Item = usize> + use<>, usize) {
        let last = self.shape.bytes.saturating_sub(4);
        ((0..last.div_ceil(4)).map(|word| 4 * word), last)
    }

    /// The bits of the last word that count.
    #[inline]
    pub(super) fn word_mask(&self) -> u32 {
        u32::MAX >> (8 * 4usize.saturating_sub(self.shape.bytes))
    }
}
