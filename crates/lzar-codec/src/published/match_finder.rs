//! The search for the longest, nearest match in a sliding window.
//!
//! Positions whose next few bytes (the key) hash alike form a chain, newest first. A search walks
//! a bounded number of links, so its work is at most that number times the length that it finds.
//!
//! Short keys make long chains of poor candidates. So the chain's key is long, and each shorter
//! length gets a table of only the newest position: when no longer match exists, the nearest one
//! is the best one.

use super::bits::{load_word, width};
use super::table::zero;
use crate::Parameter;

/// The most hash bits of a chain. With fewer heads than twice the window, a search through noise
/// misses the cache on several false candidates; more only cost memory.
const MAX_HASH_BITS: u32 = 22;
/// The most hash bits of a table of newest positions. It keeps keys of two bytes apart.
const SHORT_HASH_BITS: u32 = 16;

/// The option for the number of links that a search walks. It does not change the bitstream.
pub(super) const fn depth(default: u32) -> Parameter {
    Parameter {
        name: "depth",
        summary: "Candidates tried for each match: more is smaller and slower",
        range: 1..=2048,
        default,
    }
}

/// Earlier bytes that equal those at the coding position. A length of zero means none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Match {
    pub(super) distance: usize,
    pub(super) length: usize,
}

/// Matches of at least `length` bytes that start at most `window` bytes back.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    pub(super) length: usize,
    pub(super) window: usize,
}

/// How many of the `limit` bytes from `position` equal those from `source`, which is earlier.
#[inline]
pub(super) fn common_length(input: &[u8], source: usize, position: usize, limit: usize) -> usize {
    let mut length = 0;
    while length < limit {
        let difference = load_word(input, source + length) ^ load_word(input, position + length);
        if difference != 0 {
            length += difference.trailing_zeros() as usize / 8;
            break;
        }
        length += 8;
    }
    length.min(limit)
}

/// For each hash of a key, the newest position plus one, or zero.
struct Newest {
    reach: Reach,
    multiplier: u64,
    shift: u32,
    positions: Vec<u32>,
}

impl Newest {
    fn new(reach: Reach) -> Self {
        // The product's top bits hold a short key itself, and a hash of a longer one.
        let odd: u64 = if reach.length <= 2 { 1 } else { 0x9E37_79B9_7F4A_7C15 };
        Self { reach, multiplier: odd << (64 - 8 * reach.length), shift: 0, positions: Vec::new() }
    }

    fn reset(&mut self, input_length: usize, max_bits: u32) {
        let bits = match self.reach.length {
            length @ ..=2 => 8 * length as u32,
            _ => (width(self.reach.window.min(input_length)) + 1).clamp(12, max_bits),
        };
        self.shift = 64 - bits;
        zero(&mut self.positions, 1 << bits);
    }

    #[inline]
    fn slot(&mut self, word: u64) -> &mut u32 {
        &mut self.positions[(word.wrapping_mul(self.multiplier) >> self.shift) as usize]
    }
}

pub(super) struct MatchFinder {
    heads: Newest,
    /// A ring over the window: for each position, the entry that it replaced in `heads`.
    links: Vec<u32>,
    /// Longest key first.
    short: Vec<Newest>,
    depth: u32,
    /// All positions before this one are in the tables.
    inserted: usize,
    /// The match at the next position, for which a lazy search gave up a shorter one.
    held: Match,
}

impl MatchFinder {
    /// Tries `depth` candidates for a `long` match, and failing that one for each of `short`,
    /// which lists the longest first. Key lengths are 1 to 8.
    pub(super) fn new(long: Reach, short: impl IntoIterator<Item = Reach>, depth: u32) -> Self {
        Self {
            heads: Newest::new(long),
            links: Vec::new(),
            short: short.into_iter().map(Newest::new).collect(),
            depth,
            inserted: 0,
            held: Match::default(),
        }
    }

    /// An upper bound on the bytes that a finder with up to four short tables allocates.
    pub(super) fn memory(window: usize, input_length: usize) -> usize {
        let ring = window.min(input_length).next_power_of_two();
        4 * (ring + (4 * ring).clamp(1 << 12, 1 << MAX_HASH_BITS) + (4 << SHORT_HASH_BITS))
    }

    /// Forgets everything, ready for an input of this length.
    pub(super) fn reset(&mut self, input_length: usize) {
        self.heads.reset(input_length, MAX_HASH_BITS);
        for table in &mut self.short {
            table.reset(input_length, SHORT_HASH_BITS);
        }
        let ring = self.heads.reach.window.min(input_length).next_power_of_two();
        zero(&mut self.links, ring);
        self.inserted = 0;
        self.held = Match::default();
    }

