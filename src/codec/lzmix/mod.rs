//! The id and name of `lzmix`, reserved. It stores its input.

use crate::codec::store::Store;
use crate::codec::{Codec, CodecId};

pub(in crate::codec) static CODEC: Codec = Codec {
    id: CodecId(2),
    name: "lzmix",
    summary: "Not implemented: stores its input",
    levels: 9..=9,
    parameters: &[],
    filtered: true,
    block_size: |_| 4 << 20,
    memory: |_, _| 0,
    encoder: |_| Box::new(Store),
    decoder: || Box::new(Store),
};
