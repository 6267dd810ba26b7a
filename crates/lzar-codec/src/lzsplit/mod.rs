//! `lzsplit`: LZSS sequences with recent offsets, split into streams that each have static
//! entropy codes. `format-spec/codecs/lzsplit.md` defines the bitstream.

mod bits;
mod cluster;
mod context;
mod copy;
pub(super) mod cpu;
mod decoder;
mod encoder;
mod entropy;
#[cfg(target_arch = "aarch64")]
mod lanes;
mod levels;
mod parse;
mod section;
mod streams;
#[cfg(test)]
pub(super) mod tests;
mod token;
mod unpack;

use self::decoder::SplitDecoder;
use self::encoder::SplitEncoder;
use self::levels::level;
use crate::{Codec, CodecId};

pub(crate) static CODEC: Codec = Codec {
    id: CodecId(1),
    name: "lzsplit",
    summary: "LZSS with recent offsets, split into entropy-coded streams",
    levels: 1..=8,
    parameters: &[],
    filtered: true,
    decodes_slowly: false,
    block_size: |method| level(method.level()).block_size,
    memory: |method, length| level(method.level()).memory(length),
    encoder: |method| Box::new(SplitEncoder::new(level(method.level()))),
    decoder: || Box::<SplitDecoder>::default(),
};
