//! `lzka`: Khachatryan and Andreasyan's matches under adaptive Huffman codes, with hash boxes
//! that predict the literals.
//!
//! The bitstream is in `format-spec/codecs/lzka.md`.

mod boxes;

use self::boxes::{BOXES, HashBox, box_index};
use super::adaptive_huffman::AdaptiveHuffman;
use super::bits::{BitReader, BitWriter, width};
use super::copy::copy_match;
use super::framing::{check_parameter, read_parameter};
use super::match_finder::{self, Match, MatchFinder, Reach};
use crate::{Codec, CodecId, DecodeError, Decoder, Encoder, Parameter};

pub(crate) static CODEC: Codec = Codec {
    id: CodecId(9),
    name: "lzka",
    summary: "Khachatryan and Andreasyan: matches and hash boxes under adaptive Huffman codes",
    levels: 3..=3,
    parameters: &[DICTIONARY, EXECUTABLE, LAZY, DEPTH],
    filtered: false,
    decodes_slowly: true,
    block_size: |_| 4 << 20,
    memory: |method, length| {
        MatchFinder::memory(method.value(&DICTIONARY) as usize, length)
            + BOXES * size_of::<HashBox>()
    },
    encoder: |method| {
        let (dictionary, executable) =
            (method.value(&DICTIONARY) as usize, method.value(&EXECUTABLE) == 1);
        let length = if executable { MIN_LENGTH } else { THRESHOLD + 1 };
        let finder =
            MatchFinder::new(Reach { length, window: dictionary }, [], method.value(&DEPTH));
        Box::new(LzkaEncoder { dictionary, executable, lazy: method.value(&LAZY) == 1, finder })
    },
    decoder: || Box::new(LzkaDecoder),
};

const DICTIONARY: Parameter = Parameter {
    name: "dictionary",
    summary: "Bytes in the local dictionary: how far back a match may start",
    range: 1 << 10..=1 << 15,
    default: 1 << 15,
};
const EXECUTABLE: Parameter = Parameter {
    name: "executable",
    summary: "1 to name a repeated match by its number in the position and length dictionaries",
    range: 0..=1,
    default: 0,
};
const LAZY: Parameter = Parameter {
    name: "lazy",
    summary: "1 to look for a longer match one byte on before taking one",
    range: 0..=1,
    default: 1,
};
const DEPTH: Parameter = match_finder::depth(64);

/// Outside the mode for executables, a match no longer than this is left to the hash boxes.
const THRESHOLD: usize = 5;
const MIN_LENGTH: usize = 4;
const MAX_LENGTH: usize = MIN_LENGTH + 255;
/// In the main code, the literals come first, then the lengths, then the repeat symbol.
const FIRST_LENGTH: usize = 256;
const REPEAT: usize = 512;
/// The top bits of a position go through an adaptive code, and the rest are plain.
const ZONE_BITS: u32 = 9;
/// Matches in the position and length dictionaries.
const RECENT_MATCHES: usize = 256;

/// All that adapts, kept alike by the encoder and the decoder.
struct Model {
    dictionary: usize,
    plain_bits: u32,
    main: AdaptiveHuffman,
    zones: AdaptiveHuffman,
    numbers: AdaptiveHuffman,
    boxes: Vec<HashBox>,
    /// The position and length dictionaries as one list, newest first. Only for executables.
    recent: Option<Vec<(u16, u16)>>,
}

impl Model {
    fn new(dictionary: usize, executable: bool) -> Self {
        Self {
            dictionary,
            plain_bits: width(dictionary - 1) - ZONE_BITS,
            main: AdaptiveHuffman::new(REPEAT + usize::from(executable)),
            zones: AdaptiveHuffman::new(1 << ZONE_BITS),
            numbers: AdaptiveHuffman::new(RECENT_MATCHES),
            boxes: vec![HashBox::default(); BOXES],
            recent: executable.then(Vec::new),
        }
    }

    fn write_literal(&mut self, index: usize, literal: u8, writer: &mut BitWriter) {
        let hash_box = &mut self.boxes[index];
        if let Some(rank) = hash_box.rank(literal) {
            writer.write(1, 1);
            hash_box.write(rank, writer);
        } else {
            writer.write(0, (!hash_box.is_empty()).into());
            self.main.write(literal.into(), writer);
        }
        hash_box.record(literal);
    }

    fn write_match(&mut self, index: usize, found: Match, writer: &mut BitWriter) {
        writer.write(0, (!self.boxes[index].is_empty()).into());
        let entry = (found.distance as u16, found.length as u16);
        let number = self.recent.iter().flatten().position(|&other| other == entry);
        if let Some(number) = number {
            self.main.write(REPEAT, writer);
            self.numbers.write(number, writer);
        } else {
            let offset = found.distance - 1;
            self.main.write(FIRST_LENGTH + found.length - MIN_LENGTH, writer);
            self.zones.write(offset >> self.plain_bits, writer);
            writer.write(offset as u32 % (1 << self.plain_bits), self.plain_bits);
        }
        self.remember(found, number);
    }

