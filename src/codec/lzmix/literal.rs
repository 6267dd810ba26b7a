//! Codes a byte bit by bit, from the histories of all contexts and from what the matches expect.

use super::arithmetic::Coder;
use super::contexts::CONTEXTS;
use super::history;
use super::matches::Matches;
use super::mixer::{Choice, Mixer};
use super::simd::Simd;
use super::slots::Slots;

pub(super) type LiteralMixer = Mixer<2, 6>;

/// What the model knows about a byte before its first bit.
pub(super) struct Literal {
    pub(super) position: usize,
    pub(super) keys: [u32; CONTEXTS],
    pub(super) selectors: [u8; 2],
    pub(super) guess: u8,
    /// How sure the gate is of `guess`, from 1 to 31, or 0 if it is known to be wrong.
    pub(super) confidence: u32,
}

/// What `byte` says about the bit after those of `partial`: 0 if it does not begin with them, or
/// else 2 plus its next bit.
#[inline(always)]
fn expectation(byte: u8, partial: u32, done: u32) -> u32 {
    let bits = (0x100 | u32::from(byte)) >> (7 - done);
    std::hint::select_unpredictable(bits >> 1 == partial, 2 | bits & 1, 0)
}

impl Literal {
    #[inline(always)]
    pub(super) fn code(
        mut self,
        simd: impl Simd,
        coder: &mut impl Coder,
        slots: &mut Slots,
        mixer: &mut LiteralMixer,
        matches: &Matches,
    ) -> u8 {
        let (long, short) = (&matches.long, &matches.short);
        let long_class = long.length_class() | long.miss_class() << 4;
        let short_class = short.length_class() | short.miss_class() << 4;
        // The bits so far, behind a leading one.
        let mut partial = 1;
        for nibble in 0..2 {
            let mut places = [0; CONTEXTS];
            let mut copies = [[0; 16]; CONTEXTS];
            for lane in 0..CONTEXTS {
                (places[lane], copies[lane]) = slots.load(simd, self.keys[lane]);
            }
            let mut node = 1;
            for done in 4 * nibble..4 * nibble + 4 {
                if done == 3 {
                    // The fourth bit goes only into the check, so the lines load while it is coded.
                    for key in &mut self.keys {
                        *key = (*key ^ partial << 8).wrapping_mul(0x9E37_79B1);
                        slots.prefetch(simd, *key);
                    }
                }
                let guessed = expectation(self.guess, partial, done);
                let by_long = expectation(long.expected, partial, done);
                let by_short = expectation(short.expected, partial, done);
                let row = if self.confidence == 0 && guessed != 0 {
                    1
                } else {
                    guessed
                };
                let mut cells = [0; 16];
                let mut seen = 0;
                for lane in 0..CONTEXTS {
                    let history = copies[lane][node % 16];
                    cells[lane] = row << 8 | u32::from(history);
                    if lane < 6 {
                        seen |= u8::from(history != 0) << lane;
                    }
                }
                cells[12] = by_long | long_class << 2 | by_short << 8;
                cells[13] = by_short | short_class << 2 | guessed << 8;
                cells[14] = guessed | self.confidence << 2 | done << 7;
                cells[15] = partial | row << 8;
                let choice = Choice {
                    cells: bytemuck::cast(cells),
                    sets: [
                        seen | (guessed as u8 & 2) << 5,
                        partial as u8,
                        (guessed >> 1
                            | (by_long >> 1) << 1
                            | (by_short >> 1) << 2
                            | self.confidence << 3) as u8,
                        (by_long >> 1 | long_class << 1) as u8,
                        self.selectors[0],
                        self.selectors[1],
                    ],
                };
                let prediction = mixer.predict(simd, &choice);
                let bit = coder.code(prediction.probability, |block| {
                    block[self.position] << done >= 0x80
                });
                mixer.learn(simd, &choice, &prediction, bit);
                let successors = history::successors(bit);
                for copy in &mut copies {
                    copy[node % 16] = successors[usize::from(copy[node % 16])];
                }
                node = 2 * node + usize::from(bit);
                partial = 2 * partial + u32::from(bit);
            }
            for lane in 0..CONTEXTS {
                slots.store(places[lane], &copies[lane]);
                self.keys[lane] ^= partial & 1;
            }
        }
        partial as u8
    }
}
