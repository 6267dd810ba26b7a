//! `codecs/lzpp.md`.

use std::collections::VecDeque;

use super::output::Output;
use crate::container::scalars::Scalars;
use crate::refusal::{Result, damage, must};

const LONGEST_MATCH: usize = 65_539;

pub fn decode(stream: &[u8], decoded_length: usize) -> Result<Vec<u8>> {
    let mut decoder = Decoder {
        coder: RangeDecoder::new(stream)?,
        output: Output::new(decoded_length),
        flags: Table::new(4, 1, 256),
        length_high: LengthTables::new(),
        length_low: LengthTables::new(),
        index_high: Table::new(32, 2, 4096),
        index_middle: Table::new(256, 2, 4096),
        index_low: Table::new(256, 2, 4096),
        order_0: Table::new(256, 1, 1024),
        order_1: vec![Table::new(256, 0, 256); 256],
    };
    let mut last_tokens = [None, None];
    while decoder.output.remaining() > 0 {
        let excluded = decoder.excluded_bytes(last_tokens);
        let token = match decoder.flags.read(&mut decoder.coder, |_| false)? {
            0 => decoder.literal_of_order_0(&excluded)?,
            3 => decoder.literal_of_order_1(&excluded)?,
            2 => decoder.sequence(&excluded)?,
            _ => decoder.matched(&excluded)?,
        };
        last_tokens = [last_tokens[1], Some(token)];
    }
    must(decoder.coder.code == 0, "the code ends as 0")?;
    decoder.coder.stream.end()?;
    Ok(decoder.output.bytes)
}

struct RangeDecoder<'a> {
    stream: Scalars<'a>,
    range: u64,
    code: u64,
}

impl<'a> RangeDecoder<'a> {
    fn new(stream: &'a [u8]) -> Result<Self> {
        let mut stream = Scalars(stream);
        let code = stream.u32()?.swap_bytes().into();
        Ok(Self { stream, range: u32::MAX.into(), code })
    }

    fn decode(&mut self, weights: &[u64]) -> Result<usize> {
        let total: u64 = weights.iter().sum();
        must(total > 0, "some symbol has a weight")?;
        let step = self.range / total;
        let (target, mut below) = (self.code / step, 0);
        for (symbol, weight) in weights.iter().enumerate() {
            if target < below + weight {
                self.code -= step * below;
                self.range = step * weight;
                while self.range < 1 << 24 {
                    self.code = self.code * 256 + u64::from(self.stream.u8()?);
                    self.range *= 256;
                }
                return Ok(symbol);
            }
            below += weight;
        }
        damage("the target is under the total")
    }
}

#[derive(Clone)]
struct Table {
    weights: Vec<u64>,
    recent: VecDeque<usize>,
    counted: usize,
}

impl Table {
    fn new(symbols: usize, base: u64, counted: usize) -> Self {
        Self { weights: vec![base; symbols], recent: VecDeque::new(), counted }
    }

    fn record(&mut self, symbol: usize) {
        self.weights[symbol] += 1;
        self.recent.push_back(symbol);
        if self.recent.len() > self.counted {
            self.weights[self.recent.pop_front().unwrap()] -= 1;
        }
    }

    fn weights_without(&self, is_excluded: impl Fn(usize) -> bool) -> Vec<u64> {
        self.weights
            .iter()
            .enumerate()
            .map(|(symbol, &weight)| if is_excluded(symbol) { 0 } else { weight })
            .collect()
    }

    fn read(
        &mut self,
        coder: &mut RangeDecoder,
        is_excluded: impl Fn(usize) -> bool,
    ) -> Result<usize> {
        let symbol = coder.decode(&self.weights_without(is_excluded))?;
        self.record(symbol);
        Ok(symbol)
    }
}

struct LengthTables {
    main: Table,
    escaped: Table,
}

impl LengthTables {
    fn new() -> Self {
        Self { main: Table::new(256, 0, 4096), escaped: Table::new(256, 1, 4096) }
    }

    fn length_byte(&mut self, coder: &mut RangeDecoder, limit: usize) -> Result<usize> {
        let mut weights = self.main.weights_without(|value| value > limit);
        weights.push(1);
        let byte = match coder.decode(&weights)? {
            256 => {
                self.escaped.read(coder, |value| value > limit || self.main.weights[value] > 0)?
            }
            byte => byte,
        };
        self.main.record(byte);
        Ok(byte)
    }
}

