//! Writes a section: chooses how each stream is modelled and hands its arrays to the entropy coder.

use super::bits::BitWriter;
use super::cluster::Counts;
use super::context::{ContextMap, LiteralContext, LiteralMode, MAX_GROUPS, Surroundings};
use super::cpu::dispatch;
use super::entropy::histogram::Histogram;
use super::entropy::{ArrayEncoder, Effort, History};
use super::parse::Style;
use super::streams::Streams;
use super::token::{self, ESCAPE, MAX_ALIGNMENT, Stream};

/// Shorter streams cannot pay for a context map.
const MIN_MODELLED: usize = 1024;
/// The offsets that are looked at to choose an alignment.
const ALIGNMENT_SAMPLE: usize = 512;

/// How far a level goes in splitting streams by context.
#[derive(Clone, Copy)]
pub(super) struct Modelling {
    pub(super) most_groups: usize,
    /// The bits per symbol that contexts must save to be worth their time in the decoder.
    pub(super) penalty: f32,
    /// The most literals that are looked at to choose their mode.
    pub(super) literal_sample: usize,
}

pub(super) struct SectionWriter {
    streams: StreamWriter,
    symbols: Vec<u8>,
    contexts: Vec<u8>,
}

struct StreamWriter {
    arrays: ArrayEncoder,
    histories: [History; Stream::COUNT],
    modelling: Option<(Modelling, Counts)>,
    grouped: Vec<u8>,
}

impl SectionWriter {
    pub(super) fn new(effort: Effort, modelling: Option<Modelling>) -> Self {
        Self {
            streams: StreamWriter {
                arrays: ArrayEncoder::new(effort),
                histories: Default::default(),
                modelling: modelling.map(|modelling| (modelling, Counts::default())),
                grouped: Vec::new(),
            },
            symbols: Vec::new(),
            contexts: Vec::new(),
        }
    }

    pub(super) fn start_block(&mut self) {
        self.streams.histories = Default::default();
    }

    pub(super) fn write(
        &mut self,
        length: usize,
        streams: &Streams,
        writer: &mut BitWriter,
    ) -> Style {
        writer.number(length);
        let tokens = streams.tokens.values();
        self.contexts.clear();
        if self.streams.modelling.is_some() {
            self.contexts.push(0);
            self.contexts.extend_from_slice(tokens);
        }
        self.streams.write(Stream::Tokens, tokens, &self.contexts, writer);
        self.write_lengths(
            Stream::LiteralLengths,
            streams.literal_lengths.values(),
            tokens,
            writer,
        );
        self.write_lengths(Stream::MatchLengths, streams.match_lengths.values(), tokens, writer);
        let alignment = self.write_offsets(streams.offsets.values(), tokens, writer);
        let literals = self.write_literals(streams, writer);
        Style { literals, alignment }
    }

    /// Writes `self.symbols`, each in the context of the token that it serves.
    #[inline(always)]
    fn write_served(&mut self, stream: Stream, tokens: &[u8], writer: &mut BitWriter) {
        if self.streams.modelling.is_some() {
            let mut count = 0;
            for &token in tokens {
                self.contexts[count] = token;
                count += usize::from(stream.serves(token));
            }
        }
        self.streams.write(stream, &self.symbols, &self.contexts, writer);
    }

    fn write_lengths(
        &mut self,
        stream: Stream,
        lengths: &[u32],
        tokens: &[u8],
        writer: &mut BitWriter,
    ) {
        let escape = u32::from(ESCAPE);
        self.symbols.clear();
        self.symbols.extend(lengths.iter().map(|&length| length.min(escape) as u8));
        self.write_served(stream, tokens, writer);
        for (symbols, lengths) in self.symbols.chunks(64).zip(lengths.chunks(64)) {
            if symbols.iter().copied().fold(0, u8::max) == ESCAPE {
                for length in lengths.iter().filter(|&&length| length >= escape) {
                    writer.number((length - escape) as usize);
                }
            }
        }
    }

    /// Returns the alignment.
    fn write_offsets(&mut self, offsets: &[u32], tokens: &[u8], writer: &mut BitWriter) -> u32 {
        let sample =
            if self.streams.modelling.is_some() { offsets.len() } else { ALIGNMENT_SAMPLE };
        let alignment = choose_alignment(offsets, sample);
        self.symbols.resize(offsets.len(), 0);
        dispatch(
            #[inline(always)]
            |_| {
                for (symbol, &offset) in self.symbols.iter_mut().zip(offsets) {
                    *symbol = token::offset_symbol(offset, alignment);
                }
            },
        );
        self.write_served(Stream::Offsets, tokens, writer);
        writer.bits(alignment as usize, 2);
        writer.in_registers(
            #[inline(always)]
            |writer| {
                let put = |writer: &mut BitWriter, offset, symbol| {
                    let bits = token::extra_bits(offset, symbol, alignment);
                    writer.put(bits, token::extra_bit_count(symbol));
                };
                let (pairs, tail) = offsets.as_chunks::<2>();
                for (offsets, symbols) in pairs.iter().zip(self.symbols.as_chunks::<2>().0) {
                    put(writer, offsets[0], symbols[0]);
                    put(writer, offsets[1], symbols[1]);
                    writer.flush();
                }
                if let [last] = *tail {
                    put(writer, last, self.symbols[offsets.len() - 1]);
                    writer.flush();
                }
            },
        );
        alignment
    }

