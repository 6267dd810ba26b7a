//! Streams, their arrays, and the pieces of those.

use std::collections::VecDeque;

use super::fields::number;
use super::table::Table;
use super::{ans, huffman};
use crate::codecs::bits::{Bits, width};
use crate::refusal::{Refusal, Result, must};

#[derive(Default)]
pub struct LastTables {
    huffman: Table,
    ans: Table,
}

pub struct Stream {
    map: [usize; 256],
    /// The unused symbols of each group.
    arrays: Vec<VecDeque<u8>>,
}

impl Stream {
    pub fn read(
        bits: &mut Bits,
        last_tables: &mut LastTables,
        most_symbols: usize,
    ) -> Result<Self> {
        let mut stream = Self { map: [0; 256], arrays: Vec::new() };
        let mut groups = 1;
        if bits.flag()? {
            groups = bits.take(5)? + 1;
            let mut group = 0;
            for context in 0..256 {
                if bits.flag()? {
                    group = bits.take(width(groups - 1))?;
                    must(group < groups, "a context's group exists")?;
                }
                stream.map[context] = group;
            }
        }
        for _ in 0..groups {
            let count = number(bits)?;
            must(
                stream.unused() + count <= most_symbols,
                "a stream has no more symbols than can be used",
            )?;
            stream.arrays.push(array(bits, last_tables, count)?.into());
        }
        Ok(stream)
    }

    pub fn next(&mut self, context: u8) -> Result<u8> {
        self.arrays[self.map[usize::from(context)]]
            .pop_front()
            .ok_or(Refusal::Damage("a context's next symbol exists"))
    }

    pub fn unused(&self) -> usize {
        self.arrays.iter().map(VecDeque::len).sum()
    }
}

fn array(bits: &mut Bits, last_tables: &mut LastTables, count: usize) -> Result<Vec<u8>> {
    let mut symbols = Vec::new();
    while symbols.len() < count {
        let mut size = count - symbols.len();
        if !bits.flag()? {
            size = 256 * (number(bits)? + 1);
            must(symbols.len() + size < count, "a piece but the last leaves symbols")?;
        }
        symbols.extend(match bits.take(2)? {
            0 => {
                bits.align()?;
                (0..size).map(|_| bits.byte()).collect::<Result<_>>()?
            }
            1 => vec![bits.byte()?; size],
            2 => huffman::decode(bits, &mut last_tables.huffman, size)?,
            _ => ans::decode(bits, &mut last_tables.ans, size)?,
        });
    }
    Ok(symbols)
}
