//! A bit stream that starts at the lowest bit of each byte, with each number's lowest bit first.

use crate::refusal::{Result, must};

pub struct Bits<'a> {
    bytes: &'a [u8],
    /// The count of bits that are read.
    pub position: usize,
}

impl<'a> Bits<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    pub fn bit(&mut self) -> Result<usize> {
        must(self.position / 8 < self.bytes.len(), "a bit lies inside its stream")?;
        let bit = self.bytes[self.position / 8] >> (self.position % 8) & 1;
        self.position += 1;
        Ok(bit.into())
    }

    pub fn take(&mut self, width: usize) -> Result<usize> {
        (0..width).try_fold(0, |number, place| Ok(number | self.bit()? << place))
    }

    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.take(8)? as u8)
    }

    pub fn flag(&mut self) -> Result<bool> {
        Ok(self.bit()? == 1)
    }

    pub fn align(&mut self) -> Result<()> {
        must(
            self.take(self.position.next_multiple_of(8) - self.position)? == 0,
            "padding bits are 0",
        )
    }

    pub fn end(mut self) -> Result<()> {
        self.align()?;
        must(self.position / 8 == self.bytes.len(), "no bytes follow the padding")
    }
}

/// The count of binary digits.
pub fn width(number: usize) -> usize {
    (usize::BITS - number.leading_zeros()) as usize
}
