//! The parser of levels 2 to 5.
//!
//! A classic lazy parser mispredicts a branch or two for every match, and waits first on its table
//! and then on the input. Here [`probe`](super::probe) finds a candidate for every position of a
//! batch in advance, from the table with the longest hash that has one. Bit masks then lead from
//! one match to the next, and conditional moves choose among the candidates at neighbouring
//! positions and the latest offset.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::cheap_literals::CheapLiterals;
use super::probe::{BATCH, Candidates, OVERHANG, Shape, Table};
use super::window::{VECTOR, Window};
use super::{MARGIN, Parser, Progress};
use crate::lzsplit::cpu::{Cpu, dispatch};
use crate::lzsplit::token::Recent;

/// How far one step looks for the start of a match.
const REACH: usize = 24;
/// Matches are scored in quarters of a byte, and each bit of the offset takes one off.
const BYTE_SCORE: u32 = 4;
/// What it costs to start one literal later.
const DELAY_SCORE: u32 = 3;
/// The latest offset scores like one of no bits.
const REPEAT_MERIT: u32 = 33;
const MIN_TAKEN: usize = 4;
/// After this many literals in a row, batches are spaced out by a share of the run. That gets
/// through incompressible data quickly, and still notices where it ends.
const PATIENCE: usize = 1024;
const MAX_GAP: usize = 12 << 10;
/// The candidate of one position in so many is prefetched. Those of neighbours mostly lie in the same cache line, and
/// asking for each costs more than the misses that it spares.
const PREFETCH_STEP: usize = 4;

/// A match, packed so that the better of two is the greater: from the top, its score, how far from
/// the current position it starts and ends, and its offset.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Choice(u64);

impl Choice {
    const NONE: Self = Self(0);

    /// A match of length zero.
    #[inline(always)]
    fn new(start: usize, merit: u32, offset: u32) -> Self {
        // The bias keeps the score positive however late the start is.
        let here = u64::from(merit + DELAY_SCORE * 64) << 48 | u64::from(offset);
        let one_later = (1u64 << 40 | 1 << 32).wrapping_sub(u64::from(DELAY_SCORE) << 48);
        Self(here.wrapping_add(one_later.wrapping_mul(start as u64)))
    }

    #[inline(always)]
    fn lengthened(self, bytes: u32, score: u32) -> Self {
        Self(self.0 + u64::from(bytes) * (u64::from(score) << 48 | 1 << 32))
    }

    #[inline(always)]
    fn start(self) -> usize {
        (self.0 >> 40) as u8 as usize
    }

    #[inline(always)]
    fn end(self) -> usize {
        (self.0 >> 32) as u8 as usize
    }

    #[inline(always)]
    fn offset(self) -> usize {
        self.0 as u32 as usize
    }
}

/// Compares the candidates at `CHOICES` positions in a row. If `THOROUGH`, it also weighs how far
/// they reach back, and tries the nearest candidate and the older recent offsets.
pub(in crate::lzsplit) struct Sweep<const CHOICES: usize, const THOROUGH: bool> {
    /// By rising length of hash.
    tables: Vec<Table>,
    candidates: Candidates,
    /// The offsets from the first table alone.
    nearest: [u32; BATCH + OVERHANG],
    recent: Recent,
    /// The end of the batch that `candidates` holds.
    batch_end: usize,
    cheap_literals: Option<CheapLiterals>,
}

impl<const CHOICES: usize, const THOROUGH: bool> Sweep<CHOICES, THOROUGH> {
    pub(in crate::lzsplit) fn boxed(shapes: &[Shape]) -> Box<dyn Parser> {
        Box::new(Self {
            tables: shapes.iter().copied().map(Table::new).collect(),
            candidates: Candidates::default(),
            nearest: [0; _],
            recent: Recent::default(),
            batch_end: 0,
            cheap_literals: None,
        })
    }

    #[inline(always)]
    fn run(&mut self, cpu: Cpu, data: &[u8], stretch: Range<usize>, progress: &mut Progress) {
        let limit = stretch.end.saturating_sub(4).min(data.len().saturating_sub(MARGIN));
        let mut latest = progress.recent.latest();
        self.recent = progress.recent;
        // Only the initial recent offsets can reach before the block.
        let mut position = stretch.start.max(Recent::default().0[2] as usize);
        // A match may reach back into the literals that earlier stretches have left.
        let stretch = progress.anchor..stretch.end;
        while position < limit {
            if position >= self.batch_end {
                // The inside of a long match is in the tables already, from its source.
                let start =
                    if position > self.batch_end + 64 { position - 8 } else { self.batch_end };
                self.tables[0].probe::<false>(cpu, data, start, &mut self.candidates);
                if THOROUGH {
                    self.nearest = self.candidates.offsets;
                }
                for table in &mut self.tables[1..] {
                    table.probe::<true>(cpu, data, start, &mut self.candidates);
                }
                // All at once is faster than a few ahead of each step.
                for index in (0..BATCH / PREFETCH_STEP).map(|step| step * PREFETCH_STEP) {
                    let offset = self.candidates.offsets[index] as usize;
                    cpu.prefetch(data, (start + index).wrapping_sub(offset));
                }
                self.batch_end = start + BATCH;
            }
            let range = position..limit.min(self.batch_end);
            position = self.parse_batch(cpu, data, range, &stretch, &mut latest, progress);
            self.cheap_literals.take_if(|literals| literals.have_failed(progress.sequences.len()));
            let run = position - progress.anchor;
            if run > PATIENCE {
                position += MAX_GAP.min(run / 8);
            }
        }
    }

