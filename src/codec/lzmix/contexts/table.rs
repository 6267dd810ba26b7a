//! Contexts for records of a fixed length and for rows of pixels: the column, and the bytes above.

use super::super::matches::Matches;
use super::{CONTEXTS, Contexts, GATE_CONTEXTS, View};

#[derive(Default)]
pub(in super::super) struct Table {
    stride: usize,
    column: usize,
    /// For each of the last bytes, the latest lowest, how much it exceeds the byte above it.
    differences: u64,
    /// One bit for each of the last bytes, set where it differs from the byte above it.
    changes: u64,
}

impl Table {
    pub(in super::super) fn new(stride: usize) -> Self {
        Self {
            stride,
            ..Self::default()
        }
    }

    /// The byte that continues the step between the two rows above.
    #[inline(always)]
    fn extrapolated(&self, view: View) -> u64 {
        (2 * view.back(self.stride)).wrapping_sub(view.back(2 * self.stride)) & 0xFF
    }
}

impl Contexts for Table {
    const NUMBER: u32 = 4;

    #[inline(always)]
    fn advance(&mut self, view: View) {
        self.column = if self.column + 1 == self.stride {
            0
        } else {
            self.column + 1
        };
        let difference = view.recent.wrapping_sub(view.back(self.stride + 1)) & 0xFF;
        self.differences = self.differences << 8 | difference;
        self.changes = self.changes << 1 | u64::from(difference != 0);
    }

    #[inline(always)]
    fn guess(&self, view: View, matches: &Matches) -> u8 {
        if matches.long.length >= 32 {
            matches.long.expected
        } else {
            self.extrapolated(view) as u8
        }
    }

    #[inline(always)]
    fn gate_contexts(&self, view: View) -> [u64; GATE_CONTEXTS] {
        let column = (self.column as u64) << 48;
        let above = view.back(self.stride)
            | view.back(2 * self.stride) << 8
            | view.back(self.stride.max(2) - 1) << 16;
        [
            column | self.changes & 0xFF,
            above | view.order(1) << 24,
            column | view.order(4),
        ]
    }

    #[inline(always)]
    fn contexts(&self, view: View, guess: u8) -> [u64; CONTEXTS] {
        let column = (self.column as u64) << 48;
        let above = view.back(self.stride);
        let second = view.back(2 * self.stride);
        let right = view.back(self.stride.max(2) - 1);
        let left = view.back(self.stride + 1);
        let slope = (view.back(2) + above).wrapping_sub(view.back(self.stride + 2)) & 0xFF;
        [
            view.order(2),
            view.order(3),
            column | view.order(4),
            view.order(6),
            column | view.order(1),
            column | above,
            column | self.changes & 0xF,
            above | (self.differences & 0xFF) << 8,
            self.extrapolated(view) | (self.changes & 3) << 8 | u64::from(guess) << 16,
            above | second << 8 | (view.recent & 0xF) << 16 | (right >> 6) << 24,
            above | right << 8 | view.order(1) << 16 | (left & 3) << 24,
            slope | (self.column as u64 & 1) << 8,
        ]
    }

    #[inline(always)]
    fn selectors(&self, _view: View) -> [u8; 2] {
        let column = if self.stride <= 128 {
            self.column
        } else {
            128 + self.column % 4
        };
        [column as u8, self.changes as u8]
    }
}
