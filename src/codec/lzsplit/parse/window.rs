//! Wide comparisons of the input with its own past.
#![allow(unsafe_code)]

use crate::codec::lzsplit::cpu::Cpu;

/// The bytes that one comparison covers.
pub(super) const VECTOR: usize = 32;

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
        Self {
            data,
            vector_limit: (data.len() + 1).saturating_sub(VECTOR),
            cpu,
        }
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

    /// Whether the two bytes at `position` equal those `offset` earlier.
    #[inline(always)]
    pub(super) fn starts_match(&self, position: usize, offset: usize) -> bool {
        if position >= self.vector_limit || offset > position {
            return false;
        }
        // SAFETY: a vector fits at `position`, and so at every position down to zero.
        unsafe {
            let here = self.data.as_ptr().add(position);
            here.cast::<u16>().read_unaligned() == here.sub(offset).cast::<u16>().read_unaligned()
        }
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
        const WORD: usize = 8;
        assert!(position <= self.data.len() && offset <= position);
        while position - offset >= WORD {
            // SAFETY: both words end at or before `position`, which only shrinks, and the earlier
            // one starts at or after zero.
            let (here, there) = unsafe {
                let here = self.data.as_ptr().add(position - WORD);
                (
                    here.cast::<u64>().read_unaligned(),
                    here.sub(offset).cast::<u64>().read_unaligned(),
                )
            };
            let length = u64::from_le(here ^ there).leading_zeros() as usize / 8;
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
