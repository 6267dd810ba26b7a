//! Squash and stretch.

use std::iter::successors;
use std::sync::LazyLock;

pub fn squash(logit: i64) -> i64 {
    static FROM_ZERO: LazyLock<Vec<i64>> = LazyLock::new(|| {
        let odds = successors(Some(1_i64 << 32), |odds| Some(odds - (odds >> 8)));
        odds.take(2816).map(|odds| (1 << 48) / ((1 << 32) + odds)).collect()
    });
    let positive = FROM_ZERO[logit.abs().min(2815) as usize];
    if logit < 0 { 65_536 - positive } else { positive }
}

pub fn stretch(probability: i64) -> i64 {
    static BY_TOP_BITS: LazyLock<Vec<i64>> = LazyLock::new(|| {
        let least = |top: i64| (-2047..=2047).find(|&logit| squash(logit) >= 16 * top + 8);
        (0..4096).map(|top| least(top).unwrap_or(2047)).collect()
    });
    BY_TOP_BITS[(probability >> 8) as usize]
}
