//! Lists the matches at every position of a stretch, for the optimal parser.
//!
//! That parser wants, for each length, the nearest match at least so long. A ladder of hash tables
//! gives just that for the lengths on its rungs. Unlike a binary tree it has no chain of dependent
//! cache misses, and takes the same time on any input. A match that is longer than a nearer one on
//! the same rung shows up a few positions later, and is then extended backwards.

use std::ops::Range;

use super::landmarks::Repeat;
use super::probe::{BATCH, Candidates, Shape, Table};
use super::window::Window;
use crate::lzsplit::cpu::{Cpu, dispatch};

/// A match this long is taken as it is, and the positions that it covers are not searched.
pub(super) const SUFFICIENT: usize = 256;
pub(super) const MIN_LISTED: usize = 3;
/// A repeat that the landmarks have found may be far, and then pays only if it is this long.
const MIN_FAR: usize = 8;
/// How many positions ahead candidates are prefetched.
const PREFETCH_DISTANCE: usize = 12;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Match {
    pub(super) length: u32,
    pub(super) offset: u32,
}

struct Rung {
    table: Table,
    candidates: Candidates,
    /// The offset and the end of its last match, which the next position usually continues.
    last: (u32, usize),
}

pub(super) struct Finder {
    rungs: Vec<Rung>,
    /// The lists of all positions, each by rising length.
    lists: Vec<Match>,
    /// Where the list of each position starts.
    starts: Vec<u32>,
    /// For each position, the longest match that was found from any position.
    longest: Vec<Match>,
}

impl Finder {
    pub(super) fn new(shapes: &[Shape]) -> Self {
        let rung = |&shape| Rung {
            table: Table::new(shape),
            candidates: Candidates::default(),
            last: (0, 0),
        };
        Self {
            rungs: shapes.iter().map(rung).collect(),
            lists: Vec::new(),
            starts: Vec::new(),
            longest: Vec::new(),
        }
    }

    pub(super) fn reset(&mut self, length: usize, searched: usize) {
        self.rungs.iter_mut().for_each(|rung| rung.table.reset(length, searched));
    }

    /// The list of the position `index` bytes into the stretch, and its longest match.
    #[inline(always)]
    pub(super) fn at(&self, index: usize) -> (&[Match], Match) {
        (
            &self.lists[self.starts[index] as usize..self.starts[index + 1] as usize],
            self.longest[index],
        )
    }

    /// Searches `stretch`, which is a whole number of batches unless it ends the block. The sources of
    /// `repeats` need not be in the tables.
    #[inline(always)]
    pub(super) fn search(
        &mut self,
        cpu: Cpu,
        data: &[u8],
        stretch: Range<usize>,
        repeats: &[Repeat],
    ) {
        let window = Window::new(data, cpu);
        self.lists.clear();
        self.starts.clear();
        self.longest.clear();
        self.longest.resize(stretch.len(), Match::default());
        self.rungs.iter_mut().for_each(|rung| rung.last = (0, 0));
        let mut covered = 0;
        for start in stretch.clone().step_by(BATCH) {
            let end = stretch.end.min(start + BATCH);
            if covered < end + BATCH {
                for rung in &mut self.rungs {
                    rung.table.probe::<false>(cpu, data, start, &mut rung.candidates);
                }
                for index in 0..PREFETCH_DISTANCE {
                    self.prefetch(cpu, data, start, index);
                }
            }
            for position in start..end {
                self.starts.push(self.lists.len() as u32);
                if position >= covered {
                    let index = (position - start) % BATCH;
                    self.prefetch(cpu, data, start, index + PREFETCH_DISTANCE);
                    let length = self.list(window, position, index, &stretch);
                    if length >= SUFFICIENT {
                        covered = position + length - SUFFICIENT / 8;
                    }
                }
            }
        }
        self.starts.push(self.lists.len() as u32);
        for Repeat { range, offset } in repeats {
            let longest = &mut self.longest[range.start - stretch.start];
            if range.len() >= MIN_FAR && range.len() > longest.length as usize {
                *longest = Match { length: range.len() as u32, offset: *offset as u32 };
            }
        }
        let mut carried = Match::default();
        for longest in &mut self.longest {
            carried.length = carried.length.saturating_sub(1);
            carried = std::hint::select_unpredictable(
                longest.length >= carried.length,
                *longest,
                carried,
            );
            *longest = carried;
        }
    }

    /// Only enters a stretch into the tables. It may lie before others that are in them.
    pub(super) fn enter(&mut self, data: &[u8], stretch: Range<usize>) {
        dispatch(
            #[inline(always)]
            |cpu| {
                for Rung { table, candidates, .. } in &mut self.rungs {
                    for start in stretch.clone().step_by(BATCH) {
                        table.probe::<false>(cpu, data, start, candidates);
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn prefetch(&self, cpu: Cpu, data: &[u8], start: usize, index: usize) {
        for rung in &self.rungs {
            cpu.prefetch(
                data,
                (start + index).wrapping_sub(rung.candidates.offsets[index] as usize),
            );
        }
    }

    /// Lists the matches at `position`, and returns the greatest length.
    #[inline(always)]
    fn list(
        &mut self,
        window: Window,
        position: usize,
        index: usize,
        stretch: &Range<usize>,
    ) -> usize {
        let (mut best, mut tried) = (MIN_LISTED - 1, 0);
        for rung in &mut self.rungs {
            let offset = rung.candidates.offsets[index];
            if (offset == 0) | (offset == tried) {
                continue;
            }
            tried = offset;
            if offset != rung.last.0 || position >= rung.last.1 {
                let end = window.match_end(position, offset as usize, stretch.end);
                let floor = stretch.start.max(position.saturating_sub(SUFFICIENT));
                let start = window.match_start(position, offset as usize, floor);
                let longest = &mut self.longest[start - stretch.start];
                let found = Match { length: (end - start) as u32, offset };
                *longest =
                    std::hint::select_unpredictable(found.length > longest.length, found, *longest);
                rung.last = (offset, end);
            }
            let length = rung.last.1 - position;
            if length > best {
                best = length;
                self.lists.push(Match { length: length as u32, offset });
            }
        }
        best
    }
}
