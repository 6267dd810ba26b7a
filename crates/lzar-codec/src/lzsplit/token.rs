//! How a sequence maps to symbols: tokens, recent offsets and offset codes.

use std::hint::select_unpredictable;

use super::bits::low_bits;

/// The most bytes that one section yields, which bounds the decoder's memory.
pub(super) const MAX_SECTION: usize = 1 << 20;
pub(super) const MIN_MATCH: usize = 2;
/// Literal lengths from here on continue in the literal length stream.
pub(super) const LONG_LITERALS: usize = 3;
/// Match lengths from here on continue in the match length stream.
pub(super) const LONG_MATCH: usize = MIN_MATCH + 15;
/// The symbol of a length stream that a number is added to.
pub(super) const ESCAPE: u8 = 255;
/// The source of an offset that comes from the offset stream; 0 to 2 name a recent offset.
pub(super) const NEW_OFFSET: usize = 3;
/// Offset symbols from here on would describe offsets beyond any block.
pub(super) const OFFSET_SYMBOLS: usize = 26 * 8;
pub(super) const MAX_ALIGNMENT: u32 = 3;

/// Literals followed by a match.
#[derive(Debug, Clone, Copy, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Sequence {
    pub(super) literal_length: u32,
    pub(super) match_length: u32,
    pub(super) offset: u32,
}

/// The streams of a section, in the order in which they are stored.
#[derive(Clone, Copy)]
pub(super) enum Stream {
    Tokens,
    LiteralLengths,
    MatchLengths,
    Offsets,
    Literals,
}

impl Stream {
    pub(super) const COUNT: usize = 5;

    /// Whether `token` takes a symbol from this stream.
    #[inline(always)]
    pub(super) fn serves(self, token: u8) -> bool {
        match self {
            Self::LiteralLengths => literal_length(token) == LONG_LITERALS,
            Self::MatchLengths => match_length(token) == LONG_MATCH,
            Self::Offsets => source(token) == NEW_OFFSET,
            Self::Tokens | Self::Literals => false,
        }
    }
}

#[inline(always)]
pub(super) fn pack(source: usize, literal_length: usize, match_length: usize) -> u8 {
    let lengths =
        literal_length.min(LONG_LITERALS) << 4 | (match_length.min(LONG_MATCH) - MIN_MATCH);
    (source << 6 | lengths) as u8
}

#[inline(always)]
pub(super) fn source(token: u8) -> usize {
    usize::from(token) >> 6
}

#[inline(always)]
pub(super) fn literal_length(token: u8) -> usize {
    usize::from(token) >> 4 & 3
}

#[inline(always)]
pub(super) fn match_length(token: u8) -> usize {
    (usize::from(token) & 15) + MIN_MATCH
}

/// The three recent offsets, latest first. Which one a token names cannot be predicted, so
/// nothing here branches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Recent(pub(super) [u32; 3]);

impl Default for Recent {
    fn default() -> Self {
        Self([1, 2, 4])
    }
}

impl Recent {
    #[inline(always)]
    pub(super) fn latest(&self) -> usize {
        self.0[0] as usize
    }

    /// Moves the offset that `source` names to the front.
    #[inline(always)]
    pub(super) fn take(&mut self, source: usize, new: u32) {
        let [first, second, third] = self.0;
        let near = select_unpredictable(source == 0, first, second);
        let far = select_unpredictable(source == NEW_OFFSET, new, third);
        self.0 = [
            select_unpredictable(source < 2, near, far),
            select_unpredictable(source == 0, second, first),
            select_unpredictable(source < 2, third, second),
        ];
    }

    /// Moves `offset` to the front, and returns the source that names it.
    #[inline(always)]
    pub(super) fn record(&mut self, offset: u32) -> usize {
        let [first, second, third] = self.0;
        let mut source = NEW_OFFSET - usize::from(offset == third);
        source = select_unpredictable(offset == second, 1, source);
        source = select_unpredictable(offset == first, 0, source);
        self.0 = [
            offset,
            select_unpredictable(offset == first, second, first),
            select_unpredictable(source < 2, third, second),
        ];
        source
    }
}

/// The symbol of an offset: its magnitude and three of its bits, of which `alignment` are the
/// lowest and the rest the highest after the leading one.
#[inline(always)]
pub(super) fn offset_symbol(offset: u32, alignment: u32) -> u8 {
    let value = offset + 7;
    let count = (value | 8).ilog2() - 3;
    let low = !(u32::MAX << alignment);
    (count << 3 | (value >> count & 7 & !low) | (value & low)) as u8
}

#[inline(always)]
pub(super) fn extra_bit_count(symbol: u8) -> u32 {
    u32::from(symbol) >> 3
}

/// The bits of an offset that its symbol leaves out.
#[inline(always)]
pub(super) fn extra_bits(offset: u32, symbol: u8, alignment: u32) -> u64 {
    low_bits(u64::from((offset + 7) >> alignment), extra_bit_count(symbol))
}

/// The offset that `symbol` stands for when its extra bits are zero.
pub(super) const fn offset_base(symbol: u8, alignment: u32) -> u32 {
    let (symbol, low) = (symbol as u32, !(u32::MAX << alignment));
    ((8 | symbol & 7 & !low) << (symbol >> 3) | (symbol & low)).wrapping_sub(7)
}
