//! The search and coding windows of `lz77` and `lzss`: their options and their header.

use super::bits::load_word;
use super::match_finder::{MatchFinder, Reach};
use crate::{DecodeError, Method, Parameter};

pub(super) const WINDOW: Parameter = Parameter {
    name: "window",
    summary: "Bytes in the search window: how far back a match may start",
    range: 1..=1 << 24,
    default: 1 << 16,
};
pub(super) const LOOKAHEAD: Parameter = Parameter {
    name: "lookahead",
    summary: "Bytes in the coding window: the most that one token covers",
    range: 1..=1 << 16,
    default: 1 << 8,
};
pub(super) const DEPTH: Parameter = super::match_finder::depth(12);

const HEADER_BYTES: usize = 5;
/// The chain's key. A longer one spends the depth on better candidates, and costs one more table
/// to fill at each position.
const KEY_LENGTH: usize = 5;

#[derive(Clone, Copy)]
pub(super) struct Windows {
    pub(super) window: usize,
    pub(super) lookahead: usize,
}

impl Windows {
    pub(super) fn of(method: &Method) -> Self {
        Self {
            window: method.value(&WINDOW) as usize,
            lookahead: method.value(&LOOKAHEAD) as usize,
        }
    }

    /// A finder of matches of `shortest` bytes or more.
    pub(super) fn finder(self, shortest: usize, depth: u32) -> MatchFinder {
        let reach = |length| Reach { length, window: self.window };
        MatchFinder::new(reach(KEY_LENGTH), (shortest..KEY_LENGTH).rev().map(reach), depth)
    }

    /// A block holds at least one window, or the option would have no effect.
    pub(super) fn block_size(method: &Method) -> usize {
        Self::of(method).window.next_power_of_two().max(4 << 20)
    }

    pub(super) fn write(self, output: &mut Vec<u8>) {
        let header = (self.window as u64 - 1) | (self.lookahead as u64 - 1) << 24;
        output.extend_from_slice(&header.to_le_bytes()[..HEADER_BYTES]);
    }

    pub(super) fn read(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let header = load_word(input.split_off(..HEADER_BYTES).ok_or(DecodeError::Truncated)?, 0);
        Ok(Self {
            window: (header & 0xFF_FFFF) as usize + 1,
            lookahead: (header >> 24) as usize + 1,
        })
    }

    /// Checks that each field of a pointer is under the size of its window.
    #[inline]
    pub(super) fn check(self, offset: usize, length: usize) -> Result<(), DecodeError> {
        if offset >= self.window || length >= self.lookahead {
            return Err(DecodeError::Invalid("a pointer exceeds its window"));
        }
        Ok(())
    }
}
