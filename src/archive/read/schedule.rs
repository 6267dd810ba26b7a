//! When each block is needed, and which parts of it, by a reader that knows its way in advance.

use rustc_hash::FxHashMap;

use super::block_parts::{Needs, Outline};
use crate::format::entry::{BlockRef, Span};

/// The place of a span among all that are to be read, counted from 0.
pub(crate) type Turn = usize;

/// One block of a [`Schedule`].
pub(crate) struct Booking {
    pub(crate) block: BlockRef,
    pub(crate) outline: Outline,
    pub(crate) first: Turn,
    pub(crate) last: Turn,
    /// The lengths of its spans together, however they overlap.
    pub(crate) bytes_read: u64,
}

#[derive(Default)]
pub(crate) struct Schedule {
    /// In the order of their first turns.
    pub(crate) bookings: Vec<Booking>,
    /// Indexes into `bookings`, in the order of their last turns.
    by_last: Vec<usize>,
    indexes: FxHashMap<BlockRef, usize>,
}

impl Schedule {
    pub(crate) fn new(spans: impl Iterator<Item = (BlockRef, Span)>) -> Self {
        let (mut indexes, mut found) = (FxHashMap::default(), Vec::new());
        for (turn, (block, span)) in spans.enumerate() {
            let index = *indexes.entry(block).or_insert_with(|| {
                found.push((block, Needs::default(), turn, turn, 0));
                found.len() - 1
            });
            let (_, needs, _, last, bytes_read) = &mut found[index];
            needs.add(span);
            *last = turn;
            *bytes_read += u64::from(span.length);
        }
        let book = |(block, needs, first, last, bytes_read): (_, Needs, _, _, _)| Booking {
            block,
            outline: needs.outline(block),
            first,
            last,
            bytes_read,
        };
        let bookings: Vec<Booking> = found.into_iter().map(book).collect();
        let mut by_last = Vec::from_iter(0..bookings.len());
        by_last.sort_unstable_by_key(|index| bookings[*index].last);
        Self { bookings, by_last, indexes }
    }

    pub(crate) fn index_of(&self, block: BlockRef) -> Option<usize> {
        self.indexes.get(&block).copied()
    }

    /// The next booking that is over at `turn`. `ended` counts those that were given before.
    pub(crate) fn next_ended(&self, ended: &mut usize, turn: Turn) -> Option<usize> {
        let index = *self.by_last.get(*ended).filter(|index| self.bookings[**index].last < turn)?;
        *ended += 1;
        Some(index)
    }

    /// The most bytes that are held for later turns at a moment when a further block is needed.
    pub(crate) fn most_held(&self) -> usize {
        let (mut held, mut most, mut ended) = (0, 0, 0);
        for booking in &self.bookings {
            while let Some(index) = self.next_ended(&mut ended, booking.first) {
                held -= self.bookings[index].outline.size();
            }
            most = most.max(held);
            held += booking.outline.size();
        }
        most
    }
}
