//! The id and name of `lzss`, reserved. It stores its input.

use crate::codec::store::Store;
use crate::codec::{Codec, CodecId};

pub(in crate::codec) static CODEC: Codec = Codec {
    id: CodecId(4),
    name: "lzss",
    summary: "Not implemented: stores its input",
    levels: 3..=3,
    parameters: &[],
    filtered: false,
    block_size: |_| 4 << 20,
    memory: |_, _| 0,
    encoder: |_| Box::new(Store),
    decoder: || Box::new(Store),
};
