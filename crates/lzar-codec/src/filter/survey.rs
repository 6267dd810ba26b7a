//! Tells from small samples what kind of data each part of a block holds.

use std::ops::Range;

use super::arm64;
use super::table::MAX_RECORD;
use crate::lzsplit::cpu::dispatch;

const SAMPLE: usize = 1024;
/// The bytes that are compared with those a record later.
const COMPARED: usize = 256;
/// The most bytes of another kind that a region runs across.
const MAX_HOLE: usize = 128 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    X86,
    /// The instructions start this far after a multiple of four.
    Arm64(usize),
    /// Records of this many bytes.
    Records(usize),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Finding {
    Kind(Kind),
    Text,
    /// Nearly constant: no filter does it harm.
    Flat,
    Unknown,
}

/// The parts of `data` that may gain from a filter, from one sample in every `cell` bytes.
pub(super) fn regions(data: &[u8], cell: usize) -> Vec<(Range<usize>, Kind)> {
    let findings: Vec<Finding> = dispatch(
        #[inline(always)]
        |_| {
            let mut findings = Vec::new();
            for part in data.chunks(cell) {
                let middle = (part.len().saturating_sub(SAMPLE) / 2) & !3;
                findings.push(match part[middle..].first_chunk() {
                    Some(sample) => examine(sample),
                    None => Finding::Flat,
                });
            }
            findings
        },
    );
    let mut regions = Vec::new();
    let mut first = 0;
    while let Some(&finding) = findings.get(first) {
        let mut end = first + 1;
        if let Finding::Kind(kind) = finding {
            let mut doubts = 0;
            for (index, &other) in findings.iter().enumerate().skip(end) {
                match other {
                    _ if other == finding => (end, doubts) = (index + 1, 0),
                    Finding::Text => break,
                    Finding::Flat if doubts == 0 => end = index + 1,
                    _ => doubts += cell,
                }
                // A region earns the right to a hole by its length.
                if doubts > MAX_HOLE.min((end - first) * cell) {
                    break;
                }
            }
            regions.push((first * cell..data.len().min(end * cell), kind));
        }
        first = end;
    }
    regions
}

#[inline(always)]
fn count(tests: impl Iterator<Item = bool>) -> usize {
    tests.map(u16::from).sum::<u16>().into()
}

#[inline(always)]
fn examine(sample: &[u8; SAMPLE]) -> Finding {
    if sample.iter().copied().fold(u8::MAX, u8::min) >= b'\t' {
        return Finding::Text;
    }
    for phase in 0..4 {
        let words = || sample[phase..].as_chunks().0.iter().map(|&word| u32::from_le_bytes(word));
        // Calls that an object file leaves to the linker are all zero, and best left so.
        let is_near = |word: u32| word.wrapping_add(1 << 22) & 0x0380_0000 == 0 && word << 6 != 0;
        let calls = count(words().map(|word| arm64::is_call(word) & is_near(word)));
        // 64-bit loads, stores, additions and moves.
        let common = count(words().map(|word| matches!(word >> 24, 0xf9 | 0xa9 | 0x91 | 0xaa)));
        if calls >= 3 && common >= 24 {
            return Finding::Kind(Kind::Arm64(phase));
        }
    }
    let (record, alike) = best_record(sample);
    if record == 1
        && alike > COMPARED * 7 / 8
        && count((1..SAMPLE).map(|at| sample[at] != sample[at - 1])) < SAMPLE / 8
    {
        return Finding::Flat;
    }
    let calls = count((0..SAMPLE - 4).map(|at| {
        let (middle, top) = (sample[at + 2], sample[at + 4]);
        (sample[at] == 0xe8) & (middle != 0) & (top.wrapping_add(4) < 8)
    }));
    if calls >= 3 && (alike < COMPARED / 2 || calls >= 16) {
        Finding::Kind(Kind::X86)
    } else if alike >= COMPARED * 5 / 16 {
        Finding::Kind(Kind::Records(record))
    } else {
        Finding::Unknown
    }
}

/// The distance at which most bytes are close in value, and how many are.
#[inline(always)]
fn best_record(sample: &[u8; SAMPLE]) -> (usize, usize) {
    let mut best = (1, 0);
    for record in 1..=MAX_RECORD {
        let mut lanes = [0u8; 32];
        let later = sample[record..][..COMPARED].as_chunks::<32>().0;
        for (left, right) in sample.as_chunks::<32>().0.iter().zip(later) {
            for lane in 0..32 {
                lanes[lane] += u8::from(left[lane].wrapping_sub(right[lane]).wrapping_add(3) <= 6);
            }
        }
        let alike = lanes.iter().map(|&lane| usize::from(lane)).sum();
        // Multiples of the true size do as well as it, give or take chance.
        if alike > best.1 + COMPARED / 20 {
            best = (record, alike);
        }
    }
    best
}
