//! Hashes and checks eight positions at a time, in two vectors; only the table accesses are scalar.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::table::{BATCH, Candidates, FACTOR, ROTATION, SPAN, Table};
use crate::lzsplit::cpu::Vectors;
use crate::lzsplit::lanes::{Shuffle, set_of, shuffle, splat};

/// From 16 bytes, the words that start at the first eight of them.
const WORDS: [Shuffle; 2] = [
    [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5], [3, 4, 5, 6]],
    [[4, 5, 6, 7], [5, 6, 7, 8], [6, 7, 8, 9], [7, 8, 9, 10]],
];

#[inline(always)]
#[allow(unsafe_code)]
pub(super) fn probe<const OVERLAY: bool>(
    _: Vectors,
    table: &mut Table,
    span: &[u8; SPAN],
    start: usize,
    candidates: &mut Candidates,
) {
    // SAFETY: the first argument proves NEON.
    unsafe { probe_batch::<OVERLAY>(table, span, start, candidates) }
}

/// Adds the `mask`ed words of eight positions to their hashes.
#[inline]
#[target_feature(enable = "neon")]
fn mix(hashes: &mut [uint32x4_t; 2], bytes: &[u8], mask: u32) {
    let bytes = cast(bytes[..16].as_chunks::<16>().0[0]);
    for (hashes, order) in hashes.iter_mut().zip(WORDS) {
        let rotated = vsriq_n_u32::<{ 32 - ROTATION as i32 }>(
            vshlq_n_u32::<{ ROTATION as i32 }>(*hashes),
            *hashes,
        );
        let words = vandq_u32(shuffle(bytes, order), vdupq_n_u32(mask));
        *hashes = vmulq_n_u32(vaddq_u32(rotated, words), FACTOR);
    }
}

#[target_feature(enable = "neon")]
fn probe_batch<const OVERLAY: bool>(
    table: &mut Table,
    span: &[u8; SPAN],
    start: usize,
    candidates: &mut Candidates,
) {
    let Candidates { offsets, slots, entries, marks } = candidates;
    let (bits, check_bits) = (table.bits, table.check_bits);
    let left = |values, count: u32| vshlq_u32(values, vdupq_n_s32(count as i32));
    let right = |values, count: u32| vshlq_u32(values, vdupq_n_s32(-(count as i32)));

    let mut positions = left(vaddq_u32(splat(start), cast([0u32, 1, 2, 3])), check_bits);
    for group in 0..BATCH / 8 {
        let (starts, last) = table.word_starts();
        let mut hashes = [splat(0); 2];
        for at in starts {
            mix(&mut hashes, &span[8 * group + at..], u32::MAX);
        }
        mix(&mut hashes, &span[8 * group + last..], table.word_mask());
        for (vector, hashes) in (2 * group..).zip(hashes) {
            slots.as_chunks_mut::<4>().0[vector] = cast(right(hashes, 32 - bits));
            let checks = right(left(hashes, bits), 32 - check_bits);
            entries.as_chunks_mut::<4>().0[vector] = cast(vorrq_u32(positions, checks));
            positions = vaddq_u32(positions, splat(4 << check_bits));
        }
    }

    let table = &mut table.entries[..];
    for (slot, &entry) in slots.iter_mut().zip(&*entries) {
        *slot = std::mem::replace(&mut table[*slot as usize], entry);
    }

    let mut compare = |vector: usize| {
        let (old, new) = (slots.as_chunks::<4>().0[vector], entries.as_chunks::<4>().0[vector]);
        let offsets = &mut offsets.as_chunks_mut::<4>().0[vector];
        let differences = vsubq_u32(cast(new), cast(old));
        let disagree = vtstq_u32(differences, splat((1 << check_bits) - 1));
        let otherwise = if OVERLAY { cast(*offsets) } else { splat(0) };
        let found = vbslq_u32(disagree, otherwise, right(differences, check_bits));
        *offsets = cast(found);
        set_of(vtstq_u32(found, found)) as u8
    };
    for (group, mark) in marks[..BATCH / 8].iter_mut().enumerate() {
        *mark = compare(2 * group) | compare(2 * group + 1) << 4;
    }
}
