//! Word-wide reads and comparisons of the input.

use crate::codec::lzsplit::cpu::Cpu;

/// The input up to the end of the current stretch.
#[derive(Clone, Copy)]
pub(super) struct Window<'a> {
    pub(super) data: &'a [u8],
    cpu: Cpu,
}

impl<'a> Window<'a> {
    #[inline(always)]
    pub(super) fn new(data: &'a [u8], cpu: Cpu) -> Self {
        Self { data, cpu }
    }

    #[inline(always)]
    fn bytes<const N: usize>(&self, position: usize) -> &'a [u8; N] {
        // A position that is known to be small spares the check for overflow.
        let position = position as u32 as usize;
        &self.data[position..position + N].as_chunks().0[0]
    }

    #[inline(always)]
    pub(super) fn word(&self, position: usize) -> u64 {
        u64::from_le_bytes(*self.bytes(position))
    }

    #[inline(always)]
    pub(super) fn half_word(&self, position: usize) -> u32 {
        u32::from_le_bytes(*self.bytes(position))
    }

    /// How many bytes from `position` on equal those `offset` earlier.
    #[inline(always)]
    pub(super) fn match_length(&self, position: usize, offset: usize) -> usize {
        let mut end = position as u32 as usize;
        while end + 32 <= self.data.len() {
            let equal = self
                .cpu
                .equal_bytes(self.bytes(end), self.bytes(end - offset));
            if equal != u32::MAX {
                return end - position + equal.trailing_ones() as usize;
            }
            end += 32;
        }
        std::hint::cold_path();
        while end < self.data.len() && self.data[end] == self.data[end - offset] {
            end += 1;
        }
        end - position
    }

    /// How many of the `most` bytes before `position` equal those `offset` earlier.
    #[inline(always)]
    pub(super) fn match_length_before(&self, position: usize, offset: usize, most: usize) -> usize {
        let mut length = 0;
        if position - offset >= 8 {
            let difference = self.word(position - 8) ^ self.word(position - offset - 8);
            length = most.min(difference.leading_zeros() as usize / 8);
            if length < 8 {
                return length;
            }
        }
        let most = most.min(position - offset);
        while length < most
            && self.data[position - length - 1] == self.data[position - offset - length - 1]
        {
            length += 1;
        }
        length
    }
}
