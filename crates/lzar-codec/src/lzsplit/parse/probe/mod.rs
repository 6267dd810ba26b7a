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
#[cfg(target_arch = "aarch64")]
mod neon;
mod table;

pub(in crate::lzsplit) use self::table::Shape;
pub(super) use self::table::{BATCH, Candidates, OVERHANG, Table};
use self::table::{FACTOR, ROTATION, SPAN};
use crate::lzsplit::cpu::Cpu;

impl Table {
    /// Finds the candidates for the batch at `start`. They mean something only if it follows every earlier batch. With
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
        match cpu.vectors() {
            #[cfg(target_arch = "x86_64")]
            Some(proof) => avx2::probe::<OVERLAY>(proof, self, span, start, candidates),
            #[cfg(target_arch = "aarch64")]
            Some(proof) => neon::probe::<OVERLAY>(proof, self, span, start, candidates),
            _ => self.probe_portably::<OVERLAY>(span, start, candidates),
        }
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
