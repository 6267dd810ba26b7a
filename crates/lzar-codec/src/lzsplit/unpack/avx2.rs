//! Unpacks eight tokens at a time.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::batch::{BATCH, Batch, Fields};
use crate::lzsplit::cpu::Vectors;
use crate::lzsplit::token::{LONG_LITERALS, LONG_MATCH, MIN_MATCH, NEW_OFFSET, Recent};

/// For each set of lanes, how many of them lie before each lane.
static RANKS: [[u8; 8]; 256] = {
    let mut ranks = [[0; 8]; 256];
    let mut index = 0;
    while index < 256 * 8 {
        let (set, lane) = (index / 8, index % 8);
        ranks[set][lane] = (set & ((1 << lane) - 1)).count_ones() as u8;
        index += 1;
    }
    ranks
};

/// For each source, the byte shuffle that moves it to the front of the recent offsets. The
/// fourth lane holds the new offset.
static MOVES: [[u32; 4]; 4] = {
    let [a, b, c, new] = [0x0302_0100, 0x0706_0504, 0x0b0a_0908, 0x0f0e_0d0c];
    [[a, b, c, c], [b, a, c, c], [c, a, b, c], [new, a, b, c]]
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
    // SAFETY: the first argument proves the features.
    unsafe { unpack_batch(fields, tokens, written, batch) }
}

#[target_feature(enable = "avx2,popcnt")]
fn unpack_batch(fields: &mut Fields, tokens: &[u8; BATCH], written: &[u8], batch: &mut Batch) {
    let splat = |value: usize| _mm256_set1_epi32(value as i32);
    let mut moves = [0u32; BATCH];
    let mut starts = [0u32; BATCH];
    let mut position = splat(written.len());
    let (mut long_literals, mut long_matches, mut new_offsets) =
        (fields.literal_lengths, fields.match_lengths, fields.offsets);
    for (group, &tokens) in tokens.as_chunks::<8>().0.iter().enumerate() {
        let store =
            |array: &mut [u32; BATCH], vector| array.as_chunks_mut::<8>().0[group] = cast(vector);
        let tokens = widen(tokens);
        let literals = _mm256_and_si256(_mm256_srli_epi32::<4>(tokens), splat(3));
        let more = expand(_mm256_cmpeq_epi32(literals, splat(LONG_LITERALS)), &mut long_literals);
        let literals = _mm256_add_epi32(literals, more);
        store(&mut batch.literal_lengths, literals);

        let matches = _mm256_add_epi32(_mm256_and_si256(tokens, splat(15)), splat(MIN_MATCH));
        let more = expand(_mm256_cmpeq_epi32(matches, splat(LONG_MATCH)), &mut long_matches);
        let matches = _mm256_add_epi32(matches, more);
        store(&mut batch.match_lengths, matches);

        let sources = _mm256_srli_epi32::<6>(tokens);
        let new = expand(_mm256_cmpeq_epi32(sources, splat(NEW_OFFSET)), &mut new_offsets);
        store(&mut batch.offsets, new);
        store(&mut moves, sources);

        let ends = _mm256_add_epi32(position, running_sums(_mm256_add_epi32(literals, matches)));
        position = _mm256_permutevar8x32_epi32(ends, splat(7));
        store(&mut starts, _mm256_sub_epi32(ends, matches));
    }
    (fields.literal_lengths, fields.match_lengths, fields.offsets) =
        (long_literals, long_matches, new_offsets);

    let [first, second, third] = fields.recent.0;
    let mut recent: __m128i = cast([first, second, third, 0]);
    for index in 0..BATCH {
        let all = _mm_blend_epi32::<8>(recent, _mm_set1_epi32(batch.offsets[index] as i32));
        recent = _mm_shuffle_epi8(all, cast(MOVES[moves[index] as usize % 4]));
        let offset = _mm_cvtsi128_si32(recent) as u32;
        batch.offsets[index] = offset;
        let source = written.as_ptr().wrapping_add(starts[index].wrapping_sub(offset) as usize);
        _mm_prefetch::<_MM_HINT_T0>(source.cast());
        _mm_prefetch::<_MM_HINT_T0>(source.wrapping_add(31).cast());
    }
    let [first, second, third, _]: [u32; 4] = cast(recent);
    *fields.recent = Recent([first, second, third]);
}

#[target_feature(enable = "avx2")]
fn widen(bytes: [u8; 8]) -> __m256i {
    _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(i64::from_le_bytes(bytes)))
}

/// Takes a value for each wanted lane, and leaves the other lanes zero.
#[target_feature(enable = "avx2,popcnt")]
fn expand(wanted: __m256i, values: &mut &[u32]) -> __m256i {
    let set = _mm256_movemask_ps(_mm256_castsi256_ps(wanted)) as u8;
    let next = cast(values[..8].as_chunks::<8>().0[0]);
    *values = &values[set.count_ones() as usize..];
    _mm256_and_si256(wanted, _mm256_permutevar8x32_epi32(next, widen(RANKS[usize::from(set)])))
}

#[target_feature(enable = "avx2")]
fn running_sums(values: __m256i) -> __m256i {
    let pairs = _mm256_add_epi32(values, _mm256_slli_si256::<4>(values));
    let halves = _mm256_add_epi32(pairs, _mm256_slli_si256::<8>(pairs));
    let totals = _mm256_shuffle_epi32::<0xff>(halves);
    _mm256_add_epi32(halves, _mm256_permute2x128_si256::<0x08>(totals, totals))
}
