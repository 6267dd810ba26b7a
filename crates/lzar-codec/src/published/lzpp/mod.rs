//! `lzpp`: Pylak's LZSS with a range coder, three-byte sequences, order-1 contexts and exclusions.
//!
//! The bitstream is in `format-spec/codecs/lzpp.md`.

mod coder;
mod counts;
mod model;
mod sequences;

use self::model::{MAX_LENGTH, MIN_LENGTH, Model, Token, WINDOW};
use super::copy::copy_match;
use super::match_finder::{self, MatchFinder, Reach};
use super::range_coder::{RangeDecoder, RangeEncoder};
use crate::{Codec, CodecId, DecodeError, Decoder, Encoder, Parameter};

pub(crate) static CODEC: Codec = Codec {
    id: CodecId(8),
    name: "lzpp",
    summary: "Pylak: LZSS with a range coder, three-byte sequences, contexts and exclusions",
    levels: 3..=3,
    parameters: &[DEPTH],
    filtered: false,
    decodes_slowly: true,
    block_size: |_| 8 << 20,
    memory: |_, length| MatchFinder::memory(WINDOW, length) + (1 << 20),
    encoder: |method| Box::new(LzppEncoder(MatchFinder::new(LONG, SHORT, method.value(&DEPTH)))),
    decoder: || Box::new(LzppDecoder),
};

const DEPTH: Parameter = match_finder::depth(48);

const LONG: Reach = Reach { length: 6, window: WINDOW };
/// A short match pays only if its index takes fewer bytes.
const SHORT: [Reach; 2] =
    [Reach { length: 5, window: 1 << 16 }, Reach { length: MIN_LENGTH, window: 1 << 8 }];

struct LzppEncoder(MatchFinder);

impl Encoder for LzppEncoder {
    fn encode(&mut self, input: &[u8], output: &mut Vec<u8>) {
        let finder = &mut self.0;
        finder.reset(input.len());
        let (mut model, mut coder) = (Model::new(), RangeEncoder::new(output));
        let mut position = 0;
        while position < input.len() {
            let remaining = input.len() - position;
            let found = finder.find(input, position, MAX_LENGTH);
            let token = if found.length > 0 {
                Token::Match(found)
            } else {
                model
                    .sequence_at(input, position)
                    .map_or(Token::Literal(input[position]), Token::Sequence)
            };
            model
                .code(&mut coder, &input[..position], remaining, token)
                .expect("the token lies within the input");
            position += token.length();
            model.advance(&input[..position], token);
        }
        coder.finish();
    }
}

struct LzppDecoder;

impl Decoder for LzppDecoder {
    fn decode(&mut self, input: &[u8], output: &mut [u8]) -> Result<(), DecodeError> {
        let (mut model, mut coder) = (Model::new(), RangeDecoder::new(input)?);
        let mut position = 0;
        while position < output.len() {
            let (past, rest) = output.split_at_mut(position);
            let token = model.code(&mut coder, past, rest.len(), Token::Literal(0))?;
            match token {
                Token::Literal(byte) => rest[0] = byte,
                Token::Sequence(bytes) => {
                    *rest.first_chunk_mut().ok_or(DecodeError::Invalid(
                        "a sequence runs past the end of the output",
                    ))? = bytes;
                }
                Token::Match(found) => copy_match(output, position, found.distance, found.length)?,
            }
            position += token.length();
            model.advance(&output[..position], token);
        }
        coder.finish()
    }
}
