//! Splits eight sequences at a time.

use std::arch::x86_64::*;

use bytemuck::cast;

use crate::lzsplit::cpu::Vectors;
use crate::lzsplit::token::{LONG_LITERALS, LONG_MATCH, MIN_MATCH, NEW_OFFSET, Sequence};

/// The room that is left for literal lengths, match lengths and offsets.
type Targets<'a> = [&'a mut [u32]; 3];

/// For each set of lanes, its members in order.
static MEMBERS: [[u8; 8]; 256] = {
    let mut members = [[0; 8]; 256];
    let mut set = 1usize;
    while set < 256 {
        let others = u64::from_le_bytes(members[set & (set - 1)]);
        members[set] = (others << 8 | set.trailing_zeros() as u64).to_le_bytes();
        set += 1;
    }
    members
};

#[inline(always)]
#[allow(unsafe_code)]
pub(super) fn split(
    _: Vectors,
    groups: &[[Sequence; 8]],
    tokens: &mut [[u8; 8]],
    targets: &mut Targets,
) {
    // SAFETY: the first argument proves the features.
    unsafe { split_groups(groups, tokens, targets) }
}

#[target_feature(enable = "avx2,popcnt")]
fn split_groups(groups: &[[Sequence; 8]], tokens: &mut [[u8; 8]], targets: &mut Targets) {
    let vector = |value: usize| _mm256_set1_epi32(value as i32);
    let [mut long_literals, mut long_matches, mut new_offsets] = std::mem::take(targets);
    for (&group, tokens) in groups.iter().zip(tokens) {
        // Each field stands in different lanes of the three vectors, so blends can gather it.
        let [a, b, c]: [__m256i; 3] = cast(group);
        let field = |a, b, c, order: [u32; 8]| {
            let lanes =
                _mm256_blend_epi32::<0b0010_0100>(_mm256_blend_epi32::<0b1001_0010>(a, b), c);
            _mm256_permutevar8x32_epi32(lanes, cast(order))
        };
        let literals = field(a, b, c, [0, 3, 6, 1, 4, 7, 2, 5]);
        let matches = field(c, a, b, [1, 4, 7, 2, 5, 0, 3, 6]);
        let offsets = field(b, c, a, [2, 5, 0, 3, 6, 1, 4, 7]);
        let sources = _mm256_cvtepu8_epi32(cast([*tokens; 2]));

        let short_literals = _mm256_min_epu32(literals, vector(LONG_LITERALS));
        let short_matches = _mm256_min_epu32(matches, vector(LONG_MATCH));
        let is_long = _mm256_cmpeq_epi32(short_literals, vector(LONG_LITERALS));
        keep(is_long, _mm256_sub_epi32(literals, short_literals), &mut long_literals);
        let is_long = _mm256_cmpeq_epi32(short_matches, vector(LONG_MATCH));
        keep(is_long, _mm256_sub_epi32(matches, short_matches), &mut long_matches);
        keep(_mm256_cmpeq_epi32(sources, vector(NEW_OFFSET)), offsets, &mut new_offsets);

        let high = _mm256_or_si256(
            _mm256_slli_epi32::<6>(sources),
            _mm256_slli_epi32::<4>(short_literals),
        );
        let packed = _mm256_or_si256(high, _mm256_sub_epi32(short_matches, vector(MIN_MATCH)));
        let halves: [[u8; 4]; 8] = cast(_mm256_shuffle_epi8(packed, vector(0x0c08_0400)));
        *tokens = cast([halves[0], halves[4]]);
    }
    *targets = [long_literals, long_matches, new_offsets];
}

/// Moves the wanted lanes to the front of `target`, and `target` past them.
#[target_feature(enable = "avx2,popcnt")]
fn keep(wanted: __m256i, values: __m256i, target: &mut &mut [u32]) {
    let set = _mm256_movemask_ps(_mm256_castsi256_ps(wanted)) as u8;
    let order = _mm256_cvtepu8_epi32(cast([MEMBERS[usize::from(set)]; 2]));
    target[..8].as_chunks_mut::<8>().0[0] = cast(_mm256_permutevar8x32_epi32(values, order));
    *target = &mut std::mem::take(target)[set.count_ones() as usize..];
}
