//! Splits four sequences at a time.

use std::arch::aarch64::*;

use bytemuck::cast;

use crate::lzsplit::cpu::Vectors;
use crate::lzsplit::lanes::{NO_LANES, Shuffle, bytes_of, set_of, shuffle, splat, widen};
use crate::lzsplit::token::{LONG_LITERALS, LONG_MATCH, MIN_MATCH, NEW_OFFSET, Sequence};

/// For each set of lanes, the shuffle that moves its members to the front.
static GATHERINGS: [Shuffle; 16] = {
    let mut shuffles = [NO_LANES; 16];
    let mut set = 1usize;
    while set < 16 {
        let [a, b, c, _] = shuffles[set & (set - 1)];
        shuffles[set] = [bytes_of(set.trailing_zeros() as usize), a, b, c];
        set += 1;
    }
    shuffles
};

/// `targets` is the room that is left for literal lengths, match lengths and offsets.
#[inline(always)]
#[allow(unsafe_code)]
pub(super) fn split(
    _: Vectors,
    groups: &[[Sequence; 4]],
    tokens: &mut [[u8; 4]],
    targets: &mut [&mut [u32]; 3],
) {
    // SAFETY: the first argument proves NEON.
    unsafe { split_groups(groups, tokens, targets) }
}

#[target_feature(enable = "neon")]
fn split_groups(groups: &[[Sequence; 4]], tokens: &mut [[u8; 4]], targets: &mut [&mut [u32]; 3]) {
    let [mut long_literals, mut long_matches, mut new_offsets] = std::mem::take(targets);
    for (group, tokens) in groups.iter().zip(tokens) {
        // SAFETY: four sequences are twelve numbers, which is what the load reads.
        #[allow(unsafe_code)]
        let uint32x4x3_t(literals, matches, offsets) = unsafe { vld3q_u32(group.as_ptr().cast()) };
        let sources = widen(*tokens);

        let short_literals = shorten(literals, LONG_LITERALS, &mut long_literals);
        let short_matches = shorten(matches, LONG_MATCH, &mut long_matches);
        keep(vceqq_u32(sources, splat(NEW_OFFSET)), offsets, &mut new_offsets);

        let low = vsliq_n_u32::<4>(vsubq_u32(short_matches, splat(MIN_MATCH)), short_literals);
        let packed = shuffle(vsliq_n_u32::<6>(low, sources), [[0, 4, 8, 12]; 4]);
        *tokens = vgetq_lane_u32::<0>(packed).to_le_bytes();
    }
    *targets = [long_literals, long_matches, new_offsets];
}

/// The part of each length that its token holds. Where that is `long`, the rest goes to `target`.
#[inline]
#[target_feature(enable = "neon")]
fn shorten(lengths: uint32x4_t, long: usize, target: &mut &mut [u32]) -> uint32x4_t {
    keep(vcgeq_u32(lengths, splat(long)), vsubq_u32(lengths, splat(long)), target);
    vminq_u32(lengths, splat(long))
}

/// Moves the wanted lanes to the front of `target`, and `target` past them.
#[inline]
#[target_feature(enable = "neon")]
fn keep(wanted: uint32x4_t, values: uint32x4_t, target: &mut &mut [u32]) {
    let set = set_of(wanted);
    target[..4].as_chunks_mut::<4>().0[0] = cast(shuffle(values, GATHERINGS[set]));
    *target = &mut std::mem::take(target)[set.count_ones() as usize..];
}
