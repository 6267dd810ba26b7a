//! Canonical Huffman codes of up to 11 bits.
//!
//! The codes of a piece form one run of bits. A long piece also says where each of its six lanes
//! starts, so that the decoder follows six independent chains of table look-ups at once.

use super::histogram::Histogram;
use super::table::{self, Table, Values};
use crate::DecodeError;
use crate::lzsplit::bits::{BitReader, BitWriter, WORD_BITS, width};
use crate::lzsplit::cpu::dispatch;

const MAX_LENGTH: usize = 11;
const SLOTS: usize = 1 << MAX_LENGTH;
/// The codes that fit between two refills.
const BATCH: usize = WORD_BITS as usize / MAX_LENGTH;
const LANES: usize = 6;
/// Shorter pieces have one lane.
const MIN_LANED: usize = 1024;

/// The symbols in each lane but the last, and the width of the fields that give their sizes.
fn lane_layout(length: usize) -> Option<(usize, u32)> {
    let lane = length / LANES;
    (length >= MIN_LANED).then(|| (lane, width(lane * MAX_LENGTH)))
}

/// The code that follows `code`, both bit-reversed and `length` long.
#[inline(always)]
fn successor(code: usize, length: usize) -> usize {
    let highest_zero = 1 << ((code ^ ((1 << length) - 1)) | 1).ilog2();
    code & (highest_zero - 1) | highest_zero
}

/// The symbols of each length in ascending order, which is the order of their codes.
struct Ranks {
    symbols: [[u8; 256]; MAX_LENGTH + 1],
    counts: [usize; MAX_LENGTH + 1],
}

impl Ranks {
    fn new(lengths: &Values) -> Self {
        let mut ranks = Self { symbols: [[0; 256]; MAX_LENGTH + 1], counts: [0; MAX_LENGTH + 1] };
        for (symbol, &length) in lengths.iter().enumerate() {
            let length = usize::from(length);
            ranks.symbols[length][ranks.counts[length]] = symbol as u8;
            ranks.counts[length] += 1;
        }
        ranks
    }

    fn of_length(&self, length: usize) -> &[u8] {
        &self.symbols[length][..self.counts[length]]
    }
}

fn slots_used(counts: &[usize; MAX_LENGTH + 1]) -> usize {
    (1..=MAX_LENGTH).map(|length| counts[length] * (SLOTS >> length)).sum()
}

/// Code lengths for a histogram with at least two symbols.
fn code_lengths(histogram: &Histogram) -> Values {
    let mut keys = [0; 256];
    let keys = histogram.sorted(&mut keys);
    let leaves = keys.len();
    // Raising rare symbols to the share of a longest code leaves little to repair below.
    let floor = histogram.total() >> MAX_LENGTH;
    let mut leaf_weights = [u32::MAX; 257];
    for (weight, key) in leaf_weights.iter_mut().zip(keys) {
        *weight = (key >> 8).max(floor);
    }
    // Nodes are made in order of weight, so two queues stand in for a heap.
    let mut node_weights = [u32::MAX; 256];
    let (mut leaf_parents, mut node_parents) = ([0u8; 257], [0u8; 256]);
    let (mut leaf, mut node) = (0, 0);
    for parent in 0..leaves - 1 {
        let mut weight = 0;
        for _ in 0..2 {
            let take_leaf = leaf_weights[leaf] <= node_weights[node];
            weight += leaf_weights[leaf].min(node_weights[node]);
            (leaf_parents[leaf], node_parents[node]) = (parent as u8, parent as u8);
            leaf += usize::from(take_leaf);
            node += usize::from(!take_leaf);
        }
        node_weights[parent] = weight;
    }
    let mut depths = [0u8; 256];
    for node in (0..leaves - 2).rev() {
        depths[node] = depths[usize::from(node_parents[node])] + 1;
    }
    let mut counts = [0; MAX_LENGTH + 1];
    for &parent in &leaf_parents[..leaves] {
        counts[MAX_LENGTH.min(usize::from(depths[usize::from(parent)]) + 1)] += 1;
    }
    // Each step frees one slot: a longest code moves in beside a shorter one.
    for _ in SLOTS..slots_used(&counts) {
        let length = (1..MAX_LENGTH).rfind(|&length| counts[length] > 0).unwrap_or(1);
        counts[length] -= 1;
        counts[length + 1] += 2;
        counts[MAX_LENGTH] -= 1;
    }
    let mut lengths = [0; 256];
    let mut rarest = keys.iter();
    for length in (1..=MAX_LENGTH).rev() {
        for key in rarest.by_ref().take(counts[length]) {
            lengths[*key as usize % 256] = length as u8;
        }
    }
    lengths
}

pub(super) struct Code {
    table: Table,
    payload_cost: u32,
}

impl Code {
    pub(super) fn new(histogram: &Histogram, previous: &Values) -> Self {
        let lengths = code_lengths(histogram);
        let bits = histogram.0.iter().zip(lengths).map(|(count, length)| count * u32::from(length));
        let lanes = lane_layout(histogram.total() as usize);
        Self {
            payload_cost: bits.sum::<u32>()
                + lanes.map_or(0, |(_, width)| width * (LANES as u32 - 1)),
            table: Table::new(lengths, previous),
        }
    }

    pub(super) fn payload_cost(&self) -> f32 {
        self.payload_cost as f32
    }

    pub(super) fn cost(&self) -> f32 {
        (self.payload_cost + self.table.cost) as f32
    }

