//! Spans of x86 code.

use super::signed;

pub fn undo(data: &mut [u8], start: i64, options: u64) {
    let mut at = 0;
    while at + 6 <= data.len() {
        let opcode_length = match (data[at], data[at + 1]) {
            (0xE8, _) => 1,
            (0x89 | 0x8B | 0x8D, next) if next & 0xC7 == 5 && options & 1 != 0 => 2,
            (0xE9, _) if options & 2 != 0 => 1,
            (0x0F, 0x80..=0x8F) if options & 2 != 0 => 2,
            _ => {
                at += 1;
                continue;
            }
        };
        let operand = at + opcode_length;
        let word = data[operand..].first_chunk_mut().unwrap();
        let value = i32::from_le_bytes(*word).into();
        if value == signed(value, 28) {
            *word = (signed(value - (start + operand as i64 + 4), 28) as i32).to_le_bytes();
            at = operand + 4;
        } else {
            at = operand + 3;
        }
    }
}
