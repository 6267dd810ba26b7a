//! GF(2^16). An element is a polynomial's coefficients, and addition is XOR.

const MODULUS: u32 = 1 << 16 | 1 << 5 | 1 << 3 | 1 << 2 | 1;
const BASIS: [u16; 16] = [
    0x0001, 0xACCA, 0x3C0E, 0x163E, 0xC582, 0xED2E, 0x914C, 0x4012, 0x6C98, 0x10D8, 0x6A72, 0xB900,
    0xFDB8, 0xFB34, 0xFF38, 0x991E,
];
const NONZERO_ELEMENTS: usize = 65_535;

/// Every element but 0 is a power of x, so products are sums of exponents.
pub struct Field {
    powers: Vec<u16>,
    exponents: Vec<u16>,
    numbers: Vec<u16>,
}

impl Field {
    pub fn new() -> Self {
        let mut field =
            Self { powers: Vec::new(), exponents: vec![0; 1 << 16], numbers: vec![0; 1 << 16] };
        let mut power = 1_u32;
        for exponent in 0..NONZERO_ELEMENTS {
            field.powers.push(power as u16);
            field.exponents[power as usize] = exponent as u16;
            power = (power << 1) ^ ((power >> 15) * MODULUS);
        }
        // A second turn, so that a sum of two exponents needs no reduction.
        field.powers.extend_from_within(..);
        for number in 0..=u16::MAX {
            field.numbers[usize::from(element(number))] = number;
        }
        field
    }

    pub fn multiply(&self, left: u16, right: u16) -> u16 {
        if left == 0 || right == 0 {
            0
        } else {
            self.powers[self.exponent(left) + self.exponent(right)]
        }
    }

    pub fn inverse(&self, element: u16) -> u16 {
        self.powers[NONZERO_ELEMENTS - self.exponent(element)]
    }

    /// The number that stands for an element.
    pub fn number(&self, element: u16) -> u16 {
        self.numbers[usize::from(element)]
    }

    fn exponent(&self, element: u16) -> usize {
        self.exponents[usize::from(element)].into()
    }
}

/// φ: the element that a number stands for.
pub fn element(number: u16) -> u16 {
    (0..16).fold(0, |sum, bit| sum ^ (BASIS[bit] * (number >> bit & 1)))
}
