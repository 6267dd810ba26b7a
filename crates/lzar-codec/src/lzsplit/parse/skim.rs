//! Takes each match that one small table or the [landmarks](super::landmarks) offer, for data that has few.
//!
//! Even the small table takes most of the time, so it rests while it finds next to nothing.

use std::ops::Range;

use super::landmarks::Repeat;
use super::probe::{BATCH, Candidates, Shape, Table};
use super::window::Window;
use super::{MARGIN, Progress};
use crate::lzsplit::cpu::Cpu;

/// It fits the second-level cache.
pub(super) const NEAR: Shape = Shape { bytes: 4, bits: 16 };
/// Among random literals, a match costs about this many bytes. Only a near one is taken if it is no longer.
const MATCH_COST: usize = 5;
const FARTHEST_NEAR: usize = 4096;
/// The table rests for so many stretches, once the matches of one have saved less than so many bytes.
const REST: usize = 7;
const WORTH_PROBING: usize = 128;

pub(super) struct Skimmer {
    near: Table,
    candidates: Candidates,
    /// How many more stretches may go without the table.
    rest: usize,
    /// The matches of the last stretch, with literals that count from its start.
    pub(super) found: Progress,
}

impl Skimmer {
    pub(super) fn new() -> Self {
        Self {
            near: Table::new(NEAR),
            candidates: Candidates::default(),
            rest: 0,
            found: Progress::default(),
        }
    }

    pub(super) fn reset(&mut self, length: usize) {
        self.near.reset(length, length);
        self.rest = 0;
    }

    /// Returns how many bytes it has matched. `stretch` is longer than [`MARGIN`].
    #[inline(always)]
    pub(super) fn skim(
        &mut self,
        cpu: Cpu,
        data: &[u8],
        stretch: &Range<usize>,
        repeats: &[Repeat],
        may_rest: bool,
    ) -> usize {
        let (window, found) = (Window::new(data, cpu), &mut self.found);
        found.sequences.clear();
        found.anchor = stretch.start;
        let limit = stretch.end.min(data.len() - MARGIN);
        let mut take = |range: Range<usize>, offset: usize| {
            let shortest = if offset <= FARTHEST_NEAR { NEAR.bytes } else { MATCH_COST + 1 };
            if range.end >= range.start.max(found.anchor) + shortest {
                found.emit(range, offset);
            }
            found.anchor
        };
        let is_resting = may_rest && self.rest > 0;
        let (mut repeats, mut anchor) = (repeats.iter().peekable(), stretch.start);
        for start in (stretch.start..limit).step_by(BATCH).take_while(|_| !is_resting) {
            self.near.probe::<false>(cpu, data, start, &mut self.candidates);
            let Candidates { offsets, marks, .. } = &self.candidates;
            for (first, word) in (0..BATCH).step_by(64).zip(marks.as_chunks().0) {
                let mut marks = u64::from_le_bytes(*word);
                while marks != 0 {
                    let index = first + marks.trailing_zeros() as usize;
                    marks &= marks - 1;
                    let (position, offset) = (start + index, offsets[index] as usize);
                    while let Some(repeat) =
                        repeats.next_if(|repeat| repeat.range.start <= position)
                    {
                        anchor = take(repeat.range.clone(), repeat.offset);
                    }
                    if (anchor..limit).contains(&position)
                        && let end = window.match_end(position, offset, stretch.end)
                        && end >= position + NEAR.bytes
                    {
                        anchor =
                            take(window.match_start(position, offset, stretch.start)..end, offset);
                    }
                }
            }
        }
        repeats.for_each(|repeat| _ = take(repeat.range.clone(), repeat.offset));
        let matched: usize = found.sequences.iter().map(|each| each.match_length as usize).sum();
        self.rest = match is_resting {
            _ if matched >= WORTH_PROBING + found.sequences.len() * MATCH_COST => 0,
            true => self.rest - 1,
            false => REST,
        };
        matched
    }
}
