//! The probabilities and exclusions of `lzpp`, written once for both directions.

use super::coder::Coder;
use super::counts::{Counts, EscapingCounts, exclude_above, exclude_present};
use super::sequences::Sequences;
use crate::DecodeError;
use crate::published::match_finder::Match;

pub(super) const WINDOW: usize = 1 << 21;
pub(super) const MIN_LENGTH: usize = 4;
pub(super) const MAX_LENGTH: usize = MIN_LENGTH + 0xFFFF;

const FLAG_ORDER_0: usize = 0;
const FLAG_MATCH: usize = 1;
const FLAG_SEQUENCE: usize = 2;
const FLAG_ORDER_1: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Token {
    Literal(u8),
    Sequence([u8; 3]),
    Match(Match),
}

impl Token {
    pub(super) fn length(self) -> usize {
        match self {
            Self::Literal(_) => 1,
            Self::Sequence(_) => 3,
            Self::Match(found) => found.length,
        }
    }
}

pub(super) struct Model {
    flags: Counts<4, 256>,
    length_high: EscapingCounts,
    length_low: EscapingCounts,
    index_high: Counts<{ WINDOW >> 16 }, 4096>,
    index_middle: Counts<256, 4096>,
    index_low: Counts<256, 4096>,
    order_0: Counts<256, 1024>,
    order_1: Vec<Counts<256, 256>>,
    sequences: Sequences,
    /// The bytes that the next token cannot start with, each once.
    excluded: Vec<u8>,
    after_literal: bool,
}

impl Model {
    pub(super) fn new() -> Self {
        Self {
            flags: Counts::new(1),
            length_high: EscapingCounts::new(),
            length_low: EscapingCounts::new(),
            index_high: Counts::new(2),
            index_middle: Counts::new(2),
            index_low: Counts::new(2),
            order_0: Counts::new(1),
            order_1: vec![Counts::new(0); 256],
            sequences: Sequences::new(),
            excluded: Vec::new(),
            after_literal: false,
        }
    }

    /// The three bytes at `position`, if they can be coded as a sequence. They then must not
    /// start with a literal, because later exclusions rely on that.
    pub(super) fn sequence_at(&self, input: &[u8], position: usize) -> Option<[u8; 3]> {
        let &[first, second, third] = input[position..].first_chunk()?;
        let known = self.sequences.thirds(first, second).any(|at| input[at] == third);
        known.then_some([first, second, third])
    }

    /// Codes the token that follows `past` and covers at most `remaining` bytes. When decoding,
    /// `token` is ignored.
    #[inline]
    pub(super) fn code(
        &mut self,
        coder: &mut impl Coder,
        past: &[u8],
        remaining: usize,
        token: Token,
    ) -> Result<Token, DecodeError> {
        let context = past.last().map(|&byte| usize::from(byte));
        let (flag, bytes, found) = match token {
            Token::Literal(byte) => {
                let seen = context
                    .is_some_and(|context| self.order_1[context].weights[usize::from(byte)] > 0);
                (if seen { FLAG_ORDER_1 } else { FLAG_ORDER_0 }, [byte; 3], Match::default())
            }
            Token::Sequence(bytes) => (FLAG_SEQUENCE, bytes, Match::default()),
            Token::Match(found) => (FLAG_MATCH, [0; 3], found),
        };
        Ok(match self.flags.code(coder, flag, |_| ())? {
            FLAG_MATCH => {
                let length = self.code_length(coder, remaining, found.length)?;
                let distance =
                    self.code_index(coder, past, length, found.distance.saturating_sub(1))? + 1;
                Token::Match(Match { distance, length })
            }
            FLAG_SEQUENCE => Token::Sequence(self.code_sequence(coder, past, bytes)?),
            flag => Token::Literal(self.code_literal(coder, context, flag, bytes[0])?),
        })
    }

    /// Takes note of `token`, with which `past` ends.
    #[inline]
    pub(super) fn advance(&mut self, past: &[u8], token: Token) {
        self.sequences.advance(past);
        self.excluded.clear();
        let end = past.len();
        match token {
            // Had this byte come next, the match would have been longer.
            Token::Match(found) if found.length < MAX_LENGTH => {
                self.excluded.push(past[end - found.distance])
            }
            // Had one of these come next, the two literals would have been part of a sequence.
            // The newest two sequences were still incomplete at the first literal.
            Token::Literal(second) if self.after_literal => {
                for at in self.sequences.thirds(past[end - 2], second) {
                    if at < end - 2 && !self.excluded.contains(&past[at]) {
                        self.excluded.push(past[at]);
                    }
                }
            }
            _ => {}
        }
        self.after_literal = matches!(token, Token::Literal(_));
    }

