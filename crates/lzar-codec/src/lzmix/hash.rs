//! The one hash function of the model.

/// 2^64 divided by the golden ratio, which is odd.
const MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;

/// Hashes `value` together with `seed`, which may be an earlier hash.
#[inline(always)]
pub(super) fn hash(seed: u32, value: u64) -> u32 {
    let seed = u64::from(seed).wrapping_mul(MULTIPLIER);
    ((value ^ seed).wrapping_mul(MULTIPLIER) >> 32) as u32
}

/// The eight bytes before `position`, the latest lowest. Bytes before the block count as zero.
#[inline(always)]
pub(super) fn preceding(block: &[u8], position: usize) -> u64 {
    match block[..position].last_chunk() {
        Some(bytes) => u64::from_be_bytes(*bytes),
        None => block[..position].iter().fold(0, |bytes, &byte| bytes << 8 | u64::from(byte)),
    }
}

/// The latest `count` of `bytes`, for a count from 1 to 8.
#[inline(always)]
pub(super) fn latest(bytes: u64, count: u32) -> u64 {
    bytes & (u64::MAX >> (64 - 8 * count))
}
