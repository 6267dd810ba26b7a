//! Unpacks four tokens at a time.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::batch::{BATCH, Batch, Fields};
use crate::lzsplit::cpu::{Vectors, prefetch};
use crate::lzsplit::lanes::{NO_LANES, Shuffle, bytes_of, set_of, shuffle, splat, widen};
use crate::lzsplit::token::{self, LONG_LITERALS, LONG_MATCH, MIN_MATCH, NEW_OFFSET};

/// For each set of lanes, the shuffle that deals the first values out to its members.
static DEALS: [Shuffle; 16] = {
    let mut shuffles = [NO_LANES; 16];
    let mut set = 1usize;
    while set < 16 {
        let last = set.ilog2() as usize;
        shuffles[set] = shuffles[set - (1 << last)];
        shuffles[set][last] = bytes_of(set.count_ones() as usize - 1);
        set += 1;
    }
    shuffles
};

#[inline(always)]
#[allow(unsafe_code)]
pub(super) fn unpack(
    _: Vectors,
    fields: &mut Fields,
    tokens: &[u8; BATCH],
    written: &[u8],
    batch: &mut Batch,
) {
    // SAFETY: the first argument proves NEON.
    unsafe { unpack_batch(fields, tokens, written, batch) }
}

#[target_feature(enable = "neon")]
fn unpack_batch(fields: &mut Fields, tokens: &[u8; BATCH], written: &[u8], batch: &mut Batch) {
    let Fields { mut literal_lengths, mut match_lengths, mut offsets, .. } = *fields;
    let (mut starts, mut position) = ([0u32; BATCH], splat(written.len()));
    for (group, &tokens) in tokens.as_chunks::<4>().0.iter().enumerate() {
        let store =
            |array: &mut [u32; BATCH], vector| array.as_chunks_mut::<4>().0[group] = cast(vector);
        let tokens = widen(tokens);
        let literals = vandq_u32(vshrq_n_u32::<4>(tokens), splat(3));
        let literals = vaddq_u32(literals, expand(literals, LONG_LITERALS, &mut literal_lengths));
        let matches = vaddq_u32(vandq_u32(tokens, splat(15)), splat(MIN_MATCH));
        let matches = vaddq_u32(matches, expand(matches, LONG_MATCH, &mut match_lengths));
        store(&mut batch.literal_lengths, literals);
        store(&mut batch.match_lengths, matches);
        store(&mut batch.offsets, expand(vshrq_n_u32::<6>(tokens), NEW_OFFSET, &mut offsets));

        let lengths = vaddq_u32(literals, matches);
        let pairs = vaddq_u32(lengths, vextq_u32::<3>(splat(0), lengths));
        let ends = vaddq_u32(position, vaddq_u32(pairs, vextq_u32::<2>(splat(0), pairs)));
        position = vdupq_laneq_u32::<3>(ends);
        store(&mut starts, vsubq_u32(ends, matches));
    }
    (fields.literal_lengths, fields.match_lengths, fields.offsets) =
        (literal_lengths, match_lengths, offsets);

    // Each offset depends on the one before it, and conditional selects are quicker than a shuffle.
    let mut recent = *fields.recent;
    for ((offset, &token), start) in batch.offsets.iter_mut().zip(tokens).zip(starts) {
        recent.take(token::source(token), *offset);
        *offset = recent.0[0];
        prefetch(written.as_ptr().wrapping_add(start.wrapping_sub(*offset) as usize));
    }
    *fields.recent = recent;
}

/// Takes a value for each lane of `fields` that is `sign`, and leaves the other lanes zero.
#[inline]
#[target_feature(enable = "neon")]
fn expand(fields: uint32x4_t, sign: usize, values: &mut &[u32]) -> uint32x4_t {
    let set = set_of(vceqq_u32(fields, splat(sign)));
    let next = cast(values[..4].as_chunks::<4>().0[0]);
    *values = &values[set.count_ones() as usize..];
    shuffle(next, DEALS[set])
}
