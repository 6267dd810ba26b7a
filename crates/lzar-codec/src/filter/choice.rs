//! Chooses the spans of a block and their transforms.
//!
//! Machine code is converted wherever the survey finds it. Whether a table gains is harder to
//! foresee, since differences destroy the repeats that LZ lives on, so a sample of it is compressed
//! each way.

use std::ops::Range;

use super::direction::Direction;
use super::plan::{MAX_SPANS, Plan, Span, Transform};
use super::survey::{self, Kind};
use super::table::Table;
use super::x86::X86;
use crate::lzsplit::cpu::dispatch;
use crate::lzsplit::{self};
use crate::{Encoder, Method};

/// The longest row that is looked for, in bytes.
const MAX_ROW_BYTES: usize = 16 << 10;

/// How much time a level spends on the choice.
struct Effort {
    /// The bytes for each sample of the survey.
    cell: usize,
    /// Shorter tables are left alone.
    least_table: usize,
    /// Longer tables are judged in parts.
    longest_table: usize,
    /// The share of a table that is compressed on trial is one in this many.
    trial_divisor: usize,
    trial_level: u8,
    /// Whether every variant is tried, or only the likeliest.
    thorough: bool,
    /// The percentage that a trial must save. A sample does not see the far repeats that are lost.
    margin: usize,
}

impl Effort {
    fn of(level: u8) -> Self {
        let (cell, least_table, longest_table, trial_divisor, trial_level, thorough, margin) =
            match level {
                ..=3 => (32 << 10, 256 << 10, 4 << 20, 64, 1, false, 10),
                4..=6 => (16 << 10, 64 << 10, 2 << 20, 16, 2, true, 10),
                _ => (4 << 10, 16 << 10, 1 << 20, 2, 5, true, 10),
            };
        Self { cell, least_table, longest_table, trial_divisor, trial_level, thorough, margin }
    }
}

/// Picks a filter from the content of a block.
pub(crate) fn choose(data: &[u8], method: &Method) -> Plan {
    let mut chooser = Chooser {
        data,
        effort: Effort::of(method.level()),
        encoder: None,
        sample: Vec::new(),
        coded: Vec::new(),
        spans: Vec::new(),
    };
    for (range, kind) in survey::regions(data, chooser.effort.cell) {
        match kind {
            Kind::X86 => chooser.add_x86(range),
            Kind::Arm64(phase) => chooser.add(range.start + phase..range.end, Transform::Arm64),
            Kind::Records(record) if range.len() >= chooser.effort.least_table => {
                let part = range.len().div_ceil(range.len().div_ceil(chooser.effort.longest_table));
                for start in range.clone().step_by(part) {
                    chooser.add_table(start..range.end.min(start + part), record);
                }
            }
            Kind::Records(_) => {}
        }
    }
    chooser.spans.truncate(MAX_SPANS);
    Plan { spans: chooser.spans }
}

struct Chooser<'a> {
    data: &'a [u8],
    effort: Effort,
    /// Made on first use, since most blocks need no trial.
    encoder: Option<Box<dyn Encoder>>,
    sample: Vec<u8>,
    coded: Vec<u8>,
    spans: Vec<Span>,
}

impl Chooser<'_> {
    fn add(&mut self, range: Range<usize>, transform: Transform) {
        self.spans.push(Span { range, transform });
    }

    /// The compressed size of `range` after `transform`.
    fn trial(&mut self, range: Range<usize>, transform: Option<Transform>) -> usize {
        self.sample.clear();
        self.sample.extend_from_slice(&self.data[range.clone()]);
        if let Some(transform) = transform {
            transform.run(&mut self.sample, range.start, Direction::Apply);
        }
        let level = self.effort.trial_level;
        let encoder =
            self.encoder.get_or_insert_with(|| Method::new(&lzsplit::CODEC, level).encoder());
        self.coded.clear();
        encoder.encode(&self.sample, &mut self.coded);
        self.coded.len()
    }

    fn add_x86(&mut self, range: Range<usize>) {
        // Only 64-bit code is full of REX.W prefixes.
        let sample = &self.data[middle(&range, 4096)];
        let prefixes = sample
            .windows(2)
            .filter(|pair| pair[0] & 0xf8 == 0x48 && matches!(pair[1], 0x89 | 0x8b | 0x8d));
        let data_references = prefixes.count() * 256 >= sample.len();
        let [calls, all] =
            [false, true].map(|jumps| Transform::X86(X86 { data_references, jumps }));
        let sample = middle(&range, (range.len() / self.effort.trial_divisor).min(1 << 20));
        let jumps_pay = sample.len() >= 256 << 10
            && self.effort.thorough
            && self.trial(sample.clone(), Some(all)) < self.trial(sample, Some(calls));
        self.add(range, if jumps_pay { all } else { calls });
    }

    fn add_table(&mut self, range: Range<usize>, record: usize) {
        let length = (range.len() / self.effort.trial_divisor).max(8 << 10);
        let sample = busy_sample(self.data, &range, length);
        let plain = self.trial(sample.clone(), None);
        if plain < sample.len() / 64 {
            return;
        }
        let (word, phase) = best_word(&self.data[sample.clone()], record);
        let sample = sample.start + phase..sample.end;
        let differences = Table { record, word, row: 0, transposed: record > 1 };
        let mut variants = vec![differences];
        if self.effort.thorough && record > 1 {
            variants.push(Table { word: 0, ..differences });
            variants.push(Table { transposed: false, ..differences });
        }
        let sizes = variants
            .into_iter()
            .map(|table| (self.trial(sample.clone(), Some(Transform::Table(table))), table));
        let Some((mut size, mut table)) = sizes.min_by_key(|(size, _)| *size) else {
            return;
        };
        if table.word > 0
            && word <= 2
            && record <= 8
            && size <= plain
            && let Some(row) = best_row(&self.data[sample.clone()], record)
        {
            let image = Table { row, ..table };
            let image_size = self.trial(sample.clone(), Some(Transform::Table(image)));
            if image_size < size {
                (size, table) = (image_size, image);
            }
        }
        if size * 100 <= plain * (100 - self.effort.margin) {
            let start = range.start + (sample.start - range.start) % word;
            self.add(start..range.end, Transform::Table(table));
        }
    }
}

