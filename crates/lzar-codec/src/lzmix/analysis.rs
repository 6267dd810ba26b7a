//! Cuts a block into segments by what its bytes look like. Only the encoder does this, so it can
//! change without a change of format.

use super::hash::hash;
use super::segment::{Head, Kind, MAX_STRIDE, MIN_SEGMENT, Segment, max_table_bits};

/// The bytes that are judged together. Fewer find the edges of files better and are judged worse.
const CHUNK: usize = 4096;
const _: () = assert!(CHUNK >= MIN_SEGMENT && CHUNK <= MAX_STRIDE);
/// The gate takes over at a probability of about 0.9. Against 0.99, that costs under 1% of size
/// and saves about a quarter of the time.
const THRESHOLD: u8 = 6;
/// A block this small is done in under a second either way, so its gate waits for about 0.99.
const SMALL_BLOCK: usize = 1 << 20;
const THOROUGH_THRESHOLD: u8 = 12;
/// A quarter of the edges must recur for a chunk to count as a table.
const MIN_STRIDE_SCORE: u32 = 256;

pub(super) fn plan(block: &[u8]) -> Head {
    let threshold = if block.len() <= SMALL_BLOCK { THOROUGH_THRESHOLD } else { THRESHOLD };
    let mut repeats = Repeats::new(block.len());
    let mut segments: Vec<Segment> = Vec::new();
    for start in (0..block.len()).step_by(CHUNK) {
        let end = block.len().min(start + CHUNK);
        let previous = segments.last().map(|segment| segment.kind);
        let mut kind = classify(&block[start..end], previous);
        if kind == Kind::Stored && repeats.is_repeat(&block[start..end]) {
            kind = Kind::Binary;
        }
        match segments.last_mut() {
            Some(last) if last.kind == kind => last.range.end = end,
            _ => segments.push(Segment {
                kind,
                threshold: if kind == Kind::Stored { 0 } else { threshold },
                range: start..end,
            }),
        }
    }
    Head { table_bits: table_bits(block.len()), segments }
}

/// About a line for each byte. Larger tables take longer to clear than they are worth.
fn table_bits(length: usize) -> u32 {
    max_table_bits(if length <= SMALL_BLOCK { length / 2 } else { length / 4 })
}

fn classify(chunk: &[u8], previous: Option<Kind>) -> Kind {
    // Padding belongs with whatever it pads.
    if chunk[1..] == chunk[..chunk.len() - 1] {
        return previous.filter(|&kind| kind != Kind::Stored).unwrap_or(Kind::Binary);
    }
    let mut counts = [0; 256];
    for &byte in chunk {
        counts[usize::from(byte)] += 1;
    }
    if is_noise(chunk, &counts) {
        return Kind::Stored;
    }
    // Zeros are allowed for, because they end the names in a table of strings.
    let controls: usize = counts[1..9].iter().chain(&counts[14..27]).sum();
    let high: usize = counts[0xF8..].iter().sum();
    if (controls + high) * 64 <= chunk.len() && counts[0] * 12 <= chunk.len() {
        return Kind::Text;
    }
    // Code is given the benefit of the doubt where it continues code, as a stride is below.
    let bar = if previous == Some(Kind::Code) { 128 } else { 48 };
    if code_marks(chunk) * bar > chunk.len() {
        return Kind::Code;
    }
    let previous = match previous {
        Some(Kind::Table { stride }) => Some(stride),
        _ => None,
    };
    stride(chunk, previous).map_or(Kind::Binary, |stride| Kind::Table { stride })
}

/// Whether the bytes are evenly spread, and so are the steps between them.
fn is_noise(chunk: &[u8], counts: &[usize; 256]) -> bool {
    let is_even = |counts: &[usize; 256]| {
        let squares: usize = counts.iter().map(|count| count * count).sum();
        // Random bytes give a chi-square of 255, with a deviation of 23.
        256 * squares < chunk.len() * (chunk.len() + 400)
    };
    if chunk.len() < MIN_SEGMENT || !is_even(counts) {
        return false;
    }
    let mut steps = [0; 256];
    for pair in chunk.windows(2) {
        steps[usize::from(pair[1].wrapping_sub(pair[0]))] += 1;
    }
    is_even(&steps)
}

/// How many pairs of bytes are among the commonest in x86 code, 64-bit or 32-bit.
fn code_marks(chunk: &[u8]) -> usize {
    let is_mark = |pair: &&[u8]| {
        matches!(
            (pair[0], pair[1]),
            (0x41 | 0x44 | 0x48 | 0x49 | 0x4C, 0x83 | 0x89 | 0x8B | 0x8D)
                | (0x0F, 0x10 | 0x11 | 0x1F | 0x28 | 0x29 | 0x6F | 0x84 | 0x85 | 0xB6)
                | (0x89 | 0x8B | 0x8D, 0x44..=0x46 | 0x4C..=0x4E | 0x54 | 0x55)
                | (0x83, 0xC4 | 0xEC)
                | (0x85, 0xC0)
                | (0xC4, 0xC1 | 0xE2 | 0xE3)
        )
    };
    chunk.windows(2).filter(is_mark).count()
}

/// The length of the records in `chunk`, if it has any.
fn stride(chunk: &[u8], previous: Option<usize>) -> Option<usize> {
    // Each byte that differs from its neighbour votes for the distances to its last occurrences.
    let mut votes = [0u16; CHUNK];
    let mut last = [[0; 2]; 256];
    for (position, pair) in (1..).zip(chunk.windows(2)) {
        if pair[0] != pair[1] {
            let seen = &mut last[usize::from(pair[1])];
            for earlier in seen.iter().filter(|&&earlier| earlier != 0) {
                votes[position - earlier] += 1;
            }
            *seen = [position, seen[0]];
        }
    }
    // The share, out of 1024, of the edges between unequal bytes that recur after `stride`.
    let score = |stride: usize| {
        let (mut edges, mut repeated) = (0u32, 0u32);
        let later = chunk.get(stride..).unwrap_or_default();
        for ((&before, &byte), &above) in later.iter().zip(later.iter().skip(1)).zip(&chunk[1..]) {
            edges += u32::from(before != byte);
            repeated += u32::from((before != byte) & (byte == above));
        }
        repeated * 1024 / (edges + 32)
    };
    let mut best = previous.map_or((0, 0), |stride| (score(stride) * 5 / 4 + 32, stride));
    for _ in 0..4 {
        let stride = (2..CHUNK / 2).rev().max_by_key(|&stride| votes[stride])?;
        votes[stride] = 0;
        let score = score(stride);
        if score > best.0 + best.0 / 16 {
            best = (score, stride);
        }
    }
    (best.0 > MIN_STRIDE_SCORE).then_some(best.1)
}

/// Notices noise that has occurred before, such as a second copy of a compressed file.
struct Repeats(Vec<u32>);

impl Repeats {
    fn new(length: usize) -> Self {
        Self(vec![0; (length / 128).next_power_of_two()])
    }

    fn is_repeat(&mut self, chunk: &[u8]) -> bool {
        let mut found = 0;
        // Sampling by content finds the same places at any alignment.
        for window in chunk.array_windows::<8>().filter(|window| window[0] == 0x5A) {
            let key = hash(1, u64::from_le_bytes(*window));
            let index = key as usize & (self.0.len() - 1);
            found += usize::from(std::mem::replace(&mut self.0[index], key) == key);
        }
        found >= 2
    }
}
