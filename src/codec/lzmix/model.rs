//! Walks a block and sends each byte down the cheapest path that predicts it well: a run, the gate
//! or a literal.

use super::arithmetic::Coder;
use super::contexts::{Binary, CONTEXTS, Code, Contexts, Table, Text, View};
use super::gate::{self, Gate, GateMixer};
use super::hash::{hash, preceding};
use super::literal::{Literal, LiteralMixer};
use super::matches::{Matches, ORDERS};
use super::segment::{Head, Kind, Segment};
use super::simd::Simd;
use super::slots::{Line, Slots};
use crate::codec::buffer::Buffer;

/// The length of a match from which whole runs are tried, and the bytes in a run.
const RUN_MATCH: u32 = 1024;
const RUN_LENGTH: usize = 256;

/// The lines of slots, the entries of all match tables and the gate's histories.
fn table_lengths(table_bits: u32) -> [usize; 3] {
    [
        1 << table_bits,
        ORDERS.len() << table_bits,
        1 << (table_bits + 2).min(22),
    ]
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
    let (mut lines, mut entries, mut histories) = (
        Buffer::zeroed(lines),
        Buffer::zeroed(entries),
        Buffer::zeroed(histories),
    );
    let mut model = Model {
        slots: Slots::new(&mut lines),
        matches: Matches::new(&mut entries),
        gate: Gate::new(&mut histories),
        mixers: Default::default(),
        run_probability: 1 << 15,
    };
    let (mut text, mut code, mut binary) = (None, None, None);
    for segment in &head.segments {
        match segment.kind {
            Kind::Stored => {
                model
                    .matches
                    .index_stored(coder.block(), segment.range.start, segment.range.end)
            }
            Kind::Text => model.code(simd, coder, segment, text.get_or_insert_with(Text::default)),
            Kind::Code => model.code(simd, coder, segment, code.get_or_insert_with(Code::default)),
            Kind::Binary => model.code(
                simd,
                coder,
                segment,
                binary.get_or_insert_with(Binary::default),
            ),
            Kind::Table { stride } => model.code(simd, coder, segment, &mut Table::new(stride)),
        }
        if coder.is_exhausted() {
            return;
        }
    }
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
        let (gate_mixer, literal_mixer) =
            self.mixers[C::NUMBER as usize - 1].get_or_insert_with(|| {
                (
                    GateMixer::new(gate::HISTORY_LANES),
                    LiteralMixer::new(CONTEXTS),
                )
            });
        let threshold = 96 * i32::from(segment.threshold);
        let mut position = segment.range.start;
        let mut recent = preceding(coder.block(), position);
        let mut next_run = position;
        self.matches.resume(coder.block(), position);
        while position < segment.range.end && !coder.is_exhausted() {
            if self.matches.long.length >= RUN_MATCH
                && position >= next_run
                && position + RUN_LENGTH <= segment.range.end
            {
                let source = position - self.matches.long.distance;
                next_run = position + RUN_LENGTH;
                let whole = coder.code(self.run_probability, |block| {
                    block[source..][..RUN_LENGTH] == block[position..next_run]
                });
                if whole {
                    self.run_probability += (65535 - self.run_probability) >> 4;
                    for offset in 0..RUN_LENGTH {
                        coder.put(position + offset, coder.block()[source + offset]);
                    }
                    position = next_run;
                    recent = preceding(coder.block(), position);
                    self.matches.resume(coder.block(), position);
                    continue;
                }
                self.run_probability -= self.run_probability >> 4;
            }
            let view = View {
                past: &coder.block()[..position],
                recent,
            };
            let guess = contexts.guess(view, &self.matches);
            let selectors = contexts.selectors(view);
            let bet = self.gate.bet(
                simd,
                gate_mixer,
                &self.matches,
                recent,
                contexts.gate_contexts(view),
                selectors[0],
                guess,
            );
            let gated = bet.prediction.logit >= threshold;
            let byte = if gated
                && coder.code(bet.prediction.probability, |block| block[position] == guess)
            {
                guess
            } else {
                let view = View {
                    past: &coder.block()[..position],
                    recent,
                };
                let mut keys = [0; CONTEXTS];
                for (lane, context) in contexts.contexts(view, guess).into_iter().enumerate() {
                    keys[lane] = hash(16 * C::NUMBER + lane as u32, context);
                    self.slots.prefetch(simd, keys[lane]);
                }
                let confidence = if gated {
                    0
                } else {
                    ((bet.prediction.logit >> 7) + 12).clamp(1, 31) as u32
                };
                let literal = Literal {
                    position,
                    keys,
                    selectors,
                    guess,
                    confidence,
                };
                literal.code(simd, coder, &mut self.slots, literal_mixer, &self.matches)
            };
            coder.put(position, byte);
            position += 1;
            recent = recent << 8 | u64::from(byte);
            self.gate.settle(simd, gate_mixer, &bet, byte == guess);
            self.matches.advance(simd, coder.block(), position, recent);
            contexts.advance(View {
                past: &coder.block()[..position],
                recent,
            });
        }
    }
}
