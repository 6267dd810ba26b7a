//! What unpacking reads and what it fills, the same for every instruction set.

use crate::lzsplit::token::Recent;

pub(in crate::lzsplit) const BATCH: usize = 64;

pub(in crate::lzsplit) struct Batch {
    pub(in crate::lzsplit) literal_lengths: [u32; BATCH],
    pub(in crate::lzsplit) match_lengths: [u32; BATCH],
    pub(in crate::lzsplit) offsets: [u32; BATCH],
}

impl Default for Batch {
    fn default() -> Self {
        Self { literal_lengths: [0; BATCH], match_lengths: [0; BATCH], offsets: [0; BATCH] }
    }
}

/// The arrays that tokens draw on. Each holds as many values as the tokens take, and then
/// [`BATCH`] more that may be read but never count.
pub(in crate::lzsplit) struct Fields<'a> {
    pub(in crate::lzsplit) literal_lengths: &'a [u32],
    pub(in crate::lzsplit) match_lengths: &'a [u32],
    pub(in crate::lzsplit) offsets: &'a [u32],
    pub(in crate::lzsplit) recent: &'a mut Recent,
}
