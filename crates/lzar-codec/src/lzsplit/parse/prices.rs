//! What each symbol is expected to cost, learnt from the sequences so far.

use super::matches::MIN_LISTED;
use super::{Progress, Style};
use crate::lzsplit::cluster::Counts;
use crate::lzsplit::context::{LiteralContext, Surroundings};
use crate::lzsplit::entropy::histogram::log2;
use crate::lzsplit::token::{self, ESCAPE, LONG_LITERALS, LONG_MATCH, MIN_MATCH, NEW_OFFSET};

/// Prices are in this many parts of a bit.
pub(super) const BIT: u32 = 32;
/// No code is much longer than this, and it bounds the price of a stretch.
const MAX_BITS: f32 = 13.0;
/// The length codes of a token.
pub(super) const LENGTH_CODES: usize = 16;
/// A new offset costs more than its bits, since it pushes out a recent one. Without this, a level with more tables
/// takes so many marginal matches that it can do worse than one with fewer.
const SURCHARGE: u32 = 3 * BIT / 2;
const SHORTEST_SURCHARGE: u32 = 5 * BIT / 2;

/// Fading counts of the symbols in each context, and the prices that follow from them.
struct Model {
    counts: Vec<[f32; 256]>,
    prices: Vec<[u16; 256]>,
    /// A context leans on the overall counts until it has seen about this many symbols, as the
    /// section writer gives it a table of its own only when that pays.
    prior: f32,
}

impl Model {
    fn new(contexts: usize, prior: f32) -> Self {
        Self { counts: vec![[0.0; 256]; contexts], prices: vec![[0; 256]; contexts], prior }
    }

    fn reset(&mut self, bits: u32) {
        self.counts.fill([0.0; 256]);
        self.prices.fill([(bits * BIT) as u16; 256]);
    }

    #[inline(always)]
    fn count(&mut self, context: u8, symbol: u8) {
        self.counts[usize::from(context)][usize::from(symbol)] += 1.0;
    }

    #[inline(always)]
    fn price(&self, context: u8, symbol: u8) -> u32 {
        self.prices[usize::from(context)][usize::from(symbol)].into()
    }

    /// Sets the prices, and fades the counts so that they add up to at most `memory`.
    #[inline(always)]
    fn refresh(&mut self, memory: f32) {
        let mut overall = [0.25; 256];
        for counts in &self.counts {
            for (sum, count) in overall.iter_mut().zip(counts) {
                *sum += count;
            }
        }
        let total = sum(&overall);
        let scale = self.prior / total;
        let fade = (memory / total).min(0.6);
        for (counts, prices) in self.counts.iter_mut().zip(&mut self.prices) {
            let log_total = log2(sum(counts) + self.prior);
            for ((count, price), overall) in counts.iter_mut().zip(prices).zip(&overall) {
                let bits = (log_total - log2(*count + overall * scale)).clamp(0.0, MAX_BITS);
                // Adding 2^23 leaves the rounded value in the low bits.
                *price = (bits * BIT as f32 + 8_388_608.0).to_bits() as u16;
                *count = if *count > 0.01 { *count * fade } else { 0.0 };
            }
        }
    }
}

#[inline(always)]
fn sum(values: &[f32; 256]) -> f32 {
    let mut sums = [0.0; 16];
    for group in values.as_chunks::<16>().0 {
        for (sum, value) in sums.iter_mut().zip(group) {
            *sum += value;
        }
    }
    sums.iter().sum()
}

pub(super) struct Prices {
    style: Style,
    pairs: Counts,
    literals: Model,
    tokens: Model,
    /// In the context of the token's length code.
    offsets: Model,
    literal_lengths: Model,
    match_lengths: Model,
    /// The prices of `offsets` with their extra bits, by symbol and then by length code.
    offset_rows: Vec<[u16; LENGTH_CODES]>,
}

impl Prices {
    pub(super) fn new() -> Self {
        Self {
            style: Style::default(),
            pairs: Counts::default(),
            literals: Model::new(256, 200.),
            tokens: Model::new(256, 1000.),
            offsets: Model::new(LENGTH_CODES, 200.),
            literal_lengths: Model::new(1, 1024.0),
            match_lengths: Model::new(1, 1024.0),
            offset_rows: vec![[0; LENGTH_CODES]; 256],
        }
    }

    /// Starts over from guesses.
    pub(super) fn reset(&mut self) {
        self.style = Style::default();
        self.literals.reset(6);
        self.tokens.reset(5);
        self.offsets.reset(6);
        self.literal_lengths.reset(3);
        self.match_lengths.reset(5);
        self.fill_offset_rows();
    }

    #[inline(always)]
    pub(super) fn literal(&self, literal: u8, around: Surroundings) -> u32 {
        let mode = self.style.literals;
        self.literals.price(mode.context(around), literal.wrapping_sub(mode.base(around)))
    }

