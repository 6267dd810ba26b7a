//! Reading and writing bits, least significant first.

use super::cpu::dispatch;
use crate::DecodeError;

/// The fewest valid bits that [`BitReader::peek_at`] returns, and the most that may be put
/// between two flushes of a [`BitWriter`].
pub(super) const WORD_BITS: u32 = 56;
const WIDTH_BITS: u32 = 5;

#[inline(always)]
pub(super) fn low_bits(value: u64, count: u32) -> u64 {
    value & !(u64::MAX << count)
}

/// The number of bits needed to write `value`.
#[inline(always)]
pub(super) fn width(value: usize) -> u32 {
    usize::BITS - value.leading_zeros()
}

/// Yields zeros past the end, so that loops need no error path: callers ask
/// [`overran`](Self::overran) afterwards.
#[derive(Clone, Copy)]
pub(super) struct BitReader<'a> {
    input: &'a [u8],
    pub(super) position: u64,
}

impl<'a> BitReader<'a> {
    pub(super) fn new(input: &'a [u8]) -> Self {
        Self { input, position: 0 }
    }

    #[inline(always)]
    pub(super) fn peek_at(&self, position: u64) -> u64 {
        let start = (position / 8) as usize;
        let word = match self.input.get(start..start + 8) {
            Some(bytes) => bytemuck::pod_read_unaligned(bytes),
            None => padded_tail(self.input, start),
        };
        u64::from_le(word) >> (position % 8)
    }

    #[inline(always)]
    pub(super) fn peek(&self) -> u64 {
        self.peek_at(self.position)
    }

    #[inline(always)]
    pub(super) fn bits(&mut self, count: u32) -> usize {
        let value = low_bits(self.peek(), count);
        self.position += u64::from(count);
        value as usize
    }

    pub(super) fn flag(&mut self) -> bool {
        self.bits(1) == 1
    }

    pub(super) fn number(&mut self) -> usize {
        match self.bits(WIDTH_BITS) as u32 {
            0 => 0,
            width => 1 << (width - 1) | self.bits(width - 1),
        }
    }

    /// An exponential Golomb code. A prefix too long for any table gives a value that is too.
    #[inline(always)]
    pub(super) fn golomb(&mut self, order: u32) -> usize {
        let word = self.peek();
        let zeros = (word | 1 << 16).trailing_zeros();
        let count = zeros + order;
        self.position += u64::from(zeros + 1 + count);
        (1 << count) + low_bits(word >> (zeros + 1), count) as usize - (1 << order)
    }

    pub(super) fn align(&mut self) -> Result<(), DecodeError> {
        match self.bits((self.position.wrapping_neg() % 8) as u32) {
            0 => Ok(()),
            _ => Err(DecodeError::Invalid("padding is not zero")),
        }
    }

    pub(super) fn aligned_bytes(&mut self, count: usize) -> Result<&'a [u8], DecodeError> {
        self.align()?;
        let start = (self.position / 8) as usize;
        self.position += 8 * count as u64;
        let bytes = self.input.get(start..start + count);
        bytes.ok_or(DecodeError::Truncated)
    }

    pub(super) fn overran(&self) -> bool {
        self.position > 8 * self.input.len() as u64
    }

    pub(super) fn at_end(&self) -> bool {
        self.position == 8 * self.input.len() as u64
    }
}

#[cold]
fn padded_tail(input: &[u8], start: usize) -> u64 {
    let tail = input.get(start..).unwrap_or_default();
    let mut bytes = [0; 8];
    bytes[..tail.len()].copy_from_slice(tail);
    u64::from_ne_bytes(bytes)
}

/// Writes into a buffer that the caller sizes for the worst case plus eight bytes.
#[derive(Default)]
pub(super) struct BitWriter<'a> {
    buffer: &'a mut [u8],
    length: usize,
    pending: u64,
    pending_count: u32,
}

impl<'a> BitWriter<'a> {
    pub(super) fn new(buffer: &'a mut [u8]) -> Self {
        Self { buffer, ..Self::default() }
    }

    /// Runs a hot loop, which must be `#[inline(always)]`, for the best instruction set and on a
    /// local copy that the compiler keeps in registers.
    #[inline(always)]
    pub(super) fn in_registers(&mut self, work: impl FnOnce(&mut Self)) {
        dispatch(
            #[inline(always)]
            |_| {
                let mut local = std::mem::take(self);
                work(&mut local);
                *self = local;
            },
        );
    }

    /// Adds bits without flushing.
    #[inline(always)]
    pub(super) fn put(&mut self, value: u64, count: u32) {
        self.pending |= value << self.pending_count;
        self.pending_count += count;
    }

    #[inline(always)]
    pub(super) fn flush(&mut self) {
        self.buffer[self.length..self.length + 8].copy_from_slice(&self.pending.to_le_bytes());
        self.length += self.pending_count as usize / 8;
        self.pending >>= self.pending_count & WORD_BITS;
        self.pending_count %= 8;
    }

    #[inline(always)]
    pub(super) fn bits(&mut self, value: usize, count: u32) {
        self.put(value as u64, count);
        self.flush();
    }

    pub(super) fn flag(&mut self, value: bool) {
        self.bits(value.into(), 1);
    }

    pub(super) fn number(&mut self, value: usize) {
        let count = width(value).saturating_sub(1);
        self.put(width(value).into(), WIDTH_BITS);
        self.bits(value & !(1 << count), count);
    }

    #[inline(always)]
    pub(super) fn golomb(&mut self, value: usize, order: u32) {
        let shifted = value + (1 << order);
        let count = shifted.ilog2();
        self.put(1 << (count - order), count - order + 1);
        self.bits(shifted - (1 << count), count);
    }

    pub(super) fn align(&mut self) {
        self.bits(0, self.pending_count.wrapping_neg() % 8);
    }

    pub(super) fn aligned_bytes(&mut self, bytes: &[u8]) {
        self.align();
        self.buffer[self.length..][..bytes.len()].copy_from_slice(bytes);
        self.length += bytes.len();
    }

    #[inline(always)]
    pub(super) fn position(&self) -> usize {
        8 * self.length + self.pending_count as usize
    }

    /// Fills in a field that was written as zeros, and that at least a byte follows.
    pub(super) fn patch(&mut self, position: usize, value: usize) {
        let bytes = ((value as u64) << (position % 8)).to_le_bytes();
        for (target, byte) in self.buffer[position / 8..].iter_mut().zip(bytes) {
            *target |= byte;
        }
    }

    pub(super) fn finish(mut self) -> &'a [u8] {
        self.align();
        &self.buffer[..self.length]
    }
}

#[inline(always)]
pub(super) fn golomb_length(value: u32, order: u32) -> u32 {
    2 * (value + (1 << order)).ilog2() + 1 - order
}
