//! The inner arithmetic in NEON.
#![allow(unsafe_code)]

use std::arch::aarch64::*;

use bytemuck::cast;

use super::{Cells, Line, Simd, Vector};
use crate::lzsplit::cpu::{has_neon, prefetch};

/// Proof that the processor has NEON: only [`Neon::detect`] makes one. That is the guard of every
/// `unsafe` block here, and none of them reads or writes through a pointer.
#[derive(Clone, Copy)]
pub(in super::super) struct Neon(());

impl Neon {
    pub(in super::super) fn detect() -> Option<Self> {
        has_neon().then_some(Self(()))
    }
}

#[inline(always)]
fn halves(vector: Vector) -> [int16x8_t; 2] {
    cast(vector)
}

impl Simd for Neon {
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }

    #[inline(always)]
    fn prefetch<T>(self, item: &T) {
        prefetch(item);
    }

    #[inline(always)]
    fn inputs(self, cells: Cells) -> Vector {
        // SAFETY: `self` proves NEON.
        cast(halves(cast(cells)).map(|cells| unsafe {
            let logits = vshrq_n_s16::<4>(vshlq_n_s16::<4>(cells));
            let distances = vsubq_s16(cast(vshrq_n_u16::<5>(cast(cells))), vdupq_n_s16(1024));
            vbslq_s16(cast([0xffff_u32; 4]), logits, distances)
        }))
    }

    #[inline(always)]
    fn add(self, left: Vector, right: Vector) -> Vector {
        let (left, right) = (halves(left), halves(right));
        // SAFETY: `self` proves NEON.
        cast(unsafe { [vqaddq_s16(left[0], right[0]), vqaddq_s16(left[1], right[1])] })
    }

    #[inline(always)]
    fn scale(self, vector: Vector, factor: i16) -> Vector {
        // SAFETY: `self` proves NEON.
        cast(halves(vector).map(|half| unsafe { vqrdmulhq_n_s16(half, factor) }))
    }

    #[inline(always)]
    fn dot<const N: usize>(self, left: &[Vector; N], right: &[Vector; N]) -> i32 {
        // SAFETY: `self` proves NEON.
        unsafe {
            let mut sums = [vdupq_n_s32(0); 2];
            for (&left, &right) in left.iter().zip(right) {
                for ((sums, left), right) in sums.iter_mut().zip(halves(left)).zip(halves(right)) {
                    let low = vmlal_s16(*sums, vget_low_s16(left), vget_low_s16(right));
                    *sums = vmlal_high_s16(low, left, right);
                }
            }
            vaddvq_s32(vaddq_s32(sums[0], sums[1]))
        }
    }

    #[inline(always)]
    fn find(self, line: &Line, check: u8) -> (usize, bool) {
        let [a, b, c, d]: [uint32x4_t; 4] = cast(line.0);
        // SAFETY: `self` proves NEON.
        let best = unsafe {
            let heads: uint32x4_t =
                cast(vzip1q_u64(cast(vzip1q_u32(a, b)), cast(vzip1q_u32(c, d))));
            let byte = vdupq_n_u32(0xff);
            let found = vceqq_u32(vandq_u32(heads, byte), vdupq_n_u32(check.into()));
            let histories = vandq_u32(vshrq_n_u32::<8>(heads), byte);
            let keep_priorities = vbicq_u32(vaddq_u32(histories, vdupq_n_u32(1)), found);
            vminvq_u32(vsliq_n_u32::<2>(cast([0u32, 1, 2, 3]), keep_priorities))
        };
        (best as usize & 3, best < 4)
    }
}