    fn write_literals(&mut self, streams: &Streams, writer: &mut BitWriter) -> LiteralMode {
        let literals = streams.literals.values();
        let surroundings = &streams.surroundings;
        let Some((modelling, counts)) =
            self.streams.modelling.as_mut().filter(|_| streams.is_modelled)
        else {
            LiteralMode::default().write(writer);
            self.streams.write(Stream::Literals, literals, &[], writer);
            return LiteralMode::default();
        };
        let mode = choose_literal_mode(literals, surroundings, *modelling, counts);
        mode.write(writer);
        self.contexts.clear();
        self.contexts.extend(surroundings.iter().map(|&around| mode.context(around)));
        self.symbols.clear();
        let pairs = literals.iter().zip(surroundings);
        self.symbols
            .extend(pairs.map(|(literal, &around)| literal.wrapping_sub(mode.base(around))));
        self.streams.write(Stream::Literals, &self.symbols, &self.contexts, writer);
        mode
    }
}

impl StreamWriter {
    /// `contexts` has an entry for each symbol, or is empty if the stream is not to be modelled.
    fn write(&mut self, stream: Stream, symbols: &[u8], contexts: &[u8], writer: &mut BitWriter) {
        let pairs = contexts.iter().copied().zip(symbols.iter().copied());
        let map = match &mut self.modelling {
            Some((modelling, counts)) if symbols.len().min(contexts.len()) >= MIN_MODELLED => {
                counts.count(pairs.clone());
                counts.cluster(modelling.most_groups, modelling.penalty * symbols.len() as f32).0
            }
            _ => ContextMap::default(),
        };
        map.write(writer);
        let history = &mut self.histories[stream as usize];
        if map.group_count == 1 {
            return self.arrays.write(symbols, history, writer);
        }
        let mut starts = [0; MAX_GROUPS + 1];
        for (context, count) in Histogram::of(&contexts[..symbols.len()]).0.into_iter().enumerate()
        {
            starts[map.group(context as u8) + 1] += count as usize;
        }
        for group in 0..MAX_GROUPS {
            starts[group + 1] += starts[group];
        }
        let mut cursors = starts;
        self.grouped.resize(symbols.len(), 0);
        for (context, symbol) in pairs {
            let cursor = &mut cursors[map.group(context)];
            self.grouped[*cursor] = symbol;
            *cursor += 1;
        }
        for group in starts.windows(2).take(map.group_count) {
            self.arrays.write(&self.grouped[group[0]..group[1]], history, writer);
        }
    }
}

/// The number of low offset bits that is best modelled, judged on about `sample` offsets.
fn choose_alignment(offsets: &[u32], sample: usize) -> u32 {
    let cost = |alignment| {
        let mut histogram = Histogram::default();
        for &offset in offsets.iter().step_by(offsets.len() / sample.max(1) + 1) {
            histogram.0[usize::from(token::offset_symbol(offset, alignment))] += 1;
        }
        histogram.cost() as u32
    };
    [0, 2, MAX_ALIGNMENT].into_iter().min_by_key(|&alignment| cost(alignment)).unwrap_or(0)
}

fn choose_literal_mode(
    literals: &[u8],
    surroundings: &[Surroundings],
    modelling: Modelling,
    counts: &mut Counts,
) -> LiteralMode {
    const STRETCH: usize = 256;
    let mut best = (LiteralMode::default(), f32::MAX);
    if literals.len() < MIN_MODELLED {
        return best.0;
    }
    let step = literals.len().div_ceil(modelling.literal_sample);
    let sample = || {
        let stretches = literals.chunks(STRETCH).zip(surroundings.chunks(STRETCH)).step_by(step);
        stretches.flat_map(|(literals, surroundings)| literals.iter().zip(surroundings))
    };
    let penalty = modelling.penalty * (literals.len() / step) as f32;
    let (mut plain, mut differences) = (Histogram::default(), Histogram::default());
    sample().for_each(|(&literal, around)| {
        plain.0[usize::from(literal)] += 1;
        differences.0[usize::from(literal.wrapping_sub(around.predicted))] += 1;
    });
    let (plain, differences) = (plain.cost(), differences.cost());
    for difference in [false, true] {
        // Contexts seldom make up for a start that is this much worse.
        if (if difference { differences } else { plain }) > 1.08 * plain.min(differences) {
            continue;
        }
        for context in LiteralContext::ALL {
            let mode = LiteralMode { difference, context };
            counts.count(sample().map(|(literal, &around)| {
                (mode.context(around), literal.wrapping_sub(mode.base(around)))
            }));
            let (map, mut cost) = counts.cluster(modelling.most_groups.min(12), penalty);
            if difference && map.group_count == 1 {
                cost += penalty;
            }
            if cost < best.1 {
                best = (mode, cost);
            }
        }
    }
    best.0
}
