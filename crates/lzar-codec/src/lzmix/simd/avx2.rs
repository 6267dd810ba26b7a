//! The inner arithmetic in AVX2.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Cells, Line, Simd, Vector};

/// Proof that the processor has AVX2 and BMI2: only [`Avx2::detect`] makes one. That is the guard
/// of every `unsafe` block here, and none of them reads or writes through a pointer.
#[derive(Clone, Copy)]
pub(in super::super) struct Avx2(());

impl Avx2 {
    pub(in super::super) fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi2")).then_some(Self(()))
    }
}

impl Simd for Avx2 {
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[target_feature(enable = "avx2,bmi2")]
        fn enabled<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: `self` proves both features.
        unsafe { enabled(work) }
    }

    #[inline(always)]
    fn prefetch<T>(self, item: &T) {
        // SAFETY: `self` proves AVX2, and a prefetch has no effect but on timing.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(item).cast()) }
    }

    #[inline(always)]
    fn inputs(self, cells: Cells) -> Vector {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let logits = _mm256_srai_epi16::<4>(_mm256_slli_epi16::<4>(cast(cells)));
            let top = _mm256_srli_epi16::<5>(cast(cells));
            let distances = _mm256_sub_epi16(top, _mm256_set1_epi16(1024));
            cast(_mm256_blend_epi16::<0xAA>(logits, distances))
        }
    }

    #[inline(always)]
    fn add(self, left: Vector, right: Vector) -> Vector {
        // SAFETY: `self` proves AVX2.
        cast(unsafe { _mm256_adds_epi16(cast(left), cast(right)) })
    }

    #[inline(always)]
    fn scale(self, vector: Vector, factor: i16) -> Vector {
        // SAFETY: `self` proves AVX2.
        cast(unsafe { _mm256_mulhrs_epi16(cast(vector), _mm256_set1_epi16(factor)) })
    }

    #[inline(always)]
    fn dot<const N: usize>(self, left: &[Vector; N], right: &[Vector; N]) -> i32 {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let mut sums = _mm256_setzero_si256();
            for (&left, &right) in left.iter().zip(right) {
                sums = _mm256_add_epi32(sums, _mm256_madd_epi16(cast(left), cast(right)));
            }
            let four =
                _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
            let two = _mm_add_epi32(four, _mm_shuffle_epi32::<0b1110>(four));
            _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_shuffle_epi32::<1>(two)))
        }
    }

    #[inline(always)]
    fn find(self, line: &Line, check: u8) -> (usize, bool) {
        let [a, b, c, d]: [__m128i; 4] = cast(line.0);
        // SAFETY: `self` proves AVX2.
        let best = unsafe {
            let heads = _mm_unpacklo_epi32(_mm_unpacklo_epi16(a, b), _mm_unpacklo_epi16(c, d));
            let checks = _mm_and_si128(heads, _mm_set1_epi16(0xFF));
            let found = _mm_cmpeq_epi16(checks, _mm_set1_epi16(check.into()));
            let keep_priorities =
                _mm_andnot_si128(found, _mm_or_si128(heads, _mm_set1_epi16(0xFF)));
            _mm_cvtsi128_si32(_mm_minpos_epu16(_mm_or_si128(
                keep_priorities,
                _mm_set_epi64x(-1, 0),
            )))
        };
        ((best >> 16) as usize & 3, best as u16 == 0)
    }
}
