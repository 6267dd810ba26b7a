//! The optimal parser: the cheapest path through a stretch, at the prices of the moment.
//!
//! What a match costs depends on how many literals precede it and on the recent offsets. So each
//! position keeps four paths, the cheapest that end in 0, 1, 2 and more literals. That keeps alive
//! the path that pays for an offset now in order to repeat it after a literal or two.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::Progress;
use super::landmarks::Repeat;
use super::matches::{Finder, MIN_LISTED, Match, SUFFICIENT};
use super::prices::{BIT, LENGTH_CODES, Prices};
use super::probe::Shape;
use super::window::Window;
use crate::lzsplit::context::Surroundings;
use crate::lzsplit::cpu::{Cpu, dispatch};
use crate::lzsplit::token::{self, LONG_LITERALS, LONG_MATCH, MIN_MATCH, NEW_OFFSET, Recent};

const PATHS: usize = LONG_LITERALS + 1;
/// The cost of a path that does not exist. A stretch of the dearest symbols costs less.
const UNREACHED: u32 = (1 << 26) - 1;
/// A recent offset cannot make up for more than this.
const BEAM: u32 = 16 * BIT;
/// Stands in for the price of a match that is taken outright, which is never compared.
const OUTRIGHT_PRICE: u32 = 32 * BIT;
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
        Self(self.0.wrapping_add(i64::from(cost) << 38 | (length as i64) << 28))
    }

    #[inline(always)]
    fn cost(self) -> u32 {
        ((self.0 ^ i64::MIN) as u64 >> 38) as u32
    }

    #[inline(always)]
    fn parts(self) -> (usize, usize, u32) {
        ((self.0 >> 36) as usize % PATHS, (self.0 >> 28) as usize % 256, self.0 as u32 % (1 << 28))
    }
}

/// The last match of a path.
#[derive(Clone, Copy, Default)]
struct Step {
    tail: Tail,
    length: u32,
    /// The literals before it.
    literals: u32,
}

/// What a path's last match leaves behind.
#[derive(Clone, Copy, Default)]
struct Tail {
    recent: Recent,
    token: u32,
}

/// The paths to one position, by the literals that they end in.
#[derive(Clone, Copy)]
struct Paths {
    /// [`UNREACHED`] where there is none.
    costs: [u32; PATHS],
    tails: [Tail; PATHS],
    /// The literals of the last one.
    long_run: u32,
}

impl Paths {
    #[inline(always)]
    fn literals(&self, path: usize) -> u32 {
        select_unpredictable(path == LONG_LITERALS, self.long_run, path as u32)
    }
}

pub(super) struct Optimal {
    pub(super) finder: Finder,
    prices: Prices,
    arrivals: Vec<Arrival>,
    /// For each position, the last match of the cheapest path that ends there with one.
    steps: Vec<Step>,
    /// For each position, the literals at the end of its last path.
    long_runs: Vec<u32>,
    /// Whether the prices come from any of this block.
    has_learnt: bool,
}

impl Optimal {
    pub(super) fn new(shapes: &[Shape]) -> Self {
        Self {
            finder: Finder::new(shapes),
            prices: Prices::new(),

            arrivals: Vec::new(),
            steps: Vec::new(),
            long_runs: Vec::new(),
            has_learnt: false,
        }
    }

    /// Puts the cheapest path in `progress`, and returns what [`search`](Self::search) does.
    fn find_path(
        &mut self,
        data: &[u8],
        stretch: &Range<usize>,
        progress: &mut Progress,
    ) -> (usize, u32) {
        let (literals, cost) = dispatch(
            #[inline(always)]
            |cpu| self.search(cpu, data, stretch.clone(), progress),
        );
        self.trace(stretch, literals, progress);
        (literals, cost)
    }

