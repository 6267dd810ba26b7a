//! Contexts for binary data of no known structure: short orders, and orders with gaps.

use super::{CONTEXTS, Contexts, GATE_CONTEXTS, View};

pub(in super::super) struct Binary;

/// The bytes four and eight back: the same field of the last two 32-bit words.
const WORDS_BACK: u64 = 0xFF00_0000_FF00_0000;

impl Contexts for Binary {
    const NUMBER: u32 = 3;

    #[inline(always)]
    fn advance(&mut self, _view: View) {}

    #[inline(always)]
    fn gate_contexts(&self, view: View) -> [u64; GATE_CONTEXTS] {
        [
            view.order(6),
            view.recent & 0xFFFF_FF00,
            view.recent & WORDS_BACK | view.past.len() as u64 & 7,
        ]
    }

    #[inline(always)]
    fn contexts(&self, view: View) -> [u64; CONTEXTS] {
        let alignment = view.past.len() as u64 & 3;
        [
            view.order(2),
            view.order(3),
            view.order(4),
            view.order(1) << 8 | alignment,
            view.recent & 0xFF_FF00,
            view.recent & WORDS_BACK | alignment,
            view.recent & 0xF0F0_F0F0_F0F0,
            view.order(1),
        ]
    }

    #[inline(always)]
    fn selectors(&self, view: View) -> [u8; 2] {
        [view.recent as u8, (view.recent >> 8) as u8 & 0xF8 | view.past.len() as u8 & 7]
    }
}
