//! Cuts content into chunks at places that the content decides, so that an insertion moves one cut.

use std::ops::Range;

use fastcdc::v2020::{Normalization, cut_gear, get_gear_with_seed, select_masks};

use crate::archive::crypto::cipher::Cipher;
use crate::common::checksum::Crc;
use crate::format::chunks::Chunk;
use crate::format::entry::Span;

/// The start of a chunk is not searched for a cut, which halves the work. The average chunk is twice this
/// long, so its record costs 0.006% of its data.
pub(crate) const MIN_CHUNK: usize = 64 << 10;
pub(crate) const MAX_CHUNK: usize = 384 << 10;
/// A shorter chunk is *small*. It saves little when it is found again, so only so many of those are remembered.
pub(super) const SMALL_CHUNK: u32 = 4 << 10;

pub(crate) struct Chunker {
    gear: Vec<u64>,
    shifted_gear: Vec<u64>,
    mask: u64,
}

impl Chunker {
    /// In an encrypted archive the cuts depend on the key, or sizes could give known files away.
    pub(crate) fn new(cipher: Option<&Cipher>) -> Self {
        let mut gear = get_gear_with_seed(0).0.into_owned();
        if let Some(cipher) = cipher {
            let mut secret = [[0; 8]; 256];
            cipher.derive_gear(secret.as_flattened_mut());
            gear = secret.map(u64::from_le_bytes).to_vec();
        }
        let shifted_gear = gear.iter().map(|value| value << 1).collect();
        Self { gear, shifted_gear, mask: select_masks(MIN_CHUNK, Normalization::Level0).0 }
    }

    /// The chunks of a stretch of one file, which lies at `range` in `block`. If the stretch starts at one of
    /// the file's cuts, all cuts match the file's. If not, they match after a few chunks.
    pub(crate) fn chunks(&self, block: &[u8], mut range: Range<usize>) -> Vec<Chunk> {
        let mut chunks = Vec::new();
        while !range.is_empty() {
            let length = self.cut(&block[range.clone()]).unwrap_or(range.len());
            let span = Span { start: range.start as u32, length: length as u32 };
            chunks.push(Chunk { span, crc: Crc::of(&block[span.range()]) });
            range.start += length;
        }
        chunks
    }

    /// The length of the first chunk of `data`, unless that depends on what follows `data`.
    pub(crate) fn cut(&self, data: &[u8]) -> Option<usize> {
        let Self { gear, shifted_gear, mask } = self;
        let (_, length) = cut_gear(
            data,
            MIN_CHUNK,
            MIN_CHUNK,
            MAX_CHUNK,
            *mask,
            *mask,
            mask << 1,
            mask << 1,
            gear,
            shifted_gear,
        );
        (length < data.len() || length == MAX_CHUNK).then_some(length)
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::archive::crypto::keyring::{Keyring, Newcomer};
    use crate::common::testing::noise;

    fn lengths(chunker: &Chunker, mut data: &[u8]) -> Vec<usize> {
        std::iter::from_fn(|| chunker.cut(data).inspect(|length| data = &data[*length..])).collect()
    }

    /// Other cuts would end deduplication against existing archives.
    #[test]
    fn cuts_stay_where_they_are() {
        assert_eq!(
            lengths(&Chunker::new(None), &noise(1, 1 << 20)),
            [299_867, 87_956, 104_129, 80_533, 111_588, 82_124, 146_515, 125_384]
        );
    }

    #[test]
    fn a_cut_does_not_depend_on_how_much_follows_it() {
        let (chunker, data) = (Chunker::new(None), noise(2, 1 << 20));
        let cut = chunker.cut(&data).unwrap();
        for length in cut - 3..cut + 5 {
            assert!([None, Some(cut)].contains(&chunker.cut(&data[..length])), "{length}");
        }
    }

    #[test]
    fn each_key_cuts_elsewhere() {
        let data = noise(3, 1 << 20);
        let keyed = || {
            let keyring = Keyring::generate(&[Newcomer::Password(b"pw")], Path::new("a")).unwrap();
            lengths(&Chunker::new(Some(&keyring.into())), &data)
        };
        assert_ne!(keyed(), keyed());
    }
}