    pub(super) fn write(&self, mut symbols: &[u8], previous: &mut Values, writer: &mut BitWriter) {
        self.table.write(previous, writer);
        let ranks = Ranks::new(&self.table.values);
        let mut codes = [0; 256];
        let mut code = 0;
        for length in 1..=MAX_LENGTH {
            for &symbol in ranks.of_length(length) {
                codes[usize::from(symbol)] = code as u64;
                code = successor(code, length);
            }
        }
        let lengths = self.table.values.map(u32::from);
        if let Some((lane, width)) = lane_layout(symbols.len()) {
            let fields = writer.position();
            (1..LANES).for_each(|_| writer.bits(0, width));
            for index in 0..LANES - 1 {
                let start = writer.position();
                write_lane(&symbols[..lane], &codes, &lengths, writer);
                writer.patch(fields + index * width as usize, writer.position() - start);
                symbols = &symbols[lane..];
            }
        }
        write_lane(symbols, &codes, &lengths, writer);
    }
}

fn write_lane(symbols: &[u8], codes: &[u64; 256], lengths: &[u32; 256], writer: &mut BitWriter) {
    writer.in_registers(
        #[inline(always)]
        |writer| {
            let (batches, tail) = symbols.as_chunks::<BATCH>();
            for batch in batches {
                for symbol in batch.map(usize::from) {
                    writer.put(codes[symbol], lengths[symbol]);
                }
                writer.flush();
            }
            for &symbol in tail {
                writer.put(codes[usize::from(symbol)], lengths[usize::from(symbol)]);
            }
            writer.flush();
        },
    );
}

pub(super) struct Decoder {
    /// For the next 11 bits: the symbol in the high byte and its length in the low one.
    slots: [u16; SLOTS],
}

impl Default for Decoder {
    fn default() -> Self {
        Self { slots: [0; SLOTS] }
    }
}

impl Decoder {
    pub(super) fn read(
        &mut self,
        reader: &mut BitReader,
        lengths: &mut Values,
        output: &mut [u8],
    ) -> Result<(), DecodeError> {
        table::read(reader, lengths)?;
        self.build(lengths)?;
        let Some((lane, width)) = lane_layout(output.len()) else {
            reader.position = self.read_lane(reader, reader.position, output);
            return Ok(());
        };
        let mut starts = [reader.position + u64::from(width) * (LANES as u64 - 1); LANES];
        for index in 1..LANES {
            starts[index] = starts[index - 1] + reader.bits(width) as u64;
        }
        let mut positions = dispatch(
            #[inline(always)]
            |_| self.read_batches(*reader, starts, output, lane),
        );
        for (index, position) in positions.iter_mut().enumerate() {
            let end = if index == LANES - 1 { output.len() } else { (index + 1) * lane };
            let tail = &mut output[index * lane + lane / BATCH * BATCH..end];
            *position = self.read_lane(reader, *position, tail);
        }
        reader.position = positions[LANES - 1];
        if positions[..LANES - 1] != starts[1..] {
            return Err(DecodeError::Invalid("a lane does not end where the next starts"));
        }
        Ok(())
    }

    fn build(&mut self, lengths: &Values) -> Result<(), DecodeError> {
        if usize::from(lengths.iter().copied().fold(0, u8::max)) > MAX_LENGTH {
            return Err(DecodeError::Invalid("a Huffman code is too long"));
        }
        let ranks = Ranks::new(lengths);
        if slots_used(&ranks.counts) != SLOTS {
            return Err(DecodeError::Invalid("a Huffman code is not complete"));
        }
        // The table for one more bit is the table so far, twice, plus the codes of that length.
        let mut code = 0;
        for length in 1..=MAX_LENGTH {
            let half = 1 << (length - 1);
            self.slots.copy_within(..half, half);
            for &symbol in ranks.of_length(length) {
                self.slots[code % SLOTS] = u16::from(symbol) << 8 | length as u16;
                code = successor(code, length);
            }
        }
        Ok(())
    }

    /// Decodes the whole batches of every lane, and returns where each lane stands.
    #[inline(always)]
    fn read_batches(
        &self,
        reader: BitReader,
        mut positions: [u64; LANES],
        output: &mut [u8],
        lane: usize,
    ) -> [u64; LANES] {
        let batches = lane / BATCH;
        let mut lanes = output.chunks_exact_mut(lane);
        let lanes: [&mut [[u8; BATCH]]; LANES] = std::array::from_fn(
            #[inline(always)]
            |_| &mut lanes.next().unwrap_or_default().as_chunks_mut().0[..batches],
        );
        #[expect(clippy::needless_range_loop, reason = "one index runs through six slices")]
        for batch in 0..batches {
            // The top bit is a marker: how far it moves down is how many bits were used.
            let mut words = [0; LANES];
            for index in 0..LANES {
                words[index] = reader.peek_at(positions[index]) | 1 << 63;
            }
            for step in 0..BATCH {
                for index in 0..LANES {
                    let slot = self.slots[words[index] as usize % SLOTS];
                    words[index] = words[index].wrapping_shr(slot.into());
                    lanes[index][batch][step] = (slot >> 8) as u8;
                }
            }
            for index in 0..LANES {
                positions[index] += u64::from(words[index].leading_zeros());
            }
        }
        positions
    }

    fn read_lane(&self, reader: &BitReader, mut position: u64, output: &mut [u8]) -> u64 {
        for batch in output.chunks_mut(BATCH) {
            let mut word = reader.peek_at(position);
            for symbol in batch {
                let [length, value] = self.slots[word as usize % SLOTS].to_le_bytes();
                *symbol = value;
                word >>= length;
                position += u64::from(length);
            }
        }
        position
    }
}
