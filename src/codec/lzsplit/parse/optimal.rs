//! The parser of the high levels: the cheapest path through a stretch, at the prices of the moment.
//!
//! What a match costs depends on how many literals precede it and on the recent offsets. So each
//! position keeps four paths, the cheapest that end in 0, 1, 2 and more literals. That keeps alive
//! the path that pays for an offset now in order to repeat it after a literal or two.

use std::ops::Range;

use super::matches::{Finder, Match, SUFFICIENT};
use super::prices::{BIT, LENGTH_CODES, Prices};
use super::probe::Shape;
use super::window::Window;
use super::{Parser, Progress};
use crate::codec::lzsplit::context::Surroundings;
use crate::codec::lzsplit::cpu::{Cpu, dispatch};
use crate::codec::lzsplit::token::{
    self, LONG_LITERALS, LONG_MATCH, MIN_MATCH, NEW_OFFSET, Recent,
};

const PATHS: usize = LONG_LITERALS + 1;
/// The cost of a path that does not exist. A stretch of the dearest symbols costs less.
const UNREACHED: u32 = (1 << 26) - 1;
/// Of a long match, only this many lengths at its end are tried: a match that takes over earlier
/// can as well take over there.
const LAST_LENGTHS: usize = 16;

/// A match that ends at a position, packed so that the cheaper of two is the smaller: from the
/// top, 26 bits of cost, 2 for the path that it extends, 8 of length and 28 of offset.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Arrival(i64);

impl Arrival {
    const NONE: Self = Self(i64::MAX);

    #[inline(always)]
    fn new(cost: u32, path: usize, length: usize, offset: u32) -> Self {
        // Flipping the top bit makes the order that of signed numbers, which vectors can compare.
        Self(
            (i64::from(cost) << 38
                | (path as i64) << 36
                | (length as i64) << 28
                | i64::from(offset))
                ^ i64::MIN,
        )
    }

    #[inline(always)]
    fn plus(self, cost: u32, length: usize) -> Self {
        Self(
            self.0
                .wrapping_add(i64::from(cost) << 38 | (length as i64) << 28),
        )
    }

    #[inline(always)]
    fn cost(self) -> u32 {
        ((self.0 ^ i64::MIN) as u64 >> 38) as u32
    }

    #[inline(always)]
    fn parts(self) -> (usize, usize, u32) {
        (
            (self.0 >> 36) as usize % PATHS,
            (self.0 >> 28) as usize % 256,
            self.0 as u32 % (1 << 28),
        )
    }
}

/// The last match of a path.
#[derive(Clone, Copy, Default)]
struct Step {
    recent: Recent,
    token: u8,
    length: u32,
    /// The literals before it.
    literals: u32,
}

#[derive(Clone, Copy, Default)]
struct Path {
    cost: u32,
    literals: u32,
    recent: Recent,
    token: u8,
}

pub(in crate::codec::lzsplit) struct Optimal {
    finder: Finder,
    prices: Prices,
    /// Each pass after the first sees the prices that the one before would give.
    passes: usize,
    arrivals: Vec<Arrival>,
    /// For each position, the last match of the cheapest path that ends there with one.
    steps: Vec<Step>,
    /// For each position, the literals at the end of its last path.
    long_runs: Vec<u32>,
}

impl Optimal {
    pub(in crate::codec::lzsplit) fn boxed<const PASSES: usize>(
        shapes: &[Shape],
    ) -> Box<dyn Parser> {
        Box::new(Self {
            finder: Finder::new(shapes),
            prices: Prices::default(),
            passes: PASSES,
            arrivals: Vec::new(),
            steps: Vec::new(),
            long_runs: Vec::new(),
        })
    }

