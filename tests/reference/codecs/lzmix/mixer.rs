//! Mixers.

use super::history;
use super::squash::{squash, stretch};

#[derive(Clone)]
pub struct Mixer<const LANES: usize, const SELECTORS: usize> {
    /// By lane and index.
    cells: Vec<Vec<i64>>,
    /// By selector and set.
    weights: Vec<Vec<[[i64; 2]; LANES]>>,
    pub round: u64,
}

pub struct Prediction<const LANES: usize, const SELECTORS: usize> {
    cells: [usize; LANES],
    sets: [usize; SELECTORS],
    inputs: [[i64; 2]; LANES],
    pub logit: i64,
}

impl<const LANES: usize, const SELECTORS: usize> Mixer<LANES, SELECTORS> {
    pub fn new(history_lanes: usize) -> Self {
        let start = |lane: usize, index: usize| match history::counts(index % 256) {
            Some([zeros, ones]) if lane < history_lanes => {
                (((3 * ones + 1) << 20) / (3 * (zeros + ones) + 2)) as i64
            }
            _ => 1 << 19,
        };
        let cells =
            (0..LANES).map(|lane| (0..1024).map(|index| start(lane, index)).collect()).collect();
        let mut weights = vec![vec![[[0, 0]; LANES]; 256]; SELECTORS];
        weights[0].fill([[2560, 0]; LANES]);
        Self { cells, weights, round: 0 }
    }

    pub fn predict(
        &self,
        cells: [usize; LANES],
        sets: [usize; SELECTORS],
    ) -> Prediction<LANES, SELECTORS> {
        let (mut inputs, mut sum) = ([[0; 2]; LANES], 0);
        let chosen: [_; SELECTORS] =
            std::array::from_fn(|selector| &self.weights[selector][sets[selector]]);
        for (lane, inputs) in inputs.iter_mut().enumerate() {
            let cell = self.cells[lane][cells[lane]];
            *inputs = [stretch(cell), (cell >> 9) - 1024];
            for (side, input) in inputs.iter().enumerate() {
                sum +=
                    input * chosen.iter().fold(0, |weight, set| saturate(weight + set[lane][side]));
            }
        }
        Prediction { cells, sets, inputs, logit: sum >> 14 }
    }

    pub fn train(&mut self, prediction: &Prediction<LANES, SELECTORS>, bit: usize) {
        let weight_rate = 10 + (40 >> (self.age().saturating_sub(14) / 2));
        let factor = ((bit as i64 * 65_536 - squash(prediction.logit)) * weight_rate) >> 10;
        for (sets, &set) in self.weights.iter_mut().zip(&prediction.sets) {
            for (weight, input) in
                sets[set].as_flattened_mut().iter_mut().zip(prediction.inputs.as_flattened())
            {
                *weight = saturate(*weight + ((input * factor + 16_384) >> 15));
            }
        }
    }

    pub fn adapt(&mut self, prediction: &Prediction<LANES, SELECTORS>, bit: usize) {
        let cell_shift = (self.age() / 3 + 1).clamp(4, 8);
        for (cells, &index) in self.cells.iter_mut().zip(&prediction.cells) {
            cells[index] += (bit as i64 * ((1 << 20) - 1) - cells[index]) >> cell_shift;
        }
    }

    fn age(&self) -> u32 {
        self.round.max(1).ilog2()
    }
}

fn saturate(weight: i64) -> i64 {
    weight.clamp(-32_768, 32_767)
}