    /// Finds the cheapest path, and returns how many literals it ends in and about what it costs.
    #[inline(always)]
    fn search(
        &mut self,
        cpu: Cpu,
        data: &[u8],
        stretch: Range<usize>,
        progress: &Progress,
    ) -> (usize, u32) {
        let window = Window::new(data, cpu);
        self.arrivals.clear();
        self.arrivals.resize(stretch.len() + LONG_MATCH + 1, Arrival::NONE);
        self.steps.resize(stretch.len() + 1, Step::default());
        self.long_runs.resize(stretch.len() + 1, 0);
        let mut paths = self.restart(
            0,
            Step { tail: Tail { recent: progress.recent, token: 0 }, ..Step::default() },
            stretch.start - progress.anchor,
        );
        let (mut index, mut spent) = (0, 0);
        while index < stretch.len() {
            let position = stretch.start + index;
            self.long_runs[index] = paths.long_run;
            if let Some((path, found)) =
                self.offer_matches(window, &paths, position, index, stretch.end)
            {
                let step = take(paths.tails[path].recent, paths.literals(path), found);
                index += found.length as usize;
                spent += paths.costs[path] + OUTRIGHT_PRICE;
                // No match that was offered can end after one this long.
                paths = self.restart(index, step, 0);
                continue;
            }
            let price = |path: usize| {
                let around =
                    Surroundings::at(data, position, path, paths.tails[path].recent.latest());
                self.prices.literal(data[position], around)
            };
            let prices = if self.prices.literals_depend_on_path() {
                [price(0), price(1), price(2), price(3)]
            } else {
                [price(0); PATHS]
            };
            let extend = |path: usize, more: u32| match paths.costs[path] {
                UNREACHED => UNREACHED,
                cost => (cost + prices[path]).wrapping_add(more),
            };
            let run = paths.long_run as usize;
            let starting = extend(2, self.prices.literal_length(LONG_LITERALS));
            let continuing = extend(
                3,
                self.prices.literal_length(run + 1).wrapping_sub(self.prices.literal_length(run)),
            );
            let (one, two) = (extend(0, 0), extend(1, 0));
            let long = 2 + usize::from(continuing < starting);
            index += 1;
            let (cost, tail) = self.arrive(index);
            paths = Paths {
                costs: [cost, one, two, starting.min(continuing)],
                tails: [tail, paths.tails[0], paths.tails[1], paths.tails[long]],
                long_run: paths.literals(long) + 1,
            };
        }
        let path = (0..PATHS).min_by_key(|&path| paths.costs[path]).unwrap_or(0);
        (paths.literals(path) as usize, spent + paths.costs[path])
    }

    /// The paths at a point that all paths go through, `literals` after `step`.
    #[inline(always)]
    fn restart(&mut self, index: usize, step: Step, literals: usize) -> Paths {
        self.steps[index] = step;
        let mut costs = [UNREACHED; PATHS];
        costs[literals.min(LONG_LITERALS)] = self.prices.literal_length(literals);
        Paths { costs, tails: [step.tail; PATHS], long_run: literals as u32 }
    }

    /// The cheapest path that ends with a match at `index`.
    #[inline(always)]
    fn arrive(&mut self, index: usize) -> (u32, Tail) {
        let arrival = self.arrivals[index];
        if arrival == Arrival::NONE {
            return (UNREACHED, Tail::default());
        }
        let (path, length, offset) = arrival.parts();
        let start = index - length;
        let literals =
            select_unpredictable(path == LONG_LITERALS, self.long_runs[start], path as u32);
        let before = self.steps[start.saturating_sub(literals as usize)].tail.recent;
        let step = take(before, literals, Match { length: length as u32, offset });
        self.steps[index] = step;
        (arrival.cost(), step.tail)
    }

    /// Offers every match at `position` to the positions where it can end. If one is long enough
    /// to be taken outright, returns it and the path that it extends.
    #[inline(always)]
    fn offer_matches(
        &mut self,
        window: Window,
        paths: &Paths,
        position: usize,
        index: usize,
        limit: usize,
    ) -> Option<(usize, Match)> {
        let prices = &self.prices;
        let arrivals = &mut self.arrivals[index..];
        let mut outright = None;
        let mut repeats = repeats(window, paths, position);
        while repeats != 0 {
            let (path, source) = (
                repeats.trailing_zeros() as usize / 4 % PATHS,
                repeats.trailing_zeros() as usize % 4,
            );
            repeats &= repeats - 1;
            let Tail { recent, token } = paths.tails[path];
            let offset = recent.0[source];
            let length = window.match_end(position, offset as usize, limit) - position;
            if length >= SUFFICIENT {
                if outright.is_none_or(|(_, other): (_, Match)| length as u32 > other.length) {
                    outright = Some((path, Match { length: length as u32, offset }));
                }
            } else if length >= MIN_MATCH {
                let base = Arrival::new(paths.costs[path], path, 0, offset);
                offer(
                    arrivals,
                    base,
                    prices.tokens(token as u8, source, path),
                    &[0; _],
                    MIN_MATCH..length + 1,
                    prices,
                );
            }
        }
        let (list, longest) = self.finder.at(index);
        if (longest.length as usize) < MIN_LISTED {
            return outright;
        }

        let code = (longest.length as usize).min(LONG_MATCH) - MIN_MATCH;
        let mut best = u32::MAX;
        for path in 0..PATHS {
            let token = prices.tokens(paths.tails[path].token as u8, NEW_OFFSET, path)[code];
            best = best.min((paths.costs[path] + u32::from(token)) << 2 | path as u32);
        }
        let path = best as usize % PATHS;
        match outright {
            Some((_, repeat)) if repeat.length + 4 >= longest.length => return outright,
            _ if longest.length as usize >= SUFFICIENT => return Some((path, longest)),
            _ => {}
        }
        let tokens = prices.tokens(paths.tails[path].token as u8, NEW_OFFSET, path);
        let mut shortest = MIN_LISTED;
        for found in list.iter().chain([&longest]) {
            if found.length as usize >= shortest {
                let lengths = shortest..found.length as usize + 1;
                shortest = lengths.end;
                let base = Arrival::new(paths.costs[path], path, 0, found.offset);
                offer(arrivals, base, tokens, prices.offset(found.offset), lengths, prices);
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
                offset: step.tail.recent.0[0],
            });
            index = index.saturating_sub((step.length + step.literals) as usize);
        }
        progress.sequences.reverse();
    }
}

