//! A 32-bit range coder over tables of weights.
//!
//! A table is summed afresh for each symbol. That is a few vector additions, and it lets a caller
//! exclude any set of symbols by zeroing their weights in a copy.

use super::framing::TRAILING_BYTES;
use crate::DecodeError;

/// The range is kept at or above this, so a total under 2^16 leaves each weight 256 values.
const MIN_RANGE: u32 = 1 << 24;
/// Weights skipped at a time in the search for a symbol.
const GROUP: usize = 16;

#[inline]
fn sum(weights: &[u16]) -> u32 {
    weights.iter().sum::<u16>().into()
}

pub(super) struct RangeEncoder<'a> {
    output: &'a mut Vec<u8>,
    low: u32,
    range: u32,
}

impl<'a> RangeEncoder<'a> {
    pub(super) fn new(output: &'a mut Vec<u8>) -> Self {
        Self { output, low: 0, range: u32::MAX }
    }

    /// Codes `symbol`, whose weight must not be zero. The weights must sum to under 2^16.
    #[inline]
    pub(super) fn encode(&mut self, weights: &[u16], symbol: usize) {
        // A range of zero would never normalise.
        assert!(weights[symbol] > 0, "the symbol is excluded");
        let step = self.range / sum(weights);
        let (low, carry) = self.low.overflowing_add(step * sum(&weights[..symbol]));
        (self.low, self.range) = (low, step * u32::from(weights[symbol]));
        if carry {
            // The whole interval lies under one, so the carry stops within this stream.
            for byte in self.output.iter_mut().rev() {
                *byte = byte.wrapping_add(1);
                if *byte != 0 {
                    break;
                }
            }
        }
        while self.range < MIN_RANGE {
            self.output.push((self.low >> 24) as u8);
            self.low <<= 8;
            self.range <<= 8;
        }
    }

    pub(super) fn finish(self) {
        self.output.extend_from_slice(&self.low.to_be_bytes());
    }
}

pub(super) struct RangeDecoder<'a> {
    input: &'a [u8],
    /// The stream's value less the low end of the range.
    code: u32,
    range: u32,
}

impl<'a> RangeDecoder<'a> {
    pub(super) fn new(input: &'a [u8]) -> Result<Self, DecodeError> {
        let (&first, input) = input.split_first_chunk().ok_or(DecodeError::Truncated)?;
        Ok(Self { input, code: u32::from_be_bytes(first), range: u32::MAX })
    }

    /// Decodes a symbol, which has a weight above zero. The weights must sum to under 2^16.
    #[inline]
    pub(super) fn decode(&mut self, weights: &[u16]) -> Result<usize, DecodeError> {
        let total = sum(weights);
        let step = self
            .range
            .checked_div(total)
            .ok_or(DecodeError::Invalid("every symbol is excluded"))?;
        let target = self.code / step;
        if target >= total {
            return Err(DecodeError::Invalid("the code is outside the range"));
        }
        let (mut symbol, mut below) = (0, 0);
        for group in weights.as_chunks::<GROUP>().0 {
            let through = below + sum(group);
            if through > target {
                break;
            }
            (symbol, below) = (symbol + GROUP, through);
        }
        while below + u32::from(weights[symbol]) <= target {
            below += u32::from(weights[symbol]);
            symbol += 1;
        }
        self.code -= step * below;
        self.range = step * u32::from(weights[symbol]);
        while self.range < MIN_RANGE {
            let byte = self.input.split_off_first().ok_or(DecodeError::Truncated)?;
            self.code = self.code << 8 | u32::from(*byte);
            self.range <<= 8;
        }
        Ok(symbol)
    }

    pub(super) fn finish(self) -> Result<(), DecodeError> {
        if self.code != 0 {
            return Err(DecodeError::Invalid("the code does not end at zero"));
        }
        self.input.is_empty().then_some(()).ok_or(TRAILING_BYTES)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn symbols_come_back_and_earlier_output_is_untouched(
            mut weights in prop::collection::vec(0..1500u16, 40),
            symbols in prop::collection::vec(0..40usize, 0..200),
        ) {
            for &symbol in &symbols {
                weights[symbol] |= 1;
            }
            let mut stream = vec![0xFF];
            let mut encoder = RangeEncoder::new(&mut stream);
            symbols.iter().for_each(|&symbol| encoder.encode(&weights, symbol));
            encoder.finish();
            prop_assert_eq!(stream[0], 0xFF);
            let mut decoder = RangeDecoder::new(&stream[1..]).unwrap();
            for &symbol in &symbols {
                prop_assert_eq!(decoder.decode(&weights), Ok(symbol));
            }
            prop_assert_eq!(decoder.finish(), Ok(()));
        }
    }

    #[test]
    fn refuses_a_code_that_names_no_symbol() {
        let decode = |stream: [u8; 4], weights| RangeDecoder::new(&stream).unwrap().decode(weights);
        assert_eq!(decode([0; 4], &[0, 0]), Err(DecodeError::Invalid("every symbol is excluded")));
        assert_eq!(
            decode([0xFF; 4], &[1, 1]),
            Err(DecodeError::Invalid("the code is outside the range"))
        );
    }
}
