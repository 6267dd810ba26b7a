//! Walks a block and sends each byte down the cheapest path that predicts it well: a run, the gate
//! or a literal.

use std::ops::Range;

use super::arithmetic::Coder;
use super::contexts::{Binary, CONTEXTS, Code, Contexts, Table, Text, View};
use super::gate::{self, Gate, GateMixer};
use super::hash::preceding;
use super::line::Line;
use super::literal::{Hints, Literal, LiteralMixer};
use super::matches::{self, Matches};
use super::segment::{Head, Kind, Segment};
use super::simd::Simd;
use super::slots::Slots;
use crate::buffer::Buffer;
use crate::meter;

/// The length of a match from which whole runs are tried, and the bytes in a run.
const RUN_MATCH: u32 = 1024;
const RUN_LENGTH: usize = 256;
/// The gate is consulted for every byte, so its table is kept near the size of a cache.
const MAX_GATE_BITS: u32 = 22;
/// The logit that one step of a segment's threshold stands for.
const THRESHOLD_STEP: i32 = 96;
/// Under this length of match a literal is likely enough for its slots to be requested early.
const DOUBTFUL_LENGTH: u32 = 8;

/// The lines of slots, the entries of all match tables and the gate's histories.
fn table_lengths(table_bits: u32) -> [usize; 3] {
    [1 << table_bits, matches::TABLES << table_bits, 1 << (table_bits + 2).min(MAX_GATE_BITS)]
}

/// The bytes that [`code_block`] allocates.
pub(super) fn memory(table_bits: u32) -> usize {
    let [lines, entries, histories] = table_lengths(table_bits);
    // The mixers, the contexts, and the rounding of each table to huge pages.
    const REST: usize = 8 << 20;
    lines * size_of::<Line>() + entries * size_of::<u32>() + histories + REST
}

/// Codes all segments that are not stored. Stops early if the coder's input runs out.
pub(super) fn code_block(simd: impl Simd, coder: &mut impl Coder, head: &Head) {
    let [lines, entries, histories] = table_lengths(head.table_bits);
    let (mut lines, mut entries, mut histories) =
        (Buffer::zeroed(lines), Buffer::zeroed(entries), Buffer::zeroed(histories));
    let mut model = Model {
        slots: Slots::new(&mut lines),
        matches: Matches::new(&mut entries),
        gate: Gate::new(&mut histories),
        mixers: Default::default(),
        run_probability: 1 << 15,
    };
    let (mut text, mut code) = (Text::default(), Code::default());
    for segment in &head.segments {
        match segment.kind {
            Kind::Stored => {
                model.matches.index_stored(coder.block(), segment.range.start, segment.range.end)
            }
            Kind::Text => model.code(simd, coder, segment, &mut text),
            Kind::Code => model.code(simd, coder, segment, &mut code),
            Kind::Binary => model.code(simd, coder, segment, &mut Binary),
            Kind::Table { stride } => model.code(simd, coder, segment, &mut Table::new(stride)),
        }
        if coder.is_exhausted() {
            return;
        }
    }
}

/// Whether a run is tried at `position`. None is before `next_run`, where the last one tried ends.
#[inline(always)]
fn may_run(matches: &Matches, position: usize, next_run: usize, segment: &Segment) -> bool {
    matches.long.length >= RUN_MATCH
        && position >= next_run
        && position + RUN_LENGTH <= segment.range.end
}

struct Model<'a> {
    slots: Slots<'a>,
    matches: Matches<'a>,
    gate: Gate<'a>,
    /// For each kind of segment, made when the first one comes.
    mixers: [Option<(Box<GateMixer>, Box<LiteralMixer>)>; 4],
    run_probability: u32,
}