    /// Finds the cheapest path, and returns how many literals it ends in.
    #[inline(always)]
    fn search(
        &mut self,
        cpu: Cpu,
        data: &[u8],
        stretch: Range<usize>,
        progress: &Progress,
    ) -> usize {
        let window = Window::new(data, cpu);
        self.arrivals.clear();
        self.arrivals
            .resize(stretch.len() + LONG_MATCH + 1, Arrival::NONE);
        self.steps.resize(stretch.len() + 1, Step::default());
        self.long_runs.resize(stretch.len() + 1, 0);
        let mut paths = self.restart(
            0,
            Step {
                recent: progress.recent,
                ..Step::default()
            },
            stretch.start - progress.anchor,
        );
        let mut index = 0;
        while index < stretch.len() {
            let position = stretch.start + index;
            self.long_runs[index] = paths[LONG_LITERALS].literals;
            if let Some((path, found)) =
                self.offer_matches(window, &paths, position, index, stretch.end)
            {
                let step = take(paths[path].recent, paths[path].literals, found);
                index += found.length as usize;
                // No path that was offered can have passed a match this long.
                paths = self.restart(index, step, 0);
                continue;
            }
            let mut extended = paths;
            for path in &mut extended {
                let run = path.literals as usize;
                let around = Surroundings::at(data, position, run, path.recent.latest());
                let more = self.prices.literal(data[position], around)
                    + self.prices.literal_length(run + 1);
                path.cost = match path.cost {
                    UNREACHED => UNREACHED,
                    cost => cost + more - self.prices.literal_length(run),
                };
                path.literals += 1;
            }
            index += 1;
            let long = std::hint::select_unpredictable(
                extended[2].cost <= extended[3].cost,
                extended[2],
                extended[3],
            );
            paths = [self.arrive(index), extended[0], extended[1], long];
        }
        paths
            .iter()
            .min_by_key(|path| path.cost)
            .map_or(0, |path| path.literals as usize)
    }

    /// The paths at a point that all paths go through, `literals` after `step`.
    #[inline(always)]
    fn restart(&mut self, index: usize, step: Step, literals: usize) -> [Path; PATHS] {
        self.steps[index] = step;
        let mut paths = [Path {
            cost: UNREACHED,
            ..Path::default()
        }; PATHS];
        paths[literals.min(LONG_LITERALS)] = Path {
            cost: self.prices.literal_length(literals),
            literals: literals as u32,
            recent: step.recent,
            token: step.token,
        };
        paths
    }

    /// The cheapest path that ends with a match at `index`.
    #[inline(always)]
    fn arrive(&mut self, index: usize) -> Path {
        let arrival = self.arrivals[index];
        if arrival == Arrival::NONE {
            return Path {
                cost: UNREACHED,
                ..Path::default()
            };
        }
        let (path, length, offset) = arrival.parts();
        let start = index - length;
        let literals = std::hint::select_unpredictable(
            path == LONG_LITERALS,
            self.long_runs[start],
            path as u32,
        );
        let before = self.steps[start.saturating_sub(literals as usize)].recent;
        let step = take(
            before,
            literals,
            Match {
                length: length as u32,
                offset,
            },
        );
        self.steps[index] = step;
        Path {
            cost: arrival.cost(),
            literals: 0,
            recent: step.recent,
            token: step.token,
        }
    }