    fn code_length(
        &mut self,
        coder: &mut impl Coder,
        remaining: usize,
        length: usize,
    ) -> Result<usize, DecodeError> {
        let largest = remaining
            .checked_sub(MIN_LENGTH)
            .ok_or(DecodeError::Invalid("a match runs past the end of the output"))?;
        let value = length.saturating_sub(MIN_LENGTH);
        let high = self.length_high.code(coder, value >> 8, largest >> 8)? << 8;
        let low = self.length_low.code(coder, value & 0xFF, largest - high)?;
        Ok(MIN_LENGTH + high + low)
    }

    fn code_index(
        &mut self,
        coder: &mut impl Coder,
        past: &[u8],
        length: usize,
        index: usize,
    ) -> Result<usize, DecodeError> {
        let largest = past
            .len()
            .checked_sub(1)
            .ok_or(DecodeError::Invalid("a match starts before the output"))?;
        let mut upper = 0;
        if length >= 5 && largest > 0xFF {
            let exclude = |weights: &mut [u16; _]| exclude_above(weights, largest >> 8);
            upper = self.index_middle.code(coder, index >> 8 & 0xFF, exclude)? << 8;
        }
        if length >= 6 && largest > 0xFFFF {
            let exclude = |weights: &mut [u16; _]| exclude_above(weights, (largest - upper) >> 16);
            upper |= self.index_high.code(coder, index >> 16, exclude)? << 16;
        }
        let low = self.index_low.code(coder, index & 0xFF, |weights| {
            exclude_above(weights, largest - upper);
            let sources = &past[..past.len() - upper];
            for &excluded in &self.excluded {
                for (weight, &first) in weights.iter_mut().zip(sources.iter().rev()) {
                    *weight = if first == excluded { 0 } else { *weight };
                }
            }
        })?;
        Ok(upper | low)
    }

    fn code_sequence(
        &self,
        coder: &mut impl Coder,
        past: &[u8],
        bytes: [u8; 3],
    ) -> Result<[u8; 3], DecodeError> {
        let mut weights = self.sequences.firsts;
        exclude_bytes(&mut weights, &self.excluded);
        let first = coder.code(&weights, bytes[0].into())?;
        let second = coder.code(&self.sequences.seconds[first], bytes[1].into())?;
        weights.fill(0);
        for at in self.sequences.thirds(first as u8, second as u8) {
            weights[usize::from(past[at])] += 1;
        }
        let third = coder.code(&weights, bytes[2].into())?;
        Ok([first as u8, second as u8, third as u8])
    }

    fn code_literal(
        &mut self,
        coder: &mut impl Coder,
        context: Option<usize>,
        flag: usize,
        byte: u8,
    ) -> Result<u8, DecodeError> {
        // Nothing is recorded before the first byte, so there any context serves as an empty one.
        let order_1 = &mut self.order_1[context.unwrap_or(0)];
        if flag == FLAG_ORDER_1 {
            let exclude = |weights: &mut _| exclude_bytes(weights, &self.excluded);
            return Ok(order_1.code(coder, byte.into(), exclude)? as u8);
        }
        let symbol = self.order_0.code(coder, byte.into(), |weights| {
            exclude_present(weights, &order_1.weights);
            exclude_bytes(weights, &self.excluded);
        })?;
        if context.is_some() {
            order_1.record(symbol);
        }
        Ok(symbol as u8)
    }
}

fn exclude_bytes(weights: &mut [u16; 256], bytes: &[u8]) {
    for &byte in bytes {
        weights[usize::from(byte)] = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn excluded_after(text: &[u8], tokens: &[Token]) -> Vec<u8> {
        let mut model = Model::new();
        let mut position = text.len() - tokens.iter().map(|token| token.length()).sum::<usize>();
        for &token in tokens {
            position += token.length();
            model.advance(&text[..position], token);
        }
        model.excluded
    }

    #[test]
    fn two_literals_exclude_what_would_complete_a_known_sequence() {
        let literals = [Token::Literal(b'a'), Token::Literal(b'b')];
        assert_eq!(excluded_after(b"abc.abd.abc.ab", &literals), b"cd");
        assert_eq!(excluded_after(b"abc.abd.abc.ab", &literals[1..]), b"");
        // The sequence "aba" ends with the first literal, so it was no choice there.
        assert_eq!(excluded_after(b"abab", &literals), b"");
    }

    #[test]
    fn a_match_excludes_its_continuation_unless_it_has_the_greatest_length() {
        let found = |distance, length| [Token::Match(Match { distance, length })];
        assert_eq!(excluded_after(b"abcdy.abcd", &found(6, 4)), b"y");
        assert_eq!(excluded_after(&vec![0; MAX_LENGTH + 1], &found(1, MAX_LENGTH)), b"");
    }
}
