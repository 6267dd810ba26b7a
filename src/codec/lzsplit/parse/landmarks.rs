//! Finds repeats at any distance from a few positions, which their own bytes choose.
//!
//! A repeat has its landmarks where its source has them, so a table of those alone finds all but short repeats.
//! They are chosen by bytes that are common in compressed data and rare in text.

use std::ops::Range;

use super::MARGIN;
use super::window::{VECTOR, Window};
use crate::codec::buffer::Buffer;
use crate::codec::lzsplit::bits::width;
use crate::codec::lzsplit::cpu::Cpu;

/// A landmark is a byte that has these bits, as one random byte in 32 does.
const MASK: u8 = 0x8f;
const PATTERN: u8 = 0x85;
/// Shifting the factor drops all but the first six bytes of a word.
const FACTOR: u64 = 0x9e37_79b1_85eb_ca87 << 16;

/// A position whose next bytes probably occur `offset` earlier too.
#[derive(Debug, Clone, Copy)]
pub(super) struct Lead {
    pub(super) position: u32,
    pub(super) offset: u32,
}

#[derive(Default)]
pub(super) struct Landmarks {
    /// As in [`probe`](super::probe), an entry is a position above some more bits of its hash.
    entries: Buffer<u32>,
    bits: u32,
    check_bits: u32,
    /// The index and the entry of each landmark of the stretch.
    found: Vec<(u32, u32)>,
    /// Those of the last stretch, in order.
    pub(super) leads: Vec<Lead>,
}

/// Two entries for each landmark in random data.
fn bits_for(length: usize) -> u32 {
    width(length.max(4096) - 1) - 4
}

impl Landmarks {
    pub(super) fn memory(length: usize) -> usize {
        size_of::<u32>() << bits_for(length)
    }

    pub(super) fn reset(&mut self, length: usize) {
        (self.bits, self.check_bits) = (bits_for(length), (32 - width(length)).min(8));
        match self.entries.get_mut(..1 << self.bits) {
            Some(entries) => entries.fill(0),
            None => self.entries.ensure(1 << self.bits),
        }
    }

    /// Enters the landmarks of `stretch`, which follows every earlier one, and lists their leads.
    #[inline(always)]
    pub(super) fn search(&mut self, cpu: Cpu, data: &[u8], stretch: &Range<usize>) {
        let (window, entries) = (Window::new(data, cpu), &mut self.entries[..]);
        let end = stretch.end.min(data.len().saturating_sub(MARGIN)).max(stretch.start);
        let vectors = data[stretch.start..end].as_chunks::<VECTOR>().0;
        self.found.clear();
        for (start, bytes) in (stretch.start..).step_by(VECTOR).zip(vectors) {
            let mut marks = cpu.equal_bytes(&bytes.map(|byte| byte & MASK), &[PATTERN; VECTOR]);
            while marks != 0 {
                let position = start + marks.trailing_zeros() as usize;
                marks &= marks - 1;
                let hash = window.word(position, 0).wrapping_mul(FACTOR);
                let (index, check) =
                    (hash >> (64 - self.bits), hash << self.bits >> (64 - self.check_bits));
                cpu.prefetch(entries, index as usize);
                self.found
                    .push((index as u32, (position as u32) << self.check_bits | check as u32));
            }
        }
        self.leads.clear();
        for &(index, entry) in &self.found {
            let old = std::mem::replace(&mut entries[index as usize], entry);
            if (entry ^ old) << (32 - self.check_bits) == 0 && old != 0 {
                self.leads.push(Lead {
                    position: entry >> self.check_bits,
                    offset: (entry - old) >> self.check_bits,
                });
            }
        }
    }
}
