//! The contexts of a table, whose rows are `stride` bytes long.

use super::Values;
use crate::codecs::output::Output;

#[derive(Default)]
pub struct Table {
    difference: u8,
    changes: u8,
}

pub fn extrapolated(block: &Output, stride: usize) -> u8 {
    block.back(stride).wrapping_mul(2).wrapping_sub(block.back(2 * stride))
}

impl Table {
    pub fn update(&mut self, block: &Output, stride: usize) {
        self.difference = block.back(1).wrapping_sub(block.back(stride + 1));
        self.changes = self.changes << 1 | u8::from(self.difference != 0);
    }

    pub fn values(&self, block: &Output, stride: usize) -> Values {
        let back = |distance: usize| u64::from(block.back(distance.max(1)));
        let order = |count| block.order(count);
        let (column, changes) = ((block.position() % stride) as u64, u64::from(self.changes));
        let (above, second) = (back(stride), back(2 * stride));
        let (right, far_right) = (back(stride - 1), back(stride.saturating_sub(2)));
        Values {
            contexts: [
                order(2),
                order(6),
                (column << 48) + order(1),
                (column << 48) + above,
                (order(1) << 32) + (second << 24) + (far_right << 16) + (right << 8) + above,
                column << 48,
                (u64::from(self.difference) << 8) + above,
                ((changes % 4) << 8) + u64::from(extrapolated(block, stride)),
            ],
            gate_contexts: [
                (column << 48) + changes,
                (order(1) << 24) + (right << 16) + (second << 8) + above,
                (column << 48) + order(4),
            ],
            selectors: [if stride <= 128 { column } else { 128 + column % 4 }, changes],
        }
    }
}
