//! Copying earlier output, as every decoder here does.

use crate::DecodeError;

/// One vector load and store. Most matches are no longer.
const STRIDE: usize = 16;

/// Writes `length` bytes at `position`, each equal to the byte `distance` before it. Bytes after
/// them may be overwritten too.
#[inline]
pub(super) fn copy_match(
    output: &mut [u8],
    position: usize,
    distance: usize,
    length: usize,
) -> Result<(), DecodeError> {
    if distance == 0 || distance > position {
        return Err(DecodeError::Invalid("a match starts before the output"));
    }
    let (source, room) = (position - distance, output.len() - position);
    if length <= STRIDE.min(distance) && room >= STRIDE {
        output.copy_within(source..source + STRIDE, position);
    } else if length <= room {
        copy_long(output, source, position, position + length);
    } else {
        return Err(DecodeError::Invalid("a match runs past the end of the output"));
    }
    Ok(())
}

/// An overlapping match is periodic, so each round can copy all that the earlier ones wrote.
fn copy_long(output: &mut [u8], source: usize, mut position: usize, end: usize) {
    while position < end {
        let length = (position - source).min(end - position);
        output.copy_within(source..source + length, position);
        position += length;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_byte_by_byte_copy() {
        for (distance, length) in
            (1..=40).flat_map(|distance| (0..=40).map(move |length| (distance, length)))
        {
            for slack in [0, STRIDE] {
                let end = 40 + length;
                let mut fast: Vec<u8> = (0..(end + slack) as u8).collect();
                let mut slow = fast.clone();
                copy_match(&mut fast, 40, distance, length).unwrap();
                for position in 40..end {
                    slow[position] = slow[position - distance];
                }
                assert_eq!(fast[..end], slow[..end], "distance {distance}, length {length}");
            }
        }
    }

    #[test]
    fn refuses_a_match_outside_the_output() {
        let before = Err(DecodeError::Invalid("a match starts before the output"));
        assert_eq!(copy_match(&mut [0; 8], 4, 5, 1), before);
        assert_eq!(copy_match(&mut [0; 8], 4, 0, 1), before);
        let past = Err(DecodeError::Invalid("a match runs past the end of the output"));
        assert_eq!(copy_match(&mut [0; 8], 4, 4, 5), past);
    }
}
