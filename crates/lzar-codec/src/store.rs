//! `store`: the bytes as they are.

use std::cmp::Ordering;

use super::{Codec, CodecId, DecodeError, Decoder, Encoder};

pub(super) static CODEC: Codec = Codec {
    id: CodecId::STORE,
    name: "store",
    summary: "No compression",
    levels: 0..=0,
    parameters: &[],
    filtered: false,
    decodes_slowly: false,
    block_size: |_| 4 << 20,
    memory: |_, _| 0,
    encoder: |_| Box::new(Verbatim),
    decoder: || Box::new(Verbatim),
};

pub(super) struct Verbatim;

impl Encoder for Verbatim {
    fn encode(&mut self, input: &[u8], output: &mut Vec<u8>) {
        output.extend_from_slice(input);
    }
}

impl Decoder for Verbatim {
    fn decode(&mut self, input: &[u8], output: &mut [u8]) -> Result<(), DecodeError> {
        match input.len().cmp(&output.len()) {
            Ordering::Less => Err(DecodeError::Truncated),
            Ordering::Greater => Err(DecodeError::Invalid("bytes follow the end of the stream")),
            Ordering::Equal => {
                output.copy_from_slice(input);
                Ok(())
            }
        }
    }
}
