//! Hashes and checks eight positions at a time; only the table accesses are scalar.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::table::{BATCH, Candidates, FACTOR, ROTATION, SPAN, Table};
use crate::lzsplit::cpu::Vectors;

#[inline(always)]
pub(super) fn probe<const OVERLAY: bool>(
    _: Vectors,
    table: &mut Table,
    span: &[u8; SPAN],
    start: usize,
    candidates: &mut Candidates,
) {
    // SAFETY: the first argument proves the features.
    unsafe { probe_batch::<OVERLAY>(table, span, start, candidates) }
}

#[target_feature(enable = "avx2")]
fn splat(value: u32) -> __m256i {
    _mm256_set1_epi32(value as i32)
}

#[target_feature(enable = "avx2")]
fn mix(hashes: __m256i, words: __m256i) -> __m256i {
    let rotated = _mm256_or_si256(
        _mm256_slli_epi32::<{ ROTATION as i32 }>(hashes),
        _mm256_srli_epi32::<{ 32 - ROTATION as i32 }>(hashes),
    );
    _mm256_mullo_epi32(_mm256_add_epi32(rotated, words), splat(FACTOR))
}

#[target_feature(enable = "avx2,bmi1,bmi2")]
fn probe_batch<const OVERLAY: bool>(
    table: &mut Table,
    span: &[u8; SPAN],
    start: usize,
    candidates: &mut Candidates,
) {
    let Candidates { offsets, slots, entries, marks } = candidates;
    let zero = _mm256_setzero_si256();
    let lanes: __m256i = cast([0u32, 1, 2, 3, 4, 5, 6, 7]);
    let (index_shift, check_shift) = (splat(32 - table.bits), splat(32 - table.check_bits));
    let (bits, check_bits) = (splat(table.bits), splat(table.check_bits));
    let mut positions = _mm256_sllv_epi32(_mm256_add_epi32(splat(start as u32), lanes), check_bits);
    let step = splat(8 << table.check_bits);
    let mut store = |group: usize, hashes| {
        slots.as_chunks_mut::<8>().0[group] = cast(_mm256_srlv_epi32(hashes, index_shift));
        let checks = _mm256_srlv_epi32(_mm256_sllv_epi32(hashes, bits), check_shift);
        entries.as_chunks_mut::<8>().0[group] = cast(_mm256_or_si256(positions, checks));
        positions = _mm256_add_epi32(positions, step);
    };

    // Shuffles 16 bytes into the words that start at the first eight of them.
    let first = _mm256_add_epi32(_mm256_mullo_epi32(lanes, splat(0x0101_0101)), splat(0x0302_0100));
    let load =
        |at: usize| _mm256_broadcastsi128_si256(cast(span[at..at + 16].as_chunks::<16>().0[0]));
    let last = table.word_starts().1;
    if (1..=4).contains(&last) {
        // The fast levels hash two words, which one load holds.
        let second = _mm256_add_epi8(first, _mm256_set1_epi8(last as i8));
        for group in 0..BATCH / 8 {
            let bytes = load(8 * group);
            let hashes = mix(zero, _mm256_shuffle_epi8(bytes, first));
            store(group, mix(hashes, _mm256_shuffle_epi8(bytes, second)));
        }
    } else {
        let mut hashes = [zero; BATCH / 8];
        let words = |at| _mm256_shuffle_epi8(load(at), first);
        for at in table.word_starts().0 {
            for (group, hashes) in hashes.iter_mut().enumerate() {
                *hashes = mix(*hashes, words(8 * group + at));
            }
        }
        let mask = splat(table.word_mask());
        for (group, &hashes) in hashes.iter().enumerate() {
            store(group, mix(hashes, _mm256_and_si256(words(8 * group + last), mask)));
        }
    }

    let table = &mut table.entries[..1 << table.bits];
    for group in 0..BATCH / 8 {
        for index in 8 * group..8 * group + 8 {
            // SAFETY: every index was just shifted down to as many bits as the table has.
            let slot = unsafe { table.get_unchecked_mut(slots[index] as usize) };
            slots[index] = std::mem::replace(slot, entries[index]);
        }
    }

    for (group, mark) in marks[..BATCH / 8].iter_mut().enumerate() {
        let (old, new) = (slots.as_chunks::<8>().0[group], entries.as_chunks::<8>().0[group]);
        let offsets = &mut offsets.as_chunks_mut::<8>().0[group];
        let differences = _mm256_sub_epi32(cast(new), cast(old));
        let agree = _mm256_cmpeq_epi32(_mm256_sllv_epi32(differences, check_shift), zero);
        let otherwise = if OVERLAY { cast(*offsets) } else { zero };
        let found =
            _mm256_blendv_epi8(otherwise, _mm256_srlv_epi32(differences, check_bits), agree);
        *offsets = cast(found);
        *mark = _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpgt_epi32(found, zero))) as u8;
    }
}
