//! The gate: predicts whether a guess at the whole next byte is right.
//!
//! Where it is sure enough, one binary decision replaces eight that each consult a dozen contexts.
//! Where it is not, its confidence is an input to those eight. Either way it learns the outcome.

use super::contexts::GATE_CONTEXTS;
use super::hash::{hash, latest};
use super::history;
use super::matches::Matches;
use super::mixer::{Choice, Mixer, Prediction};
use super::simd::Simd;

/// The latest one, two and three bytes, then the contexts of the kind of segment.
pub(super) const HISTORY_LANES: usize = 3 + GATE_CONTEXTS;

pub(super) type GateMixer = Mixer<1, 3>;

pub(super) struct Gate<'a> {
    /// Without checks: a collision makes the gate less sure, and so costs time more than size.
    histories: &'a mut [u8],
    shift: u32,
    /// One bit for each of the last guesses, the latest lowest, set where it was wrong.
    misses: u8,
}

pub(super) struct Bet {
    places: [usize; HISTORY_LANES],
    choice: Choice<1, 3>,
    pub(super) prediction: Prediction<1>,
}

impl<'a> Gate<'a> {
    /// The number of histories is a power of two.
    pub(super) fn new(histories: &'a mut [u8]) -> Self {
        let shift = 32 - histories.len().ilog2();
        Self {
            histories,
            shift,
            misses: 0,
        }
    }

    #[inline(always)]
    #[allow(clippy::too_many_arguments)]
    pub(super) fn bet(
        &self,
        simd: impl Simd,
        mixer: &GateMixer,
        matches: &Matches,
        recent: u64,
        [first, second, third]: [u64; GATE_CONTEXTS],
        selector: u8,
        guess: u8,
    ) -> Bet {
        let contexts = [
            latest(recent, 1),
            latest(recent, 2),
            latest(recent, 3),
            first,
            second,
            third,
        ];
        let (long, short) = (&matches.long, &matches.short);
        let agreement = u32::from(long.expected == guess) | u32::from(short.expected == guess) << 1;
        let long_class = long.length_class();
        let row = (long_class / 4) << 8;
        let mut places = [0; HISTORY_LANES];
        let mut cells = [0; 8];
        for lane in 0..HISTORY_LANES {
            places[lane] =
                ((hash(lane as u32 + 1, contexts[lane]) >> self.shift) ^ u32::from(guess)) as usize;
            cells[lane] = row | u32::from(self.histories[places[lane]]);
        }
        cells[6] = long_class | short.length_class() << 4 | agreement << 8;
        cells[7] = u32::from(self.misses) | agreement << 8;
        let choice = Choice {
            cells: [cells],
            sets: [
                agreement as u8,
                (long_class | long.miss_class() << 4 | agreement << 6) as u8,
                selector,
            ],
        };
        Bet {
            places,
            prediction: mixer.predict(simd, &choice),
            choice,
        }
    }

    #[inline(always)]
    pub(super) fn settle(
        &mut self,
        simd: impl Simd,
        mixer: &mut GateMixer,
        bet: &Bet,
        right: bool,
    ) {
        mixer.learn(simd, &bet.choice, &bet.prediction, right);
        let successors = history::successors(right);
        for (place, cell) in bet.places.into_iter().zip(bet.choice.cells[0]) {
            self.histories[place] = successors[usize::from(cell as u8)];
        }
        self.misses = self.misses << 1 | u8::from(!right);
    }
}
