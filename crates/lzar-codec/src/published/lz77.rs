//! `lz77`: Ziv and Lempel's (offset, length, next byte) triples, in whole bytes.
//!
//! The bitstream is in `format-spec/codecs/lz77.md`.

use super::bits::{load_word, width};
use super::copy::copy_match;
use super::framing::TRAILING_BYTES;
use super::match_finder::MatchFinder;
use super::windows::{DEPTH, LOOKAHEAD, WINDOW, Windows};
use crate::{Codec, CodecId, DecodeError, Decoder, Encoder};

pub(crate) static CODEC: Codec = Codec {
    id: CodecId(3),
    name: "lz77",
    summary: "Ziv and Lempel 1977: (offset, length, next byte) triples",
    levels: 3..=3,
    parameters: &[WINDOW, LOOKAHEAD, DEPTH],
    filtered: false,
    decodes_slowly: false,
    block_size: Windows::block_size,
    memory: |method, length| {
        // At worst the stream has a whole triple for each byte, and so outgrows its block.
        let windows = Windows::of(method);
        MatchFinder::memory(windows.window, length) + Fields::of(windows).pointer_bytes * length
    },
    encoder: |method| {
        let windows = Windows::of(method);
        Box::new(Lz77Encoder { windows, finder: windows.finder(1, method.value(&DEPTH)) })
    },
    decoder: || Box::new(Lz77Decoder),
};

/// The sizes of a triple's fields.
struct Fields {
    offset_bits: u32,
    /// The offset and the length together.
    pointer_bytes: usize,
}

impl Fields {
    fn of(windows: Windows) -> Self {
        let bytes = |values: usize| width(values - 1).div_ceil(8).max(1);
        Self {
            offset_bits: 8 * bytes(windows.window),
            pointer_bytes: (bytes(windows.window) + bytes(windows.lookahead)) as usize,
        }
    }

    #[inline]
    fn write(&self, offset: usize, length: usize, next: u8, output: &mut Vec<u8>) {
        let pointer = offset as u64 | (length as u64) << self.offset_bits;
        let triple = pointer | u64::from(next) << (8 * self.pointer_bytes);
        // A store of fixed size and a cut are faster than a copy of variable size.
        let end = output.len() + self.pointer_bytes + 1;
        output.extend_from_slice(&triple.to_le_bytes());
        output.truncate(end);
    }

    #[inline]
    fn read(&self, input: &mut &[u8]) -> Result<(usize, usize, u8), DecodeError> {
        let pointer = load_word(input, 0) & ((1 << (8 * self.pointer_bytes)) - 1);
        let triple = input.split_off(..=self.pointer_bytes).ok_or(DecodeError::Truncated)?;
        let offset = pointer & ((1 << self.offset_bits) - 1);
        Ok((offset as usize, (pointer >> self.offset_bits) as usize, triple[self.pointer_bytes]))
    }
}

struct Lz77Encoder {
    windows: Windows,
    finder: MatchFinder,
}

impl Encoder for Lz77Encoder {
    fn encode(&mut self, input: &[u8], output: &mut Vec<u8>) {
        self.windows.write(output);
        let fields = Fields::of(self.windows);
        self.finder.reset(input.len());
        let mut position = 0;
        while position < input.len() {
            // The last byte of the coding window is kept back to complete the triple.
            let limit = self.windows.lookahead.min(input.len() - position) - 1;
            let found = self.finder.find(input, position, limit);
            fields.write(
                found.distance.saturating_sub(1),
                found.length,
                input[position + found.length],
                output,
            );
            position += found.length + 1;
        }
    }
}

struct Lz77Decoder;

impl Decoder for Lz77Decoder {
    fn decode(&mut self, mut input: &[u8], output: &mut [u8]) -> Result<(), DecodeError> {
        let windows = Windows::read(&mut input)?;
        let fields = Fields::of(windows);
        let mut position = 0;
        while position < output.len() {
            let (offset, length, next) = fields.read(&mut input)?;
            windows.check(offset, length)?;
            if length > 0 {
                copy_match(output, position, offset + 1, length)?;
            } else if offset != 0 {
                return Err(DecodeError::Invalid("an empty match has an offset"));
            }
            position += length;
            *output
                .get_mut(position)
                .ok_or(DecodeError::Invalid("a match leaves no room for the next byte"))? = next;
            position += 1;
        }
        input.is_empty().then_some(()).ok_or(TRAILING_BYTES)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Method, compress, decompress};

    /// Spells out (distance, length, next byte) triples for a window of 16 and a lookahead of 8.
    fn stream(triples: &[(u8, u8, u8)]) -> Vec<u8> {
        let fields = triples
            .iter()
            .flat_map(|&(distance, length, next)| [distance.saturating_sub(1), length, next]);
        [15, 0, 0, 7, 0].into_iter().chain(fields).collect()
    }

    fn assert_codes_as(text: &[u8], triples: &[(u8, u8, u8)]) {
        let method = Method::parse("lz77:window=16,lookahead=8", 3).unwrap();
        assert_eq!(compress(&method, text), stream(triples));
        assert_eq!(decompress(&CODEC, &stream(triples), text.len()).unwrap(), text);
    }

    #[test]
    fn follows_the_tutorial_token_for_token() {
        assert_codes_as(
            b"AABCBBABC",
            &[(0, 0, b'A'), (1, 1, b'B'), (0, 0, b'C'), (2, 1, b'B'), (5, 2, b'C')],
        );
    }

    #[test]
    fn a_match_runs_into_the_coding_window_and_stops_a_byte_short_of_its_end() {
        assert_codes_as(&[7; 12], &[(0, 0, 7), (1, 7, 7), (1, 2, 7)]);
    }

    #[test]
    fn refuses_each_broken_triple() {
        for (triple, rule) in [
            ((17, 1, 0), "a pointer exceeds its window"),
            ((1, 8, 0), "a pointer exceeds its window"),
            ((2, 0, 0), "an empty match has an offset"),
            ((2, 1, 0), "a match starts before the output"),
            ((1, 3, 0), "a match leaves no room for the next byte"),
        ] {
            assert_eq!(
                decompress(&CODEC, &stream(&[(0, 0, 0), triple]), 4),
                Err(DecodeError::Invalid(rule))
            );
        }
    }
}
