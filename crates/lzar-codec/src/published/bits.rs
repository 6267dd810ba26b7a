//! Bit streams. Bytes fill from their lowest bit, and a number starts with its lowest bit.

use super::framing::TRAILING_BYTES;
use crate::DecodeError;

/// The bits needed to write any number up to `largest`.
pub(super) fn width(largest: usize) -> u32 {
    usize::BITS - largest.leading_zeros()
}

/// The eight bytes from `position` as a little-endian number, with zeros past the end.
#[inline]
pub(super) fn load_word(bytes: &[u8], position: usize) -> u64 {
    match bytes.get(position..position + 8) {
        Some(word) => u64::from_le_bytes(word.try_into().expect("the range is eight bytes long")),
        None => load_tail(bytes, position),
    }
}

#[cold]
fn load_tail(bytes: &[u8], position: usize) -> u64 {
    let tail = bytes.iter().skip(position).rev();
    tail.fold(0, |word, &byte| word << 8 | u64::from(byte))
}

pub(super) struct BitWriter<'a> {
    output: &'a mut Vec<u8>,
    pending: u64,
    /// Under 32 between calls.
    pending_bits: u32,
}

impl<'a> BitWriter<'a> {
    pub(super) fn new(output: &'a mut Vec<u8>) -> Self {
        Self { output, pending: 0, pending_bits: 0 }
    }

    /// Appends `value`, which must fit in `width` bits, at most 32.
    #[inline]
    pub(super) fn write(&mut self, value: u32, width: u32) {
        debug_assert!(width <= 32 && u64::from(value) >> width == 0);
        self.pending |= u64::from(value) << self.pending_bits;
        self.pending_bits += width;
        if self.pending_bits >= 32 {
            self.output.extend_from_slice(&(self.pending as u32).to_le_bytes());
            self.pending >>= 32;
            self.pending_bits -= 32;
        }
    }

    /// Pads the last byte with zeros.
    pub(super) fn finish(self) {
        let length = self.pending_bits.div_ceil(8) as usize;
        self.output.extend_from_slice(&self.pending.to_le_bytes()[..length]);
    }
}

pub(super) struct BitReader<'a> {
    input: &'a [u8],
    /// In bits, and never past the end. 64 bits wide, as a stream can hold over 2^32 of them.
    position: u64,
}

impl<'a> BitReader<'a> {
    pub(super) fn new(input: &'a [u8]) -> Self {
        Self { input, position: 0 }
    }

    /// The next 57 bits or more, with zeros past the end.
    #[inline]
    pub(super) fn peek(&self) -> u64 {
        load_word(self.input, (self.position / 8) as usize) >> (self.position % 8)
    }

    #[inline]
    pub(super) fn skip(&mut self, width: u32) -> Result<(), DecodeError> {
        let position = self.position + u64::from(width);
        if position > self.input.len() as u64 * 8 {
            return Err(DecodeError::Truncated);
        }
        self.position = position;
        Ok(())
    }

    /// Takes a number of `width` bits, at most 32.
    #[inline]
    pub(super) fn read(&mut self, width: u32) -> Result<usize, DecodeError> {
        let value = self.peek() & ((1 << width) - 1);
        self.skip(width)?;
        Ok(value as usize)
    }

    /// Checks that only the zero padding of the last byte is left.
    pub(super) fn finish(self) -> Result<(), DecodeError> {
        if self.position.div_ceil(8) < self.input.len() as u64 {
            return Err(TRAILING_BYTES);
        }
        if self.peek() != 0 {
            return Err(DecodeError::Invalid("the padding is not zero"));
        }
        Ok(())
    }
}

/// Packs (value, width) fields behind a header, for tests that spell a stream out.
#[cfg(test)]
pub(super) fn pack(header: &[u8], fields: &[(u32, u32)]) -> Vec<u8> {
    let mut stream = header.to_vec();
    let mut writer = BitWriter::new(&mut stream);
    for &(value, width) in fields {
        writer.write(value, width);
    }
    writer.finish();
    stream
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_fill_bytes_from_the_lowest_bit() {
        let stream = pack(&[], &[(1, 1), (0, 0), (0x8000_0002, 32), (1, 2)]);
        assert_eq!(stream, [0x05, 0, 0, 0, 0x03]);
        let mut reader = BitReader::new(&stream);
        assert_eq!([1, 0, 32, 2].map(|width| reader.read(width)), [1, 0, 0x8000_0002, 1].map(Ok));
        assert_eq!(reader.read(6), Err(DecodeError::Truncated));
        assert_eq!(reader.finish(), Ok(()));
    }

    #[test]
    fn only_zero_padding_may_be_left() {
        let finish = |stream| {
            let mut reader = BitReader::new(stream);
            reader.skip(3).and_then(|()| reader.finish())
        };
        assert_eq!(finish(&[0x07, 0]), Err(TRAILING_BYTES));
        assert_eq!(finish(&[0x87]), Err(DecodeError::Invalid("the padding is not zero")));
    }
}