impl Model<'_> {
    fn code<C: Contexts>(
        &mut self,
        simd: impl Simd,
        coder: &mut impl Coder,
        segment: &Segment,
        contexts: &mut C,
    ) {
        simd.run(
            #[inline(always)]
            || self.code_inlined(simd, coder, segment, contexts),
        );
    }

    #[inline(always)]
    fn code_inlined<C: Contexts>(
        &mut self,
        simd: impl Simd,
        coder: &mut impl Coder,
        segment: &Segment,
        contexts: &mut C,
    ) {
        let Range { start: mut position, end } = segment.range;
        let mut next_run = position;
        while position < end && !coder.is_exhausted() {
            if may_run(&self.matches, position, next_run, segment) {
                next_run = position + RUN_LENGTH;
                if self.code_run(coder, position) {
                    position = next_run;
                    continue;
                }
            }
            position = self.code_bytes(simd, coder, segment, contexts, position, next_run);
        }
    }

    /// Codes whether the long match holds for a whole run, and returns that.
    #[inline(always)]
    fn code_run(&mut self, coder: &mut impl Coder, position: usize) -> bool {
        let distance = self.matches.long.distance;
        let run = position..position + RUN_LENGTH;
        let holds = coder.code(self.run_probability, |block| {
            block[position - distance..][..RUN_LENGTH] == block[run.clone()]
        });
        if holds {
            self.run_probability += (65535 - self.run_probability) >> 4;
            coder.repeat(run, distance);
        } else {
            self.run_probability -= self.run_probability >> 4;
        }
        holds
    }

    /// Codes single bytes from `position` until a run may be tried, and returns where it stops.
    #[inline(always)]
    fn code_bytes<C: Contexts>(
        &mut self,
        simd: impl Simd,
        coder: &mut impl Coder,
        segment: &Segment,
        contexts: &mut C,
        mut position: usize,
        next_run: usize,
    ) -> usize {
        let (gate_mixer, literal_mixer) =
            self.mixers[C::NUMBER as usize - 1].get_or_insert_with(|| {
                (GateMixer::new(gate::HISTORY_LANES), LiteralMixer::new(CONTEXTS))
            });
        let threshold = THRESHOLD_STEP * i32::from(segment.threshold);
        let mut recent = preceding(coder.block(), position);
        let mut literal = Literal::new();
        let mut prepared = false;
        self.matches.resume(coder.block(), position);
        contexts.resume(position);
        self.gate.prepare(
            simd,
            recent,
            contexts.gate_contexts(View { past: &coder.block()[..position], recent }),
        );
        while position < segment.range.end
            && !may_run(&self.matches, position, next_run, segment)
            && !coder.is_exhausted()
        {
            if position.is_multiple_of(1 << 16) {
                meter::reach(position);
            }
            let view = View { past: &coder.block()[..position], recent };
            let guess = contexts.guess(view, &self.matches);
            if prepared {
                literal.join(simd, &self.slots, guess);
            }
            let selectors = contexts.selectors(view);
            let bet = self.gate.bet(simd, gate_mixer, &self.matches, selectors[0], guess);
            let gated = bet.prediction.logit >= threshold;
            let passed = gated
                && coder.code(
                    bet.prediction.probability,
                    #[inline(always)]
                    |block| block[position] == guess,
                );
            let byte = if passed {
                guess
            } else {
                if !prepared {
                    let view = View { past: &coder.block()[..position], recent };
                    literal.prepare(simd, &self.slots, C::NUMBER, contexts.contexts(view));
                    literal.join(simd, &self.slots, guess);
                }
                let confidence =
                    if gated { 0 } else { ((bet.prediction.logit >> 7) + 12).clamp(1, 31) as u32 };
                let hints = Hints::new(&self.matches, guess, confidence, selectors);
                literal.code(simd, coder, position, &mut self.slots, literal_mixer, &hints)
            };
            coder.put(position, byte);
            position += 1;
            recent = recent << 8 | u64::from(byte);

            // Everything that misses the cache is requested first, and learning fills the wait.
            let view = View { past: &coder.block()[..position], recent };
            contexts.advance(view);
            let candidates = self.matches.look_up(simd, coder.block(), position, recent);
            self.gate.prepare(simd, recent, contexts.gate_contexts(view));
            prepared = !passed || self.matches.long.length < DOUBTFUL_LENGTH;
            if prepared {
                literal.prepare(simd, &self.slots, C::NUMBER, contexts.contexts(view));
            }
            if !passed {
                literal.learn(simd, &mut self.slots, literal_mixer);
            }
            self.gate.settle(simd, gate_mixer, &bet, byte == guess);
            self.matches.choose(coder.block(), position, candidates);
        }
        position
    }
}
