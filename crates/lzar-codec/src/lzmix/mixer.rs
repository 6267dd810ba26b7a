//! Turns the cells that a decision selects into one probability, and learns from the outcome.
//!
//! Each cell gives two inputs. Several small contexts each select a set of weights, and the sets
//! are added before the one dot product. So a further context costs two vector additions, and a
//! rarely used set, which starts at zero, does no harm.

use super::history;
use super::logistic::{squash, stretch};
use super::simd::{CELLS, Simd, Vector};

/// The cells of one lane: four rows with one for each history, or 1024 direct contexts.
const LANE_CELLS: usize = 1024;
/// The weight sets that one selector chooses from.
const SELECTOR_SETS: usize = 256;
/// A weight of 1 is `1 << WEIGHT_BITS`.
const WEIGHT_BITS: u32 = 14;
/// What each logit counts for before anything is learnt: in all, somewhat more than their mean.
const FIRST_WEIGHT: i16 = 2560;
/// One half, as the 20-bit probability of a cell.
const HALF: u32 = 1 << 19;

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Weights<const VECTORS: usize>([Vector; VECTORS]);

/// `VECTORS` is the fewest that hold the cells of `LANES` lanes.
pub(super) struct Mixer<const LANES: usize, const VECTORS: usize, const SELECTORS: usize> {
    cells: [[u32; LANE_CELLS]; LANES],
    weights: [[Weights<VECTORS>; SELECTOR_SETS]; SELECTORS],
    rounds: u32,
}

/// A probability, with what went into it.
#[derive(Clone, Copy)]
pub(super) struct Prediction<const VECTORS: usize, const SELECTORS: usize> {
    inputs: [Vector; VECTORS],
    sets: [u8; SELECTORS],
    pub(super) logit: i32,
    pub(super) probability: u32,
}

impl<const VECTORS: usize, const SELECTORS: usize> Prediction<VECTORS, SELECTORS> {
    pub(super) const EMPTY: Self =
        Self { inputs: [[0; 2 * CELLS]; VECTORS], sets: [0; SELECTORS], logit: 0, probability: 0 };
}

/// How fast a mixer learns: quickly at first, then more and more precisely.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    pub(super) round: u32,
    weight_rate: i32,
    cell_shift: u32,
}

/// A cell keeps the logit beside the probability, because it is read more often than written.
#[inline(always)]
fn cell(probability: u32) -> u32 {
    probability << 12 | (stretch(probability) as u32 & 0xFFF)
}

impl<const LANES: usize, const VECTORS: usize, const SELECTORS: usize>
    Mixer<LANES, VECTORS, SELECTORS>
{
    /// The first `history_lanes` lanes are indexed by histories, and start from their counts.
    #[inline(never)]
    pub(super) fn new(history_lanes: usize) -> Box<Self> {
        let mut mixer = Box::new(Self {
            cells: [[cell(HALF); LANE_CELLS]; LANES],
            weights: [[Weights([[0; 2 * CELLS]; VECTORS]); SELECTOR_SETS]; SELECTORS],
            rounds: 0,
        });
        let row: [u32; 256] = std::array::from_fn(|number| {
            let [zeros, ones] = history::counts(number as u8).map(u32::from);
            cell(((3 * ones + 1) << 20) / (3 * (zeros + ones) + 2))
        });
        for lane in &mut mixer.cells[..history_lanes] {
            lane.as_chunks_mut().0.fill(row);
        }
        let first = std::array::from_fn(|input| if input % 2 == 0 { FIRST_WEIGHT } else { 0 });
        mixer.weights[0].fill(Weights([first; VECTORS]));
        mixer
    }

    /// Mixes one cell of each lane with one set of weights of each selector.
    #[inline(always)]
    pub(super) fn predict(
        &self,
        simd: impl Simd,
        indices: [u32; LANES],
        sets: [u8; SELECTORS],
    ) -> Prediction<VECTORS, SELECTORS> {
        let mut inputs = [[0; 2 * CELLS]; VECTORS];
        let mut weights = [[0; 2 * CELLS]; VECTORS];
        for vector in 0..VECTORS {
            // A lane beyond the last has two inputs of zero.
            let mut cells = [HALF << 12; CELLS];
            for (cell, lane) in cells.iter_mut().zip(vector * CELLS..LANES) {
                *cell = self.cells[lane][indices[lane] as usize % LANE_CELLS];
            }
            inputs[vector] = simd.inputs(cells);
            for (choices, set) in self.weights.iter().zip(sets) {
                weights[vector] = simd.add(weights[vector], choices[usize::from(set)].0[vector]);
            }
        }
        let logit = simd.dot(&inputs, &weights) >> WEIGHT_BITS;
        Prediction { inputs, sets, logit, probability: squash(logit) }
    }

    /// Starts a round of learning.
    #[inline(always)]
    pub(super) fn pace(&mut self) -> Pace {
        let round = self.rounds;
        self.rounds += 1;
        let age = (round | 1).ilog2();
        Pace {
            round,
            weight_rate: 10 + (40 >> (age.saturating_sub(14) / 2)),
            cell_shift: (age / 3 + 1).clamp(4, 8),
        }
    }

    /// Moves the weights behind `prediction` towards having predicted `bit`.
    #[inline(always)]
    pub(super) fn train(
        &mut self,
        simd: impl Simd,
        prediction: &Prediction<VECTORS, SELECTORS>,
        bit: bool,
        pace: Pace,
    ) {
        let error = (i32::from(bit) << 16) - prediction.probability as i32;
        let factor = ((error * pace.weight_rate) >> 10) as i16;
        let mut steps = prediction.inputs;
        for step in &mut steps {
            *step = simd.scale(*step, factor);
        }
        for (choices, set) in self.weights.iter_mut().zip(prediction.sets) {
            for (weights, step) in choices[usize::from(set)].0.iter_mut().zip(steps) {
                *weights = simd.add(*weights, step);
            }
        }
    }

    /// Moves one cell of each lane towards `bit`.
    #[inline(always)]
    pub(super) fn adapt(&mut self, indices: [u32; LANES], bit: bool, pace: Pace) {
        let target = i32::from(bit) * 0xF_FFFF;
        for (lane, &index) in self.cells.iter_mut().zip(&indices) {
            let entry = &mut lane[index as usize % LANE_CELLS];
            let probability = (*entry >> 12) as i32;
            *entry = cell((probability + ((target - probability) >> pace.cell_shift)) as u32);
        }
    }
}
