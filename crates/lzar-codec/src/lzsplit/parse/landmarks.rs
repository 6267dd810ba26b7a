//! Finds repeats at any distance from a few positions, which their own bytes choose.
//!
//! A repeat has its landmarks where its source has them, so a table of those alone finds all but short repeats.
//! They are chosen by bytes that are common in compressed data and rare in text.

use std::ops::Range;

use super::MARGIN;
use super::window::{VECTOR, Window};
use crate::buffer::Buffer;
use crate::lzsplit::bits::width;
use crate::lzsplit::cpu::Cpu;

/// A landmark is a byte that has these bits, as one random byte in 32 does.
const MASK: u8 = 0x8f;
const PATTERN: u8 = 0x85;
/// Two vectors of random bytes seldom have more landmarks.
const USUAL: usize = 5;
/// How many bytes of a landmark must repeat. Shifting the factor drops the others.
const HASHED: usize = 4;
const FACTOR: u64 = 0x9e37_79b1_85eb_ca87 << (64 - 8 * HASHED);

/// Bytes that occur `offset` earlier too.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Repeat {
    pub(super) range: Range<usize>,
    pub(super) offset: usize,
}

#[derive(Default)]
pub(super) struct Landmarks {
    /// As in [`probe`](super::probe), an entry is a position above some more bits of its hash.
    entries: Buffer<u32>,
    bits: u32,
    check_bits: u32,
    /// Those of the stretch: first their positions, and then their indexes and entries.
    found: Vec<[u32; 2]>,
    /// The longest distance in the last stretch without a landmark. A long one shows bytes that are not random.
    pub(super) longest_gap: usize,
    /// Those of the last stretch, in order and without overlaps.
    pub(super) repeats: Vec<Repeat>,
}

/// Two entries for each landmark in random data.
fn bits_for(length: usize) -> u32 {
    width(length.max(4096) - 1) - 4
}

impl Landmarks {
    pub(super) fn memory(length: usize) -> usize {
        size_of::<u32>() << bits_for(length)
    }

    /// How many repeats it finds in a stretch of random bytes.
    pub(super) fn by_chance(stretch: &Range<usize>) -> usize {
        let landmarks = stretch.len() as u64 >> MASK.count_ones();
        ((landmarks * stretch.end as u64) >> (8 * HASHED)) as usize
    }

    pub(super) fn reset(&mut self, length: usize) {
        (self.bits, self.check_bits) = (bits_for(length), (32 - width(length)).min(8));
        self.entries.zero_first(1 << self.bits);
    }

    /// Enters the landmarks of `stretch`, which follows every earlier one, and lists the repeats that they lead to.
    #[inline(always)]
    pub(super) fn search(&mut self, cpu: Cpu, data: &[u8], stretch: &Range<usize>) {
        let (window, entries) = (Window::new(data, cpu), &mut self.entries[..]);
        let end = stretch.end.min(data.len().saturating_sub(MARGIN)).max(stretch.start);
        let groups = data[stretch.start..end].as_chunks::<VECTOR>().0.as_chunks::<2>().0;
        if self.found.len() < stretch.len() + USUAL {
            self.found.resize(stretch.len() + USUAL, [0; 2]);
        }
        let mut count = 0;
        for (start, group) in (stretch.start as u32..).step_by(2 * VECTOR).zip(groups) {
            let mut marks = 0;
            for (half, bytes) in group.iter().enumerate() {
                marks |=
                    u64::from(cpu.equal_bytes(&bytes.map(|byte| byte & MASK), &[PATTERN; VECTOR]))
                        << (VECTOR * half);
            }
            // Storing a fixed number, whether they are there or not, spares a branch that could not be predicted.
            let mut next = count;
            count += marks.count_ones() as usize;
            loop {
                for place in &mut self.found[next..next + USUAL] {
                    place[0] = start + marks.trailing_zeros();
                    marks &= marks.wrapping_sub(1);
                }
                next += USUAL;
                if marks == 0 {
                    break;
                }
            }
        }
        let (found, mut last, mut gap) = (&mut self.found[..count], stretch.start, 0);
        for landmark in found.iter_mut() {
            let position = landmark[0] as usize;
            (gap, last) = (gap.max(position - last), position);
            let hash = window.word(position, 0).wrapping_mul(FACTOR);
            let (index, check) =
                (hash >> (64 - self.bits), hash << self.bits >> (64 - self.check_bits));
            cpu.prefetch(entries, index as usize);
            *landmark = [index as u32, (position as u32) << self.check_bits | check as u32];
        }
        self.longest_gap = gap.max(end - last);
        self.repeats.clear();
        let mut covered = stretch.start;
        for &[index, entry] in &*found {
            let old = std::mem::replace(&mut entries[index as usize], entry);
            let position = (entry >> self.check_bits) as usize;
            if (entry ^ old) << (32 - self.check_bits) == 0 && old != 0 && position >= covered {
                let offset = ((entry - old) >> self.check_bits) as usize;
                let end = window.match_end(position, offset, stretch.end);
                if end >= position + HASHED {
                    self.repeats.push(Repeat {
                        range: window.match_start(position, offset, covered)..end,
                        offset,
                    });
                    covered = end;
                }
            }
        }
    }
}
