//! The scalar encodings: little-endian integers, varints and counted bytes.

use super::{FormatError, Parsed, require};
use crate::common::checksum::Crc;

/// Reads from the front of a slice.
#[derive(Clone, Copy, Default)]
pub(crate) struct WireReader<'a>(pub(crate) &'a [u8]);

impl<'a> WireReader<'a> {
    pub(crate) fn take(&mut self, length: usize) -> Parsed<&'a [u8]> {
        self.0.split_off(..length).ok_or(FormatError::Truncated)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Parsed<[u8; N]> {
        let (array, rest) = self.0.split_first_chunk().ok_or(FormatError::Truncated)?;
        self.0 = rest;
        Ok(*array)
    }

    pub(crate) fn u8(&mut self) -> Parsed<u8> {
        self.array().map(u8::from_le_bytes)
    }

    pub(crate) fn u32(&mut self) -> Parsed<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub(crate) fn u64(&mut self) -> Parsed<u64> {
        self.array().map(u64::from_le_bytes)
    }

    pub(crate) fn crc(&mut self) -> Parsed<Crc> {
        self.u32().map(Crc)
    }

    pub(crate) fn varint(&mut self) -> Parsed<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.u8()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                require(byte != 0 || shift == 0, "a varint is longer than it need be")?;
                if shift < 63 || byte == 1 {
                    return Ok(value);
                }
            }
        }
        Err(FormatError::Invalid("a varint exceeds 64 bits"))
    }

    /// A varint of at most `limit`.
    pub(crate) fn bounded<T: TryFrom<u64> + PartialOrd>(
        &mut self,
        limit: T,
        what: &'static str,
    ) -> Parsed<T> {
        T::try_from(self.varint()?)
            .ok()
            .filter(|value| *value <= limit)
            .ok_or(FormatError::OverLimit(what))
    }

    /// A value stored as its difference from `previous`, which it then replaces.
    pub(crate) fn delta(&mut self, previous: &mut u64) -> Parsed<u64> {
        let folded = self.varint()?;
        *previous = previous.wrapping_add((folded >> 1) ^ (folded & 1).wrapping_neg());
        Ok(*previous)
    }

    pub(crate) fn bytes(&mut self, limit: usize, what: &'static str) -> Parsed<&'a [u8]> {
        let length = self.bounded(limit, what)?;
        self.take(length)
    }

    /// A count, and then so many items. Each must take at least a byte, which bounds a false count.
    pub(crate) fn list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        (0..self.varint()?).map(|_| item(self)).collect()
    }

    pub(crate) fn text(&mut self, limit: usize, what: &'static str) -> Parsed<&'a str> {
        str::from_utf8(self.bytes(limit, what)?)
            .map_err(|_| FormatError::Invalid("it is not UTF-8"))
    }

    /// The bytes before the next NUL, which is skipped.
    pub(crate) fn terminated(&mut self) -> Parsed<&'a [u8]> {
        let length = self.0.iter().position(|&byte| byte == 0).ok_or(FormatError::Truncated)?;
        Ok(&self.take(length + 1)?[..length])
    }

    pub(crate) fn finish(self) -> Parsed<()> {
        require(self.0.is_empty(), "bytes follow its last field")
    }
}

/// Appends what [`WireReader`] reads.
pub(crate) trait WireWriter {
    fn crc(&mut self, crc: Crc);
    fn varint(&mut self, value: u64);
    fn delta(&mut self, value: u64, previous: &mut u64);
    fn bytes(&mut self, bytes: &[u8]);
}

impl WireWriter for Vec<u8> {
    fn crc(&mut self, crc: Crc) {
        self.extend(crc.0.to_le_bytes());
    }

    fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    fn delta(&mut self, value: u64, previous: &mut u64) {
        let difference = value.wrapping_sub(std::mem::replace(previous, value));
        self.varint((difference << 1) ^ (difference >> 63).wrapping_neg());
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.varint(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }
}
