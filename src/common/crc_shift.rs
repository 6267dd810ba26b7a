//! Advances a CRC-32 over any number of bytes without reading them, in order to combine two CRCs.
//!
//! That is a multiplication by x^(8 * length), modulo the CRC's polynomial. It is done once for each
//! extent of a file, and `crc32fast` does it bit by bit, which takes longer than a short extent's
//! bytes do. Here each byte of the length picks its factor from a table. With `crc32fast`, testing
//! ten versions of a 64 MiB file, each with 5,000 scattered edits, takes 1.7 times as long.
//!
//! A `u32` is a polynomial as the CRC holds it: the top bit is the coefficient of x^0.

const POLYNOMIAL: u32 = 0xedb8_8320;
const ONE: u32 = 1 << 31;

/// `OVERFLOW[place][byte]` is x^32 times the polynomial that has just that byte.
static OVERFLOW: [[u32; 256]; 4] = {
    let mut table = [[0; 256]; 4];
    let mut index = 0;
    while index < 4 * 256 {
        let (place, byte) = (index / 256, index % 256);
        let (mut value, mut step) = ((byte as u32) << (8 * place), 0);
        while step < 32 {
            value = (value >> 1) ^ ((value & 1) * POLYNOMIAL);
            step += 1;
        }
        table[place][byte] = value;
        index += 1;
    }
    table
};

/// `FACTORS[place][byte]` is the factor for the length that has just that byte.
static FACTORS: [[u32; 256]; 8] = {
    let mut table = [[ONE; 256]; 8];
    let (mut place, mut unit) = (0, ONE >> 8);
    while place < 8 {
        let mut byte = 1;
        while byte < 256 {
            table[place][byte] = multiply(table[place][byte - 1], unit);
            byte += 1;
        }
        unit = multiply(table[place][255], unit);
        place += 1;
    }
    table
};

pub(super) fn shift(mut crc: u32, mut length: u64) -> u32 {
    let mut place = 0;
    while length != 0 && crc != 0 {
        crc = multiply(crc, FACTORS[place][length as u8 as usize]);
        (place, length) = (place + 1, length >> 8);
    }
    crc
}

const fn multiply(left: u32, right: u32) -> u32 {
    // Integer multiplication is polynomial multiplication plus carries. If both factors keep only every
    // fourth bit, at most eight bits add up in one place, so no carry reaches the next kept bit.
    const EVERY_FOURTH: u64 = 0x1111_1111_1111_1111;
    let (left, right) = (left as u64, right as u64);
    let (mut product, mut phase) = (0, 0);
    while phase < 4 {
        let (mut sum, mut part) = (0, 0);
        while part < 4 {
            sum ^=
                (left & EVERY_FOURTH << part) * (right & EVERY_FOURTH << ((4 + phase - part) % 4));
            part += 1;
        }
        product |= sum & EVERY_FOURTH << phase;
        phase += 1;
    }
    let high_powers = ((product << 1) as u32).to_le_bytes();
    (product >> 31) as u32
        ^ OVERFLOW[0][high_powers[0] as usize]
        ^ OVERFLOW[1][high_powers[1] as usize]
        ^ OVERFLOW[2][high_powers[2] as usize]
        ^ OVERFLOW[3][high_powers[3] as usize]
}

#[cfg(test)]
mod tests {
    use crc32fast::Hasher;
    use proptest::prelude::*;

    use crate::common::testing::seeded;

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn agrees_with_crc32fast(crc: u32, length: u64, shorter_by in 0..64u32) {
            let length = length >> shorter_by;
            let mut hasher = Hasher::new_with_initial(crc);
            hasher.combine(&Hasher::new_with_initial_len(0, length));
            prop_assert_eq!(super::shift(crc, length), hasher.finalize());
        }
    }
}
