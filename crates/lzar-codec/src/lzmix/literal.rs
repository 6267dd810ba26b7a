//! Codes a byte bit by bit, from the histories of all contexts and from what the matches expect.
//!
//! The model learns once a nibble, not once a bit. Then no bit waits for the stores of the one
//! before, and learning can run while the slots of the next nibble are on their way from memory.

use std::hint::select_unpredictable;

use super::arithmetic::Coder;
use super::contexts::CONTEXTS;
use super::hash::hash;
use super::history;
use super::line::Slot;
use super::matches::Matches;
use super::mixer::{Mixer, Prediction};
use super::simd::Simd;
use super::slots::Slots;

/// The lanes whose cell is chosen by a small context, with no history between.
const DIRECT_LANES: usize = 4;
const LANES: usize = CONTEXTS + DIRECT_LANES;
const SELECTORS: usize = 5;
/// For this many contexts, whether they have seen the node before selects weights.
const WATCHED: usize = 6;
/// The nibbles after which cells learn from one bit in four. What a history means changes slowly,
/// and updating a cell costs several times as much as reading it.
const WARM_UP: u32 = 1 << 16;

pub(super) type LiteralMixer = Mixer<LANES, 2, SELECTORS>;

/// What the matches and the gate say about a byte.
pub(super) struct Hints {
    /// The guess, then what the long and the short match expect, each behind a leading one.
    expected: [u32; 3],
    long_class: u32,
    short_class: u32,
    /// How sure the gate is of the guess, from 1 to 31, or 0 if it is known to be wrong.
    confidence: u32,
    selectors: [u8; 2],
}

impl Hints {
    #[inline(always)]
    pub(super) fn new(matches: &Matches, guess: u8, confidence: u32, selectors: [u8; 2]) -> Self {
        let (long, short) = (&matches.long, &matches.short);
        Self {
            expected: [guess, long.expected, short.expected].map(|byte| 0x100 | u32::from(byte)),
            long_class: long.class(),
            short_class: short.class(),
            confidence,
            selectors,
        }
    }
}

/// For each expected nibble and each node: 2 plus the nibble's next bit if the node is on its path,
/// or else 0. The last row is for a byte whose high nibble was wrong.
static VOTES: [[u8; 16]; 17] = {
    let mut votes = [[0; 16]; 17];
    let mut index = 0;
    while index < 4 * 16 {
        let nibble = index / 4;
        let path = (16 + nibble) >> (index % 4);
        votes[nibble][path / 2] = 2 + path as u8 % 2;
        index += 1;
    }
    votes
};

/// What `expected` says at each node of the nibble that follows the bits of `partial`.
#[inline(always)]
fn votes(expected: u32, partial: u32) -> &'static [u8; 16] {
    let low = select_unpredictable(expected >> 4 == partial, expected & 15, 16);
    &VOTES[if partial == 1 { expected >> 4 & 15 } else { low } as usize]
}

/// A coded bit that has not been learnt yet.
#[derive(Clone, Copy)]
struct Step {
    row: u32,
    direct_cells: [u16; DIRECT_LANES],
    prediction: Prediction<2, SELECTORS>,
}

pub(super) struct Literal {
    /// For the next byte, which is prepared before the last nibble is learnt.
    next_keys: [u32; CONTEXTS],
    keys: [u32; CONTEXTS],
    places: [usize; CONTEXTS],
    copies: [Slot; CONTEXTS],
    steps: [Step; 4],
    /// The last nibble, behind a leading one.
    path: usize,
}

impl Literal {
    pub(super) fn new() -> Self {
        Self {
            next_keys: [0; CONTEXTS],
            keys: [0; CONTEXTS],
            places: [0; CONTEXTS],
            copies: [[0; 16]; CONTEXTS],
            steps: [Step { row: 0, direct_cells: [0; DIRECT_LANES], prediction: Prediction::EMPTY };
                4],
            path: 0,
        }
    }

    /// Hashes the contexts of the next byte and starts loading their slots.
    #[inline(always)]
    pub(super) fn prepare(
        &mut self,
        simd: impl Simd,
        slots: &Slots,
        kind: u32,
        contexts: [u64; CONTEXTS],
    ) {
        for (lane, context) in contexts.into_iter().enumerate() {
            self.next_keys[lane] = hash(16 * kind + lane as u32, context);
        }
        for &key in &self.next_keys[..CONTEXTS - 1] {
            slots.prefetch(simd, key);
        }
    }

    /// Completes the last key with the guess, which is known later than the contexts.
    #[inline(always)]
    pub(super) fn join(&mut self, simd: impl Simd, slots: &Slots, guess: u8) {
        let key = &mut self.next_keys[CONTEXTS - 1];
        *key = hash(*key, 0x100 | u64::from(guess));
        slots.prefetch(simd, *key);
    }

