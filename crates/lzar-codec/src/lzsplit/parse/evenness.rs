//! Tells from a few samples how far a stretch is from random bytes.
//!
//! It counts the pairs of neighbouring bytes that occur again. Few common bytes, bytes that follow from the one before,
//! and repeats all raise that count above what chance gives. As multiples of chance, large files in Deflate measure
//! little over 1, small or very repetitive ones up to 3, floating-point numbers 4 and text over 10.

use super::STRETCH;
use super::window::VECTOR;
use crate::lzsplit::cpu::dispatch;

const SAMPLE: usize = 1 << 10;
const STRIDE: usize = 8 << 10;
const PAIRS: usize = 1 << 16;
/// From the first of these measures to the second, the optimal parser goes from gaining next to nothing to gaining
/// several percent of the input.
const DENSE: u32 = 200;
const OPEN: u32 = 600;
const LONGEST_RECORD: usize = 128;
/// Bytes are close if they differ by less than this, as one pair of random bytes in eight does.
const CLOSE: u8 = 16;
/// In records, one byte more in so many is close to that a record earlier than to the one after that.
const BYTES_PER_CLOSE: usize = 20;

/// The pairs that repeat, in percent of what chance gives.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Unevenness(u32);

impl Unevenness {
    /// Up to here a stretch is as good as random.
    pub(super) const RANDOM: Self = Self(125);
    /// Up to here it may be compressed files with their headers.
    pub(super) const NOISE: Self = Self(150);
    pub(super) const FULL: Self = Self(OPEN);

    pub(super) fn of(stretch: &[u8]) -> Self {
        if stretch.len() < STRETCH / 2 {
            return Self::FULL;
        }
        let (mut pairs, mut repeats, mut seen) = (0, 0, [0u64; PAIRS / 64]);
        for sample in stretch.chunks(STRIDE).filter_map(<[u8]>::first_chunk::<SAMPLE>) {
            for pair in sample.array_windows().map(|pair| usize::from(u16::from_le_bytes(*pair))) {
                repeats += (seen[pair / 64] >> (pair % 64) & 1) as usize;
                seen[pair / 64] |= 1 << (pair % 64);
            }
            pairs += SAMPLE - 1;
        }
        let by_chance = pairs * pairs / (2 * PAIRS);
        let measure = Self((100 * repeats / by_chance) as u32).min(Self::FULL);
        if measure < Self::FULL && has_records(stretch) { Self::FULL } else { measure }
    }

    /// What the optimal parser may gain on it, in percent of what it gains on text.
    pub(super) fn promise(self) -> usize {
        (100 * self.0.saturating_sub(DENSE) / (OPEN - DENSE)) as usize
    }
}

/// Whether bytes are close in value at one short distance all along, as in noisy samples of 16 bits or with a counter
/// beside each hash in a list. Only the optimal parser and the contexts gain from that.
fn has_records(stretch: &[u8]) -> bool {
    dispatch(
        #[inline(always)]
        |_| {
            for distance in 2..=LONGEST_RECORD {
                if stands_out(stretch, distance)
                    && stretch.chunks_exact(STRIDE).all(|part| stands_out(part, distance))
                {
                    return true;
                }
            }
            false
        },
    )
}

#[inline(always)]
fn stands_out(part: &[u8], distance: usize) -> bool {
    count_close(part, distance) >= count_close(part, distance - 1) + SAMPLE / BYTES_PER_CLOSE
}

#[inline(always)]
fn count_close(part: &[u8], distance: usize) -> usize {
    let later = part[distance..][..SAMPLE].as_chunks::<VECTOR>().0;
    let mut lanes = [0u8; VECTOR];
    for (left, right) in part.as_chunks::<VECTOR>().0.iter().zip(later) {
        for lane in 0..VECTOR {
            let difference = left[lane].wrapping_sub(right[lane]);
            lanes[lane] += u8::from(difference.wrapping_add(CLOSE - 1) < 2 * CLOSE - 1);
        }
    }
    lanes.iter().map(|&lane| usize::from(lane)).sum()
}
