//! `codecs/lzsplit.md`: the block and its sections.

mod ans;
mod fields;
mod huffman;
mod stream;
mod table;

use std::collections::VecDeque;

use self::fields::number;
use self::stream::{LastTables, Stream};
use super::bits::Bits;
use super::output::Output;
use crate::refusal::{Result, must};

pub fn decode(stream: &[u8], decoded_length: usize) -> Result<Vec<u8>> {
    let mut bits = Bits::new(stream);
    let mut block = Block { output: Output::new(decoded_length), recent: vec![1, 2, 4] };
    let mut last_tables = Default::default();
    while block.output.remaining() > 0 {
        let section = Section::read(&mut bits, &mut last_tables, block.output.remaining())?;
        block.run(section)?;
    }
    bits.end()?;
    Ok(block.output.bytes)
}

/// The lengths and offsets are in order of use.
struct Section {
    length: usize,
    tokens: Vec<u8>,
    literal_lengths: VecDeque<usize>,
    match_lengths: VecDeque<usize>,
    offsets: VecDeque<usize>,
    difference: bool,
    context: usize,
    literals: Stream,
}

/// A token's `m`, `l` and `source`.
fn parts(token: u8) -> [usize; 3] {
    [token & 15, token >> 4 & 3, token >> 6].map(usize::from)
}

impl Section {
    fn read(bits: &mut Bits, last_tables: &mut [LastTables; 5], remaining: usize) -> Result<Self> {
        let length = number(bits)?;
        must((1..=remaining.min(1 << 20)).contains(&length), "a section's length is in range")?;

        let mut stream = Stream::read(bits, &mut last_tables[0], length / 2)?;
        let mut tokens = Vec::new();
        while stream.unused() > 0 {
            tokens.push(stream.next(tokens.last().copied().unwrap_or(0))?);
        }
        // The symbols of the tokens that have `value` as one of their parts.
        let mut symbols =
            |bits: &mut Bits, stream: usize, part: usize, value: usize| -> Result<Vec<usize>> {
                let users: Vec<u8> =
                    tokens.iter().copied().filter(|&token| parts(token)[part] == value).collect();
                let mut stream = Stream::read(bits, &mut last_tables[stream], users.len())?;
                users.into_iter().map(|token| stream.next(token).map(usize::from)).collect()
            };
        let literal_lengths = symbols(bits, 1, 1, 3)?;
        let literal_lengths = with_excesses(bits, &literal_lengths)?;
        let match_lengths = symbols(bits, 2, 0, 15)?;
        let match_lengths = with_excesses(bits, &match_lengths)?;
        let offsets = symbols(bits, 3, 2, 3)?;
        let alignment = bits.take(2)?;
        let offsets =
            offsets.iter().map(|&symbol| offset(bits, symbol, alignment)).collect::<Result<_>>()?;

        let (difference, context) = (bits.flag()?, bits.take(2)?);
        let literals = Stream::read(bits, &mut last_tables[4], length)?;
        bits.align()?;
        Ok(Self {
            length,
            tokens,
            literal_lengths,
            match_lengths,
            offsets,
            difference,
            context,
            literals,
        })
    }
}

fn with_excesses(bits: &mut Bits, symbols: &[usize]) -> Result<VecDeque<usize>> {
    symbols
        .iter()
        .map(|&symbol| Ok(symbol + if symbol == 255 { number(bits)? } else { 0 }))
        .collect()
}

fn offset(bits: &mut Bits, symbol: usize, alignment: usize) -> Result<usize> {
    must(symbol < 208, "an offset's symbol is under 208")?;
    let (high, low) = ((8 + symbol % 8) >> alignment, symbol % (1 << alignment));
    Ok((((high << (symbol >> 3)) + bits.take(symbol >> 3)?) << alignment) + low - 7)
}

struct Block {
    output: Output,
    recent: Vec<usize>,
}

impl Block {
    fn run(&mut self, mut section: Section) -> Result<()> {
        let end = self.output.position() + section.length;
        for token in std::mem::take(&mut section.tokens) {
            let [m, l, source] = parts(token);
            let literals =
                l + if l == 3 { section.literal_lengths.pop_front().unwrap() } else { 0 };
            let length =
                m + 2 + if m == 15 { section.match_lengths.pop_front().unwrap() } else { 0 };
            must(
                self.output.position() + literals + length <= end,
                "a sequence ends within its section",
            )?;
            self.literals(&mut section, literals)?;
            let removed = self.recent.remove(source.min(2));
            self.recent.insert(
                0,
                if source == 3 { section.offsets.pop_front().unwrap() } else { removed },
            );
            self.output.copy(self.recent[0], length)?;
        }
        self.literals(&mut section, end - self.output.position())?;
        must(section.literals.unused() == 0, "every literal is used")
    }

    fn literals(&mut self, section: &mut Section, count: usize) -> Result<()> {
        let output = &mut self.output;
        for run in 0..count {
            let predicted = output.back(self.recent[0]);
            let context = match section.context {
                0 => output.back(1),
                1 => predicted,
                2 => (output.position() % 16 + 16 * run.min(3)) as u8,
                _ => 16 * (output.back(1) >> 4) + (output.back(2) >> 4),
            };
            let symbol = section.literals.next(context)?;
            output.append(if section.difference {
                symbol.wrapping_add(predicted)
            } else {
                symbol
            })?;
        }
        Ok(())
    }
}
