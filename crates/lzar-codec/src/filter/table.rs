//! Transforms arrays of fixed-size records: tables, samples and pixels.
//!
//! Each word becomes its difference from the same word of the record before, and for images from
//! the row before too. Transposing then brings together the bytes that have the same place in a
//! record, which have like statistics and are often constant.

use super::direction::Direction;
use super::transpose;
use crate::lzsplit::cpu::dispatch;

pub(super) const MAX_RECORD: usize = 64;
const MAX_ROW: usize = 1 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Table {
    /// The bytes in a record.
    pub(super) record: usize,
    /// The bytes in a word, or zero for no differences.
    pub(super) word: usize,
    /// The records in a row, or zero for no rows.
    pub(super) row: usize,
    pub(super) transposed: bool,
}

impl Table {
    pub(super) fn is_valid(self) -> bool {
        (1..=MAX_RECORD).contains(&self.record)
            && match self.word {
                0 => self.row == 0,
                1 | 2 | 4 | 8 => self.record.is_multiple_of(self.word) && self.row <= MAX_ROW,
                _ => false,
            }
    }

    pub(super) fn run(self, data: &mut [u8], direction: Direction) {
        let length = data.len() - data.len() % self.record;
        let data = &mut data[..length];
        if self.transposed && direction == Direction::Undo {
            transpose::run(data, self.record, direction);
        }
        match self.word {
            1 => self.differences::<1, u8>(data, direction),
            2 => self.differences::<2, u16>(data, direction),
            4 => self.differences::<4, u32>(data, direction),
            8 => self.differences::<8, u64>(data, direction),
            _ => {}
        }
        if self.transposed && direction == Direction::Apply {
            transpose::run(data, self.record, direction);
        }
    }

    fn differences<const N: usize, W: Word<N>>(self, data: &mut [u8], direction: Direction) {
        let words = data.as_chunks_mut::<N>().0;
        let record = self.record / N;
        let row = self.row * record;
        dispatch(
            #[inline(always)]
            |_| match direction {
                Direction::Apply => {
                    if row > 0 {
                        subtract::<N, W>(words, row);
                    }
                    subtract::<N, W>(words, record);
                    words.iter_mut().for_each(|word| *word = W::load(*word).fold().store());
                }
                Direction::Undo => {
                    words.iter_mut().for_each(|word| *word = W::load(*word).unfold().store());
                    accumulate::<N, W>(words, record);
                    if row > 0 {
                        accumulate::<N, W>(words, row);
                    }
                }
            },
        );
    }
}

/// A little-endian unsigned number of `N` bytes, with wrapping arithmetic.
trait Word<const N: usize>: Copy + Default {
    fn load(bytes: [u8; N]) -> Self;
    fn store(self) -> [u8; N];
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    /// Maps 0, -1, 1, -2 ... to 0, 1, 2, 3 ..., so that small differences have zero high bytes.
    fn fold(self) -> Self;
    fn unfold(self) -> Self;
}

macro_rules! words {
    ($($type:ty),*) => {$(
        impl Word<{ size_of::<$type>() }> for $type {
            #[inline(always)]
            fn load(bytes: [u8; size_of::<$type>()]) -> Self {
                Self::from_le_bytes(bytes)
            }
            #[inline(always)]
            fn store(self) -> [u8; size_of::<$type>()] {
                self.to_le_bytes()
            }
            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                self.wrapping_add(other)
            }
            #[inline(always)]
            fn minus(self, other: Self) -> Self {
                self.wrapping_sub(other)
            }
            #[inline(always)]
            fn fold(self) -> Self {
                self << 1 ^ (self >> (Self::BITS - 1)).wrapping_neg()
            }
            #[inline(always)]
            fn unfold(self) -> Self {
                self >> 1 ^ (self & 1).wrapping_neg()
            }
        }
    )*};
}
words!(u8, u16, u32, u64);

/// Takes from each word the original word `distance` before it.
#[inline(always)]
fn subtract<const N: usize, W: Word<N>>(words: &mut [[u8; N]], distance: usize) {
    // Going backwards leaves the earlier words intact, and copying them lets the loop vectorise.
    let mut earlier = [[0; N]; 512];
    let mut end = words.len();
    while end > distance {
        let length = earlier.len().min(end - distance);
        end -= length;
        earlier[..length].copy_from_slice(&words[end - distance..][..length]);
        for (word, earlier) in words[end..][..length].iter_mut().zip(&earlier) {
            *word = W::load(*word).minus(W::load(*earlier)).store();
        }
    }
}

/// Undoes [`subtract`].
#[inline(always)]
fn accumulate<const N: usize, W: Word<N>>(words: &mut [[u8; N]], distance: usize) {
    match distance {
        1 => accumulate_near::<N, W, 1>(words),
        2 => accumulate_near::<N, W, 2>(words),
        3 => accumulate_near::<N, W, 3>(words),
        4 => accumulate_near::<N, W, 4>(words),
        _ => {
            let mut rows = words.chunks_mut(distance);
            let mut earlier = rows.next().unwrap_or_default();
            for row in rows {
                for (word, earlier) in row.iter_mut().zip(earlier) {
                    *word = W::load(*word).plus(W::load(*earlier)).store();
                }
                earlier = row;
            }
        }
    }
}

/// Keeps the sums in registers, where reading them back from memory would set the pace.
#[inline(always)]
fn accumulate_near<const N: usize, W: Word<N>, const DISTANCE: usize>(words: &mut [[u8; N]]) {
    let mut sums = [W::default(); DISTANCE];
    let mut add = |group: &mut [[u8; N]]| {
        for (word, sum) in group.iter_mut().zip(&mut sums) {
            *sum = sum.plus(W::load(*word));
            *word = sum.store();
        }
    };
    let (groups, tail) = words.as_chunks_mut::<DISTANCE>();
    groups.iter_mut().for_each(|group| add(group));
    add(tail);
}
