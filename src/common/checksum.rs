//! CRC-32 as zlib computes it.

use std::fmt;
use std::ops::Range;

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

    /// The four bytes after these that give all of them the CRC `wanted`. It runs the register backwards.
    #[cfg(feature = "foreign")]
    pub(crate) fn ending_for(self, wanted: Self) -> [u8; 4] {
        const POLYNOMIAL: u32 = 0xedb8_8320;
        let step_back =
            |it: u32, _| if it >> 31 == 1 { (it ^ POLYNOMIAL) << 1 | 1 } else { it << 1 };
        ((0..32).fold(!wanted.0, step_back) ^ !self.0).to_le_bytes()
    }

    /// Compares with a stored value. Fuzzing builds accept any, so that mutations reach the parsers.
    pub(crate) fn verifies(self, stored: Self) -> bool {
        self == stored || cfg!(fuzzing)
    }
}

/// The CRCs of some bytes up to each of some cuts. That of the bytes between any two cuts follows from those, so
/// the bytes are read once however the ranges overlap.
pub(crate) struct PrefixCrcs(Vec<(u32, Crc)>);

impl PrefixCrcs {
    pub(crate) fn of(bytes: &[u8], cuts: impl Iterator<Item = u32>) -> Self {
        let mut cuts = Vec::from_iter(cuts);
        cuts.sort_unstable();
        cuts.dedup();
        let (mut crc, mut done) = (Crc::default(), cuts.first().copied().unwrap_or(0));
        let read_to = |cut: &u32| {
            (crc, done) = (crc.update(&bytes[done as usize..*cut as usize]), *cut);
            (done, crc)
        };
        Self(cuts.iter().map(read_to).collect())
    }

    /// None unless it starts and ends at a cut.
    pub(crate) fn between(&self, Range { start, end }: Range<u32>) -> Option<Crc> {
        let up_to = |cut| Some(self.0[self.0.binary_search_by_key(&cut, |it| it.0).ok()?].1);
        Some(up_to(end)?.after(up_to(start)?, (end - start).into()))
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
    #[cfg(feature = "foreign")]
    fn four_more_bytes_give_any_crc() {
        for wanted in [0, 1, 0x8000_0000, 0xcbf4_3926, u32::MAX].map(Crc) {
            let start = Crc::of(b"start");
            assert_eq!(start.update(&start.ending_for(wanted)), wanted);
        }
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
