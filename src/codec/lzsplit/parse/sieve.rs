//! The parser of the high levels, which keeps *noise* from the optimal parser.
//!
//! Noise is data that is random or compressed already. It would take that parser as long as any other, for next to no
//! gain. So a stretch whose samples look even is first skimmed, by taking each match that one small table or the
//! [landmarks](super::landmarks) offer. If those are few, they are all there is to choose from, and the stretch is done.
//!
//! Each of the two parsers has only its own stretches in its tables. The landmarks of all stretches serve both.

use std::ops::Range;

use super::landmarks::{Landmarks, Lead};
use super::optimal::Optimal;
use super::probe::{BATCH, Candidates, Shape, Table};
use super::window::Window;
use super::{MARGIN, Parser, Progress, STRETCH};
use crate::codec::lzsplit::cpu::{Cpu, dispatch};
use crate::codec::lzsplit::entropy::histogram::Histogram;

/// It fits the second-level cache.
const NEAR: Shape = Shape { bytes: 5, bits: 16 };
const SAMPLE: usize = 1 << 10;
const SAMPLE_STRIDE: usize = 8 << 10;
/// A sample of random bytes measures 7.81 bits a byte, and one of Deflate's output a little less.
const EVEN_BITS: f32 = 7.65;
/// Compressed files have headers.
const MOST_UNEVEN: usize = 2;
/// Among random literals, a shorter match costs more than it saves.
const MIN_TAKEN: usize = 5;
/// The optimal parser gains about a byte for each match that skimming finds. It gets a stretch that has more than
/// one for so many literals.
const LITERALS_PER_MATCH: usize = 128;

pub(in crate::codec::lzsplit) struct Sieve {
    optimal: Optimal,
    /// The length of the block, until the optimal parser has been prepared for it. Its tables are large.
    unprepared: Option<usize>,
    landmarks: Landmarks,
    near: Table,
    candidates: Candidates,
    /// The start of the last stretch that was judged, and whether it is noise.
    verdict: Option<(usize, bool)>,
    /// What skimming found there, with literals that count from its start.
    skimmed: Progress,
}

impl Sieve {
    pub(in crate::codec::lzsplit) fn boxed(shapes: &[Shape]) -> Box<dyn Parser> {
        Box::new(Self {
            optimal: Optimal::new(shapes),
            unprepared: None,
            landmarks: Landmarks::default(),
            near: Table::new(NEAR),
            candidates: Candidates::default(),
            verdict: None,
            skimmed: Progress::default(),
        })
    }

    /// What it needs beside the optimal parser's tables, for a block of `length` bytes.
    pub(in crate::codec::lzsplit) fn memory(length: usize) -> usize {
        Landmarks::memory(length) + NEAR.memory(length)
    }

    /// Says whether the matches are few enough for the stretch to be noise.
    #[inline(always)]
    fn skim(&mut self, cpu: Cpu, data: &[u8], stretch: &Range<usize>) -> bool {
        let (window, skimmed) = (Window::new(data, cpu), &mut self.skimmed);
        skimmed.sequences.clear();
        skimmed.anchor = stretch.start;
        let (limit, mut leads) = (stretch.end.min(data.len() - MARGIN), &self.landmarks.leads[..]);
        for start in (stretch.start..limit).step_by(BATCH) {
            self.near.probe::<false>(cpu, data, start, &mut self.candidates);
            let Candidates { offsets, marks, .. } = &mut self.candidates;
            while let Some((&Lead { position, offset }, rest)) = leads.split_first()
                && let index @ ..BATCH = position as usize - start
            {
                leads = rest;
                if offsets[index] == 0 {
                    offsets[index] = offset;
                    marks[index / 8] |= 1 << (index % 8);
                }
            }
            for (first, word) in (0..BATCH).step_by(64).zip(marks.as_chunks().0) {
                let mut marks = u64::from_le_bytes(*word);
                while marks != 0 {
                    let index = first + marks.trailing_zeros() as usize;
                    marks &= marks - 1;
                    let (position, offset) = (start + index, offsets[index] as usize);
                    if (skimmed.anchor..limit).contains(&position)
                        && let end = window.match_end(position, offset, stretch.end)
                        && end >= position + MIN_TAKEN
                    {
                        skimmed
                            .emit(window.match_start(position, offset, stretch.start)..end, offset);
                    }
                }
            }
        }
        let matched: usize = skimmed.sequences.iter().map(|each| each.match_length as usize).sum();
        skimmed.sequences.len() * LITERALS_PER_MATCH <= stretch.len() - matched
    }
}

/// Every other sample is judged by its differences, since numbers that change slowly can be even as bytes.
fn looks_like_noise(bytes: &[u8]) -> bool {
    let samples = bytes.chunks(SAMPLE_STRIDE).filter_map(<[u8]>::first_chunk::<{ SAMPLE + 1 }>);
    let mut uneven = samples.zip([0, u8::MAX].into_iter().cycle()).filter(|(sample, mask)| {
        let symbols: [u8; SAMPLE] =
            std::array::from_fn(|at| sample[at + 1].wrapping_sub(sample[at] & mask));
        Histogram::of(&symbols).entropy() < EVEN_BITS * SAMPLE as f32
    });
    bytes.len() >= STRETCH / 2 && uneven.nth(MOST_UNEVEN).is_none()
}

impl Parser for Sieve {
    fn reset(&mut self, length: usize) {
        (self.unprepared, self.verdict) = (Some(length), None);
        self.landmarks.reset(length);
        self.near.reset(length);
    }

    fn is_noise(&mut self, data: &[u8], stretch: &Range<usize>) -> bool {
        if let Some((_, is_noise)) = self.verdict.filter(|(start, _)| *start == stretch.start) {
            return is_noise;
        }
        let is_even = looks_like_noise(&data[stretch.clone()]);
        let is_noise = dispatch(
            #[inline(always)]
            |cpu| {
                self.landmarks.search(cpu, data, stretch);
                is_even && self.skim(cpu, data, stretch)
            },
        );
        self.verdict = Some((stretch.start, is_noise));
        is_noise
    }

    fn parse(&mut self, data: &[u8], stretch: Range<usize>, progress: &mut Progress) {
        if !self.is_noise(data, &stretch) {
            self.unprepared.take().into_iter().for_each(|length| self.optimal.reset(length));
            return self.optimal.parse(data, stretch, &self.landmarks.leads, progress);
        }
        std::mem::swap(&mut progress.sequences, &mut self.skimmed.sequences);
        if let Some(first) = progress.sequences.first_mut() {
            first.literal_length += (stretch.start - progress.anchor) as u32;
            progress.anchor = self.skimmed.anchor;
        }
    }
}
