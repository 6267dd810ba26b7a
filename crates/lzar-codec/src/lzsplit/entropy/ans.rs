//! Tabled asymmetric numeral systems, for arrays on which whole-bit codes waste too much.
//!
//! Four states take turns on one run of bits. The table gives the square root of each symbol's
//! weight, since the noise in a count grows with its root and finer steps would buy nothing.

use super::histogram::{Histogram, log2};
use super::table::{self, Table, Values};
use crate::DecodeError;
use crate::lzsplit::bits::{BitReader, BitWriter, low_bits, width};
use crate::lzsplit::cpu::dispatch;

const STATES: usize = 4;
const MIN_PRECISION: u32 = 9;
const PRECISION_BITS: u32 = 2;
const MAX_PRECISION: u32 = MIN_PRECISION + (1 << PRECISION_BITS) - 1;
const MAX_SLOTS: usize = 1 << MAX_PRECISION;

/// Shares `1 << precision` slots among the symbols present, at least one each.
fn slot_counts(roots: &Values, precision: u32) -> [u32; 256] {
    let weights = Histogram(roots.map(|root| u32::from(root).pow(2)));
    let (mut slots_left, mut weight_left) = (1 << precision, weights.total());
    let mut counts = [0; 256];
    // Lightest first, so that the heavy symbols absorb the rounding.
    for key in weights.sorted(&mut [0; 256]) {
        let weight = key >> 8;
        let count = ((weight * slots_left + weight_left / 2) / weight_left).max(1);
        counts[*key as usize % 256] = count;
        slots_left -= count;
        weight_left -= weight;
    }
    counts
}

/// The symbol of each slot.
fn spread<'a>(counts: &[u32; 256], precision: u32, symbols: &'a mut [u8; MAX_SLOTS]) -> &'a [u8] {
    // Laying the runs out first keeps their uneven lengths out of the scattering loop.
    let mut runs = [0; MAX_SLOTS + 16];
    let mut start = 0;
    for (symbol, &count) in counts.iter().enumerate() {
        let end = start + count as usize;
        runs[start..start + 16].fill(symbol as u8);
        if count > 16 {
            runs[start..end].fill(symbol as u8);
        }
        start = end;
    }
    let slots = 1 << precision;
    // Odd, and close to the golden section, which spaces each symbol's slots evenly.
    let step = (slots * 633 / 1024) | 1;
    for (index, &symbol) in runs[..slots].iter().enumerate() {
        symbols[((index * step) & (slots - 1)) % MAX_SLOTS] = symbol;
    }
    &symbols[..slots]
}

pub(super) struct Model {
    table: Table,
    precision: u32,
    counts: [u32; 256],
    cost: f32,
}

impl Model {
    pub(super) fn new(histogram: &Histogram, previous: &Values) -> Self {
        let total = histogram.total();
        let precision = (width(total as usize) - 1).clamp(MIN_PRECISION, MAX_PRECISION);
        let largest = histogram.0.iter().copied().fold(1, u32::max) as f32;
        let scale = (255.0 / largest.sqrt()).min(0.65);
        let roots = histogram
            .0
            .map(|count| (((count as f32).sqrt() * scale + 0.5) as u8).max(u8::from(count > 0)));
        let counts = slot_counts(&roots, precision);
        let table = Table::new(roots, previous);
        let symbol_bits = histogram
            .0
            .iter()
            .zip(counts)
            .map(|(&count, slots)| count as f32 * (precision as f32 - log2(slots as f32)));
        Self {
            cost: symbol_bits.sum::<f32>() + (table.cost + precision * STATES as u32) as f32,
            table,
            precision,
            counts,
        }
    }

    pub(super) fn cost(&self) -> f32 {
        self.cost
    }
}

#[derive(Default)]
pub(super) struct Encoder {
    /// For each symbol, its bits times 16 plus their count: they are found last to first.
    fields: Vec<u16>,
}

impl Encoder {
    pub(super) fn write(
        &mut self,
        model: &Model,
        symbols: &[u8],
        previous: &mut Values,
        writer: &mut BitWriter,
    ) {
        model.table.write(previous, writer);
        writer.bits((model.precision - MIN_PRECISION) as usize, PRECISION_BITS);
        self.fields.resize(symbols.len(), 0);
        let states = dispatch(
            #[inline(always)]
            |_| find_fields(model, symbols, &mut self.fields),
        );
        for state in states {
            writer.bits(state as usize - (1 << model.precision), model.precision);
        }
        writer.in_registers(
            #[inline(always)]
            |writer| {
                let (groups, tail) = self.fields.as_chunks::<STATES>();
                for group in groups {
                    for field in group.map(u32::from) {
                        writer.put((field >> 4).into(), field & 15);
                    }
                    writer.flush();
                }
                for &field in tail {
                    writer.bits((field >> 4).into(), (field & 15).into());
                }
            },
        );
    }
}

