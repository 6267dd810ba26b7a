//! `lzmix`: LZP match prediction mixed with context models, arithmetic coded.
//!
//! The encoder cuts a block into segments by content (`analysis`) and lists them in the stream's
//! head (`segment`). From there both directions run the same `model`. The bitstream is defined in
//! `format-spec/codecs/lzmix.md`.

mod analysis;
mod arithmetic;
mod contexts;
mod gate;
mod hash;
mod history;
mod line;
mod literal;
mod logistic;
mod matches;
mod mixer;
mod model;
mod segment;
mod simd;
mod slots;
#[cfg(test)]
mod tests;

use self::arithmetic::{ArithmeticDecoder, ArithmeticEncoder, Coder};
use self::segment::Head;
use crate::{Codec, CodecId, DecodeError, Decoder, Encoder};

pub(crate) static CODEC: Codec = Codec {
    id: CodecId(2),
    name: "lzmix",
    summary: "Match prediction mixed with context models: smallest, and as slow to extract as to create",
    levels: 9..=9,
    parameters: &[],
    filtered: true,
    decodes_slowly: true,
    block_size: |_| 64 << 20,
    memory: |_, length| model::memory(segment::max_table_bits(length)) + Head::memory(length),
    encoder: |_| Box::new(Lzmix),
    decoder: || Box::new(Lzmix),
};

/// Keeps nothing between blocks: fresh pages come zeroed, and cost little beside the modelling.
struct Lzmix;

impl Encoder for Lzmix {
    fn encode(&mut self, input: &[u8], output: &mut Vec<u8>) {
        encode_planned(&analysis::plan(input), input, output);
    }
}

fn encode_planned(head: &Head, input: &[u8], output: &mut Vec<u8>) {
    head.write(output);
    for range in head.stored() {
        output.extend_from_slice(&input[range]);
    }
    if !head.is_all_stored() {
        let mut coder = ArithmeticEncoder::new(input, output);
        code_block(&mut coder, head);
        coder.finish();
    }
}

impl Decoder for Lzmix {
    fn decode(&mut self, mut input: &[u8], output: &mut [u8]) -> Result<(), DecodeError> {
        let head = Head::read(&mut input, output.len())?;
        for range in head.stored() {
            let bytes = input.split_off(..range.len()).ok_or(DecodeError::Truncated)?;
            output[range].copy_from_slice(bytes);
        }
        if head.is_all_stored() {
            return match input {
                [] => Ok(()),
                _ => Err(DecodeError::Invalid("bytes follow the end of the stream")),
            };
        }
        let mut coder = ArithmeticDecoder::new(input, output);
        code_block(&mut coder, &head);
        coder.finish()
    }
}

fn code_block(coder: &mut impl Coder, head: &Head) {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    if let Some(native) = simd::Native::detect() {
        return model::code_block(native, coder, head);
    }
    model::code_block(simd::Portable, coder, head);
}