    /// Codes the byte at `position`. [`Self::learn`] must follow.
    ///
    /// Neither is inlined, so that all kinds of segment share one copy of them.
    #[inline(never)]
    pub(super) fn code(
        &mut self,
        simd: impl Simd,
        coder: &mut impl Coder,
        position: usize,
        slots: &mut Slots,
        mixer: &mut LiteralMixer,
        hints: &Hints,
    ) -> u8 {
        simd.run(
            #[inline(always)]
            || self.code_inlined(simd, coder, position, slots, mixer, hints),
        )
    }

    #[inline(always)]
    fn code_inlined(
        &mut self,
        simd: impl Simd,
        coder: &mut impl Coder,
        position: usize,
        slots: &mut Slots,
        mixer: &mut LiteralMixer,
        hints: &Hints,
    ) -> u8 {
        self.keys = self.next_keys;
        // The bits so far, behind a leading one.
        let mut partial = 1;
        for nibble in 0..2 {
            let mut seen = [0; 16];
            for lane in 0..CONTEXTS {
                (self.places[lane], self.copies[lane]) = slots.load(simd, self.keys[lane]);
            }
            for (lane, copy) in self.copies[..WATCHED].iter().enumerate() {
                for (seen, &history) in seen.iter_mut().zip(copy) {
                    *seen |= u8::from(history != 0) << lane;
                }
            }
            let votes = hints.expected.map(|expected| *votes(expected, partial));
            let mut node = 1;
            for index in 0..4 {
                let done = 4 * nibble + index as u32;
                if done == 3 {
                    // The fourth bit goes only into the check, so the lines load while it is coded.
                    for key in self.keys {
                        slots.prefetch(simd, slots.neighbour(key, partial));
                    }
                }
                let [guessed, by_long, by_short] =
                    [0, 1, 2].map(|voter| u32::from(votes[voter][node % 16]));
                let row = select_unpredictable(hints.confidence == 0, guessed >> 1, guessed);
                let direct_cells = [
                    by_long | hints.long_class << 2 | by_short << 8,
                    by_short | hints.short_class << 2 | guessed << 8,
                    guessed | hints.confidence << 2 | done << 7,
                    partial | row << 8,
                ]
                .map(|index| index as u16);
                let sets = [
                    seen[node % 16] | (guessed as u8 & 2) << 5,
                    partial as u8,
                    (guessed >> 1 | by_long & 2 | (by_short & 2) << 1 | hints.confidence << 3)
                        as u8,
                    hints.selectors[0],
                    hints.selectors[1],
                ];
                let prediction = mixer.predict(simd, self.cells(node, row, direct_cells), sets);
                self.steps[index] = Step { row, direct_cells, prediction };
                let bit = coder.code(
                    prediction.probability,
                    #[inline(always)]
                    |block| block[position] << done >= 0x80,
                );
                node = 2 * node + usize::from(bit);
                partial = 2 * partial + u32::from(bit);
            }
            self.path = node;
            if nibble == 0 {
                self.learn(simd, slots, mixer);
                for key in &mut self.keys {
                    *key = slots.neighbour(*key, partial >> 1) ^ partial;
                }
            }
        }
        partial as u8
    }

    /// Learns from the last nibble.
    #[inline(never)]
    pub(super) fn learn(&mut self, simd: impl Simd, slots: &mut Slots, mixer: &mut LiteralMixer) {
        simd.run(
            #[inline(always)]
            || self.learn_inlined(simd, slots, mixer),
        )
    }

    #[inline(always)]
    fn learn_inlined(&mut self, simd: impl Simd, slots: &mut Slots, mixer: &mut LiteralMixer) {
        let path = self.path;
        let node = |index: usize| (path >> (4 - index)) % 16;
        let bit = |index: usize| path >> (3 - index) & 1 == 1;
        let pace = mixer.pace();
        for (index, step) in self.steps.iter().enumerate() {
            mixer.train(simd, &step.prediction, bit(index), pace);
        }
        let turn = pace.round as usize / 2 % 4;
        for index in if pace.round < WARM_UP { 0..4 } else { turn..turn + 1 } {
            let step = &self.steps[index];
            mixer.adapt(self.cells(node(index), step.row, step.direct_cells), bit(index), pace);
        }
        for (lane, copy) in self.copies.iter().enumerate() {
            let slot = slots.store(self.places[lane], self.keys[lane], copy);
            for index in 0..4 {
                slot[node(index)] = history::successors(bit(index))[usize::from(copy[node(index)])];
            }
        }
    }

    #[inline(always)]
    fn cells(&self, node: usize, row: u32, direct_cells: [u16; DIRECT_LANES]) -> [u32; LANES] {
        let mut cells = [0; LANES];
        for (cell, copy) in cells.iter_mut().zip(&self.copies) {
            *cell = (row % 4) * 256 + u32::from(copy[node % 16]);
        }
        cells[CONTEXTS..].copy_from_slice(&direct_cells.map(u32::from));
        cells
    }
}
