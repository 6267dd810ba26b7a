//! The contexts of binary data.

use super::Values;
use crate::codecs::output::Output;

pub fn values(block: &Output) -> Values {
    let back = |distance| u64::from(block.back(distance));
    let order = |count| block.order(count);
    let (position, words) = (block.position() as u64, (back(8) << 56) + (back(4) << 24));
    Values {
        contexts: [
            order(2),
            order(3),
            order(4),
            (order(1) << 8) + position % 4,
            order(3) - order(1),
            words + position % 4,
            order(6) & 0xF0F0_F0F0_F0F0,
            order(1),
        ],
        gate_contexts: [order(6), order(4) - order(1), words + position % 8],
        selectors: [order(1), (back(2) & 0xF8) + position % 8],
    }
}
