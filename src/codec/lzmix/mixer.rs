//! Turns the cells that a decision selects into one probability, and learns from the outcome.
//!
//! Each cell gives two inputs. Several small contexts each select a set of weights, and the sets
//! are added before the one dot product. So a further context costs two vector additions, and a
//! rarely used set, which starts at zero, does no harm.

use super::history;
use super::logistic::squash;
use super::simd::{Cells, LANES, Simd, Vector};

/// The cells of one lane: four rows with one for each history, or 1024 direct contexts.
const LANE_CELLS: usize = 1024;
/// The weight sets that one selector chooses from.
const SELECTOR_SETS: usize = 256;

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Weights<const VECTORS: usize>([Vector; VECTORS]);

pub(super) struct Mixer<const VECTORS: usize, const SELECTORS: usize> {
    cells: [[[u32; LANE_CELLS]; LANES]; VECTORS],
    weights: [[Weights<VECTORS>; SELECTOR_SETS]; SELECTORS],
    decisions: u32,
}

/// A probability, with what went into it.
pub(super) struct Prediction<const VECTORS: usize> {
    cells: [Cells; VECTORS],
    inputs: [Vector; VECTORS],
    pub(super) logit: i32,
    pub(super) probability: u32,
}

/// Which cell each lane reads, and which set each selector adds.
pub(super) struct Choice<const VECTORS: usize, const SELECTORS: usize> {
    pub(super) cells: [[u32; LANES]; VECTORS],
    pub(super) sets: [u8; SELECTORS],
}

impl<const VECTORS: usize, const SELECTORS: usize> Mixer<VECTORS, SELECTORS> {
    /// The first `history_lanes` lanes are indexed by histories, and start from their counts.
    #[inline(never)]
    pub(super) fn new(history_lanes: usize) -> Box<Self> {
        let mut mixer = Box::new(Self {
            cells: [[[1 << 31 | 1024; LANE_CELLS]; LANES]; VECTORS],
            weights: [[Weights([[0; 2 * LANES]; VECTORS]); SELECTOR_SETS]; SELECTORS],
            decisions: 0,
        });
        let row: [u32; 256] = std::array::from_fn(|number| {
            let [zeros, ones] = history::counts(number as u8).map(u32::from);
            (((3 * ones + 1) << 20) / (3 * (zeros + ones) + 2)) << 12 | 256
        });
        for lane in &mut mixer.cells.as_flattened_mut()[..history_lanes] {
            lane.as_chunks_mut().0.fill(row);
        }
        let first = std::array::from_fn(|input| {
            if input % 2 == 0 {
                4096 / VECTORS as i16
            } else {
                0
            }
        });
        mixer.weights[0].fill(Weights([first; VECTORS]));
        mixer
    }

    #[inline(always)]
    pub(super) fn predict(
        &self,
        simd: impl Simd,
        choice: &Choice<VECTORS, SELECTORS>,
    ) -> Prediction<VECTORS> {
        let mut cells = [[0; LANES]; VECTORS];
        let mut inputs = [[0; 2 * LANES]; VECTORS];
        let mut weights = [[0; 2 * LANES]; VECTORS];
        for vector in 0..VECTORS {
            for (lane, cell) in cells[vector].iter_mut().enumerate() {
                *cell = self.cells[vector][lane][choice.cells[vector][lane] as usize % LANE_CELLS];
            }
            inputs[vector] = simd.inputs(cells[vector]);
            for (sets, set) in self.weights.iter().zip(choice.sets) {
                weights[vector] = simd.add(weights[vector], sets[usize::from(set)].0[vector]);
            }
        }
        let logit = simd.dot(&inputs, &weights) >> 14;
        Prediction {
            cells,
            inputs,
            logit,
            probability: squash(logit),
        }
    }

    #[inline(always)]
    pub(super) fn learn(
        &mut self,
        simd: impl Simd,
        choice: &Choice<VECTORS, SELECTORS>,
        prediction: &Prediction<VECTORS>,
        bit: bool,
    ) {
        let rate = 8 + 40 * 1024 / (1024 + (self.decisions >> 7)) as i32;
        self.decisions += 1;
        let error = (i32::from(bit) << 16) - prediction.probability as i32;
        let factor = ((error * rate) >> 10) as i16;
        for vector in 0..VECTORS {
            let step = simd.scale(prediction.inputs[vector], factor);
            for (sets, set) in self.weights.iter_mut().zip(choice.sets) {
                let weights = &mut sets[usize::from(set)].0[vector];
                *weights = simd.add(*weights, step);
            }
            let cells = simd.adapt(prediction.cells[vector], bit);
            for (lane, cell) in cells.into_iter().enumerate() {
                self.cells[vector][lane][choice.cells[vector][lane] as usize % LANE_CELLS] = cell;
            }
        }
    }
}
