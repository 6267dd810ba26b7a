//! The two ways to write `lzp`'s literals and lengths: raw, and in Huffman codes. A flag is one
//! plain bit in both.

use crate::DecodeError;
use crate::published::bits::{BitReader, BitWriter};
use crate::published::huffman::{Decoding, Encoding, Lengths};

const RAW_LENGTH_BITS: u32 = 4;
pub(super) const MAX_RAW_LENGTH: usize = 1 << RAW_LENGTH_BITS;
pub(super) const MAX_HUFFMAN_LENGTH: usize = 256;

#[derive(Clone, Copy)]
pub(super) enum Token {
    /// A literal where no position was predicted, so without a flag.
    Unpredicted,
    /// A literal that differs from the predicted byte.
    Mispredicted,
    /// A match, with its length less one.
    Match(u8),
}

/// Each token with the byte before it (zero at the start) and its own first byte.
fn with_bytes<'a>(
    tokens: &'a [Token],
    input: &'a [u8],
) -> impl Iterator<Item = (Token, usize, u8)> + 'a {
    let mut position = 0_usize;
    tokens.iter().map(move |&token| {
        let previous = position.checked_sub(1).map_or(0, |index| input[index]);
        let first = input[position];
        position += if let Token::Match(extra) = token { usize::from(extra) + 1 } else { 1 };
        (token, previous.into(), first)
    })
}

#[inline]
fn write_flag(token: Token, writer: &mut BitWriter) {
    let width = !matches!(token, Token::Unpredicted);
    writer.write(matches!(token, Token::Match(_)).into(), width.into());
}

pub(super) fn write_raw(tokens: &[Token], input: &[u8], writer: &mut BitWriter) {
    for (token, _, first) in with_bytes(tokens, input) {
        write_flag(token, writer);
        match token {
            Token::Match(extra) => writer.write(extra.into(), RAW_LENGTH_BITS),
            _ => writer.write(first.into(), 8),
        }
    }
}

pub(super) fn write_huffman(tokens: &[Token], input: &[u8], writer: &mut BitWriter) {
    let (mut length_counts, mut literal_counts) = ([0; 256], vec![[0; 256]; 256]);
    for (token, previous, first) in with_bytes(tokens, input) {
        match token {
            Token::Match(extra) => length_counts[usize::from(extra)] += 1,
            _ => literal_counts[previous][usize::from(first)] += 1,
        }
    }
    let lengths = Lengths::from_counts(&length_counts);
    lengths.write(writer);
    let (lengths, literals) = (lengths.encoding(), write_literal_codes(&literal_counts, writer));
    for (token, previous, first) in with_bytes(tokens, input) {
        write_flag(token, writer);
        let (code, symbol) = match token {
            Token::Match(extra) => (&lengths, extra),
            _ => (&literals[previous], first),
        };
        code.write(symbol, writer);
    }
}

/// Gives a code of its own to each previous byte where that saves more than its description
/// costs, and one shared code to the rest.
fn write_literal_codes(counts: &[[u32; 256]], writer: &mut BitWriter) -> Vec<Encoding> {
    let mut shared_counts =
        std::array::from_fn(|symbol| counts.iter().map(|row| row[symbol]).sum());
    let overall = Lengths::from_counts(&shared_counts);
    let mut own_codes = Vec::new();
    for row in counts {
        let own = Lengths::from_counts(row);
        let pays = own.cost(row) + own.description_cost() < overall.cost(row);
        if pays {
            shared_counts.iter_mut().zip(row).for_each(|(shared, own)| *shared -= own);
        }
        own_codes.push(pays.then_some(own));
    }
    let shared = Lengths::from_counts(&shared_counts);
    shared.write(writer);
    for own in &own_codes {
        writer.write(own.is_some().into(), 1);
        if let Some(own) = own {
            own.write(writer);
        }
    }
    own_codes.iter().map(|own| own.as_ref().unwrap_or(&shared).encoding()).collect()
}

pub(super) trait TokenReader {
    fn literal(&self, previous: u8, reader: &mut BitReader) -> Result<u8, DecodeError>;
    fn length(&self, reader: &mut BitReader) -> Result<usize, DecodeError>;
}

pub(super) struct RawReader;

impl TokenReader for RawReader {
    #[inline]
    fn literal(&self, _previous: u8, reader: &mut BitReader) -> Result<u8, DecodeError> {
        Ok(reader.read(8)? as u8)
    }

    #[inline]
    fn length(&self, reader: &mut BitReader) -> Result<usize, DecodeError> {
        Ok(reader.read(RAW_LENGTH_BITS)? + 1)
    }
}

pub(super) struct HuffmanReader {
    lengths: Decoding,
    /// By the previous byte.
    literals: Vec<Decoding>,
}

impl HuffmanReader {
    pub(super) fn read(reader: &mut BitReader) -> Result<Self, DecodeError> {
        let lengths = Lengths::read(reader)?.decoding();
        let mut literals = vec![Lengths::read(reader)?.decoding(); 256];
        for code in &mut literals {
            if reader.read(1)? == 1 {
                *code = Lengths::read(reader)?.decoding();
            }
        }
        Ok(Self { lengths, literals })
    }
}

impl TokenReader for HuffmanReader {
    #[inline]
    fn literal(&self, previous: u8, reader: &mut BitReader) -> Result<u8, DecodeError> {
        self.literals[usize::from(previous)].read(reader)
    }

    #[inline]
    fn length(&self, reader: &mut BitReader) -> Result<usize, DecodeError> {
        Ok(usize::from(self.lengths.read(reader)?) + 1)
    }
}
