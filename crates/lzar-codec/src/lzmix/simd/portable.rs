//! The inner arithmetic in plain Rust, in shapes that compilers vectorise.

use std::array;

use super::{Cells, Line, Simd, Vector};

#[derive(Clone, Copy)]
pub(in super::super) struct Portable;

impl Simd for Portable {
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }

    #[inline(always)]
    fn prefetch<T>(self, _item: &T) {}

    #[inline(always)]
    fn inputs(self, cells: Cells) -> Vector {
        bytemuck::cast(cells.map(|cell| [(cell << 4) as i16 >> 4, (cell >> 21) as i16 - 1024]))
    }

    #[inline(always)]
    fn add(self, left: Vector, right: Vector) -> Vector {
        array::from_fn(|lane| left[lane].saturating_add(right[lane]))
    }

    #[inline(always)]
    fn scale(self, vector: Vector, factor: i16) -> Vector {
        vector.map(|lane| ((i32::from(lane) * i32::from(factor) + (1 << 14)) >> 15) as i16)
    }

    #[inline(always)]
    fn dot<const N: usize>(self, left: &[Vector; N], right: &[Vector; N]) -> i32 {
        let pairs = left.as_flattened().iter().zip(right.as_flattened());
        pairs.map(|(&left, &right)| i32::from(left) * i32::from(right)).sum()
    }

    #[inline(always)]
    fn find(self, line: &Line, check: u8) -> (usize, bool) {
        let mut best = usize::MAX;
        for (way, slot) in line.0.iter().enumerate() {
            let keep_priority = if slot[0] == check { 0 } else { 1 + usize::from(slot[1]) };
            best = best.min(keep_priority << 2 | way);
        }
        (best & 3, best < 4)
    }
}
