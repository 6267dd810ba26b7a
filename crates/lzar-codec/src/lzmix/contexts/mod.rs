//! The contexts under which each kind of segment is modelled.

mod binary;
mod code;
mod instruction;
mod table;
mod text;

pub(super) use binary::Binary;
pub(super) use code::Code;
pub(super) use table::Table;
pub(super) use text::Text;

use super::matches::Matches;

/// The contexts that predict each bit of a byte.
pub(super) const CONTEXTS: usize = 8;
/// The contexts, beyond the latest bytes, that predict whether the gate's guess is right.
pub(super) const GATE_CONTEXTS: usize = 3;

/// What is known before a byte is coded.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    /// The block up to the byte.
    pub(super) past: &'a [u8],
    /// The last eight bytes, the latest lowest.
    pub(super) recent: u64,
}

impl View<'_> {
    /// The byte `distance` back, which is at least 1. Bytes before the block count as zero.
    #[inline(always)]
    fn back(&self, distance: usize) -> u64 {
        let index = self.past.len().wrapping_sub(distance);
        self.past.get(index).map_or(0, |&byte| byte.into())
    }

    #[inline(always)]
    fn order(&self, count: u32) -> u64 {
        super::hash::latest(self.recent, count)
    }
}

/// The state that one kind of segment keeps, and the contexts that it derives.
pub(super) trait Contexts {
    /// Keeps this kind's slots apart from those of the other kinds.
    const NUMBER: u32;

    /// Notes a jump to `position`: the start of a segment or the end of a run.
    #[inline(always)]
    fn resume(&mut self, _position: usize) {}

    /// Takes in the latest byte of `view`.
    fn advance(&mut self, view: View);

    /// The byte that the gate bets on.
    #[inline(always)]
    fn guess(&self, _view: View, matches: &Matches) -> u8 {
        matches.best().expected
    }

    fn gate_contexts(&self, view: View) -> [u64; GATE_CONTEXTS];

    /// The last of these is joined with the guess.
    fn contexts(&self, view: View) -> [u64; CONTEXTS];

    /// Two small contexts that select mixer weights.
    fn selectors(&self, view: View) -> [u8; 2];
}
