//! `lzw`: Welch's codes without explicit bytes, growing in width, with a code that clears the
//! dictionary.
//!
//! The bitstream is in `format-spec/codecs/lzw.md`.

use super::bits::{BitReader, BitWriter, width};
use super::copy::copy_match;
use super::framing::read_parameter;
use super::phrases::{self, BITS, Span, Trie};
use crate::{Codec, CodecId, DecodeError, Decoder, Encoder};

pub(crate) static CODEC: Codec = Codec {
    id: CodecId(6),
    name: "lzw",
    summary: "Welch 1984: dictionary codes of growing width, reset when they stop paying",
    levels: 3..=3,
    parameters: &[BITS],
    filtered: false,
    decodes_slowly: false,
    block_size: |_| 4 << 20,
    memory: phrases::memory,
    encoder: |method| Box::new(LzwEncoder { bits: method.value(&BITS), trie: Trie::default() }),
    decoder: || Box::<LzwDecoder>::default(),
};

/// Codes below this one are the roots, and codes above it the phrases.
const CLEAR: usize = 256;
/// Codes between two judgements of a full dictionary. Fewer notice a change in the data sooner,
/// but mistake more noise for one.
const TRIAL_CODES: u64 = 2048;

struct LzwEncoder {
    bits: u32,
    trie: Trie,
}

impl LzwEncoder {
    /// Writes the code of the longest phrase at `position`.
    #[inline]
    fn write_phrase(
        &self,
        input: &[u8],
        position: usize,
        width: u32,
        writer: &mut BitWriter,
    ) -> phrases::Longest {
        let phrase = self.trie.longest(input[position], input, position + 1);
        writer.write(phrase.code, width);
        phrase
    }

    /// Codes from `start` with a fresh dictionary, until the input ends or the dictionary stops
    /// paying. Returns where it stopped.
    fn encode_run(&mut self, input: &[u8], start: usize, writer: &mut BitWriter) -> usize {
        self.trie.reset(self.bits, input.len());
        let (mut position, mut run_bits) = (start, 0);
        for newest in CLEAR..(1 << self.bits) - 1 {
            if position == input.len() {
                return position;
            }
            let phrase = self.write_phrase(input, position, width(newest), writer);
            self.trie.extend(&phrase, newest as u32 + 1);
            run_bits += u64::from(width(newest));
            position = phrase.end;
        }
        let trial_bits = TRIAL_CODES * u64::from(self.bits);
        loop {
            let trial_start = position;
            for _ in 0..TRIAL_CODES {
                if position == input.len() {
                    return position;
                }
                position = self.write_phrase(input, position, self.bits, writer).end;
            }
            run_bits += trial_bits;
            let (trial_bytes, run_bytes) =
                ((position - trial_start) as u64, (position - start) as u64);
            // The run's average, learning included, is what a fresh dictionary can be expected to
            // reach. A dictionary learnt from noise never falls below that, hence the second test.
            if trial_bits * run_bytes > run_bits * trial_bytes || trial_bits >= 8 * trial_bytes {
                return position;
            }
        }
    }
}

impl Encoder for LzwEncoder {
    fn encode(&mut self, input: &[u8], output: &mut Vec<u8>) {
        output.push(self.bits as u8);
        let mut writer = BitWriter::new(output);
        let mut position = self.encode_run(input, 0, &mut writer);
        while position < input.len() {
            writer.write(CLEAR as u32, self.bits);
            position = self.encode_run(input, position, &mut writer);
        }
        writer.finish();
    }
}

#[derive(Default)]
struct LzwDecoder {
    /// From code 257 on.
    phrases: Vec<Span>,
}

impl Decoder for LzwDecoder {
    fn decode(&mut self, mut input: &[u8], output: &mut [u8]) -> Result<(), DecodeError> {
        let capacity = (1 << read_parameter(&mut input, &BITS)?) - 1 - CLEAR;
        let mut reader = BitReader::new(input);
        self.phrases.clear();
        let mut position = 0;
        while position < output.len() {
            let length = match reader.read(width(CLEAR + self.phrases.len()))? {
                root @ ..CLEAR => {
                    output[position] = root as u8;
                    1
                }
                CLEAR => {
                    self.phrases.clear();
                    continue;
                }
                code => {
                    let phrase = self
                        .phrases
                        .get(code - CLEAR - 1)
                        .ok_or(DecodeError::Invalid("a code is not in the dictionary"))?;
                    copy_match(
                        output,
                        position,
                        position - phrase.start as usize,
                        phrase.length as usize,
                    )?;
                    phrase.length
                }
            };
            // The new phrase ends with a byte still to come. If the very next code names it, the
            // copy overlaps by that byte, which settles the code-not-yet-defined case.
            if self.phrases.len() < capacity {
                self.phrases.push(Span { start: position as u32, length: length + 1 });
            }
            position += length as usize;
        }
        reader.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::super::bits::pack;
    use super::*;
    use crate::{Method, compress, decompress};

    fn stream(codes: &[u32]) -> Vec<u8> {
        pack(&[16], &codes.iter().map(|&code| (code, 9)).collect::<Vec<_>>())
    }

    /// The tutorial numbers the roots A, B and C from 1, and the phrases from 4.
    fn tutorial_stream(codes: &[u32]) -> Vec<u8> {
        let renumber = |&code: &u32| {
            if code < 4 { u32::from(b'A') + code - 1 } else { 257 + code - 4 }
        };
        stream(&codes.iter().map(renumber).collect::<Vec<_>>())
    }

    #[test]
    fn encodes_the_tutorial_token_for_token() {
        assert_eq!(
            compress(&Method::new(&CODEC, 3), b"ABBABABAC"),
            tutorial_stream(&[1, 2, 2, 4, 7, 3])
        );
    }

    #[test]
    fn decodes_the_tutorial_step_by_step_with_its_undefined_code() {
        let (mut codes, mut text) = (Vec::new(), String::new());
        for (code, phrase) in [(1, "A"), (2, "B"), (2, "B"), (4, "AB"), (7, "ABA"), (3, "C")] {
            codes.push(code);
            text += phrase;
            assert_eq!(
                decompress(&CODEC, &tutorial_stream(&codes), text.len()).unwrap(),
                text.as_bytes()
            );
        }
    }

    #[test]
    fn the_257th_code_is_the_first_of_ten_bits() {
        let text: Vec<u8> = (0..=255).chain([9]).collect();
        let fields: Vec<_> = (0..256).map(|root| (root, 9)).chain([(9, 10)]).collect();
        assert_eq!(compress(&Method::new(&CODEC, 3), &text), pack(&[16], &fields));
    }

    #[test]
    fn a_dictionary_that_stops_paying_is_cleared() {
        let text = [vec![0; 50_000], vec![1; 200_000]].concat();
        let packed = compress(&Method::parse("lzw:bits=9", 3).unwrap(), &text);
        // Kept, the dictionary of zeros would spend nine bits on each of the ones.
        assert!(packed.len() < 10_000, "{} bytes", packed.len());
        assert_eq!(decompress(&CODEC, &packed, text.len()).unwrap(), text);
    }

    #[test]
    fn refuses_a_code_beyond_the_next_one() {
        for codes in [&[257][..], &[65, 258], &[65, 66, 256, 257]] {
            assert_eq!(
                decompress(&CODEC, &stream(codes), 9),
                Err(DecodeError::Invalid("a code is not in the dictionary"))
            );
        }
    }
}
