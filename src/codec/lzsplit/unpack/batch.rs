//! What unpacking reads and what it fills, the same for every instruction set.

use crate::codec::lzsplit::token::Recent;

pub(in crate::codec::lzsplit) const BATCH: usize = 64;

pub(in crate::codec::lzsplit) struct Batch {
    pub(in crate::codec::lzsplit) literal_lengths: [u32; BATCH],
    pub(in crate::codec::lzsplit) match_lengths: [u32; BATCH],
    pub(in crate::codec::lzsplit) offsets: [u32; BATCH],
}

impl Default for Batch {
    fn default() -> Self {
        Self { literal_lengths: [0; BATCH], match_lengths: [0; BATCH], offsets: [0; BATCH] }
    }
}

/// The arrays that tokens draw on. Each holds as many values as the tokens take, and then
/// [`BATCH`] more that may be read but never count.
pub(in crate::codec::lzsplit) struct Fields<'a> {
    pub(in crate::codec::lzsplit) literal_lengths: &'a [u32],
    pub(in crate::codec::lzsplit) match_lengths: &'a [u32],
    pub(in crate::codec::lzsplit) offsets: &'a [u32],
    pub(in crate::codec::lzsplit) recent: &'a mut Recent,
}