    /// Offers every match at `position` to the positions where it can end. If one is long enough
    /// to be taken outright, returns it and the path that it extends.
    #[inline(always)]
    fn offer_matches(
        &mut self,
        window: Window,
        paths: &[Path; PATHS],
        position: usize,
        index: usize,
        limit: usize,
    ) -> Option<(usize, Match)> {
        let prices = &self.prices;
        let arrivals = &mut self.arrivals[index..];
        let (list, longest) = self.finder.at(index);
        let cheapest = paths
            .iter()
            .fold(UNREACHED, |cost, path| cost.min(path.cost));
        let mut outright = None;
        for (number, path) in paths.iter().enumerate() {
            // A recent offset cannot make up for more than this.
            if path.cost > cheapest + 16 * BIT {
                continue;
            }
            for (source, &offset) in path.recent.0.iter().enumerate() {
                if !window.starts_match(position, offset as usize) {
                    continue;
                }
                let length = window.match_end(position, offset as usize, limit) - position;
                if length >= SUFFICIENT {
                    if outright.is_none_or(|(_, other): (_, Match)| length as u32 > other.length) {
                        outright = Some((
                            number,
                            Match {
                                length: length as u32,
                                offset,
                            },
                        ));
                    }
                } else {
                    let row = prices.tokens(path.token, source, number);
                    offer(
                        arrivals,
                        Arrival::new(path.cost, number, 0, offset),
                        row,
                        MIN_MATCH..length + 1,
                        prices,
                    );
                }
            }
        }
        if longest.length < 3 {
            return outright;
        }

        let code = (longest.length as usize).min(LONG_MATCH) - MIN_MATCH;
        let mut best = u32::MAX;
        for (number, path) in paths.iter().enumerate() {
            let cost = path.cost + u32::from(prices.tokens(path.token, NEW_OFFSET, number)[code]);
            best = best.min(if path.cost == UNREACHED {
                u32::MAX
            } else {
                cost << 2 | number as u32
            });
        }
        let number = best as usize % PATHS;
        match outright {
            Some((_, repeat)) if repeat.length + 4 >= longest.length => return outright,
            _ if longest.length as usize >= SUFFICIENT => return Some((number, longest)),
            _ => {}
        }
        let path = &paths[number];
        let tokens = prices.tokens(path.token, NEW_OFFSET, number);
        let mut shortest = 3;
        for found in list.iter().chain([&longest]) {
            if found.length as usize >= shortest {
                let offsets = prices.offset(found.offset);
                let row = std::array::from_fn(|code| tokens[code] + offsets[code]);
                let lengths = shortest..found.length as usize + 1;
                shortest = lengths.end;
                offer(
                    arrivals,
                    Arrival::new(path.cost, number, 0, found.offset),
                    &row,
                    lengths,
                    prices,
                );
            }
        }
        None
    }

    /// Replaces the sequences of `progress` by those of the path that ends in `literals` literals.
    fn trace(&self, stretch: &Range<usize>, literals: usize, progress: &mut Progress) {
        progress.sequences.clear();
        let mut index = stretch.len().saturating_sub(literals);
        while index > 0 {
            let step = self.steps[index];
            progress.sequences.push(token::Sequence {
                literal_length: step.literals,
                match_length: step.length,
                offset: step.recent.0[0],
            });
            index = index.saturating_sub((step.length + step.literals) as usize);
        }
        progress.sequences.reverse();
    }
}

#[inline(always)]
fn take(mut recent: Recent, literals: u32, found: Match) -> Step {
    let source = recent.record(found.offset);
    Step {
        recent,
        token: token::pack(source, literals as usize, found.length as usize),
        length: found.length,
        literals,
    }
}

/// Offers `base` at each of `lengths`, for the price that `row` has for its length code.
#[inline(always)]
fn offer(
    arrivals: &mut [Arrival],
    base: Arrival,
    row: &[u16; LENGTH_CODES],
    lengths: Range<usize>,
    prices: &Prices,
) {
    for length in lengths.start..lengths.end.min(LONG_MATCH) {
        let arrival = base.plus(row[(length - MIN_MATCH) % LENGTH_CODES].into(), length);
        arrivals[length] = arrivals[length].min(arrival);
    }
    let long = u32::from(row[LENGTH_CODES - 1]);
    for length in lengths
        .start
        .max(LONG_MATCH)
        .max(lengths.end.saturating_sub(LAST_LENGTHS))..lengths.end
    {
        arrivals[length] =
            arrivals[length].min(base.plus(long + prices.match_length(length), length));
    }
}

impl Parser for Optimal {
    fn reset(&mut self, length: usize) {
        self.finder.reset(length);
        self.prices.reset();
    }

    fn parse(&mut self, data: &[u8], stretch: Range<usize>, progress: &mut Progress) {
        dispatch(
            #[inline(always)]
            |cpu| self.finder.search(cpu, data, stretch.clone()),
        );
        // The first stretch starts from guesses, so it gets a pass more.
        let passes = self.passes + usize::from(stretch.start == 0);
        let mut literals = 0;
        for pass in 1..=passes {
            literals = dispatch(
                #[inline(always)]
                |cpu| self.search(cpu, data, stretch.clone(), progress),
            );
            self.trace(&stretch, literals, progress);
            let _ = pass;
            dispatch(
                #[inline(always)]
                |_| {
                    self.prices.learn(
                        &data[..stretch.end],
                        stretch.start,
                        progress.anchor,
                        progress,
                        1.0,
                    )
                },
            );
        }
        progress.anchor = stretch.end - literals;
    }
}
