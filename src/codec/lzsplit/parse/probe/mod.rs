//! Looks up a whole batch of positions in a hash table, and enters them, without a branch.
//!
//! A table that hashes `n` bytes yields the nearest earlier match of at least that length, unless
//! a collision has replaced it. No access depends on another, so their cache misses overlap.
//!
//! An entry is a position above a few more bits of its hash. Those check bits reject nearly all
//! false candidates without touching the input, and the difference of two entries is an offset.
//! An entry that was never written reads as position zero, so every offset lies within the block.

#[cfg(target_arch = "x86_64")]
mod avx2;

use crate::codec::buffer::Buffer;
use crate::codec::lzsplit::bits::width;
use crate::codec::lzsplit::cpu::Cpu;

pub(super) const BATCH: usize = 256;
/// How far after a batch its offsets and marks may be read.
pub(super) const OVERHANG: usize = 64;
const MAX_HASHED: usize = 64;
/// The bytes that may be read for a batch.
const SPAN: usize = BATCH + MAX_HASHED + 8;
const FACTOR: u32 = 0x9e37_79b1;
/// Brings the well-mixed high bits of a product down before the next word is added.
const ROTATION: u32 = 15;

#[derive(Debug, Clone, Copy)]
pub(in crate::codec::lzsplit) struct Shape {
    /// How many bytes are hashed, from 3 to 64.
    pub(in crate::codec::lzsplit) bytes: usize,
    /// The table has at most `1 << bits` entries; 24 at most.
    pub(in crate::codec::lzsplit) bits: u32,
}

impl Shape {
    /// A short block gets a small table, which is quick to clear.
    pub(super) fn bits_for(self, length: usize) -> u32 {
        (width(length.max(256)) + 1).min(self.bits)
    }

    pub(in crate::codec::lzsplit) fn memory(self, length: usize) -> usize {
        size_of::<u32>() << self.bits_for(length)
    }
}

#[repr(align(32))]
pub(super) struct Candidates {
    /// Zero where a position has no candidate, and after the batch.
    pub(super) offsets: [u32; BATCH + OVERHANG],
    /// First an index into the table, and then what was there.
    slots: [u32; BATCH],
    entries: [u32; BATCH],
    /// A bit for each offset that is not zero.
    pub(super) marks: [u8; (BATCH + OVERHANG) / 8],
}

impl Default for Candidates {
    fn default() -> Self {
        Self { offsets: [0; _], slots: [0; _], entries: [0; _], marks: [0; _] }
    }
}

pub(super) struct Table {
    shape: Shape,
    entries: Buffer<u32>,
    bits: u32,
    check_bits: u32,
}

impl Table {
    pub(super) fn new(shape: Shape) -> Self {
        Self { shape, entries: Buffer::default(), bits: 0, check_bits: 0 }
    }

    pub(super) fn reset(&mut self, length: usize) {
        self.bits = self.shape.bits_for(length);
        self.check_bits = (32 - width(length + BATCH)).min(8);
        match self.entries.get_mut(..1 << self.bits) {
            Some(entries) => entries.fill(0),
            None => self.entries.ensure(1 << self.bits),
        }
    }

    /// Finds the candidates for the batch at `start`, which must follow every earlier batch. With
    /// `OVERLAY`, a position that has none here keeps the one it had.
    #[inline(always)]
    pub(super) fn probe<const OVERLAY: bool>(
        &mut self,
        cpu: Cpu,
        data: &[u8],
        start: usize,
        candidates: &mut Candidates,
    ) {
        let mut padded;
        let span: &[u8; SPAN] = match data[start..].first_chunk() {
            Some(span) => span,
            None => {
                padded = [0; SPAN];
                padded[..data.len() - start].copy_from_slice(&data[start..]);
                &padded
            }
        };
        match cpu.avx2() {
            #[cfg(target_arch = "x86_64")]
            Some(proof) => avx2::probe::<OVERLAY>(proof, self, span, start, candidates),
            _ => self.probe_portably::<OVERLAY>(span, start, candidates),
        }
    }

    /// Where the words that are hashed start. The last one overlaps its neighbour if it has to.
    #[inline(always)]
    fn word_starts(&self) -> (impl Iterator<Item = usize> + use<>, usize) {
        let last = self.shape.bytes.saturating_sub(4);
        ((0..last.div_ceil(4)).map(|word| 4 * word), last)
    }

    /// The bits of the last word that count.
    fn word_mask(&self) -> u32 {
        u32::MAX >> (8 * 4usize.saturating_sub(self.shape.bytes))
    }

    fn probe_portably<const OVERLAY: bool>(
        &mut self,
        span: &[u8; SPAN],
        start: usize,
        candidates: &mut Candidates,
    ) {
        let Candidates { offsets, slots, entries, marks } = candidates;
        let (starts, last) = self.word_starts();
        slots.fill(0);
        for (at, mask) in starts.map(|at| (at, u32::MAX)).chain([(last, self.word_mask())]) {
            for (hash, word) in slots.iter_mut().zip(span[at..].array_windows()) {
                let word = u32::from_le_bytes(*word) & mask;
                *hash = hash.rotate_left(ROTATION).wrapping_add(word).wrapping_mul(FACTOR);
            }
        }
        let (bits, check_bits) = (self.bits, self.check_bits);
        let table = &mut self.entries[..];
        for (index, (slot, entry)) in slots.iter_mut().zip(entries.iter_mut()).enumerate() {
            *entry = ((start + index) as u32) << check_bits | *slot << bits >> (32 - check_bits);
            *slot = std::mem::replace(&mut table[(*slot >> (32 - bits)) as usize], *entry);
        }
        for (offset, (old, entry)) in offsets.iter_mut().zip(slots.iter().zip(entries)) {
            let difference = entry.wrapping_sub(*old);
            let otherwise = if OVERLAY { *offset } else { 0 };
            let agree = difference << (32 - check_bits) == 0;
            *offset = if agree { difference >> check_bits } else { otherwise };
        }
        for (mark, offsets) in marks.iter_mut().zip(offsets.as_chunks::<8>().0) {
            *mark = (0..8).map(|bit| u8::from(offsets[bit] != 0) << bit).sum();
        }
    }
}
