//! Parsers: they turn input into sequences, each at its own balance of time and size.

mod cheap_literals;
mod evenness;
pub(super) mod greedy;
mod landmarks;
mod matches;
mod optimal;
mod prices;
pub(super) mod probe;
pub(super) mod sieve;
mod skim;
pub(super) mod sweep;
#[cfg(test)]
mod tests;
mod window;

use std::ops::Range;

use super::context::LiteralMode;
use super::token::{Recent, Sequence};

/// The most bytes parsed in one call, so that their sequences are still cached when split.
pub(super) const STRETCH: usize = 64 << 10;
/// Comparisons read ahead, so no match is looked for this close to the end of the data.
pub(super) const MARGIN: usize = 64;

/// How much time a stretch is worth. Those of one section are all alike in this.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Care {
    /// It is noise.
    Least,
    Usual,
    /// Its streams are also modelled by contexts.
    Most,
}

pub(super) trait Parser: Send {
    /// Forgets everything, and prepares for a block of `length` bytes.
    fn reset(&mut self, length: usize);

    /// What it will spend on `stretch`, which is the next to be parsed.
    fn care_for(&mut self, _data: &[u8], _stretch: &Range<usize>) -> Care {
        Care::Usual
    }

    /// Shows it the literals of the section so far, and the stretch that is to come.
    fn learn_from(&mut self, _literals: &[u8], _coming: &[u8]) {}

    /// Adds sequences whose matches end within `stretch`, which follows the previous one.
    fn parse(&mut self, data: &[u8], stretch: Range<usize>, progress: &mut Progress);
}

#[derive(Default)]
pub(super) struct Progress {
    pub(super) sequences: Vec<Sequence>,
    /// Where the literals of the next sequence start.
    pub(super) anchor: usize,
    /// The recent offsets at the start of the stretch.
    pub(super) recent: Recent,
    /// How the last section coded its literals and offsets: the best guess for this one.
    pub(super) style: Style,
}

#[derive(Default, Clone, Copy, PartialEq, Eq)]
pub(super) struct Style {
    pub(super) literals: LiteralMode,
    pub(super) alignment: u32,
}

impl Progress {
    /// Adds a match that may start before the anchor, in place of the matches that it covers. A
    /// table keeps only the nearest candidate, so a longer one often shows late.
    #[inline(always)]
    fn emit(&mut self, matched: Range<usize>, offset: usize) {
        /// A match that adds no more than this to the new one is dearer than literals.
        const NEGLIGIBLE: usize = 2;
        while let Some(last) = self.sequences.last() {
            let last_start = self.anchor - last.match_length as usize;
            if matched.start > last_start + NEGLIGIBLE {
                break;
            }
            self.anchor = last_start - last.literal_length as usize;
            self.sequences.pop();
        }
        let start = matched.start.max(self.anchor);
        self.sequences.push(Sequence {
            literal_length: (start - self.anchor) as u32,
            match_length: (matched.end - start) as u32,
            offset: offset as u32,
        });
        self.anchor = matched.end;
    }
}
