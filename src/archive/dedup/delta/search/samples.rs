//! A hash table from short stretches of an earlier version to their offsets.
//!
//! It only suggests where to look. A newer sample pushes out an older one with the same slot, and a
//! suggestion may be stale or false.

/// The bytes in a sample. Fewer would too often be a phrase that the file has everywhere.
pub(super) const SAMPLE: usize = 32;

/// The low bits of a slot hold an offset, and the others more of the hash. In a file that is too
/// large for them, only the samples of its first 16 TiB lead anywhere.
const OFFSET_BITS: u32 = 44;
const OFFSET_MASK: u64 = (1 << OFFSET_BITS) - 1;

#[derive(Clone, Copy)]
pub(super) struct SampleHash(u64);

impl SampleHash {
    /// Of the first [`SAMPLE`] bytes. `salt` keeps the samples of different files apart.
    #[inline]
    pub(super) fn of(bytes: &[u8], salt: u64) -> Option<Self> {
        let (words, _) = bytes.first_chunk::<SAMPLE>()?.as_chunks::<8>();
        let word = |index: usize, odd: u64| u128::from(u64::from_le_bytes(words[index]) ^ odd);
        let product = (word(0, 0x9e37_79b9_7f4a_7c15) * word(1, 0xc2b2_ae3d_27d4_eb4f))
            ^ (word(2, 0x1656_67b1_9e37_79f9) * word(3, 0xd6e8_feb8_6659_fd93));
        Some(Self((product >> 64) as u64 ^ product as u64 ^ salt))
    }
}

pub(super) struct Samples(Vec<u64>);

impl Samples {
    pub(super) fn with_room_for(count: usize) -> Self {
        Self(vec![0; count.next_power_of_two()])
    }

    #[inline]
    fn slot(&self, hash: SampleHash) -> usize {
        hash.0 as usize & (self.0.len() - 1)
    }

    #[inline]
    pub(super) fn insert(&mut self, hash: SampleHash, offset: u64) {
        let slot = self.slot(hash);
        self.0[slot] = hash.0 & !OFFSET_MASK | offset & OFFSET_MASK;
    }

    #[inline]
    pub(super) fn find(&self, hash: SampleHash) -> Option<u64> {
        let found = self.0[self.slot(hash)] ^ hash.0 & !OFFSET_MASK;
        (found <= OFFSET_MASK).then_some(found)
    }
}