    /// Whether the price of a literal depends on the path that leads to it.
    #[inline(always)]
    pub(super) fn literals_depend_on_path(&self) -> bool {
        let mode = self.style.literals;
        mode.difference
            || matches!(mode.context, LiteralContext::Predicted | LiteralContext::Position)
    }

    /// What a run of `length` literals costs beyond its token.
    #[inline(always)]
    pub(super) fn literal_length(&self, length: usize) -> u32 {
        length
            .checked_sub(LONG_LITERALS)
            .map_or(0, |more| self.literal_lengths.price(0, length_symbol(more)))
    }

    /// What a match of at least [`LONG_MATCH`] bytes costs beyond its token.
    #[inline(always)]
    pub(super) fn match_length(&self, length: usize) -> u32 {
        self.match_lengths.price(0, length_symbol(length - LONG_MATCH))
    }

    /// The price of a token for each length code.
    #[inline(always)]
    pub(super) fn tokens(
        &self,
        previous: u8,
        source: usize,
        literal_length: usize,
    ) -> &[u16; LENGTH_CODES] {
        let first = token::pack(source, literal_length, token::MIN_MATCH);
        &self.tokens.prices[usize::from(previous)].as_chunks().0[usize::from(first) / LENGTH_CODES]
    }

    /// The price of a new offset for each length code.
    #[inline(always)]
    pub(super) fn offset(&self, offset: u32) -> &[u16; LENGTH_CODES] {
        &self.offset_rows[usize::from(token::offset_symbol(offset, self.style.alignment))]
    }

    /// Prices confirm themselves: once short matches are taken, they look cheap and literals dear.
    /// So if the bytes from `start` on would cost less than `cost` as literals alone, each in the
    /// context of the one before, this starts over from their statistics and returns true.
    pub(super) fn restart_if_literals_beat(
        &mut self,
        data: &[u8],
        start: usize,
        cost: u32,
    ) -> bool {
        let bytes = &data[start..];
        // Literals alone seldom take under two bits each.
        if cost < 2 * BIT * bytes.len() as u32 {
            return false;
        }
        let pairs = || bytes.array_windows().map(|&[previous, byte]| (previous, byte));
        self.pairs.count(pairs());
        if self.pairs.cluster(16, 0.0).1 * BIT as f32 >= cost as f32 {
            return false;
        }
        self.reset();
        self.tokens.reset(8);
        pairs().for_each(|(previous, byte)| self.literals.count(previous, byte));
        self.literals.refresh(30000.);
        true
    }

    /// Learns from the sequences of `progress`, whose literals start at its anchor, and from the
    /// literals after them. Only the bytes from `start` on are new.
    #[inline(always)]
    pub(super) fn learn(&mut self, data: &[u8], start: usize, progress: &Progress) {
        let (style, mut position) = (progress.style, progress.anchor);
        if style.literals != self.style.literals {
            self.literals.reset(8);
        }
        if style.alignment != self.style.alignment {
            self.offsets.reset(6);
        }
        self.style = style;
        let mut count_literals = |first: usize, end: usize, latest: usize| {
            for position in first.max(start)..end {
                let around = Surroundings::at(data, position, position - first, latest);
                let symbol = data[position].wrapping_sub(style.literals.base(around));
                self.literals.count(style.literals.context(around), symbol);
            }
        };
        let (mut recent, mut previous) = (progress.recent, 0);
        for sequence in &progress.sequences {
            let (literals, length) =
                (sequence.literal_length as usize, sequence.match_length as usize);
            count_literals(position, position + literals, recent.latest());
            position += literals + length;
            let source = recent.record(sequence.offset);
            let token = token::pack(source, literals, length);
            self.tokens.count(previous, token);
            previous = token;
            if let Some(more) = literals.checked_sub(LONG_LITERALS) {
                self.literal_lengths.count(0, length_symbol(more));
            }
            if let Some(more) = length.checked_sub(LONG_MATCH) {
                self.match_lengths.count(0, length_symbol(more));
            }
            if source == NEW_OFFSET {
                let symbol = token::offset_symbol(sequence.offset, style.alignment);
                self.offsets.count(token % LENGTH_CODES as u8, symbol);
            }
        }
        count_literals(position, data.len(), recent.latest());
        for model in [
            &mut self.literals,
            &mut self.tokens,
            &mut self.offsets,
            &mut self.literal_lengths,
            &mut self.match_lengths,
        ] {
            model.refresh(30000.);
        }
        self.fill_offset_rows();
    }

    fn fill_offset_rows(&mut self) {
        for (symbol, row) in (0..=u8::MAX).zip(&mut self.offset_rows) {
            let extra = token::extra_bit_count(symbol) * BIT;
            *row = std::array::from_fn(|code| {
                let surcharge =
                    if code + MIN_MATCH == MIN_LISTED { SHORTEST_SURCHARGE } else { SURCHARGE };
                (self.offsets.price(code as u8, symbol) + extra + surcharge) as u16
            });
        }
    }
}

#[inline(always)]
fn length_symbol(more: usize) -> u8 {
    more.min(ESCAPE.into()) as u8
}
