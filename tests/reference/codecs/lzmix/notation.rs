//! The functions of the notation.

pub fn hash(seed: u64, value: u64) -> u64 {
    const K: u64 = 0x9E37_79B9_7F4A_7C15;
    (value ^ seed.wrapping_mul(K)).wrapping_mul(K) >> 32
}

pub fn push(bytes: &mut u64, byte: u64) {
    *bytes = *bytes << 8 | byte;
}

pub fn latest(bytes: u64, count: u32) -> u64 {
    bytes % (1 << (8 * count))
}
