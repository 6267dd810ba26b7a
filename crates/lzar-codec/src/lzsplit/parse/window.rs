//! Wide comparisons of the input with its own past.
#![allow(unsafe_code)]

use crate::lzsplit::cpu::Cpu;

/// The bytes that one comparison covers.
pub(super) const VECTOR: usize = 32;
const WORD: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Window<'a> {
    data: &'a [u8],
    /// A whole vector can be read at any position below this.
    vector_limit: usize,
    cpu: Cpu,
}

impl<'a> Window<'a> {
    #[inline(always)]
    pub(super) fn new(data: &'a [u8], cpu: Cpu) -> Self {
        Self { data, vector_limit: (data.len() + 1).saturating_sub(VECTOR), cpu }
    }

    /// Bit `i` tells whether the byte at `position + i` equals the one `offset` before it.
    #[inline(always)]
    pub(super) fn equal(&self, position: usize, offset: usize) -> u32 {
        assert!(position < self.vector_limit && offset <= position);
        // SAFETY: a vector fits at `position`, and so at every position down to zero.
        let (here, there) = unsafe {
            let here = self.data.as_ptr().add(position);
            (&*here.cast(), &*here.sub(offset).cast())
        };
        self.cpu.equal_bytes(here, there)
    }

    /// The eight bytes that start `offset` before `position`.
    #[inline(always)]
    pub(super) fn word(&self, position: usize, offset: usize) -> u64 {
        assert!(position < self.vector_limit && offset <= position);
        // SAFETY: a vector fits at `position`, and so a word at every position down to zero.
        u64::from_le(unsafe {
            self.data.as_ptr().add(position - offset).cast::<u64>().read_unaligned()
        })
    }

    /// The bits in which the eight bytes before `end` differ from those `offset` earlier, the last
    /// byte at the top. All of them if the bytes do not exist.
    #[inline(always)]
    pub(super) fn difference_before(&self, end: usize, offset: usize) -> u64 {
        if end > self.data.len() || end < WORD || offset > end - WORD {
            std::hint::cold_path();
            return u64::MAX;
        }
        // SAFETY: both words end at or before `end`, and the earlier starts at or after zero.
        unsafe {
            let here = self.data.as_ptr().add(end - WORD);
            u64::from_le(
                here.cast::<u64>().read_unaligned()
                    ^ here.sub(offset).cast::<u64>().read_unaligned(),
            )
        }
    }

    /// How many of the eight bytes before `position` equal those `offset` earlier.
    #[inline(always)]
    pub(super) fn word_before(&self, position: usize, offset: usize) -> usize {
        self.difference_before(position, offset).leading_zeros() as usize / 8
    }

    /// Where the bytes from `position` on stop equalling those `offset` earlier; `limit` at most.
    #[inline(always)]
    pub(super) fn match_end(&self, mut position: usize, offset: usize, limit: usize) -> usize {
        while position < self.vector_limit {
            let length = self.equal(position, offset).trailing_ones() as usize;
            if length < VECTOR || position + VECTOR >= limit {
                return limit.min(position + length);
            }
            position += VECTOR;
        }
        std::hint::cold_path();
        while position < limit && self.data[position] == self.data[position - offset] {
            position += 1;
        }
        position.min(limit)
    }

    /// Where the bytes before `position` start equalling those `offset` earlier; `floor` at least.
    #[inline(always)]
    pub(super) fn match_start(&self, mut position: usize, offset: usize, floor: usize) -> usize {
        while position - offset >= WORD {
            let length = self.word_before(position, offset);
            position = floor.max(position - length);
            if (position == floor) | (length < WORD) {
                return position;
            }
        }
        std::hint::cold_path();
        while position > floor.max(offset)
            && self.data[position - 1] == self.data[position - 1 - offset]
        {
            position -= 1;
        }
        position
    }
}