#[derive(Clone, Copy)]
enum Token {
    Literal,
    Sequence,
    Match { distance: usize, length: usize },
}

type Excluded = [bool; 256];

struct Decoder<'a> {
    coder: RangeDecoder<'a>,
    output: Output,
    flags: Table,
    length_high: LengthTables,
    length_low: LengthTables,
    index_high: Table,
    index_middle: Table,
    index_low: Table,
    order_0: Table,
    order_1: Vec<Table>,
}

impl Decoder<'_> {
    /// The oldest first.
    fn sequences(&self) -> std::slice::Windows<'_, u8> {
        self.output.bytes[self.output.position().saturating_sub(512)..].windows(3)
    }

    fn excluded_bytes(&self, last_tokens: [Option<Token>; 2]) -> Excluded {
        let mut excluded = [false; 256];
        match last_tokens {
            [_, Some(Token::Match { distance, length })] if length < LONGEST_MATCH => {
                excluded[usize::from(self.output.back(distance))] = true;
            }
            [Some(Token::Literal), Some(Token::Literal)] => {
                let literals = (self.output.back(2), self.output.back(1));
                for sequence in self.sequences().rev().skip(2) {
                    excluded[usize::from(sequence[2])] |= (sequence[0], sequence[1]) == literals;
                }
            }
            _ => {}
        }
        excluded
    }

    fn literal_of_order_0(&mut self, excluded: &Excluded) -> Result<Token> {
        let order_1 =
            self.output.bytes.last().map(|&previous| &mut self.order_1[usize::from(previous)]);
        let is_excluded = |byte: usize| {
            excluded[byte] || order_1.as_ref().is_some_and(|table| table.weights[byte] > 0)
        };
        let byte = self.order_0.read(&mut self.coder, is_excluded)?;
        if let Some(table) = order_1 {
            table.record(byte);
        }
        self.output.append(byte as u8)?;
        Ok(Token::Literal)
    }

    fn literal_of_order_1(&mut self, excluded: &Excluded) -> Result<Token> {
        must(self.output.position() > 0, "a literal of order 1 has a previous byte")?;
        let byte = self.order_1[usize::from(self.output.back(1))]
            .read(&mut self.coder, |byte| excluded[byte])?;
        self.output.append(byte as u8)?;
        Ok(Token::Literal)
    }

    fn sequence(&mut self, excluded: &Excluded) -> Result<Token> {
        let mut candidates: Vec<[u8; 3]> =
            self.sequences().map(|bytes| [bytes[0], bytes[1], bytes[2]]).collect();
        candidates.retain(|sequence| !excluded[usize::from(sequence[0])]);
        for place in 0..3 {
            let mut weights = [0; 256];
            for sequence in &candidates {
                weights[usize::from(sequence[place])] += 1;
            }
            let byte = self.coder.decode(&weights)? as u8;
            candidates.retain(|sequence| sequence[place] == byte);
            self.output.append(byte)?;
        }
        Ok(Token::Sequence)
    }

    fn matched(&mut self, excluded: &Excluded) -> Result<Token> {
        let (coder, output) = (&mut self.coder, &mut self.output);
        must(output.position() > 0 && output.remaining() >= 4, "a match has a source and room")?;
        let high = self.length_high.length_byte(coder, (output.remaining() - 4) / 256)?;
        let low = self.length_low.length_byte(coder, output.remaining() - 4 - 256 * high)?;
        let (length, largest, mut index) = (4 + 256 * high + low, output.position() - 1, 0);
        if length >= 5 && largest >= 256 {
            index += 256 * self.index_middle.read(coder, |value| value > largest / 256)?;
        }
        if length >= 6 && largest >= 65_536 {
            index +=
                65_536 * self.index_high.read(coder, |value| value > (largest - index) / 65_536)?;
        }
        index += self.index_low.read(coder, |value| {
            index + value > largest || excluded[usize::from(output.bytes[largest - index - value])]
        })?;
        output.copy(index + 1, length)?;
        Ok(Token::Match { distance: index + 1, length })
    }
}
