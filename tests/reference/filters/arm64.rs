//! Spans of ARM64 code.

use super::signed;

pub fn undo(data: &mut [u8], start: i64) {
    for (position, bytes) in (start..).step_by(4).zip(data.as_chunks_mut().0) {
        let mut word = i64::from(u32::from_le_bytes(*bytes));
        if word & 0xFC00_0000 == 0x9400_0000 {
            word = 0x9400_0000 | (word - (position >> 2)).rem_euclid(1 << 26);
        } else if matches!(word & 0x9FF0_0000, 0x9000_0000 | 0x90F0_0000) {
            let page = signed((word >> 29 & 3) | (word >> 5 & 0x7_FFFF) << 2, 21);
            let page = signed(page - (position >> 12), 18);
            word = (word & 0x9F00_001F) | (page & 3) << 29 | (page >> 2 & 0x7_FFFF) << 5;
        }
        *bytes = (word as u32).to_le_bytes();
    }
}