    /// Reads the rest of the match that `symbol` of the main code begins.
    fn read_match(&mut self, symbol: usize, reader: &mut BitReader) -> Result<Match, DecodeError> {
        let number = (symbol == REPEAT).then(|| self.numbers.read(reader)).transpose()?;
        let found = if let Some(number) = number {
            let entry = self.recent.as_ref().and_then(|recent| recent.get(number));
            let &(distance, length) =
                entry.ok_or(DecodeError::Invalid("a number names no earlier match"))?;
            Match { distance: distance.into(), length: length.into() }
        } else {
            let offset =
                self.zones.read(reader)? << self.plain_bits | reader.read(self.plain_bits)?;
            Match { distance: offset + 1, length: symbol - FIRST_LENGTH + MIN_LENGTH }
        };
        if found.distance > self.dictionary {
            return Err(DecodeError::Invalid("a match starts outside the dictionary"));
        }
        self.remember(found, number);
        Ok(found)
    }

    /// Puts a match first among the recent ones, where it had `number` if it was repeated.
    fn remember(&mut self, found: Match, number: Option<usize>) {
        let Some(recent) = &mut self.recent else {
            return;
        };
        if let Some(number) = number {
            recent[..=number].rotate_right(1);
        } else {
            recent.truncate(RECENT_MATCHES - 1);
            recent.insert(0, (found.distance as u16, found.length as u16));
        }
    }
}

struct LzkaEncoder {
    dictionary: usize,
    executable: bool,
    lazy: bool,
    finder: MatchFinder,
}

impl Encoder for LzkaEncoder {
    fn encode(&mut self, input: &[u8], output: &mut Vec<u8>) {
        output.extend((self.dictionary as u16).to_le_bytes());
        output.push(self.executable.into());
        self.finder.reset(input.len());
        let (mut model, mut writer) =
            (Model::new(self.dictionary, self.executable), BitWriter::new(output));
        let mut position = 0;
        while position < input.len() {
            let found = if self.lazy {
                self.finder.find_lazily(input, position, MAX_LENGTH)
            } else {
                self.finder.find(input, position, MAX_LENGTH)
            };
            let index = box_index(&input[..position]);
            if found.length > 0 {
                model.write_match(index, found, &mut writer);
            } else {
                model.write_literal(index, input[position], &mut writer);
            }
            position += found.length.max(1);
        }
        writer.finish();
    }
}

struct LzkaDecoder;

impl Decoder for LzkaDecoder {
    fn decode(&mut self, input: &[u8], output: &mut [u8]) -> Result<(), DecodeError> {
        let (&dictionary, mut input) = input.split_first_chunk().ok_or(DecodeError::Truncated)?;
        let dictionary = check_parameter(u16::from_le_bytes(dictionary).into(), &DICTIONARY)?;
        let mut model =
            Model::new(dictionary as usize, read_parameter(&mut input, &EXECUTABLE)? == 1);
        let mut reader = BitReader::new(input);
        let mut position = 0;
        while position < output.len() {
            let index = box_index(&output[..position]);
            let hash_box = &model.boxes[index];
            let symbol = if !hash_box.is_empty() && reader.read(1)? == 1 {
                hash_box.read(&mut reader)?.into()
            } else {
                model.main.read(&mut reader)?
            };
            if let Ok(literal) = u8::try_from(symbol) {
                model.boxes[index].record(literal);
                output[position] = literal;
                position += 1;
            } else {
                let found = model.read_match(symbol, &mut reader)?;
                copy_match(output, position, found.distance, found.length)?;
                position += found.length;
            }
        }
        reader.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Method, compress, decompress};

    fn size(options: &str, text: &[u8]) -> usize {
        compress(&Method::parse(&format!("lzka:{options}"), 3).unwrap(), text).len()
    }

    #[test]
    fn the_mode_for_executables_shortens_records_that_repeat_a_match() {
        let records: Vec<u8> = (0..=255).flat_map(|byte| [1, 2, 3, 4, 5, 6, 7, byte]).collect();
        // Each match saves at least its six plain bits.
        assert!(size("executable=1", &records) + 150 < size("executable=0", &records));
    }

    #[test]
    fn refuses_a_match_that_the_dictionaries_do_not_hold() {
        let decode = |write: fn(&mut Model, &mut BitWriter)| {
            let mut stream = vec![0x01, 0x04, 1];
            let mut writer = BitWriter::new(&mut stream);
            write(&mut Model::new(1025, true), &mut writer);
            writer.finish();
            decompress(&CODEC, &stream, 9).unwrap_err()
        };
        assert_eq!(
            decode(|model, writer| model.write_match(
                0,
                Match { distance: 1026, length: 4 },
                writer
            )),
            DecodeError::Invalid("a match starts outside the dictionary")
        );
        assert_eq!(
            decode(|model, writer| {
                model.main.write(REPEAT, writer);
                model.numbers.write(0, writer);
            }),
            DecodeError::Invalid("a number names no earlier match")
        );
    }
}
