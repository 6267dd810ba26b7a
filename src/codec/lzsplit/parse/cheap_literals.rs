//! Tells a parser that has no prices when a short match is dearer than its bytes.
//!
//! That is rare in text and programs. But in measurements, such as images after a filter, a few small values make up
//! most of the bytes. They cost few bits, and they often match by chance.
//!
//! A table of numbers as text has cheap literals too, but its matches are so regular that they cost little. So the
//! weighing stops unless literals often beat even a match at its cheapest.

use crate::codec::lzsplit::entropy::histogram::{Histogram, log2};

const SAMPLE: usize = 1 << 10;
/// Literals that take more bits than this never beat a match.
const MOST_BITS: f32 = 5.0;
/// A longer match always pays.
const LONGEST_WEIGHED: usize = 16;
/// What a match costs beside the bits of its offset: one that is there by chance, and one of many that are alike.
const MATCH_BITS: u32 = 14;
const LEAST_MATCH_BITS: u32 = 6;
/// After so many matches it shows whether weighing them pays.
const TRIAL: usize = 64;
const MATCHES_PER_CLEAR_WIN: usize = 6;
/// Prices are in this many parts of a bit.
const BIT: u32 = 8;

pub(super) struct CheapLiterals {
    prices: [u8; 256],
    /// How many matches they have beaten even at [`LEAST_MATCH_BITS`], and how many others.
    clear_wins: usize,
    narrow_wins: usize,
}

impl CheapLiterals {
    /// Goes by the last of `literals`, or else by the first of the bytes that are `coming`. None if they are not cheap, or too few to tell.
    pub(super) fn judge(literals: &[u8], coming: &[u8]) -> Option<Self> {
        let histogram = Histogram::of(literals.last_chunk::<SAMPLE>().or(coming.first_chunk())?);
        let price = |count: u32| (BIT as f32 * log2(SAMPLE as f32 / (count as f32 + 0.5))) as u8;
        (histogram.entropy() < MOST_BITS * SAMPLE as f32).then(|| Self {
            prices: histogram.0.map(price),
            clear_wins: 0,
            narrow_wins: 0,
        })
    }

    /// Whether `bytes` cost less as literals than as a match with a new `offset`.
    #[inline(always)]
    pub(super) fn beat(&mut self, bytes: &[u8], offset: usize) -> bool {
        if bytes.len() > LONGEST_WEIGHED {
            return false;
        }
        let price: u32 = bytes.iter().map(|byte| u32::from(self.prices[usize::from(*byte)])).sum();
        let [wins, is_clear] =
            [MATCH_BITS, LEAST_MATCH_BITS].map(|bits| price < BIT * (bits + (offset | 1).ilog2()));
        self.clear_wins += usize::from(is_clear);
        self.narrow_wins += usize::from(wins != is_clear);
        wins
    }

    /// Whether they win too seldom to be worth asking, given how many matches were taken meanwhile.
    pub(super) fn have_failed(&self, taken: usize) -> bool {
        let others = taken + self.narrow_wins;
        others >= TRIAL && self.clear_wins * MATCHES_PER_CLEAR_WIN < others
    }
}
