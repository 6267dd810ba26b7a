//! The gate, which predicts whether a byte equals the guess.

use std::array::from_fn;

use super::contexts::{Kind, Situation};
use super::history;
use super::mixer::{Mixer, Prediction};
use super::notation::hash;
use crate::codecs::output::Output;

pub struct Gate {
    gate_bits: u32,
    histories: Vec<u8>,
    gate_misses: u8,
    /// One for each modelled kind.
    mixers: Vec<Mixer<8, 3>>,
}

pub struct Verdict {
    pub prediction: Prediction<8, 3>,
    places: [usize; 6],
    histories: [u8; 6],
}

impl Gate {
    pub fn new(table_bits: u32) -> Self {
        let gate_bits = (table_bits + 2).min(22);
        Self {
            gate_bits,
            histories: vec![0; 1 << gate_bits],
            gate_misses: 0,
            mixers: vec![Mixer::new(6); 4],
        }
    }

    pub fn predict(&self, situation: &Situation, block: &Output) -> Verdict {
        let Situation { kind, guess, long, short, values } = situation;
        let places: [usize; 6] = from_fn(|lane| {
            let context =
                if lane < 3 { block.order(lane + 1) } else { values.gate_contexts[lane - 3] };
            (hash(lane as u64 + 1, context) >> (32 - self.gate_bits)) as usize
                ^ usize::from((guess ^ (guess >> 3)) & 63)
        });
        let histories = places.map(|place| self.histories[place]);
        let agreement =
            usize::from(long.expected == *guess) + 2 * usize::from(short.expected == *guess);
        let cells = from_fn(|lane| match lane {
            ..6 => 256 * (long.length_class() / 4) + usize::from(histories[lane]),
            6 => long.length_class() + 16 * short.length_class() + 256 * agreement,
            _ => usize::from(self.gate_misses) + 256 * agreement,
        });
        let sets = [agreement, long.class() + 64 * agreement, values.selectors[0] as usize];
        Verdict {
            prediction: self.mixers[kind.number() - 1].predict(cells, sets),
            places,
            histories,
        }
    }

    pub fn learn(&mut self, kind: Kind, verdict: &Verdict, bit: usize) {
        let mixer = &mut self.mixers[kind.number() - 1];
        mixer.train(&verdict.prediction, bit);
        mixer.adapt(&verdict.prediction, bit);
        mixer.round += 1;
        for (place, history) in verdict.places.into_iter().zip(verdict.histories) {
            self.histories[place] = history::next(history, bit);
        }
        self.gate_misses = self.gate_misses << 1 | (1 - bit as u8);
    }
}
