//! LZP: finds earlier places where the latest bytes occurred, and expects what followed there.
//!
//! Two matches are followed at once. The long one is sticky: after a wrong byte it keeps its
//! distance, because an edit or a changed field is usually followed by more of the same. The short
//! one jumps to the latest occurrence of a few bytes as soon as it fails.
//!
//! All but the latest byte of a context choose the cache line of its table entry, so the line is
//! fetched a byte ahead of its use.

use super::hash::{hash, latest, preceding};
use super::simd::Simd;

/// One table for the short match, then one for the long match.
pub(super) const TABLES: usize = 2;
/// The length of the context that each table indexes.
const ORDERS: [u32; TABLES] = [5, 21];
/// A long match with more misses than this in 16 bytes gives way to the short one.
const MAX_MISSES: u32 = 8;
/// How far back a candidate is compared.
const MAX_VERIFIED: usize = 32;
/// Stored bytes are indexed this far apart: enough to find a repeat of them, and nearly free.
const STORED_STEP: usize = 32;

/// For each order, an earlier position with the same context, or 0.
type Candidates = [usize; TABLES];

#[derive(Clone, Copy, Default)]
pub(super) struct Match {
    /// Zero until there is a first match.
    pub(super) distance: usize,
    /// How many bytes in a row it has got right.
    pub(super) length: u32,
    /// One bit for each of the last bytes, the latest lowest, set where it was wrong.
    pub(super) misses: u16,
    pub(super) expected: u8,
}

impl Match {
    /// The length and the recent misses together, from 0 to 63.
    #[inline(always)]
    pub(super) fn class(&self) -> u32 {
        let count = self.misses.count_ones();
        let misses = u32::from(count > 0) + u32::from(count > 1) + u32::from(count > 4);
        misses << 4 | self.length_class()
    }

    /// The length on a scale of 0 to 15.
    #[inline(always)]
    pub(super) fn length_class(&self) -> u32 {
        let length = self.length.min(255);
        let shift = (length | 2).ilog2() - 1;
        2 * shift + (length >> shift)
    }

    #[inline(always)]
    fn follow(&mut self, byte: u8) {
        let hit = self.distance != 0 && byte == self.expected;
        self.length = (self.length + 1) * u32::from(hit);
        self.misses = self.misses << 1 | u16::from(!hit);
    }

    #[inline(always)]
    fn consider(&mut self, block: &[u8], position: usize, candidate: usize, order: u32) {
        if candidate == 0 || self.length >= order {
            return;
        }
        let length = common_length(block, candidate, position);
        if length >= order {
            *self = Self { distance: position - candidate, length, misses: 0, expected: 0 };
        }
    }
}

/// How many bytes before `earlier` equal those before `later`, up to [`MAX_VERIFIED`].
#[inline(always)]
fn common_length(block: &[u8], earlier: usize, later: usize) -> u32 {
    let limit = earlier.min(MAX_VERIFIED);
    let mut length = 0;
    while length < limit {
        let difference = preceding(block, earlier - length) ^ preceding(block, later - length);
        length += difference.trailing_zeros() as usize / 8;
        if difference != 0 {
            break;
        }
    }
    length.min(limit) as u32
}

pub(super) struct Matches<'a> {
    tables: &'a mut [u32],
    bits: u32,
    /// For each order, the hash that the next position uses.
    hashes: [u32; TABLES],
    pub(super) long: Match,
    pub(super) short: Match,
}

impl<'a> Matches<'a> {
    /// `tables` holds the same power of two of entries for each order.
    pub(super) fn new(tables: &'a mut [u32]) -> Self {
        let bits = (tables.len() / TABLES).ilog2();
        Self { tables, bits, hashes: [0; TABLES], long: Match::default(), short: Match::default() }
    }

    /// The match that is more likely to be right.
    #[inline(always)]
    pub(super) fn best(&self) -> &Match {
        if self.short.length > self.long.length && self.long.misses.count_ones() > 1 {
            &self.short
        } else {
            &self.long
        }
    }