#[inline(always)]
fn take(mut recent: Recent, literals: u32, found: Match) -> Step {
    let source = recent.record(found.offset);
    let token = token::pack(source, literals as usize, found.length as usize).into();
    Step { tail: Tail { recent, token }, length: found.length, literals }
}

/// Bit `4 * path + source` tells whether that recent offset of that path is worth offering.
#[inline(always)]
fn repeats(window: Window, paths: &Paths, position: usize) -> u32 {
    let cheapest = paths.costs.into_iter().fold(UNREACHED, u32::min);
    let mut promising = 0;
    for path in 0..PATHS {
        let mut sources = 0;
        for (source, offset) in paths.tails[path].recent.0.into_iter().enumerate() {
            let difference = window.difference_before(position + MIN_MATCH, offset as usize) >> 40;
            // A match that could start a byte earlier has been offered from there.
            let fresh = (path == 0 && source > 0) | (difference != 0);
            sources |= u32::from((difference < 256) & fresh) << source;
        }
        promising |=
            select_unpredictable(paths.costs[path] <= cheapest + BEAM, sources, 0) << (4 * path);
    }
    promising
}

/// Offers `base` at each of `lengths`, for the prices that the rows have for its length code.
#[inline(always)]
fn offer(
    arrivals: &mut [Arrival],
    base: Arrival,
    tokens: &[u16; LENGTH_CODES],
    offsets: &[u16; LENGTH_CODES],
    lengths: Range<usize>,
    prices: &Prices,
) {
    let price = |length: usize| {
        let code = (length.min(LONG_MATCH) - MIN_MATCH) % LENGTH_CODES;
        let more = select_unpredictable(
            length >= LONG_MATCH,
            prices.match_length(length.max(LONG_MATCH)),
            0,
        );
        u32::from(tokens[code]) + u32::from(offsets[code]) + more
    };
    // Most offers repeat one from the position before at a higher cost, which shows at full length.
    let full = lengths.end - 1;
    if base.cost() + price(full) >= arrivals[full].cost() + BIT {
        return;
    }
    let first = lengths.start.max(lengths.end.saturating_sub(LAST_LENGTHS));
    for (length, arrival) in (first..).zip(&mut arrivals[first..lengths.end]) {
        *arrival = base.plus(price(length), length).min(*arrival);
    }
}

impl Optimal {
    pub(super) fn forget_prices(&mut self) {
        self.has_learnt = false;
    }

    /// As [`Parser::parse`](super::Parser::parse), except that stretches may be left out.
    pub(super) fn parse(
        &mut self,
        data: &[u8],
        stretch: Range<usize>,
        repeats: &[Repeat],
        progress: &mut Progress,
    ) {
        dispatch(
            #[inline(always)]
            |cpu| self.finder.search(cpu, data, stretch.clone(), repeats),
        );
        // The first stretch starts from guesses, so it is parsed again at the prices that it gives.
        let passes = if std::mem::replace(&mut self.has_learnt, true) {
            1
        } else {
            self.prices.reset();
            2
        };
        let mut literals = 0;
        let known = &data[..stretch.end];
        for pass in 0..passes {
            let cost;
            (literals, cost) = self.find_path(data, &stretch, progress);
            if pass == 0 && self.prices.restart_if_literals_beat(known, stretch.start, cost) {
                (literals, _) = self.find_path(data, &stretch, progress);
            }
            dispatch(
                #[inline(always)]
                |_| self.prices.learn(known, stretch.start, progress),
            );
        }
        progress.anchor = stretch.end - literals;
    }
}
