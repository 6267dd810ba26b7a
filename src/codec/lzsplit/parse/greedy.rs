//! Greedy parsing with one or two hash tables, for the fastest levels.

use std::ops::Range;

use super::window::Window;
use super::{Parser, Progress, hash, table_bits};
use crate::codec::buffer::Buffer;
use crate::codec::lzsplit::cpu::dispatch;

#[derive(Clone, Copy)]
pub(in crate::codec::lzsplit) struct Settings {
    pub(in crate::codec::lzsplit) short_bytes: u32,
    pub(in crate::codec::lzsplit) short_bits: u32,
    pub(in crate::codec::lzsplit) long_bits: u32,
}

pub(in crate::codec::lzsplit) struct Greedy {
    settings: Settings,
    entries: Buffer<u32>,
    short_bits: u32,
    long_bits: u32,
}

impl Greedy {
    pub(in crate::codec::lzsplit) fn new(settings: Settings) -> Self {
        Self {
            settings,
            entries: Buffer::default(),
            short_bits: 0,
            long_bits: 0,
        }
    }
}

struct Table<'a> {
    entries: &'a mut [u32],
    bytes: u32,
}

impl Table<'_> {
    #[inline(always)]
    fn exchange(&mut self, word: u64, position: usize) -> usize {
        let hash = hash(word, self.bytes);
        let entry = (position as u32) << 8 | (hash >> 56) as u32;
        let index = (hash >> 38) as usize & (self.entries.len() - 1);
        let old = std::mem::replace(&mut self.entries[index], entry);
        entry.wrapping_sub(old).rotate_right(8) as usize
    }
}

impl Parser for Greedy {
    fn reset(&mut self, length: usize) {
        self.short_bits = table_bits(length, self.settings.short_bits);
        self.long_bits = table_bits(length, self.settings.long_bits);
        let size = (1 << self.short_bits) + (1 << self.long_bits);
        self.entries.ensure(size);
        self.entries[..size].fill(0);
    }

    fn parse(&mut self, data: &[u8], stretch: Range<usize>, progress: &mut Progress) {
        let (short, long) = self.entries.split_at_mut(1 << self.short_bits);
        let short = Table {
            entries: short,
            bytes: self.settings.short_bytes,
        };
        let long = Table {
            entries: &mut long[..1 << self.long_bits],
            bytes: 8,
        };
        let data = &data[..stretch.end];
        if self.long_bits == 0 {
            dispatch(
                #[inline(always)]
                |cpu| run::<false>(Window::new(data, cpu), stretch.start, short, long, progress),
            );
        } else {
            dispatch(
                #[inline(always)]
                |cpu| run::<true>(Window::new(data, cpu), stretch.start, short, long, progress),
            );
        }
    }
}

#[inline(always)]
fn run<const LONG: bool>(
    window: Window,
    start: usize,
    mut short: Table,
    mut long: Table,
    shared: &mut Progress,
) {
    assert!(!short.entries.is_empty() && !long.entries.is_empty());
    let mut progress = std::mem::take(shared);
    let limit = window.data.len().saturating_sub(16);
    let mut position = start.max(4);
    let mut latest = progress.recent.latest();
    while position < limit {
        let word = window.word(position);
        let near = short.exchange(word, position);
        let far = if LONG {
            long.exchange(word, position)
        } else {
            0
        };
        let reach = position.min(1 << 24);
        let (mut offset, mut length);
        let mut start = position;
        if window.half_word(position + 1 - latest) == (word >> 8) as u32 {
            start += 1;
            offset = latest;
            length = window.match_length(start, offset);
        } else if LONG && far.wrapping_sub(1) < reach && {
            length = window.match_length(position, far);
            length >= 8
        } {
            offset = far;
            length = window.match_length(position, far);
        } else if near.wrapping_sub(1) < reach && window.half_word(position - near) == word as u32 {
            offset = near;
            length = window.match_length(position, near);
            if LONG {
                let far = long.exchange(window.word(position + 1), position + 1);
                if far.wrapping_sub(1) < reach {
                    let other = window.match_length(position + 1, far);
                    if other > length {
                        (start, offset, length) = (position + 1, far, other);
                    }
                }
            }
        } else {
            position += 1 + ((position - progress.anchor) >> 7);
            continue;
        }
        let before = window.match_length_before(start, offset, start - progress.anchor);
        progress.emit(start - before, length + before, offset);
        latest = offset;
        let inside = position + 2;
        position = start + length;
        if position < limit {
            short.exchange(window.word(inside), inside);
            short.exchange(window.word(position - 1), position - 1);
            if LONG {
                long.exchange(window.word(inside), inside);
                long.exchange(window.word(position - 2), position - 2);
            }
        }
    }
    *shared = progress;
}
