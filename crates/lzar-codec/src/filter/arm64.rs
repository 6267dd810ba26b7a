//! Makes the relative addresses of ARM64 `bl` and `adrp` instructions absolute.

use super::direction::Direction;
use crate::lzsplit::cpu::dispatch;

const CALL_OPERAND: u32 = 0x03ff_ffff;
/// The two fields of `adrp` that hold the low 18 bits of its page number.
const PAGE_LOW: u32 = 0x6000_0000;
const PAGE_HIGH: u32 = 0x001f_ffe0;

#[inline(always)]
pub(super) fn is_call(word: u32) -> bool {
    word & !CALL_OPERAND == 0x9400_0000
}

/// Whether this is an `adrp` whose page number is a signed number of 18 bits.
#[inline(always)]
fn is_near_page(word: u32) -> bool {
    (word & 0x9ff0_0000 == 0x9000_0000) | (word & 0x9ff0_0000 == 0x90f0_0000)
}

pub(super) fn run(data: &mut [u8], position: usize, direction: Direction) {
    dispatch(
        #[inline(always)]
        |_| {
            let sign = direction.shift(1);
            let mut position = position as u32;
            for bytes in data.as_chunks_mut().0 {
                let word = u32::from_le_bytes(*bytes);
                let target = word.wrapping_add((position >> 2).wrapping_mul(sign));
                let call = word & !CALL_OPERAND | target & CALL_OPERAND;

                let number = (word & PAGE_LOW) >> 29 | (word & PAGE_HIGH) >> 3;
                let number = number.wrapping_add((position >> 12).wrapping_mul(sign));
                let high = ((number << 14) as i32 >> 11) as u32 & 0x00ff_ffe0;
                let page = word & 0x9f00_001f | number << 29 & PAGE_LOW | high;

                let other = if is_near_page(word) { page } else { word };
                *bytes = if is_call(word) { call } else { other }.to_le_bytes();
                position += 4;
            }
        },
    );
}
