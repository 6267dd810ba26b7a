//! The binary arithmetic coder, and the one interface through which the model drives either
//! direction of it.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::DecodeError;

/// The range is kept at or above this, so that every 16-bit probability splits it in two.
const MIN_RANGE: u32 = 1 << 24;

/// A block being encoded or decoded. The model is written once against this, so the two directions
/// cannot drift apart.
pub(super) trait Coder {
    /// The block. When decoding, only the bytes before the current position have a meaning.
    fn block(&self) -> &[u8];

    /// Codes one bit. Only an encoder calls `actual`, with the whole block.
    fn code(&mut self, probability: u32, actual: impl FnOnce(&[u8]) -> bool) -> bool;

    /// Records the byte that the coded bits stand for.
    fn put(&mut self, position: usize, byte: u8);

    /// Records that the bytes in `range` repeat those `distance` before them.
    fn repeat(&mut self, range: Range<usize>, distance: usize);

    /// Whether the input has run out, after which decoded bits mean nothing.
    fn is_exhausted(&self) -> bool;
}

#[inline(always)]
fn split(range: u32, probability: u32) -> u32 {
    ((u64::from(range) * u64::from(probability)) >> 16) as u32
}

pub(super) struct ArithmeticEncoder<'a> {
    block: &'a [u8],
    output: &'a mut Vec<u8>,
    low: u64,
    range: u32,
}

impl<'a> ArithmeticEncoder<'a> {
    pub(super) fn new(block: &'a [u8], output: &'a mut Vec<u8>) -> Self {
        Self { block, output, low: 0, range: u32::MAX }
    }

    pub(super) fn finish(mut self) {
        for _ in 0..4 {
            self.shift();
        }
    }

    #[inline(always)]
    fn shift(&mut self) {
        if self.low >> 32 != 0 {
            // The interval never leaves the first one, so a carry stops within this coder's bytes.
            for byte in self.output.iter_mut().rev() {
                *byte = byte.wrapping_add(1);
                if *byte != 0 {
                    break;
                }
            }
        }
        self.output.push((self.low >> 24) as u8);
        self.low = (self.low & 0xFF_FFFF) << 8;
        self.range <<= 8;
    }
}

impl Coder for ArithmeticEncoder<'_> {
    #[inline(always)]
    fn block(&self) -> &[u8] {
        self.block
    }

    #[inline(always)]
    fn code(&mut self, probability: u32, actual: impl FnOnce(&[u8]) -> bool) -> bool {
        let bit = actual(self.block);
        let bound = split(self.range, probability);
        self.low += u64::from(select_unpredictable(bit, 0, bound));
        self.range = select_unpredictable(bit, bound, self.range - bound);
        while self.range < MIN_RANGE {
            self.shift();
        }
        bit
    }

    #[inline(always)]
    fn put(&mut self, _position: usize, _byte: u8) {}

    #[inline(always)]
    fn repeat(&mut self, _range: Range<usize>, _distance: usize) {}

    #[inline(always)]
    fn is_exhausted(&self) -> bool {
        false
    }
}

pub(super) struct ArithmeticDecoder<'a> {
    block: &'a mut [u8],
    input: &'a [u8],
    consumed: usize,
    value: u32,
    range: u32,
}

impl<'a> ArithmeticDecoder<'a> {
    pub(super) fn new(input: &'a [u8], block: &'a mut [u8]) -> Self {
        let mut decoder = Self { block, input, consumed: 0, value: 0, range: 0 };
        for _ in 0..4 {
            decoder.shift();
        }
        decoder.range = u32::MAX;
        decoder
    }

    pub(super) fn finish(self) -> Result<(), DecodeError> {
        if self.is_exhausted() {
            Err(DecodeError::Truncated)
        } else if self.consumed < self.input.len() {
            Err(DecodeError::Invalid("bytes follow the end of the stream"))
        } else if self.value != 0 {
            Err(DecodeError::Invalid("the arithmetic code does not end at zero"))
        } else {
            Ok(())
        }
    }

    #[inline(always)]
    fn shift(&mut self) {
        let byte = self.input.get(self.consumed).copied().unwrap_or(0);
        self.consumed += 1;
        self.value = self.value << 8 | u32::from(byte);
        self.range <<= 8;
    }
}

impl Coder for ArithmeticDecoder<'_> {
    #[inline(always)]
    fn block(&self) -> &[u8] {
        self.block
    }

    #[inline(always)]
    fn code(&mut self, probability: u32, _actual: impl FnOnce(&[u8]) -> bool) -> bool {
        let bound = split(self.range, probability);
        let bit = self.value < bound;
        self.value -= select_unpredictable(bit, 0, bound);
        self.range = select_unpredictable(bit, bound, self.range - bound);
        while self.range < MIN_RANGE {
            self.shift();
        }
        bit
    }

    #[inline(always)]
    fn put(&mut self, position: usize, byte: u8) {
        self.block[position] = byte;
    }

    fn repeat(&mut self, Range { mut start, end }: Range<usize>, distance: usize) {
        // Each copy is a whole number of periods, so the next can be twice as long.
        let source = start - distance;
        while start < end {
            let length = (start - source).min(end - start);
            self.block.copy_within(source..source + length, start);
            start += length;
        }
    }

    #[inline(always)]
    fn is_exhausted(&self) -> bool {
        self.consumed > self.input.len()
    }
}
