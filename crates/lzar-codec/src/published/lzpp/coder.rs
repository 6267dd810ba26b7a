//! One interface to both ends of the range coder, so that the model is written once.

use crate::DecodeError;
use crate::published::range_coder::{RangeDecoder, RangeEncoder};

/// Either end of the range coder. The encoder writes `symbol` and returns it; the decoder
/// ignores it and returns the one that it reads.
pub(super) trait Coder {
    fn code(&mut self, weights: &[u16], symbol: usize) -> Result<usize, DecodeError>;
}

impl Coder for RangeEncoder<'_> {
    #[inline]
    fn code(&mut self, weights: &[u16], symbol: usize) -> Result<usize, DecodeError> {
        self.encode(weights, symbol);
        Ok(symbol)
    }
}

impl Coder for RangeDecoder<'_> {
    #[inline]
    fn code(&mut self, weights: &[u16], _symbol: usize) -> Result<usize, DecodeError> {
        self.decode(weights)
    }
}
