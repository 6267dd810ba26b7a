//! The three-byte sequences that lie within the last 512 bytes.
//!
//! A sequence is coded a byte at a time, each byte weighted by the sequences that agree so far.
//! The three probabilities multiply to the sequence's share of all, and no sorted list is needed.

const HISTORY: usize = 512;
/// The most sequences that the history holds.
const CAPACITY: usize = HISTORY - 2;

pub(super) struct Sequences {
    /// How many start with each byte.
    pub(super) firsts: [u16; 256],
    /// How many start with each pair of bytes.
    pub(super) seconds: Vec<[u16; 256]>,
    /// For each pair, its newest start modulo the history. Stale where `seconds` is zero.
    newest: Vec<u16>,
    /// For each start modulo the history, the previous start of the same pair, likewise.
    links: [u16; HISTORY],
    /// The sequences that start before this position have been added.
    end: usize,
}

fn pair(first: u8, second: u8) -> usize {
    usize::from(first) << 8 | usize::from(second)
}

impl Sequences {
    pub(super) fn new() -> Self {
        Self {
            firsts: [0; 256],
            seconds: vec![[0; 256]; 256],
            newest: vec![0; 1 << 16],
            links: [0; HISTORY],
            end: 0,
        }
    }

    /// Moves on to the end of `past`, which holds all the bytes coded so far.
    #[inline]
    pub(super) fn advance(&mut self, past: &[u8]) {
        let end = past.len().saturating_sub(2);
        let oldest = end.saturating_sub(CAPACITY);
        for start in self.end.saturating_sub(CAPACITY)..oldest.min(self.end) {
            let (first, second) = (usize::from(past[start]), usize::from(past[start + 1]));
            self.firsts[first] -= 1;
            self.seconds[first][second] -= 1;
        }
        for start in self.end.max(oldest)..end {
            let (first, second) = (past[start], past[start + 1]);
            self.firsts[usize::from(first)] += 1;
            self.seconds[usize::from(first)][usize::from(second)] += 1;
            let newest = &mut self.newest[pair(first, second)];
            self.links[start % HISTORY] = std::mem::replace(newest, (start % HISTORY) as u16);
        }
        self.end = end;
    }

    /// The positions of the third bytes of the sequences that start with this pair, newest first.
    #[inline]
    pub(super) fn thirds(&self, first: u8, second: u8) -> impl Iterator<Item = usize> {
        let mut slot = usize::from(self.newest[pair(first, second)]);
        (0..self.seconds[usize::from(first)][usize::from(second)]).map(move |_| {
            let start = self.end - self.end.wrapping_sub(slot) % HISTORY;
            slot = self.links[slot % HISTORY].into();
            start + 2
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn agrees_with_a_scan_of_the_last_512_bytes(
            bytes in prop::collection::vec(0..3u8, 3000),
            steps in prop::collection::vec(prop_oneof![1..4usize, 500..600usize], 5),
        ) {
            let (mut sequences, mut position) = (Sequences::new(), 0);
            for step in steps {
                position += step;
                sequences.advance(&bytes[..position]);
                let thirds = (position.saturating_sub(512) + 2..position).rev();
                let ones = thirds.filter(|third| bytes[third - 2] == 1);
                prop_assert_eq!(usize::from(sequences.firsts[1]), ones.clone().count());
                prop_assert!(sequences.thirds(1, 2).eq(ones.filter(|third| bytes[third - 1] == 2)));
            }
        }
    }
}
