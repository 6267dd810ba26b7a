//! Literals, a nibble at a time.

use std::array::from_fn;

use super::arithmetic_decoder::ArithmeticDecoder;
use super::contexts::Situation;
use super::history;
use super::mixer::{Mixer, Prediction};
use super::notation::hash;
use super::squash::squash;
use crate::refusal::Result;

/// The check, then the histories of nodes 1 to 15.
type Slot = [u8; 16];

pub struct Literals {
    table_bits: u32,
    lines: Vec<[Slot; 4]>,
    /// One for each modelled kind.
    mixers: Vec<Mixer<12, 5>>,
}

impl Literals {
    pub fn new(table_bits: u32) -> Self {
        Self {
            table_bits,
            lines: vec![[[0; 16]; 4]; 1 << table_bits],
            mixers: vec![Mixer::new(8); 4],
        }
    }

    pub fn decode(
        &mut self,
        coder: &mut ArithmeticDecoder,
        situation: &Situation,
        confidence: usize,
    ) -> Result<u8> {
        let kind = situation.kind.number();
        let mut keys: [u64; 8] =
            from_fn(|lane| hash((16 * kind + lane) as u64, situation.values.contexts[lane]));
        keys[7] = hash(keys[7], 256 + u64::from(situation.guess));
        let mut partial = 1;
        while partial < 256 {
            let change = if partial == 1 { 0 } else { partial };
            let lines = keys.map(|key| (key >> (32 - self.table_bits)) as usize ^ (change >> 1));
            let picks: [_; 8] =
                from_fn(|lane| find(&self.lines[lines[lane]], keys[lane] as u8 ^ change as u8));
            let mut copies = picks.map(|(_, copy)| copy);

            let mixer = &mut self.mixers[kind - 1];
            let (mut node, mut steps) = (1, Vec::with_capacity(4));
            for _ in 0..4 {
                let prediction = predict(
                    mixer,
                    situation,
                    confidence,
                    partial,
                    copies.map(|copy| copy[node].into()),
                );
                let bit = coder.decode(squash(prediction.logit))?;
                steps.push((node, prediction, bit));
                (node, partial) = (2 * node + bit, 2 * partial + bit);
            }

            for (number, (node, prediction, bit)) in (0..).zip(steps) {
                mixer.train(&prediction, bit);
                if mixer.round < 65_536 || number == mixer.round / 2 % 4 {
                    mixer.adapt(&prediction, bit);
                }
                for copy in &mut copies {
                    copy[node] = history::next(copy[node], bit);
                }
            }
            mixer.round += 1;
            for lane in 0..8 {
                self.lines[lines[lane]][picks[lane].0] = copies[lane];
            }
        }
        Ok((partial - 256) as u8)
    }
}

/// Returns the slot that a lane picks, and its copy.
fn find(line: &[Slot; 4], check: u8) -> (usize, Slot) {
    if let Some(slot) = line.iter().position(|slot| slot[0] == check) {
        return (slot, line[slot]);
    }
    let mut copy = [0; 16];
    copy[0] = check;
    ((0..4).min_by_key(|&slot| line[slot][1]).unwrap(), copy)
}

fn predict(
    mixer: &Mixer<12, 5>,
    situation: &Situation,
    confidence: usize,
    partial: usize,
    histories: [usize; 8],
) -> Prediction<12, 5> {
    let Situation { guess, long, short, values, .. } = situation;
    let done = partial.ilog2() as usize;
    let vote = |byte: u8| {
        let top = (256 + usize::from(byte)) >> (7 - done);
        if top >> 1 == partial { 2 + (top & 1) } else { 0 }
    };
    let (guessed, by_long, by_short) = (vote(*guess), vote(long.expected), vote(short.expected));
    let row = if confidence == 0 { guessed >> 1 } else { guessed };
    let any = |number: usize| usize::from(number != 0);
    let seen: usize = (0..6).map(|lane| any(histories[lane]) << lane).sum();
    let cells = from_fn(|lane| match lane {
        ..8 => 256 * row + histories[lane],
        8 => by_long + 4 * long.class() + 256 * by_short,
        9 => by_short + 4 * short.class() + 256 * guessed,
        10 => guessed + 4 * confidence + 128 * done,
        _ => partial + 256 * row,
    });
    let votes = any(guessed) + 2 * any(by_long) + 4 * any(by_short);
    let [first, second] = values.selectors.map(|selector| selector as usize);
    mixer.predict(cells, [seen + 64 * any(guessed), partial, votes + 8 * confidence, first, second])
}