    /// The match with `offset` at `skip` bytes after `position`.
    #[inline(always)]
    fn weigh(window: Window, position: usize, skip: usize, offset: u32, merit: u32) -> Choice {
        let length = window.equal(position + skip, offset as usize).trailing_ones();
        let before = if THOROUGH {
            window.word_before(position + skip, offset as usize).min(skip)
        } else {
            0
        };
        let choice = Choice::new(skip - before, merit, offset).lengthened(before as u32, 1);
        select_unpredictable(offset == 0, Choice::NONE, choice.lengthened(length, BYTE_SCORE))
    }

    /// Takes steps from within `range`, and returns where the last one ends.
    #[inline(always)]
    fn parse_batch(
        &mut self,
        cpu: Cpu,
        data: &[u8],
        range: Range<usize>,
        stretch: &Range<usize>,
        shared_latest: &mut usize,
        progress: &mut Progress,
    ) -> usize {
        let window = Window::new(data, cpu);
        let Candidates { offsets, marks, .. } = &self.candidates;
        let (mut position, mut latest) = (range.start, *shared_latest);
        while position < range.end {
            let index = position.wrapping_sub(self.batch_end) % BATCH;
            let found = u32::from_le_bytes(marks[index / 8..].as_chunks().0[0]) >> (index % 8);
            let same = window.equal(position, latest);
            let pairs = same & same >> 1;
            let repeats = pairs & pairs >> 2;
            if (found | repeats) << (32 - REACH) == 0 {
                position = range.end.min(position + REACH);
                continue;
            }

            let skip = (found | 1 << REACH).trailing_zeros() as usize;

            let mut best = Choice::NONE;
            for delay in 0..CHOICES {
                let offset = offsets[index + skip + delay];
                best = best.max(Self::weigh(
                    window,
                    position,
                    skip + delay,
                    offset,
                    offset.leading_zeros(),
                ));
            }
            if THOROUGH {
                let offset = self.nearest[index + skip];
                best =
                    best.max(Self::weigh(window, position, skip, offset, offset.leading_zeros()));
                for offset in [self.recent.0[1], self.recent.0[2]] {
                    best =
                        best.max(Self::weigh(window, position, skip + 1, offset, REPEAT_MERIT - 2));
                }
            }
            let repeat_skip = repeats.trailing_zeros();
            let length = (u64::from(same) >> repeat_skip).trailing_ones();
            let repeat = Choice::new(repeat_skip as usize, REPEAT_MERIT, latest as u32)
                .lengthened(length, BYTE_SCORE);
            best = best.max(select_unpredictable(
                repeat_skip as usize <= skip + 2,
                repeat,
                Choice::NONE,
            ));

            let (start, mut end, offset) =
                (position + best.start(), position + best.end(), best.offset());
            if end >= position + VECTOR {
                end = window.match_end(end, offset, stretch.end);
            }
            end = end.min(stretch.end);
            if end < start + MIN_TAKEN {
                // A collision, or the end of the stretch.
                position += 1;
                continue;
            }
            let start = window.match_start(start, offset, stretch.start);
            if let Some(literals) = &mut self.cheap_literals
                && offset != latest
                && literals.beat(&data[start..end], offset)
            {
                position += best.start() + 1;
                continue;
            }
            if start > progress.anchor + PATIENCE {
                emit_forerunners(window, start, offset, progress);
            }
            progress.emit(start..end, offset);
            if THOROUGH {
                self.recent.record(offset as u32);
            }
            (position, latest) = (end, offset);
        }
        *shared_latest = latest;
        position
    }
}

/// A match that ends a long run of literals may be a late part of a repeat with small changes, whose earlier parts fell
/// into the gaps between batches. This goes back from its start, across each change, and adds those.
#[cold]
fn emit_forerunners(window: Window, mut start: usize, offset: usize, progress: &mut Progress) {
    const LONGEST_CHANGE: usize = 32;
    let (floor, mut matches) = (progress.anchor, Vec::new());
    while let Some(end) = (start.saturating_sub(LONGEST_CHANGE).max(floor + 8)..start)
        .rfind(|end| window.word_before(*end, offset) == 8)
    {
        start = window.match_start(end, offset, floor);
        matches.push(start..end);
    }
    matches.into_iter().rev().for_each(|matched| progress.emit(matched, offset));
}

impl<const CHOICES: usize, const THOROUGH: bool> Parser for Sweep<CHOICES, THOROUGH> {
    fn reset(&mut self, length: usize) {
        self.tables.iter_mut().for_each(|table| table.reset(length, length));
        self.batch_end = 0;
    }

    fn learn_from(&mut self, literals: &[u8], coming: &[u8]) {
        self.cheap_literals = CheapLiterals::judge(literals, coming);
    }

    fn parse(&mut self, data: &[u8], stretch: Range<usize>, progress: &mut Progress) {
        dispatch(
            #[inline(always)]
            |cpu| self.run(cpu, data, stretch, progress),
        );
    }
}
