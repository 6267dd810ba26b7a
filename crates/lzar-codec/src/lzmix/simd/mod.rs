//! The model's inner arithmetic, once in plain Rust and once for each instruction set.
//!
//! [`Portable`] is the definition. Every other implementation gives the same results, bit for bit.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;

#[cfg(target_arch = "x86_64")]
pub(super) use avx2::Avx2 as Native;
#[cfg(target_arch = "aarch64")]
pub(super) use neon::Neon as Native;
pub(super) use portable::Portable;

use super::line::Line;

/// The cells that one vector holds.
pub(super) const CELLS: usize = 8;

/// Each is a probability in the top 20 bits and its logit, signed, in the low 12.
pub(super) type Cells = [u32; CELLS];
/// Two mixer inputs, or their weights, for each of [`CELLS`] cells.
pub(super) type Vector = [i16; 2 * CELLS];

pub(super) trait Simd: Copy {
    /// Calls `work`, which is compiled for this instruction set as far as it is inlined.
    fn run<T>(self, work: impl FnOnce() -> T) -> T;

    /// Starts loading `item` into the cache.
    fn prefetch<T>(self, item: &T);

    /// Each cell's logit, then its distance from one half.
    fn inputs(self, cells: Cells) -> Vector;

    /// Adds lane by lane, saturating.
    fn add(self, left: Vector, right: Vector) -> Vector;

    /// Multiplies each lane by `factor` / 2^15, rounding. No lane may be `i16::MIN`.
    fn scale(self, vector: Vector, factor: i16) -> Vector;

    /// The sum of all products, which must fit.
    fn dot<const N: usize>(self, left: &[Vector; N], right: &[Vector; N]) -> i32;

    /// The first slot with this check and `true`, or else the first with the lowest first history
    /// and `false`.
    fn find(self, line: &Line, check: u8) -> (usize, bool);
}

#[cfg(all(test, any(target_arch = "x86_64", target_arch = "aarch64")))]
mod tests {
    use std::array::from_fn;

    use super::super::tests::Random;
    use super::*;

    #[test]
    fn every_operation_equals_its_portable_twin() {
        let Some(native) = Native::detect() else { return };
        let mut random = Random(8);
        for _ in 0..2000 {
            let cells = from_fn(|_| random.next());
            let inputs = Portable.inputs(cells);
            assert_eq!(native.inputs(cells), inputs);
            let [left, right]: [Vector; 2] = from_fn(|_| from_fn(|_| random.next() as i16));
            assert_eq!(native.add(left, right), Portable.add(left, right));
            assert_eq!(native.scale(inputs, left[0]), Portable.scale(inputs, left[0]));
            assert_eq!(
                native.dot(&[inputs; 2], &[left, right]),
                Portable.dot(&[inputs; 2], &[left, right])
            );
            // Few values, so that checks and histories tie.
            let line = Line(from_fn(|_| from_fn(|_| (random.next() % 4) as u8 * 85)));
            for check in [0, 1, 85, 255] {
                assert_eq!(native.find(&line, check), Portable.find(&line, check));
            }
        }
    }
}
