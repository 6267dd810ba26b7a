//! Contexts for records of a fixed length and for rows of pixels: the column, and the bytes above.

use super::super::matches::Matches;
use super::{CONTEXTS, Contexts, GATE_CONTEXTS, View};

#[derive(Default)]
pub(in super::super) struct Table {
    stride: usize,
    column: usize,
    /// How much the latest byte exceeds the byte above it.
    difference: u8,
    /// One bit for each of the last bytes, set where it differs from the byte above it.
    changes: u8,
}

impl Table {
    pub(in super::super) fn new(stride: usize) -> Self {
        Self { stride, ..Self::default() }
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
    fn resume(&mut self, position: usize) {
        self.column = position % self.stride;
    }

    #[inline(always)]
    fn advance(&mut self, view: View) {
        self.column = if self.column + 1 == self.stride { 0 } else { self.column + 1 };
        self.difference = view.recent.wrapping_sub(view.back(self.stride + 1)) as u8;
        self.changes = self.changes << 1 | u8::from(self.difference != 0);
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
        [column | u64::from(self.changes), above | view.order(1) << 24, column | view.order(4)]
    }

    #[inline(always)]
    fn contexts(&self, view: View) -> [u64; CONTEXTS] {
        let column = (self.column as u64) << 48;
        let above = view.back(self.stride);
        let around = view.back(self.stride.max(3) - 2) << 16
            | view.back(self.stride.max(2) - 1) << 8
            | above;
        [
            view.order(2),
            view.order(6),
            column | view.order(1),
            column | above,
            view.order(1) << 32 | view.back(2 * self.stride) << 24 | around,
            column,
            u64::from(self.difference) << 8 | above,
            u64::from(self.changes & 3) << 8 | self.extrapolated(view),
        ]
    }

    #[inline(always)]
    fn selectors(&self, _view: View) -> [u8; 2] {
        let column = if self.stride <= 128 { self.column } else { 128 + self.column % 4 };
        [column as u8, self.changes]
    }
}