fn middle(range: &Range<usize>, length: usize) -> Range<usize> {
    let start = range.start + range.len().saturating_sub(length) / 2;
    start..range.end.min(start + length)
}

/// Of a few places in `range`, the one whose bytes change most: a blank stretch says nothing.
fn busy_sample(data: &[u8], range: &Range<usize>, length: usize) -> Range<usize> {
    let slack = range.len().saturating_sub(length);
    let changes = |sample: &Range<usize>| {
        let pairs = data[sample.clone()].chunks_exact((length / 128).max(2));
        pairs.filter(|pair| pair[0] != pair[1]).count() / 16
    };
    let samples = [7, 1, 6, 2, 5, 3, 4].map(|eighths| {
        let start = range.start + slack / 8 * eighths;
        start..range.end.min(start + length)
    });
    samples.into_iter().max_by_key(changes).unwrap_or_default()
}

/// The size of word, and where the first one starts, that makes the differences shortest.
fn best_word(sample: &[u8], record: usize) -> (usize, usize) {
    let sample = &sample[middle(&(0..sample.len()), 1024).start & !7..];
    let cost = |&(word, phase): &(usize, usize)| -> u32 {
        let unused = 64 - 8 * word;
        let load = |at: usize| {
            sample[at..].first_chunk().map_or(0, |&bytes| i64::from_le_bytes(bytes) << unused)
        };
        let bits = (phase..phase + 768).step_by(word).map(|at| {
            let difference = load(at + record).wrapping_sub(load(at)) >> unused;
            64 - (difference << 1 ^ difference >> 63).leading_zeros()
        });
        bits.sum()
    };
    let words = [8, 4, 2, 1].into_iter().filter(|&word| record.is_multiple_of(word));
    let layouts = words.flat_map(|word| (0..word).map(move |phase| (word, phase)));
    layouts.min_by_key(cost).unwrap_or((1, 0))
}

/// The number of records after which the sample most resembles itself, if it is not just a few.
///
/// A few probes rank all lengths, and many then decide among the best. A row that is off by one loses much of the gain.
pub(super) fn best_row(sample: &[u8], record: usize) -> Option<usize> {
    const PROBE: usize = 128;
    const FEW_PROBES: usize = 7;
    const MANY_PROBES: usize = 127;
    const FINALISTS: usize = 32;
    const LEAST_ROW: usize = 32;
    let longest = MAX_ROW_BYTES.min(sample.len() / 4);
    let room = (sample.len() - longest).checked_sub(PROBE)?;
    let mut rows = Vec::from_iter((LEAST_ROW..longest / record).map(|row| (0, row)));
    for (probes, kept) in [(FEW_PROBES, FINALISTS), (MANY_PROBES, 1)] {
        dispatch(
            #[inline(always)]
            |_| {
                for (distance, row) in &mut rows {
                    for start in (0..probes).map(|probe| probe * (room / probes)) {
                        let (upper, lower) =
                            (&sample[start..][..PROBE], &sample[start + *row * record..][..PROBE]);
                        for index in 0..PROBE {
                            *distance +=
                                (i32::from(upper[index]) - i32::from(lower[index])).unsigned_abs();
                        }
                    }
                }
            },
        );
        if rows.len() > kept {
            rows.select_nth_unstable(kept);
            rows.truncate(kept);
        }
    }
    rows.first().map(|(_, row)| *row)
}
