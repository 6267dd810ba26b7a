//! Canonical prefix codes, read with the highest bit of a code word first.

use super::bits::Bits;
use crate::refusal::{Result, damage};

#[derive(Clone)]
pub struct PrefixCode {
    /// For each length from 1, the symbols that have it.
    symbols: Vec<Vec<usize>>,
}

impl PrefixCode {
    /// Takes the length of each symbol's code word, 0 for none.
    pub fn new(lengths: &[usize]) -> Self {
        let longest = lengths.iter().copied().max().unwrap_or(0);
        let symbols_of =
            |length| (0..lengths.len()).filter(|&symbol| lengths[symbol] == length).collect();
        Self { symbols: (1..=longest).map(symbols_of).collect() }
    }

    /// The sum of 2^−length, which is exact for such short code words.
    pub fn fullness(&self) -> f64 {
        self.symbols.iter().rev().fold(0.0, |sum, symbols| (sum + symbols.len() as f64) / 2.0)
    }

    pub fn decode(&self, bits: &mut Bits) -> Result<usize> {
        let (mut word, mut first_word) = (0, 0);
        for symbols in &self.symbols {
            word = 2 * word + bits.bit()?;
            if let Some(&symbol) = symbols.get(word - first_word) {
                return Ok(symbol);
            }
            first_word = 2 * (first_word + symbols.len());
        }
        damage("the next bits begin a code word")
    }
}
