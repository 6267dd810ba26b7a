//! Tells from a few samples whether a stretch looks random.

use super::STRETCH;
use crate::codec::lzsplit::entropy::histogram::Histogram;

const SAMPLE: usize = 1 << 10;
const STRIDE: usize = 8 << 10;
/// A sample of random bytes measures 7.81 bits a byte, and one of Deflate's output a little less.
const EVEN_BITS: f32 = 7.65;
/// Compressed files have headers.
const MOST_UNEVEN: usize = 2;
const PAIRS: usize = 1 << 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Evenness {
    Even,
    MostlyEven,
    /// Also for a stretch that is too short to tell.
    Uneven,
}

impl Evenness {
    pub(super) fn of(stretch: &[u8]) -> Self {
        let (mut uneven, mut pairs, mut repeats, mut seen) = (0, 0, 0, [0u64; PAIRS / 64]);
        for sample in stretch.chunks(STRIDE).filter_map(<[u8]>::first_chunk::<SAMPLE>) {
            if Histogram::of(sample).entropy() < EVEN_BITS * SAMPLE as f32 {
                uneven += 1;
                if uneven > MOST_UNEVEN {
                    return Self::Uneven;
                }
                continue;
            }
            for pair in sample.array_windows().map(|pair| usize::from(u16::from_le_bytes(*pair))) {
                repeats += (seen[pair / 64] >> (pair % 64) & 1) as usize;
                seen[pair / 64] |= 1 << (pair % 64);
            }
            pairs += SAMPLE - 1;
        }
        // Bytes can be even and still follow from the one before. Their pairs then repeat more often than by chance.
        let by_chance = pairs * pairs / (2 * PAIRS);
        match uneven {
            _ if stretch.len() < STRETCH / 2 || repeats > by_chance * 3 / 2 => Self::Uneven,
            0 => Self::Even,
            _ => Self::MostlyEven,
        }
    }
}