/// Runs the decoder backwards, and returns the states that it starts in. Here a state is its slot
/// plus the number of slots.
#[inline(always)]
fn find_fields(model: &Model, symbols: &[u8], fields: &mut [u16]) -> [u32; STATES] {
    let slots = 1 << model.precision;
    // A state plus `bias` has the number of bits to shed in its high half; what is left of the
    // state, plus `first`, is the index of the next one.
    let mut rules = [(0u32, 0u32); 256];
    let mut next_index = [0; 256];
    let mut start = 0u32;
    for (symbol, &count) in model.counts.iter().enumerate().filter(|(_, count)| **count > 0) {
        let most_bits = model.precision - count.ilog2();
        rules[symbol] = ((most_bits << 16) - (count << most_bits), start.wrapping_sub(count));
        next_index[symbol] = start as usize;
        start += count;
    }
    let mut next_states = [0u16; MAX_SLOTS];
    let mut layout = [0; MAX_SLOTS];
    for (slot, &symbol) in spread(&model.counts, model.precision, &mut layout).iter().enumerate() {
        next_states[next_index[usize::from(symbol)] % MAX_SLOTS] = (slots + slot) as u16;
        next_index[usize::from(symbol)] += 1;
    }
    let step = |state: &mut u32, symbol: u8| {
        let (bias, first) = rules[usize::from(symbol)];
        let count = (*state + bias) >> 16;
        let field = (low_bits((*state).into(), count) as u32) << 4 | count;
        *state = next_states[(*state >> count).wrapping_add(first) as usize % MAX_SLOTS].into();
        field as u16
    };
    let (groups, tail) = symbols.as_chunks::<STATES>();
    let (field_groups, field_tail) = fields.as_chunks_mut::<STATES>();
    let mut states = [slots as u32; STATES];
    for index in 0..STATES {
        if let Some(&symbol) = tail.get(index) {
            field_tail[index] = step(&mut states[index], symbol);
        }
    }
    for (group, fields) in groups.iter().zip(field_groups).rev() {
        for index in 0..STATES {
            fields[index] = step(&mut states[index], group[index]);
        }
    }
    states
}

pub(super) struct Decoder {
    /// From the low end: a byte for the number of bits to read, the symbol, and the state that
    /// those bits are added to.
    slots: [u32; MAX_SLOTS],
}

impl Default for Decoder {
    fn default() -> Self {
        Self { slots: [0; MAX_SLOTS] }
    }
}

impl Decoder {
    pub(super) fn read(
        &mut self,
        reader: &mut BitReader,
        roots: &mut Values,
        output: &mut [u8],
    ) -> Result<(), DecodeError> {
        table::read(reader, roots)?;
        let precision = MIN_PRECISION + reader.bits(PRECISION_BITS) as u32;
        let states = std::array::from_fn(|_| reader.bits(precision));
        let states = dispatch(
            #[inline(always)]
            |_| {
                self.build(roots, precision);
                self.read_symbols(reader, states, output)
            },
        );
        if states != [0; STATES] {
            return Err(DecodeError::Invalid("an ANS state does not end at zero"));
        }
        Ok(())
    }

    #[inline(always)]
    fn build(&mut self, roots: &Values, precision: u32) {
        let mut ranks = slot_counts(roots, precision);
        let mut layout = [0; MAX_SLOTS];
        for (slot, &symbol) in self.slots.iter_mut().zip(spread(&ranks, precision, &mut layout)) {
            let rank = ranks[usize::from(symbol)];
            ranks[usize::from(symbol)] += 1;
            let count = precision - (rank | 1).ilog2();
            *slot = ((rank << count) - (1 << precision)) << 16 | u32::from(symbol) << 8 | count;
        }
    }

    #[inline(always)]
    fn read_symbols(
        &self,
        reader: &mut BitReader,
        mut states: [usize; STATES],
        output: &mut [u8],
    ) -> [usize; STATES] {
        let mut local = *reader;
        let (groups, tail) = output.as_chunks_mut::<STATES>();
        for group in groups {
            let mut word = local.peek();
            for (symbol, state) in group.iter_mut().zip(&mut states) {
                let slot = self.slots[*state % MAX_SLOTS];
                let count = slot % 64;
                *symbol = (slot >> 8) as u8;
                *state = (slot >> 16) as usize + low_bits(word, count) as usize;
                word >>= count;
                local.position += u64::from(count);
            }
        }
        let mut states = states;
        for (symbol, state) in tail.iter_mut().zip(&mut states) {
            let slot = self.slots[*state % MAX_SLOTS];
            *symbol = (slot >> 8) as u8;
            *state = (slot >> 16) as usize + local.bits(slot % 64);
        }
        *reader = local;
        states
    }
}
