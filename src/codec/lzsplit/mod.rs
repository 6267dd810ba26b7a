//! The id and name of `lzsplit`, reserved. It stores its input.

use crate::codec::store::Store;
use crate::codec::{Codec, CodecId};

pub(in crate::codec) static CODEC: Codec = Codec {
    id: CodecId(1),
    name: "lzsplit",
    summary: "Not implemented: stores its input",
    levels: 1..=8,
    parameters: &[],
    filtered: true,
    block_size: |_| 4 << 20,
    memory: |_, _| 0,
    encoder: |_| Box::new(Store),
    decoder: || Box::new(Store),
};
