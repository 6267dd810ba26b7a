//! Run-time choice of instruction set, and the few operations written with intrinsics.
//!
//! Hot loops are written once, as `#[inline(always)]` code that takes a [`Cpu`]. [`dispatch`]
//! compiles them twice, and both copies give the same results.
#![allow(unsafe_code)]

#[cfg(target_arch = "aarch64")]
use std::arch::aarch64::*;
#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

/// What the running processor can do. `wide` is true only where AVX2 or NEON is detected.
#[derive(Clone, Copy)]
pub(crate) struct Cpu {
    wide: bool,
}

/// Runs `work`, which must be `#[inline(always)]`, compiled for the best instruction set here.
#[inline(always)]
pub(crate) fn dispatch<R>(work: impl FnOnce(Cpu) -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn wide<R>(work: impl FnOnce(Cpu) -> R) -> R {
            work(Cpu { wide: true })
        }

        if !portable_forced()
            && is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt")
        {
            // SAFETY: every feature that `wide` enables is detected just above.
            return unsafe { wide(work) };
        }
    }
    #[cfg(target_arch = "aarch64")]
    {
        #[inline(never)]
        fn wide<R>(work: impl FnOnce(Cpu) -> R) -> R {
            work(Cpu { wide: true })
        }

        if !portable_forced() && has_neon() {
            return wide(work);
        }
    }
    portable(work)
}

/// The kernels take the first byte of a lane for its lowest.
#[cfg(target_arch = "aarch64")]
#[inline(always)]
pub(crate) fn has_neon() -> bool {
    cfg!(target_endian = "little") && std::arch::is_aarch64_feature_detected!("neon")
}

#[inline(never)]
fn portable<R>(work: impl FnOnce(Cpu) -> R) -> R {
    work(Cpu { wide: false })
}

impl Cpu {
    #[inline(always)]
    pub(crate) fn vectors(self) -> Option<Vectors> {
        self.wide.then_some(Vectors(()))
    }

    /// Starts loading the cache line of `items[index]`. An index out of range is harmless.
    #[inline(always)]
    pub(super) fn prefetch<T>(self, items: &[T], index: usize) {
        prefetch(items.as_ptr().wrapping_add(index));
    }

    /// Bit `i` tells whether the arrays agree at index `i`.
    #[inline(always)]
    pub(crate) fn equal_bytes(self, left: &[u8; 32], right: &[u8; 32]) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if self.wide {
            let (left, right) = (bytemuck::cast(*left), bytemuck::cast(*right));
            // SAFETY: `wide` proves AVX2.
            return unsafe { _mm256_movemask_epi8(_mm256_cmpeq_epi8(left, right)) } as u32;
        }
        #[cfg(target_arch = "aarch64")]
        if self.wide {
            let [left, right]: [[uint8x16_t; 2]; 2] = bytemuck::cast([*left, *right]);
            let bits = bytemuck::cast([0x8040_2010_0804_0201_u64; 2]);
            // SAFETY: `wide` proves NEON.
            return unsafe {
                let [low, high] = [0, 1].map(|at| vandq_u8(vceqq_u8(left[at], right[at]), bits));
                // Three sums of neighbours bring the bits of eight bytes into one.
                let pairs = vpaddq_u8(low, high);
                let fours = vpaddq_u8(pairs, pairs);
                vgetq_lane_u32::<0>(bytemuck::cast(vpaddq_u8(fours, fours)))
            };
        }
        const LOW: u64 = 0x7f7f_7f7f_7f7f_7f7f;
        let (left, right) = (left.as_chunks::<8>().0, right.as_chunks::<8>().0);
        let mut mask = 0;
        for index in 0..4 {
            let difference = u64::from_le_bytes(left[index]) ^ u64::from_le_bytes(right[index]);
            let zero_bytes = !(((difference & LOW) + LOW) | difference | LOW);
            // The product gathers the top bit of each byte in the top byte.
            mask |= ((zero_bytes.wrapping_mul(0x0002_0408_1020_4081) >> 56) as u32) << (8 * index);
        }
        mask
    }
}

/// Starts loading the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch never faults.
    unsafe {
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: the instruction is part of ARM64, changes no state and never faults.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// Proof that AVX2, BMI1, BMI2, LZCNT and POPCNT are there, or on ARM64 that NEON is.
#[derive(Clone, Copy)]
pub(crate) struct Vectors(());

#[cfg(test)]
thread_local! {
    static PORTABLE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[inline(always)]
fn portable_forced() -> bool {
    #[cfg(test)]
    return PORTABLE.get();
    #[cfg(not(test))]
    false
}

/// Runs `work` with every dispatch on this thread taking the portable path.
#[cfg(test)]
pub(crate) fn with_portable<R>(work: impl FnOnce() -> R) -> R {
    PORTABLE.set(true);
    let result = work();
    PORTABLE.set(false);
    result
}
