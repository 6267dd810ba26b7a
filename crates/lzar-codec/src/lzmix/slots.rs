//! The hash table of bit histories.
//!
//! A slot holds the 15 histories that one context needs for one nibble, behind a check byte. Four
//! slots fill a cache line, so a context costs two cache misses a byte. The model works on a copy
//! of the slot and writes it back when the nibble is done.

use std::hint::select_unpredictable;

use super::line::{Line, Slot};
use super::simd::Simd;

pub(super) struct Slots<'a> {
    lines: &'a mut [Line],
    shift: u32,
}

impl<'a> Slots<'a> {
    /// The number of lines is a power of two.
    pub(super) fn new(lines: &'a mut [Line]) -> Self {
        let shift = 32 - lines.len().ilog2();
        Self { lines, shift }
    }

    /// A key for another line of the same 4 KiB page, which spares a miss in the TLB.
    #[inline(always)]
    pub(super) fn neighbour(&self, key: u32, step: u32) -> u32 {
        key ^ (step & 63) << self.shift
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, simd: impl Simd, key: u32) {
        simd.prefetch(&self.lines[(key >> self.shift) as usize]);
    }

    /// The place of the slot for `key` and a copy of it, empty if the key is new.
    #[inline(always)]
    pub(super) fn load(&self, simd: impl Simd, key: u32) -> (usize, Slot) {
        let index = (key >> self.shift) as usize;
        let line = &self.lines[index];
        let (way, found) = simd.find(line, key as u8);
        (4 * index + way, *select_unpredictable(found, &line.0[way], &[0; 16]))
    }

    /// Puts a copy back under the check of `key`, and returns the slot to be updated.
    #[inline(always)]
    pub(super) fn store(&mut self, place: usize, key: u32, copy: &Slot) -> &mut Slot {
        let slot = &mut self.lines[place / 4].0[place % 4];
        *slot = *copy;
        slot[0] = key as u8;
        slot
    }
}
