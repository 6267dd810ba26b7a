//! The parser of level 1: takes the first match that one hash table offers.
//!
//! It pays a mispredicted branch for each match, but unlike [`sweep`](super::sweep) it does no
//! work inside matches, which at this level is the better bargain.

use std::ops::Range;

use super::probe::Shape;
use super::window::Window;
use super::{MARGIN, Parser, Progress};
use crate::buffer::Buffer;
use crate::lzsplit::cpu::dispatch;

const MIN_TAKEN: usize = 4;
/// The step grows by one for this many literals in a row.
const PATIENCE: usize = 64;

pub(in crate::lzsplit) struct Greedy {
    shape: Shape,
    entries: Buffer<u32>,
    bits: u32,
}

impl Greedy {
    pub(in crate::lzsplit) fn boxed(shapes: &[Shape]) -> Box<dyn Parser> {
        Box::new(Self { shape: shapes[0], entries: Buffer::default(), bits: 0 })
    }
}

struct Table<'a> {
    entries: &'a mut [u32],
    factor: u64,
}

impl Table<'_> {
    /// Enters `position`, and returns the offset of the candidate that it replaces, above eight
    /// bits that are zero if their hashes agree.
    #[inline(always)]
    fn exchange(&mut self, word: u64, position: usize) -> u32 {
        let hash = word.wrapping_mul(self.factor);
        let entry = (position as u32) << 8 | u32::from((hash >> 40) as u8);
        let index = (hash >> 48) as usize & (self.entries.len() - 1);
        entry.wrapping_sub(std::mem::replace(&mut self.entries[index], entry))
    }
}

impl Parser for Greedy {
    fn reset(&mut self, length: usize) {
        self.bits = self.shape.bits_for(length);
        self.entries.zero_first(1 << self.bits);
    }

    fn parse(&mut self, data: &[u8], stretch: Range<usize>, progress: &mut Progress) {
        let table = Table {
            entries: &mut self.entries[..1 << self.bits], // Shifting the factor drops the bytes that are not hashed.
            factor: 0x9e37_79b1_85eb_ca87 << (64 - 8 * self.shape.bytes),
        };
        dispatch(
            #[inline(always)]
            |cpu| run(Window::new(data, cpu), table, data.len(), stretch, progress),
        );
    }
}

#[inline(always)]
fn run(
    window: Window,
    mut table: Table,
    length: usize,
    stretch: Range<usize>,
    shared: &mut Progress,
) {
    assert!(!table.entries.is_empty());
    // A local copy stays in registers.
    let mut progress = std::mem::take(shared);
    let limit = stretch.end.saturating_sub(8).min(length.saturating_sub(MARGIN));
    let mut latest = progress.recent.latest();
    let mut position = stretch.start.max(latest);
    'stretch: while position < limit {
        let offset = loop {
            let (word, next_word) = (window.word(position, 0), window.word(position + 1, 0));
            let first = table.exchange(word, position);
            if next_word as u32 == window.word(position + 1, latest) as u32 {
                position += 1;
                break latest;
            }
            if first.is_multiple_of(256) {
                break first as usize >> 8;
            }
            let second = table.exchange(next_word, position + 1);
            if second.is_multiple_of(256) {
                position += 1;
                break second as usize >> 8;
            }
            // Passing over every third position loses little, as matches are extended backwards.
            position += 3 + (position - progress.anchor) / PATIENCE;
            if position >= limit {
                break 'stretch;
            }
        };
        let end =
            if offset == 0 { position } else { window.match_end(position, offset, stretch.end) };
        if end < position + MIN_TAKEN {
            position += 1;
            continue;
        }
        progress.emit(window.match_start(position, offset, stretch.start)..end, offset);
        if end < limit {
            for inside in [position + 2, end - 2, end - 1] {
                table.exchange(window.word(inside, 0), inside);
            }
        }
        (position, latest) = (end, offset);
    }
    *shared = progress;
}
