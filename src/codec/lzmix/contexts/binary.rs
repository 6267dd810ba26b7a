//! Contexts for binary data of no known structure: short orders, and orders with gaps.

use super::{CONTEXTS, Contexts, Followers, GATE_CONTEXTS, View};

#[derive(Default)]
pub(in super::super) struct Binary {
    followers: Followers,
}

impl Contexts for Binary {
    const NUMBER: u32 = 3;

    #[inline(always)]
    fn advance(&mut self, view: View) {
        self.followers.advance(view);
    }

    #[inline(always)]
    fn gate_contexts(&self, view: View) -> [u64; GATE_CONTEXTS] {
        [
            view.order(6),
            view.recent & 0xFFFF_FF00,
            view.recent & 0xFF00_0000_FF00_0000 | view.past.len() as u64 & 7,
        ]
    }

    #[inline(always)]
    fn contexts(&self, view: View, guess: u8) -> [u64; CONTEXTS] {
        let alignment = view.past.len() as u64 & 3;
        [
            view.order(2),
            view.order(3),
            view.order(4),
            view.order(6),
            view.order(1),
            view.recent & 0xFF_FF00,
            view.recent & 0xFFFF_0000 | alignment,
            view.order(1) | u64::from(guess) << 8,
            view.recent & 0xFF00_0000_FF00_0000 | alignment,
            view.recent & 0xF0F0_F0F0_F0F0,
            u64::from(guess) << 8 | alignment,
            self.followers.get(view) << 8 | view.order(1),
        ]
    }

    #[inline(always)]
    fn selectors(&self, view: View) -> [u8; 2] {
        [
            view.recent as u8,
            (view.recent >> 8) as u8 & 0xF8 | view.past.len() as u8 & 7,
        ]
    }
}
