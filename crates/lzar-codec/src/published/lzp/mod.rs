//! `lzp`: Bloom's prediction of matches as Campos describes it. The bytes before the coding
//! position select the one earlier position to match against, so a match needs no offset.
//!
//! The bitstream is in `format-spec/codecs/lzp.md`.

mod coding;

use self::coding::{HuffmanReader, RawReader, Token, TokenReader};
use super::bits::{BitReader, BitWriter};
use super::copy::copy_match;
use super::framing::read_parameter;
use super::match_finder::common_length;
use super::table::zero;
use crate::{Codec, CodecId, DecodeError, Decoder, Encoder, Parameter};

pub(crate) static CODEC: Codec = Codec {
    id: CodecId(7),
    name: "lzp",
    summary: "Bloom, after Campos: the context predicts the match, so only its length is written",
    levels: 3..=3,
    parameters: &[ORDER, ENTROPY],
    filtered: false,
    decodes_slowly: false,
    block_size: |_| 4 << 20,
    memory: |_, length| (2 << 20) + length * size_of::<Token>(),
    encoder: |method| {
        Box::new(LzpEncoder {
            order: method.value(&ORDER) as usize,
            entropy: method.value(&ENTROPY) == 1,
            slots: Slots::default(),
            tokens: Vec::new(),
        })
    },
    decoder: || Box::<LzpDecoder>::default(),
};

const ORDER: Parameter = Parameter {
    name: "order",
    summary: "Bytes of context that predict a match",
    range: 2..=8,
    default: 4,
};
const ENTROPY: Parameter = Parameter {
    name: "entropy",
    summary: "1 for Huffman codes, 0 for raw literals and lengths",
    range: 0..=1,
    default: 1,
};

/// For each hash of a context, the position that it predicts, or zero.
#[derive(Default)]
struct Slots {
    order: usize,
    positions: Vec<u32>,
}

impl Slots {
    fn reset(&mut self, order: usize) {
        self.order = order;
        zero(&mut self.positions, 1 << 16);
    }

    /// `context` holds the last eight bytes, the newest lowest.
    #[inline]
    fn slot(&mut self, context: u64) -> &mut u32 {
        let hash = match self.order {
            2 => context,
            3 => (context & 0xFF) + ((context >> 8 & 0xFF) << 7) + (context >> 16 << 11),
            order => (context << (64 - 8 * order)).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 48,
        };
        &mut self.positions[usize::from(hash as u16)]
    }
}

/// The eight bytes before `position`, the newest lowest, with zeros before the start.
#[inline]
fn context_at(bytes: &[u8], position: usize) -> u64 {
    match bytes[..position].last_chunk() {
        Some(&last) => u64::from_be_bytes(last),
        None => bytes[..position].iter().fold(0, |context, &byte| context << 8 | u64::from(byte)),
    }
}

struct LzpEncoder {
    order: usize,
    entropy: bool,
    slots: Slots,
    tokens: Vec<Token>,
}

impl LzpEncoder {
    fn parse(&mut self, input: &[u8], max_length: usize) {
        self.slots.reset(self.order);
        self.tokens.clear();
        let mut position = self.order.min(input.len());
        self.tokens.resize(position, Token::Unpredicted);
        while position < input.len() {
            let slot = self.slots.slot(context_at(input, position));
            let source = *slot as usize;
            if source != 0 && input[source] == input[position] {
                let length =
                    common_length(input, source, position, max_length.min(input.len() - position));
                self.tokens.push(Token::Match((length - 1) as u8));
                position += length;
            } else {
                self.tokens.push(if source == 0 {
                    Token::Unpredicted
                } else {
                    Token::Mispredicted
                });
                *slot = position as u32;
                position += 1;
            }
        }
    }
}

impl Encoder for LzpEncoder {
    fn encode(&mut self, input: &[u8], output: &mut Vec<u8>) {
        output.extend([self.order as u8, self.entropy.into()]);
        let mut writer = BitWriter::new(output);
        if self.entropy {
            self.parse(input, coding::MAX_HUFFMAN_LENGTH);
            coding::write_huffman(&self.tokens, input, &mut writer);
        } else {
            self.parse(input, coding::MAX_RAW_LENGTH);
            coding::write_raw(&self.tokens, input, &mut writer);
        }
        writer.finish();
    }
}

#[derive(Default)]
struct LzpDecoder {
    slots: Slots,
}

impl LzpDecoder {
    fn decode_tokens(
        &mut self,
        tokens: &impl TokenReader,
        mut reader: BitReader,
        output: &mut [u8],
    ) -> Result<(), DecodeError> {
        let (mut position, mut context) = (0, 0);
        while position < output.len() {
            if position >= self.slots.order {
                let slot = self.slots.slot(context);
                let source = *slot as usize;
                if source != 0 && reader.read(1)? == 1 {
                    let length = tokens.length(&mut reader)?;
                    copy_match(output, position, position - source, length)?;
                    position += length;
                    context = context_at(output, position);
                    continue;
                }
                *slot = position as u32;
            }
            let literal = tokens.literal(context as u8, &mut reader)?;
            output[position] = literal;
            context = context << 8 | u64::from(literal);
            position += 1;
        }
        reader.finish()
    }
}

impl Decoder for LzpDecoder {
    fn decode(&mut self, mut input: &[u8], output: &mut [u8]) -> Result<(), DecodeError> {
        self.slots.reset(read_parameter(&mut input, &ORDER)? as usize);
        let entropy = read_parameter(&mut input, &ENTROPY)? == 1;
        let mut reader = BitReader::new(input);
        if entropy {
            let tokens = HuffmanReader::read(&mut reader)?;
            self.decode_tokens(&tokens, reader, output)
        } else {
            self.decode_tokens(&RawReader, reader, output)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::bits::pack;
    use super::*;
    use crate::{Method, compress, decompress};

    #[test]
    fn an_empty_slot_has_no_flag_and_only_a_miss_replaces_a_position() {
        let literal = |byte: u8| (u32::from(byte), 8);
        let (hit, miss) = ((1, 1), (0, 1));
        let mut fields = b"ABCDAB".map(literal).to_vec();
        // AB predicts CDAB, and C matches. BC predicts D, and AB then keeps its first position.
        fields.extend([
            hit,
            (0, 4),
            miss,
            literal(b'E'),
            literal(b'A'),
            literal(b'B'),
            hit,
            (1, 4),
        ]);
        // CD misses, and BC predicts the E that replaced D.
        fields.extend([miss, literal(b'B'), literal(b'C'), hit, (0, 4)]);
        let (text, stream) = (b"ABCDABCEABCDBCE", pack(&[2, 0], &fields));
        assert_eq!(compress(&Method::parse("lzp:order=2,entropy=0", 3).unwrap(), text), stream);
        assert_eq!(decompress(&CODEC, &stream, text.len()).unwrap(), text);
    }

    #[test]
    fn order_three_hashes_as_campos_does() {
        let mut slots = Slots::default();
        slots.reset(3);
        *slots.slot(context_at(b"xthe", 4)) = 1;
        assert_eq!(slots.positions[(0x65 + (0x68 << 7) + (0x74 << 11)) % 65536], 1);
    }
}
