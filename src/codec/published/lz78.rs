//! The id and name of `lz78`, reserved. It stores its input.

use crate::codec::store::Store;
use crate::codec::{Codec, CodecId};

pub(in crate::codec) static CODEC: Codec = Codec {
    id: CodecId(5),
    name: "lz78",
    summary: "Not implemented: stores its input",
    levels: 3..=3,
    parameters: &[],
    filtered: false,
    block_size: |_| 4 << 20,
    memory: |_, _| 0,
    encoder: |_| Box::new(Store),
    decoder: || Box::new(Store),
};
