//! Tells a parser that has no prices when a short match is dearer than its bytes.
//!
//! That is rare in text and programs. But in measurements, such as images after a filter, a few small values make up
//! most of the bytes. They cost few bits, and they often match by chance.
//!
//! A table of numbers as text has cheap literals too. But its bytes follow from each other, so its matches are many and
//! alike, and cost little. The more a byte tells about the next, the cheaper a match is therefore taken to be.

use crate::lzsplit::entropy::histogram::{Histogram, log2};

const SAMPLE: usize = 1 << 10;
/// Literals that take more bits than this never beat a match.
const MOST_BITS: f32 = 5.0;
/// A longer match always pays.
const LONGEST_WEIGHED: usize = 16;
/// What a match among independent bytes costs beside the bits of its offset.
const MATCH_BITS: f32 = 14.0;
/// That falls to nothing where a byte tells this share of the bits of the next.
const TELLING_SHARE: f32 = 0.15;
/// How much the literals count for that share, beside the input.
const LITERALS_WEIGHT: f32 = 0.75;
/// Pairs are counted in 256 pieces of this length.
const PIECE: usize = 17;
const PAIR_SAMPLE: usize = 256 * PIECE;
/// After so many matches it shows whether weighing them pays.
const TRIAL: usize = 64;
const MATCHES_PER_WIN: usize = 3;
/// Prices are in this many parts of a bit.
const BIT: u32 = 8;

pub(super) struct CheapLiterals {
    prices: [u8; 256],
    /// Without its offset.
    match_price: u32,
    /// How many matches they have beaten.
    wins: usize,
}

impl CheapLiterals {
    /// Goes by the last of `literals`, or else by the first of the bytes that are `coming`. None if they are not cheap, or too few to tell.
    pub(super) fn judge(literals: &[u8], coming: &[u8]) -> Option<Self> {
        let histogram = Histogram::of(literals.last_chunk::<SAMPLE>().or(coming.first_chunk())?);
        if histogram.entropy() >= MOST_BITS * SAMPLE as f32 {
            return None;
        }
        let price = |count: u32| (BIT as f32 * log2(SAMPLE as f32 / (count as f32 + 0.5))) as u8;
        // The input alone overstates it where long matches take the regular parts. The literals alone understate it
        // where short ones have been taken.
        let in_literals = literals.last_chunk::<PAIR_SAMPLE>().map(|last| share_told(last));
        if in_literals.is_some_and(|share| LITERALS_WEIGHT * share >= TELLING_SHARE) {
            return None;
        }
        let in_input = share_told(coming);
        let share =
            (1.0 - LITERALS_WEIGHT) * in_input + LITERALS_WEIGHT * in_literals.unwrap_or(in_input);
        let match_bits = MATCH_BITS * (1.0 - share / TELLING_SHARE);
        (match_bits > 0.0).then(|| Self {
            prices: histogram.0.map(price),
            match_price: (BIT as f32 * match_bits) as u32,
            wins: 0,
        })
    }

    /// Whether `bytes` cost less as literals than as a match with a new `offset`.
    #[inline(always)]
    pub(super) fn beat(&mut self, bytes: &[u8], offset: usize) -> bool {
        let price =
            || bytes.iter().map(|byte| u32::from(self.prices[usize::from(*byte)])).sum::<u32>();
        let wins = bytes.len() <= LONGEST_WEIGHED
            && price() < self.match_price + BIT * (offset | 1).ilog2();
        self.wins += usize::from(wins);
        wins
    }

    /// Whether they win too seldom to be worth asking, given how many matches were taken meanwhile.
    pub(super) fn have_failed(&self, taken: usize) -> bool {
        taken >= TRIAL && self.wins * MATCHES_PER_WIN < taken
    }
}

/// The share of a byte's bits that the byte before gives away. Runs are left out, since they are matched in any case.
fn share_told(bytes: &[u8]) -> f32 {
    // Cheap bytes have few values, which their low bits mostly tell apart.
    const VALUES: usize = 64;
    let (mut pairs, mut singles) = ([0u16; VALUES * VALUES], [0u16; VALUES]);
    let pieces =
        bytes.as_chunks::<PIECE>().0.iter().filter(|piece| piece[1..] != piece[..PIECE - 1]);
    for pair in pieces.take(PAIR_SAMPLE / PIECE).flat_map(|piece| piece.array_windows()) {
        let [first, second] = pair.map(|byte| usize::from(byte) % VALUES);
        pairs[first * VALUES + second] += 1;
        singles[first] += 1;
    }
    let total = log2(singles.iter().sum::<u16>().into());
    let bits = |counts: &[u16]| -> f32 {
        // Most are zero. They are passed over in rows, and then without a branch.
        let (mut present, mut length) = ([0; VALUES * VALUES], 0);
        for row in counts.as_chunks::<16>().0.iter().filter(|row| **row != [0; 16]) {
            for &count in row {
                present[length] = count;
                length += usize::from(count > 0);
            }
        }
        let present = present[..length].iter().map(|count| f32::from(*count));
        present.map(|count| count * (total - log2(count))).sum()
    };
    (2.0 - bits(&pairs) / bits(&singles).max(1.0)).max(0.0)
}