    /// Prepares for the byte at `position` after a jump to it.
    #[inline(always)]
    pub(super) fn resume(&mut self, block: &[u8], position: usize) {
        self.hashes = Self::hashes(block, position, preceding(block, position));
        self.expect(block, position);
    }

    /// Indexes `position`, whose last bytes are `recent`, and starts loading its candidates.
    #[inline(always)]
    pub(super) fn look_up(
        &mut self,
        simd: impl Simd,
        block: &[u8],
        position: usize,
        recent: u64,
    ) -> Candidates {
        let byte = recent as u8;
        self.long.follow(byte);
        self.short.follow(byte);
        let mut candidates = [0; TABLES];
        let next = Self::hashes(block, position, recent);
        for (table, candidate) in candidates.iter_mut().enumerate() {
            *candidate = self.exchange(table, self.hashes[table], byte, position);
            simd.prefetch(&self.tables[self.index(table, next[table], 0)]);
        }
        self.hashes = next;
        if self.long.length < ORDERS[1] {
            for candidate in candidates {
                simd.prefetch(&block[candidate.saturating_sub(1)]);
            }
        }
        candidates
    }

    /// Moves each match to a candidate that is better, and prepares for the byte at `position`.
    #[inline(always)]
    pub(super) fn choose(&mut self, block: &[u8], position: usize, candidates: Candidates) {
        self.long.consider(block, position, candidates[1], ORDERS[1]);
        self.short.consider(block, position, candidates[0], ORDERS[0]);
        if self.long.misses.count_ones() > MAX_MISSES && self.short.length > self.long.length {
            self.long = self.short;
        }
        self.expect(block, position);
    }

    /// Makes the stored bytes in `start..end` available to later matches.
    pub(super) fn index_stored(&mut self, block: &[u8], start: usize, end: usize) {
        for position in (start..end).step_by(STORED_STEP) {
            let hashes = Self::hashes(block, position, preceding(block, position));
            self.exchange(1, hashes[1], block[position], position + 1);
        }
    }

    #[inline(always)]
    fn expect(&mut self, block: &[u8], position: usize) {
        for found in [&mut self.long, &mut self.short] {
            if found.distance != 0 {
                found.expected = block[position - found.distance];
            }
        }
    }

    /// Each covers one byte less than its order: the byte at `position` completes the context.
    #[inline(always)]
    fn hashes(block: &[u8], position: usize, recent: u64) -> [u32; TABLES] {
        let older = preceding(block, position.saturating_sub(8));
        let oldest = preceding(block, position.saturating_sub(16));
        let long = hash(hash(hash(0, recent), older), latest(oldest, 4));
        [hash(0, latest(recent, 4)), long]
    }

    #[inline(always)]
    fn index(&self, table: usize, hash: u32, byte: u8) -> usize {
        table << self.bits
            | ((hash >> (32 - self.bits)) as usize ^ usize::from((byte ^ byte >> 4) & 15))
    }

    /// Records `position` under a context, and returns the position recorded there before, or 0.
    /// Four bits of check save most of the cache misses that false candidates would cost.
    #[inline(always)]
    fn exchange(&mut self, table: usize, hash: u32, byte: u8, position: usize) -> usize {
        let check = (hash ^ u32::from(byte)) & 15;
        let index = self.index(table, hash, byte);
        let entry = std::mem::replace(&mut self.tables[index], (position as u32) << 4 | check);
        if entry & 15 == check { entry as usize >> 4 } else { 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::Random;
    use super::*;

    #[test]
    fn common_length_agrees_with_a_bytewise_comparison() {
        let mut random = Random(7);
        let block: Vec<u8> = (0..200).map(|_| u8::from(random.next() < 1 << 27)).collect();
        for later in 1..=block.len() {
            for earlier in 0..later {
                let pairs = block[..earlier].iter().rev().zip(block[..later].iter().rev());
                let equal = pairs.take(MAX_VERIFIED).take_while(|(left, right)| left == right);
                assert_eq!(common_length(&block, earlier, later) as usize, equal.count());
            }
        }
    }
}
