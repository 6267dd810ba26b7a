//! CRC-32 as zlib computes it.

use std::fmt;

use crc32fast::Hasher;

use super::crc_shift;

/// The CRC-32 of some bytes. The default is that of no bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Crc(pub(crate) u32);

impl Crc {
    pub(crate) fn of(bytes: &[u8]) -> Self {
        Self(crc32fast::hash(bytes))
    }

    /// The CRC of these bytes followed by `bytes`.
    pub(crate) fn update(self, bytes: &[u8]) -> Self {
        let mut hasher = Hasher::new_with_initial(self.0);
        hasher.update(bytes);
        Self(hasher.finalize())
    }

    /// The CRC of these bytes followed by `length` bytes whose CRC is `next`.
    pub(crate) fn append(self, next: Self, length: u64) -> Self {
        Self(crc_shift::shift(self.0, length) ^ next.0)
    }

    /// The CRC of the last `length` of these bytes, given that of all before them.
    pub(crate) fn after(self, before: Self, length: u64) -> Self {
        before.append(self, length)
    }

    /// The CRC of these bytes followed by `length` zeros, in logarithmic time: zeros only shift
    /// the register, which holds the inverted CRC.
    pub(crate) fn append_zeros(self, length: u64) -> Self {
        Self(!Self(!self.0).append(Self(0), length).0)
    }

    /// Compares with a stored value. Fuzzing builds accept any, so that mutations reach the parsers.
    pub(crate) fn verifies(self, stored: Self) -> bool {
        self == stored || cfg!(fuzzing)
    }
}

impl fmt::Display for Crc {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:08x}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn has_the_standard_check_value() {
        assert_eq!(Crc::of(b"123456789").to_string(), "cbf43926");
    }

    #[test]
    fn parts_and_holes_combine_to_the_crc_of_the_whole() {
        for (head, zeros) in [(&b""[..], 0), (b"", 7), (b"abc", 0), (b"abc", 70_001)] {
            let whole = [head, &vec![0; zeros], b"tail"].concat();
            let parts = Crc::of(head).append_zeros(zeros as u64).append(Crc::of(b"tail"), 4);
            assert_eq!(parts, Crc::of(&whole));
            assert_eq!(parts.after(Crc::of(head), zeros as u64 + 4), Crc::of(&whole[head.len()..]));
        }
    }
}
