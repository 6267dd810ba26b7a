//! The parser of the fast and middle levels.
//!
//! A classic lazy parser mispredicts a branch or two for every match, and waits first on its table
//! and then on the input. Here [`probe`](super::probe) finds a candidate for every position of a
//! batch in advance, from the table with the longest hash that has one. Bit masks then lead from
//! one match to the next, and conditional moves choose among the candidates at neighbouring
//! positions and the latest offset.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::probe::{BATCH, Candidates, Shape, Table};
use super::window::{VECTOR, Window};
use super::{MARGIN, Parser, Progress};
use crate::codec::lzsplit::cpu::{Cpu, dispatch};

/// How far one step looks for the start of a match.
const REACH: usize = 24;
/// Matches are scored in quarters of a byte, and each bit of the offset takes one off.
const BYTE_SCORE: usize = 4;
/// What it costs to start one literal later.
const DELAY_SCORE: usize = 3;
/// After this many literals in a row, batches are spaced out by a share of the run.
const PATIENCE: usize = 1024;
const MAX_GAP: usize = 12 << 10;
/// The positions ahead of each step whose candidates are prefetched: about as many as a sequence
/// covers, and far enough on to outlast a miss.
const PREFETCHED: Range<usize> = 24..34;

/// Compares the candidates at `CHOICES` positions in a row.
pub(in crate::codec::lzsplit) struct Sweep<const CHOICES: usize> {
    /// By rising length of hash.
    tables: Vec<Table>,
    candidates: Candidates,
    /// The end of the batch that `candidates` holds.
    batch_end: usize,
}

impl<const CHOICES: usize> Sweep<CHOICES> {
    pub(in crate::codec::lzsplit) fn boxed(shapes: &[Shape]) -> Box<dyn Parser> {
        Box::new(Self {
            tables: shapes.iter().copied().map(Table::new).collect(),
            candidates: Candidates::default(),
            batch_end: 0,
        })
    }

    #[inline(always)]
    fn run(&mut self, cpu: Cpu, data: &[u8], stretch: Range<usize>, progress: &mut Progress) {
        let limit = stretch
            .end
            .saturating_sub(4)
            .min(data.len().saturating_sub(MARGIN));
        let mut latest = progress.recent.latest();
        let mut position = stretch.start.max(latest);
        while position < limit {
            if position >= self.batch_end {
                // The inside of a long match is in the tables already, from its source.
                let start = if position > self.batch_end + 64 {
                    position - 8
                } else {
                    self.batch_end
                };
                self.tables[0].probe::<false>(cpu, data, start, &mut self.candidates);
                for table in &mut self.tables[1..] {
                    table.probe::<true>(cpu, data, start, &mut self.candidates);
                }
                self.batch_end = start + BATCH;
            }
            let range = position..limit.min(self.batch_end);
            position = self.parse_batch(cpu, data, range, stretch.end, &mut latest, progress);
            let run = position - progress.anchor;
            if run > PATIENCE {
                position += MAX_GAP.min(run / 8);
            }
        }
    }

    /// Takes steps from within `range`, and returns where the last one ends.
    #[inline(always)]
    fn parse_batch(
        &self,
        cpu: Cpu,
        data: &[u8],
        range: Range<usize>,
        stretch_end: usize,
        shared_latest: &mut usize,
        progress: &mut Progress,
    ) -> usize {
        let window = Window::new(data, cpu);
        let Candidates { offsets, marks, .. } = &self.candidates;
        let (mut position, mut latest) = (range.start, *shared_latest);
        while position < range.end {
            let index = position.wrapping_sub(self.batch_end) % BATCH;
            if CHOICES > 1 {
                for ahead in PREFETCHED {
                    cpu.prefetch(
                        data,
                        (position + ahead).wrapping_sub(offsets[index + ahead] as usize),
                    );
                }
            }
            let found = u32::from_le_bytes(marks[index / 8..].as_chunks().0[0]) >> (index % 8);
            let same = window.equal(position, latest);
            let pairs = same & same >> 1;
            let repeats = pairs & pairs >> 2;
            if (found | repeats) << (32 - REACH) == 0 {
                position = range.end.min(position + REACH);
                continue;
            }

            let skip = (found | 1 << REACH).trailing_zeros() as usize;
            let mut best = (0, 0, 0);
            for delay in 0..CHOICES {
                let (start, offset) = (position + skip + delay, offsets[index + skip + delay]);
                let length = window.equal(start, offset as usize).trailing_ones() as usize;
                let score = BYTE_SCORE * length
                    + offset.leading_zeros() as usize
                    + DELAY_SCORE * (CHOICES - delay);
                let score = select_unpredictable(offset == 0, 0, score);
                best = select_unpredictable(
                    score > best.0,
                    (score, start + length, offset as usize),
                    best,
                );
            }
            let repeat_skip = repeats.trailing_zeros() as usize;
            let length = (u64::from(same) >> repeat_skip).trailing_ones() as usize;
            let score = (BYTE_SCORE * length + 32 + DELAY_SCORE * (CHOICES + skip))
                .wrapping_sub(DELAY_SCORE * repeat_skip);
            let repeat = (repeat_skip <= skip + 2) & (score >= best.0);
            // `inside` is a position that the match covers, from which its start is found.
            let (inside, mut end, offset) = select_unpredictable(
                repeat,
                (
                    position + repeat_skip,
                    position + repeat_skip + length,
                    latest,
                ),
                (position + skip + CHOICES - 1, best.1, best.2),
            );
            if end >= position + VECTOR {
                end = window.match_end(end, offset, stretch_end);
            }
            end = end.min(stretch_end);
            if end < inside + 5usize.saturating_sub(CHOICES).max(1) {
                // A collision, or the end of the stretch.
                position += 1;
                continue;
            }
            progress.emit(
                window.match_start(inside, offset, progress.anchor)..end,
                offset,
            );
            (position, latest) = (end, offset);
        }
        *shared_latest = latest;
        position
    }
}

impl<const CHOICES: usize> Parser for Sweep<CHOICES> {
    fn reset(&mut self, length: usize) {
        self.tables.iter_mut().for_each(|table| table.reset(length));
        self.batch_end = 0;
    }

    fn parse(&mut self, data: &[u8], stretch: Range<usize>, progress: &mut Progress) {
        dispatch(
            #[inline(always)]
            |cpu| self.run(cpu, data, stretch, progress),
        );
    }
}
