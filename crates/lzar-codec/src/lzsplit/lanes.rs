//! What the NEON kernels share: a vector as four lanes of 32 bits.

use std::arch::aarch64::*;

use bytemuck::cast;

/// For each byte of a result, the byte of the source that goes there. One out of range gives zero.
pub(super) type Shuffle = [[u8; 4]; 4];

pub(super) const NO_LANES: Shuffle = [[u8::MAX; 4]; 4];

/// The part of a [`Shuffle`] that takes one whole lane.
pub(super) const fn bytes_of(lane: usize) -> [u8; 4] {
    (0x0302_0100 + 0x0404_0404 * lane as u32).to_le_bytes()
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn shuffle(values: uint32x4_t, order: Shuffle) -> uint32x4_t {
    cast(vqtbl1q_u8(cast(values), cast(order)))
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn splat(value: usize) -> uint32x4_t {
    vdupq_n_u32(value as u32)
}

#[inline]
#[target_feature(enable = "neon")]
pub(super) fn widen(bytes: [u8; 4]) -> uint32x4_t {
    vmovl_u16(vget_low_u16(vmovl_u8(cast([bytes; 2]))))
}

/// A bit for each lane in which a comparison held.
#[inline]
#[target_feature(enable = "neon")]
pub(super) fn set_of(comparison: uint32x4_t) -> usize {
    vaddvq_u32(vandq_u32(comparison, cast([1u32, 2, 4, 8]))) as usize % 16
}
