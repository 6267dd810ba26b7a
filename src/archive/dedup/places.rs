//! The places of the chunks that this run has stored or hashed, by their digests.

use rustc_hash::FxHashMap;

use super::chunker::SMALL_CHUNK;
use crate::archive::write::slots::Slot;

/// How many small chunks make a generation. That just fills a table of 2^18 buckets, which takes 8 MiB.
const GENERATION: usize = if cfg!(test) { 64 } else { 7 << 15 };

type Hash = [u8; 20];

/// The first 160 bits of a chunk's BLAKE3 hash, and its length.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Digest {
    hash: Hash,
    pub(super) length: u32,
}

impl Digest {
    pub(crate) fn of(bytes: &[u8]) -> Self {
        let hash = blake3::hash(bytes);
        Self { hash: std::array::from_fn(|at| hash.as_bytes()[at]), length: bytes.len() as u32 }
    }
}

/// A block, and a start in it.
pub(super) type Place = (Slot, u32);

/// It keeps all large chunks, and the last two generations of small ones. What it forgets depends only on
/// the order in which it is given them.
#[derive(Default)]
pub(super) struct Places {
    large: FxHashMap<Hash, Place>,
    young: FxHashMap<Hash, Place>,
    old: FxHashMap<Hash, Place>,
}

impl Places {
    pub(super) fn get(&self, Digest { hash, length }: Digest) -> Option<Place> {
        match length {
            ..SMALL_CHUNK => self.young.get(&hash).or_else(|| self.old.get(&hash)).copied(),
            _ => self.large.get(&hash).copied(),
        }
    }

    pub(super) fn insert(&mut self, Digest { hash, length }: Digest, place: Place) {
        if length >= SMALL_CHUNK {
            self.large.insert(hash, place);
            return;
        }
        if self.young.len() == GENERATION {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
        }
        self.young.insert(hash, place);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_oldest_small_chunks_are_forgotten() {
        let small = |number: u32| Digest::of(&number.to_le_bytes());
        let (large, mut places) = (Digest::of(&[0; SMALL_CHUNK as usize]), Places::default());
        let (slot, count) = (Slot::Filled(0), 5 * GENERATION as u32);
        places.insert(large, (slot, 7));
        (0..count).for_each(|number| places.insert(small(number), (slot, number)));
        let known = (0..count).filter(|it| places.get(small(*it)) == Some((slot, *it)));
        assert!(known.eq(3 * GENERATION as u32..count));
        assert_eq!(places.get(large), Some((slot, 7)));
    }
}
