//! Counts of the symbols coded most recently.

use super::coder::Coder;
use crate::DecodeError;

/// A weight for each of `SYMBOLS` symbols: a base, plus its count among the last `HISTORY`.
#[derive(Clone)]
pub(super) struct Counts<const SYMBOLS: usize, const HISTORY: usize> {
    pub(super) weights: [u16; SYMBOLS],
    history: [u16; HISTORY],
    recorded: usize,
}

impl<const SYMBOLS: usize, const HISTORY: usize> Counts<SYMBOLS, HISTORY> {
    pub(super) fn new(base: u16) -> Self {
        Self { weights: [base; SYMBOLS], history: [0; HISTORY], recorded: 0 }
    }

    #[inline]
    pub(super) fn record(&mut self, symbol: usize) {
        let oldest = &mut self.history[self.recorded % HISTORY];
        if self.recorded >= HISTORY {
            self.weights[usize::from(*oldest)] -= 1;
        }
        *oldest = symbol as u16;
        self.weights[symbol] += 1;
        self.recorded += 1;
    }

    /// Codes and records a symbol, after `exclude` has zeroed the weights of impossible ones.
    #[inline]
    pub(super) fn code(
        &mut self,
        coder: &mut impl Coder,
        symbol: usize,
        exclude: impl FnOnce(&mut [u16; SYMBOLS]),
    ) -> Result<usize, DecodeError> {
        let mut weights = self.weights;
        exclude(&mut weights);
        let symbol = coder.code(&weights, symbol)?;
        self.record(symbol);
        Ok(symbol)
    }
}

/// Zeroes the weights of the symbols over `largest`.
#[inline]
pub(super) fn exclude_above(weights: &mut [u16], largest: usize) {
    if let Some(impossible) = weights.get_mut(largest + 1..) {
        impossible.fill(0);
    }
}

/// Zeroes the weights of the symbols that have one in `other`.
#[inline]
pub(super) fn exclude_present(weights: &mut [u16; 256], other: &[u16; 256]) {
    for (weight, &other) in weights.iter_mut().zip(other) {
        *weight = if other == 0 { *weight } else { 0 };
    }
}

const ESCAPE: usize = 256;

/// Counts of bytes with no base: a byte with a count of zero comes after an escape.
pub(super) struct EscapingCounts {
    main: Counts<256, 4096>,
    escaped: Counts<256, 4096>,
}

impl EscapingCounts {
    pub(super) fn new() -> Self {
        Self { main: Counts::new(0), escaped: Counts::new(1) }
    }

    /// Codes and records a byte that is at most `largest`.
    #[inline]
    pub(super) fn code(
        &mut self,
        coder: &mut impl Coder,
        byte: usize,
        largest: usize,
    ) -> Result<usize, DecodeError> {
        let mut weights = [1; ESCAPE + 1];
        weights[..ESCAPE].copy_from_slice(&self.main.weights);
        exclude_above(&mut weights[..ESCAPE], largest);
        let mut symbol = coder.code(&weights, if weights[byte] > 0 { byte } else { ESCAPE })?;
        if symbol == ESCAPE {
            symbol = self.escaped.code(coder, byte, |weights| {
                exclude_present(weights, &self.main.weights);
                exclude_above(weights, largest);
            })?;
        }
        self.main.record(symbol);
        Ok(symbol)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_symbol_stops_counting_when_it_leaves_the_history() {
        let mut counts = Counts::<3, 4>::new(2);
        [1, 1, 2, 1].into_iter().for_each(|symbol| counts.record(symbol));
        assert_eq!(counts.weights, [2, 5, 3]);
        [0, 0, 0].into_iter().for_each(|symbol| counts.record(symbol));
        assert_eq!(counts.weights, [5, 3, 2]);
    }
}
