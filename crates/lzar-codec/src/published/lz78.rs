//! `lz78`: Ziv and Lempel's (index, byte) pairs, each of which adds a phrase to the dictionary.
//!
//! The bitstream is in `format-spec/codecs/lz78.md`.

use super::bits::{BitReader, BitWriter, width};
use super::copy::copy_match;
use super::framing::read_parameter;
use super::phrases::{self, BITS, Span, Trie};
use crate::{Codec, CodecId, DecodeError, Decoder, Encoder};

pub(crate) static CODEC: Codec = Codec {
    id: CodecId(5),
    name: "lz78",
    summary: "Ziv and Lempel 1978: (index, byte) pairs over a growing dictionary",
    levels: 3..=3,
    parameters: &[BITS],
    filtered: false,
    decodes_slowly: false,
    block_size: |_| 4 << 20,
    memory: phrases::memory,
    encoder: |method| Box::new(Lz78Encoder { bits: method.value(&BITS), trie: Trie::default() }),
    decoder: || Box::<Lz78Decoder>::default(),
};

/// The index of the empty phrase.
const EMPTY: u8 = 0;

struct Lz78Encoder {
    bits: u32,
    trie: Trie,
}

impl Encoder for Lz78Encoder {
    fn encode(&mut self, input: &[u8], output: &mut Vec<u8>) {
        output.push(self.bits as u8);
        let mut writer = BitWriter::new(output);
        let mut position = 0;
        while position < input.len() {
            self.trie.reset(self.bits, input.len());
            for newest in 0..1 << self.bits {
                let phrase = self.trie.longest(EMPTY, input, position);
                writer.write(phrase.code, width(newest));
                if let Some(&byte) = input.get(phrase.end) {
                    writer.write(byte.into(), 8);
                }
                self.trie.extend(&phrase, newest as u32 + 1);
                position = phrase.end + 1;
                if position >= input.len() {
                    break;
                }
            }
        }
        writer.finish();
    }
}

#[derive(Default)]
struct Lz78Decoder {
    /// From index 1 on.
    phrases: Vec<Span>,
}

impl Decoder for Lz78Decoder {
    fn decode(&mut self, mut input: &[u8], output: &mut [u8]) -> Result<(), DecodeError> {
        let capacity = 1 << read_parameter(&mut input, &BITS)?;
        let mut reader = BitReader::new(input);
        self.phrases.clear();
        let mut position = 0;
        while position < output.len() {
            let start = position;
            if let Some(index) = reader.read(width(self.phrases.len()))?.checked_sub(1) {
                let phrase = self
                    .phrases
                    .get(index)
                    .ok_or(DecodeError::Invalid("an index is not in the dictionary"))?;
                copy_match(output, start, start - phrase.start as usize, phrase.length as usize)?;
                position += phrase.length as usize;
            }
            // An unfinished last phrase has no byte.
            let Some(next) = output.get_mut(position) else {
                break;
            };
            *next = reader.read(8)? as u8;
            position += 1;
            self.phrases.push(Span { start: start as u32, length: (position - start) as u32 });
            if self.phrases.len() == capacity {
                self.phrases.clear();
            }
        }
        reader.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::super::bits::pack;
    use super::*;
    use crate::{Method, compress, decompress};

    fn fields(pairs: &[(u32, u8)]) -> Vec<(u32, u32)> {
        let widths = [0, 1, 2, 2, 3];
        pairs
            .iter()
            .zip(widths)
            .flat_map(|(&(index, byte), width)| [(index, width), (byte.into(), 8)])
            .collect()
    }

    fn assert_codes_as(text: &[u8], fields: &[(u32, u32)]) {
        let stream = pack(&[16], fields);
        assert_eq!(compress(&Method::new(&CODEC, 3), text), stream);
        assert_eq!(decompress(&CODEC, &stream, text.len()).unwrap(), text);
    }

    #[test]
    fn follows_the_tutorial_token_for_token() {
        assert_codes_as(
            b"ABBCBCABA",
            &fields(&[(0, b'A'), (0, b'B'), (2, b'C'), (3, b'A'), (2, b'A')]),
        );
    }

    #[test]
    fn an_unfinished_last_phrase_is_an_index_alone() {
        assert_codes_as(b"ABB", &[fields(&[(0, b'A'), (0, b'B')]), vec![(2, 2)]].concat());
    }

    #[test]
    fn a_full_dictionary_starts_afresh() {
        // Runs of 1 to 512 zeros are the 512 phrases that fill it.
        let runs = (0..512).flat_map(|index| [(index, width(index as usize)), (0, 8)]);
        let stream = pack(&[9], &runs.chain([(0, 8), (1, 1)]).collect::<Vec<_>>());
        let text = vec![0; 512 * 513 / 2 + 2];
        assert_eq!(compress(&Method::parse("lz78:bits=9", 3).unwrap(), &text), stream);
        assert_eq!(decompress(&CODEC, &stream, text.len()).unwrap(), text);
    }

    #[test]
    fn refuses_an_index_that_is_not_yet_defined() {
        let stream = pack(&[16], &fields(&[(0, b'A'), (0, b'B'), (3, b'C')]));
        assert_eq!(
            decompress(&CODEC, &stream, 9),
            Err(DecodeError::Invalid("an index is not in the dictionary"))
        );
    }
}