    /// The best match at `position` of at most `limit` bytes. It ends at a differing byte, at the
    /// limit or with `input`. Positions must not decrease between calls.
    #[inline]
    pub(super) fn find(&mut self, input: &[u8], position: usize, limit: usize) -> Match {
        self.find_longer(input, position, limit, 0)
    }

    /// Like [`Self::find`], but yields none if the next position has a longer match. After none,
    /// the next call must be for the next position.
    #[inline]
    pub(super) fn find_lazily(&mut self, input: &[u8], position: usize, limit: usize) -> Match {
        let mut found = std::mem::take(&mut self.held);
        if found.length == 0 {
            found = self.find(input, position, limit);
        }
        if found.length > 0 {
            self.held = self.find_longer(input, position + 1, limit, found.length);
        }
        if self.held.length > 0 { Match::default() } else { found }
    }

    /// Looks only for a match of more than `known` bytes.
    #[inline]
    fn find_longer(&mut self, input: &[u8], position: usize, limit: usize, known: usize) -> Match {
        let limit = limit.min(input.len() - position);
        self.insert_before(input, position);
        let word = load_word(input, position);
        let head = *self.heads.slot(word);
        let best = self.walk_chain(input, position, limit, known, head);
        if best.length > 0 {
            return best;
        }
        for table in self.short.iter_mut().take_while(|table| table.reach.length > known) {
            let entry = *table.slot(word) as usize;
            let distance = position + 1 - entry;
            if entry != 0 && distance <= table.reach.window {
                let length = common_length(input, entry - 1, position, limit);
                if length >= table.reach.length {
                    return Match { distance, length };
                }
            }
        }
        best
    }

    #[inline]
    fn insert_before(&mut self, input: &[u8], end: usize) {
        let mask = self.links.len() - 1;
        for position in self.inserted..end {
            let (word, entry) = (load_word(input, position), position as u32 + 1);
            self.links[position & mask] = std::mem::replace(self.heads.slot(word), entry);
            for table in &mut self.short {
                *table.slot(word) = entry;
            }
        }
        self.inserted = end;
    }

    #[inline]
    fn walk_chain(
        &self,
        input: &[u8],
        position: usize,
        limit: usize,
        known: usize,
        mut entry: u32,
    ) -> Match {
        let mut best = Match::default();
        let mut to_beat = known.max(self.heads.reach.length - 1);
        let oldest = position.saturating_sub(self.heads.reach.window);
        let mask = self.links.len() - 1;
        for _ in 0..self.depth {
            if entry as usize <= oldest || to_beat >= limit {
                break;
            }
            let source = entry as usize - 1;
            entry = self.links[source & mask];
            // Most candidates fail on the byte that would make them the best.
            if input[source + to_beat] == input[position + to_beat] {
                let length = common_length(input, source, position, limit);
                if length > to_beat {
                    best = Match { distance: position - source, length };
                    to_beat = length;
                }
            }
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn brute_force(input: &[u8], position: usize, window: usize, limit: usize) -> Match {
        let mut best = Match::default();
        for distance in 1..=window.min(position) {
            let same =
                |&index: &usize| input[position + index] == input[position + index - distance];
            let length = (0..limit).take_while(same).count();
            if length > best.length {
                best = Match { distance, length };
            }
        }
        best
    }

    #[test]
    fn a_lazy_search_gives_up_a_match_only_for_a_longer_one() {
        let lengths = |input: &[u8]| {
            let mut finder = MatchFinder::new(Reach { length: 3, window: 64 }, [], 8);
            finder.reset(input.len());
            [9, 10].map(|position| finder.find_lazily(input, position, 64).length)
        };
        assert_eq!(lengths(b"abc-bcde+abcde"), [0, 4]);
        assert_eq!(lengths(b"abc-bcde+abcdX")[0], 3);
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn an_unbounded_search_finds_the_longest_and_nearest_match(
            input in prop::collection::vec(0..3u8, 0..300),
            window in 1..80usize,
            lookahead in 0..20usize,
            step in 1..4usize,
        ) {
            let reach = |length| Reach { length, window };
            let mut finder = MatchFinder::new(reach(3), [reach(2), reach(1)], u32::MAX);
            finder.reset(input.len());
            for position in (0..input.len()).step_by(step) {
                let limit = lookahead.min(input.len() - position);
                let expected = brute_force(&input, position, window, limit);
                prop_assert_eq!(finder.find(&input, position, limit), expected);
            }
        }
    }
}
