//! The fields whose width varies.

use crate::codecs::bits::Bits;
use crate::refusal::{Result, damage};

pub fn number(bits: &mut Bits) -> Result<usize> {
    Ok(match bits.take(5)? {
        0 => 0,
        width => (1 << (width - 1)) + bits.take(width - 1)?,
    })
}

pub fn golomb(bits: &mut Bits, order: usize) -> Result<usize> {
    for zeros in 0..16 {
        if bits.flag()? {
            return Ok((1 << (zeros + order)) - (1 << order) + bits.take(zeros + order)?);
        }
    }
    damage("a Golomb code has under 16 zeros")
}
