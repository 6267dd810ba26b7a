//! The parser of the high levels, which keeps *noise* from the optimal parser.
//!
//! Noise is data that is random or compressed already. It would take that parser as long as any other, for next to no
//! gain. So a stretch that looks [even](super::evenness) is first [skimmed](super::skim). If that finds few matches, and
//! the [landmarks](super::landmarks) show no sign of many more, the stretch is done.
//!
//! In a block of compressed files, the other stretches would still take most of the time, and gain about one percent
//! of the block. They go to a [sweep](super::sweep) much like that of level 4, to which the landmarks add far repeats.
//!
//! Noise is not even entered into the optimal parser's tables, since the landmarks lead to its long repeats. Only when
//! they lead to many short ones, and so miss many others, is that made up for.

use std::ops::Range;

use super::evenness::Unevenness;
use super::landmarks::{Landmarks, Repeat};
use super::optimal::Optimal;
use super::probe::Shape;
use super::skim::{NEAR, Skimmer};
use super::sweep::Sweep;
use super::{Care, Parser, Progress, STRETCH};
use crate::lzsplit::cpu::dispatch;

/// The optimal parser gains about a byte for each match that skimming finds. It gets a stretch that has more than
/// one for so many literals.
const LITERALS_PER_MATCH: usize = 128;
/// With so few matches there is nothing to choose, however long they are.
const FEW_MATCHES: usize = 8;
/// The landmarks miss some repeats that are shorter than this.
const SHORT_REPEAT: usize = 128;
/// So many of those that they do find in a stretch, well beyond what chance explains, stand for enough others.
const MANY_SHORT_REPEATS: usize = 384;
/// Nearer ones do not count, since a small table finds them too.
const NEAR_REPEAT: usize = STRETCH / 4;
/// A stretch that the optimal parser lacks is entered once it has been the source of so many of them.
const WORTH_ENTERING: u8 = 16;
/// A block whose stretches have a mean [promise](Unevenness::promise) under this is taken for compressed files.
const LITTLE_PROMISE: usize = 25;
/// Where under one in so many stretches looks even, none is skimmed. That would save little time, and since noise
/// makes up much of what such a block becomes, a small loss on it would show.
const LITTLE_NOISE: usize = 5;
/// In a shorter block, one stretch can matter to its size and takes little time.
const FEW_STRETCHES: usize = 16;
/// While under one in so many stretches of compressed files needs the optimal parser, its tables are so many times
/// smaller. Clearing them would take longer than the search, and what they miss hardly shows in the block.
const RARE: usize = 32;
const CROWDING: usize = 8;
const SWEEP_TABLES: [Shape; 2] = [Shape { bytes: 4, bits: 15 }, Shape { bytes: 8, bits: 17 }];
/// The sweep is given the repeats that are so long, and lie further back than a stretch. It finds the nearer ones itself.
const LONG_REPEAT: usize = 64;
/// Random bytes go this far without a landmark once in a few hundred megabytes.
const TELLING_GAP: usize = 512;

pub(in crate::lzsplit) struct Sieve {
    optimal: Optimal,
    landmarks: Landmarks,
    skimmer: Skimmer,
    sweep: Box<dyn Parser>,
    /// Whether the block is taken for compressed files.
    is_compressed: bool,
    /// The end of the last stretch that had many short repeats.
    end_of_short_repeats: usize,
    /// For each stretch of the block. Empty before the first is judged.
    unevenness: Vec<Unevenness>,
    /// For each stretch, whether it is in the optimal parser's tables.
    is_entered: Vec<bool>,
    /// For each stretch that is not, how many short repeats that parser has had from it.
    misses: Vec<u8>,
    /// How many stretches those tables have been made ready for. They are large, and most noise never needs them.
    room: usize,
    /// The start of the last stretch that was judged, and what it is worth.
    verdict: Option<(usize, Care)>,
}

impl Sieve {
    pub(in crate::lzsplit) fn boxed(shapes: &[Shape]) -> Box<dyn Parser> {
        Box::new(Self {
            optimal: Optimal::new(shapes),
            landmarks: Landmarks::default(),
            skimmer: Skimmer::new(),
            sweep: Sweep::<3, false>::boxed(&SWEEP_TABLES),
            is_compressed: false,
            end_of_short_repeats: 0,
            unevenness: Vec::new(),
            is_entered: Vec::new(),
            misses: Vec::new(),
            room: 0,
            verdict: None,
        })
    }

    /// What it needs beside the optimal parser's tables, for a block of `length` bytes.
    pub(in crate::lzsplit) fn memory(length: usize) -> usize {
        Landmarks::memory(length)
            + SWEEP_TABLES.iter().chain([&NEAR]).map(|shape| shape.memory(length)).sum::<usize>()
    }

    /// Looks at the whole block, before its first stretch is judged.
    fn survey(&mut self, data: &[u8]) {
        self.unevenness.extend(data.chunks(STRETCH).map(Unevenness::of));
        let all = self.unevenness.len();
        let promise: usize = self.unevenness.iter().map(|each| each.promise()).sum();
        self.is_compressed = all >= FEW_STRETCHES && promise < LITTLE_PROMISE * all;
        let even = self.unevenness.iter().filter(|each| **each <= Unevenness::NOISE).count();
        if !self.is_compressed && even * LITTLE_NOISE < all {
            self.unevenness.fill(Unevenness::FULL);
        }
        (self.is_entered, self.misses) = (vec![false; all], vec![0; all]);
    }

