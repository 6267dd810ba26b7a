//! The gate: predicts whether a guess at the whole next byte is right.
//!
//! Where it is sure enough, one binary decision replaces eight that each consult every context.
//! Where it is not, its confidence is an input to those eight. Either way it learns the outcome.

use super::contexts::GATE_CONTEXTS;
use super::hash::{hash, latest};
use super::history;
use super::matches::Matches;
use super::mixer::{Mixer, Prediction};
use super::simd::Simd;

/// The latest one, two and three bytes, then the contexts of the kind of segment.
pub(super) const HISTORY_LANES: usize = 3 + GATE_CONTEXTS;
const LANES: usize = HISTORY_LANES + 2;
const SELECTORS: usize = 3;

pub(super) type GateMixer = Mixer<LANES, 1, SELECTORS>;

pub(super) struct Gate<'a> {
    /// Without checks: a collision makes the gate less sure, and so costs time more than size.
    histories: &'a mut [u8],
    shift: u32,
    /// Where the histories of each context lie, before the guess picks one of them.
    homes: [u32; HISTORY_LANES],
    /// One bit for each of the last guesses, the latest lowest, set where it was wrong.
    misses: u8,
}

/// A prediction about one guess, kept until the byte is known.
pub(super) struct Bet {
    places: [usize; HISTORY_LANES],
    cells: [u32; LANES],
    pub(super) prediction: Prediction<1, SELECTORS>,
}

impl<'a> Gate<'a> {
    /// The number of histories is a power of two.
    pub(super) fn new(histories: &'a mut [u8]) -> Self {
        let shift = 32 - histories.len().ilog2();
        Self { histories, shift, homes: [0; HISTORY_LANES], misses: 0 }
    }

    /// Hashes the contexts of the next bet and starts loading their histories.
    #[inline(always)]
    pub(super) fn prepare(
        &mut self,
        simd: impl Simd,
        recent: u64,
        [first, second, third]: [u64; GATE_CONTEXTS],
    ) {
        let contexts =
            [latest(recent, 1), latest(recent, 2), latest(recent, 3), first, second, third];
        for (lane, context) in contexts.into_iter().enumerate() {
            self.homes[lane] = hash(lane as u32 + 1, context) >> self.shift;
            simd.prefetch(&self.histories[self.homes[lane] as usize]);
        }
    }

    #[inline(always)]
    pub(super) fn bet(
        &self,
        simd: impl Simd,
        mixer: &GateMixer,
        matches: &Matches,
        selector: u8,
        guess: u8,
    ) -> Bet {
        // Six bits, so that the place is in the cache line of its home.
        let offset = u32::from(guess ^ guess >> 3) & 63;
        let (long, short) = (&matches.long, &matches.short);
        let agreement = u32::from(long.expected == guess) | u32::from(short.expected == guess) << 1;
        let long_class = long.length_class();
        let row = (long_class / 4) << 8;
        let mut places = [0; HISTORY_LANES];
        let mut cells = [0; LANES];
        for lane in 0..HISTORY_LANES {
            places[lane] = (self.homes[lane] ^ offset) as usize;
            cells[lane] = row | u32::from(self.histories[places[lane]]);
        }
        cells[HISTORY_LANES] = long_class | short.length_class() << 4 | agreement << 8;
        cells[HISTORY_LANES + 1] = u32::from(self.misses) | agreement << 8;
        let sets = [agreement as u8, (long.class() | agreement << 6) as u8, selector];
        Bet { places, cells, prediction: mixer.predict(simd, cells, sets) }
    }

    #[inline(always)]
    pub(super) fn settle(
        &mut self,
        simd: impl Simd,
        mixer: &mut GateMixer,
        bet: &Bet,
        right: bool,
    ) {
        let pace = mixer.pace();
        mixer.train(simd, &bet.prediction, right, pace);
        mixer.adapt(bet.cells, right, pace);
        let successors = history::successors(right);
        for (place, cell) in bet.places.into_iter().zip(bet.cells) {
            self.histories[place] = successors[usize::from(cell as u8)];
        }
        self.misses = self.misses << 1 | u8::from(!right);
    }
}
