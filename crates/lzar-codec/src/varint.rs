//! Numbers of variable length: seven bits to a byte, the lowest first, with the top bit set in
//! every byte but the last.

use std::ops::RangeInclusive;

use super::DecodeError;

/// Enough for any length within a block.
const MAX_BYTES: usize = 5;

/// Appends `number` in its shortest form.
pub(super) fn write(mut number: usize, output: &mut Vec<u8>) {
    while number >= 0x80 {
        output.push(number as u8 | 0x80);
        number >>= 7;
    }
    output.push(number as u8);
}

/// Takes a number off the front of `input`. One that is outside `allowed`, or not in its shortest
/// form, is invalid with the message `refusal`.
pub(super) fn read(
    input: &mut &[u8],
    allowed: RangeInclusive<usize>,
    refusal: &'static str,
) -> Result<usize, DecodeError> {
    let mut number = 0;
    for index in 0..MAX_BYTES {
        let byte = *input.split_off_first().ok_or(DecodeError::Truncated)?;
        number |= u64::from(byte & 0x7f) << (7 * index);
        let is_padded = index > 0 && byte == 0;
        // Further bytes can only add, so a number that is too large is invalid even if cut short.
        if is_padded || number > *allowed.end() as u64 {
            break;
        }
        if byte < 0x80 {
            let number = number as usize;
            return allowed
                .contains(&number)
                .then_some(number)
                .ok_or(DecodeError::Invalid(refusal));
        }
    }
    Err(DecodeError::Invalid(refusal))
}