    fn judge(&mut self, data: &[u8], stretch: &Range<usize>) -> Care {
        if self.unevenness.is_empty() {
            self.survey(data);
        }
        if self.is_noise(data, stretch) {
            return Care::Least;
        }
        // Short repeats of noise count once they go on for a second stretch, since entering their sources takes long.
        let repeats_go_on = self.has_many_short_repeats(stretch)
            && std::mem::replace(&mut self.end_of_short_repeats, stretch.end) == stretch.start;
        if self.is_compressed && !repeats_go_on { Care::Usual } else { Care::Most }
    }

    fn is_noise(&mut self, data: &[u8], stretch: &Range<usize>) -> bool {
        let unevenness = self.unevenness[stretch.start / STRETCH];
        dispatch(
            #[inline(always)]
            |cpu| {
                self.landmarks.search(cpu, data, stretch);
                if unevenness > Unevenness::NOISE || self.has_many_short_repeats(stretch) {
                    return false;
                }
                let may_rest =
                    unevenness <= Unevenness::RANDOM && self.landmarks.longest_gap < TELLING_GAP;
                let matched =
                    self.skimmer.skim(cpu, data, stretch, &self.landmarks.repeats, may_rest);
                let matches = self.skimmer.found.sequences.len();
                matches <= FEW_MATCHES || matches * LITERALS_PER_MATCH <= stretch.len() - matched
            },
        )
    }

    fn short_repeats(&self) -> impl Iterator<Item = &Repeat> {
        self.landmarks.repeats.iter().filter(|repeat| repeat.range.len() < SHORT_REPEAT)
    }

    /// Half as many are enough if they keep one offset, or lie among random bytes such as hashes. Those of very
    /// repetitive files in Deflate do neither, and gain little.
    fn has_many_short_repeats(&self, stretch: &Range<usize>) -> bool {
        let (mut count, mut alike, mut previous) = (0, 0, 0);
        for repeat in self.short_repeats().filter(|repeat| repeat.offset > NEAR_REPEAT) {
            count += 1;
            alike += usize::from(std::mem::replace(&mut previous, repeat.offset) == repeat.offset);
        }
        let is_random = self.unevenness[stretch.start / STRETCH] <= Unevenness::RANDOM;
        let weight = if is_random { 2 * count } else { count.max(2 * alike) };
        weight >= MANY_SHORT_REPEATS + 4 * Landmarks::by_chance(stretch)
    }

    /// How many later stretches are sure to need the optimal parser.
    fn optimal_after(&self, index: usize) -> usize {
        let later = if self.is_compressed { &[] } else { &self.unevenness[index + 1..] };
        later.iter().filter(|each| **each > Unevenness::NOISE).count()
    }

    fn sweep_between_repeats(
        &mut self,
        data: &[u8],
        stretch: Range<usize>,
        progress: &mut Progress,
    ) {
        let mut start = stretch.start;
        for Repeat { range, offset } in &self.landmarks.repeats {
            if range.len() >= LONG_REPEAT && *offset > STRETCH {
                self.sweep.parse(data, start..range.start, progress);
                progress.emit(range.clone(), *offset);
                start = range.end;
            }
        }
        self.sweep.parse(data, start..stretch.end, progress);
    }

    fn take_the_skimmed(&mut self, stretch: &Range<usize>, progress: &mut Progress) {
        std::mem::swap(&mut progress.sequences, &mut self.skimmer.found.sequences);
        if let Some(first) = progress.sequences.first_mut() {
            first.literal_length += (stretch.start - progress.anchor) as u32;
            progress.anchor = self.skimmer.found.anchor;
        }
    }

    /// Brings the optimal parser's tables up to date for `stretch`.
    fn prepare_tables(&mut self, data: &[u8], stretch: &Range<usize>) {
        let index = stretch.start / STRETCH;
        let mut lacking = Vec::from_iter(
            self.short_repeats().map(|repeat| (repeat.range.start - repeat.offset) / STRETCH),
        );
        lacking.retain(|&source| {
            self.misses[source] = self.misses[source].saturating_add(1);
            source < index && !self.is_entered[source] && self.misses[source] == WORTH_ENTERING
        });
        lacking.sort_unstable();
        lacking.iter().chain([&index]).for_each(|entered| self.is_entered[*entered] = true);
        let needed = self.is_entered.iter().filter(|is_entered| **is_entered).count();
        if needed > self.room {
            self.room = 4 * (needed + self.optimal_after(index));
            let is_rare = self.is_compressed && needed * RARE < self.is_entered.len();
            let crowding = if is_rare { CROWDING } else { 1 };
            self.optimal.finder.reset(data.len(), data.len().min(self.room * STRETCH) / crowding);
            lacking = (0..index).filter(|earlier| self.is_entered[*earlier]).collect();
        }
        for source in lacking {
            self.optimal.finder.enter(data, source * STRETCH..(source + 1) * STRETCH);
        }
    }
}

impl Parser for Sieve {
    fn reset(&mut self, length: usize) {
        (self.room, self.end_of_short_repeats, self.verdict) = (0, 0, None);
        self.sweep.reset(length);
        self.unevenness.clear();
        self.optimal.forget_prices();
        self.landmarks.reset(length);
        self.skimmer.reset(length);
    }

    fn care_for(&mut self, data: &[u8], stretch: &Range<usize>) -> Care {
        let care = match self.verdict.filter(|(start, _)| *start == stretch.start) {
            Some((_, care)) => care,
            None => self.judge(data, stretch),
        };
        self.verdict = Some((stretch.start, care));
        care
    }

    fn parse(&mut self, data: &[u8], stretch: Range<usize>, progress: &mut Progress) {
        match self.care_for(data, &stretch) {
            Care::Least => self.take_the_skimmed(&stretch, progress),
            Care::Usual => self.sweep_between_repeats(data, stretch, progress),
            Care::Most => {
                self.prepare_tables(data, &stretch);
                self.optimal.parse(data, stretch, &self.landmarks.repeats, progress);
            }
        }
    }
}
