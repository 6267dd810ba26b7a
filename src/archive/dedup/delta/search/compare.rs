//! Compares a chunk with the old version, byte by byte, along one alignment.

use std::ops::Range;

/// The two extents that a match adds cost about as much as this many bytes do when compressed.
pub(super) const SHORTEST_MATCH: usize = 32;

/// The old version. Some of its bytes may be missing, and nothing matches those.
pub(crate) trait OldBytes {
    fn size(&self) -> u64;
    /// At least one byte from `offset` on, or else how many are missing there.
    fn starting_at(&mut self, offset: u64) -> Result<&[u8], u64>;
    /// At least one byte from just before `offset`.
    fn ending_at(&mut self, offset: u64) -> Option<&[u8]>;
    /// Counts the reads that were refused for lack of budget, and may succeed later.
    fn refusals(&self) -> u64;
}

/// Bytes of a chunk that the old version has too.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct SharedBytes {
    pub(crate) start: usize,
    pub(crate) length: usize,
    /// The offset in the old version.
    pub(crate) from: u64,
}

impl SharedBytes {
    pub(crate) fn end(self) -> usize {
        self.start + self.length
    }
}

/// An offset in the old version minus the matching one in the new, modulo 2^64.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Alignment(pub(super) u64);

/// A chunk, and its offset in the new version.
#[derive(Clone, Copy)]
pub(crate) struct NewBytes<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) offset: u64,
}

impl NewBytes<'_> {
    /// Where the byte at `index` lies in the old version. That may be outside it.
    pub(super) fn in_old(self, index: usize, alignment: Alignment) -> u64 {
        (self.offset + index as u64).wrapping_add(alignment.0)
    }

    pub(super) fn alignment_of(self, index: usize, from: u64) -> Alignment {
        Alignment(from.wrapping_sub(self.offset + index as u64))
    }
}

/// Leaves `buffer` as it is where bytes are missing.
pub(super) fn copy(old: &mut impl OldBytes, mut offset: u64, mut buffer: &mut [u8]) {
    while !buffer.is_empty() {
        let length = match old.starting_at(offset) {
            Ok(bytes) => {
                let length = bytes.len().min(buffer.len());
                buffer[..length].copy_from_slice(&bytes[..length]);
                length
            }
            Err(missing) => missing.min(buffer.len() as u64) as usize,
        };
        (offset, buffer) = (offset.wrapping_add(length as u64), &mut buffer[length..]);
    }
}

/// The first place in `window` where [`SHORTEST_MATCH`] bytes agree under `alignment`. Half as many will do
/// at the end of the chunk, since the next chunk may continue the match.
pub(super) fn first_agreement(
    old: &mut impl OldBytes,
    new: NewBytes,
    alignment: Alignment,
    window: Range<usize>,
    scratch: &mut Vec<u8>,
) -> Option<usize> {
    let end = new.bytes.len().min(window.end + SHORTEST_MATCH - 1);
    let bytes = &new.bytes[window.start..end];
    scratch.clear();
    scratch.extend(bytes.iter().map(|byte| !byte));
    copy(old, new.in_old(window.start, alignment), scratch);
    let mut equal = 0;
    for (index, (left, right)) in bytes.iter().zip(&*scratch).enumerate() {
        equal = if left == right { equal + 1 } else { 0 };
        if equal == SHORTEST_MATCH {
            return Some(window.start + index + 1 - equal);
        }
    }
    (end == new.bytes.len() && equal >= SHORTEST_MATCH / 2).then(|| end - equal)
}

/// All that matches around the byte at `at`, if that is aligned with `from`. It may be nothing.
pub(super) fn extend(
    old: &mut impl OldBytes,
    new: NewBytes,
    floor: usize,
    at: usize,
    from: u64,
) -> SharedBytes {
    let after = common_prefix(old, from, &new.bytes[at..]);
    let before = if after > 0 { common_suffix(old, from, &new.bytes[floor..at]) } else { 0 };
    SharedBytes { start: at - before, length: before + after, from: from - before as u64 }
}

pub(super) fn common_prefix(old: &mut impl OldBytes, from: u64, new: &[u8]) -> usize {
    let mut length = 0;
    while length < new.len()
        && let Ok(bytes) = old.starting_at(from + length as u64)
    {
        let step = bytes.len().min(new.len() - length);
        let equal = equal_prefix(&bytes[..step], &new[length..][..step]);
        length += equal;
        if equal < step {
            break;
        }
    }
    length
}

fn equal_prefix(left: &[u8], right: &[u8]) -> usize {
    const STEP: usize = 256;
    let mut steps = left.chunks(STEP).zip(right.chunks(STEP));
    let Some(start) = steps.position(|(left, right)| left != right).map(|step| step * STEP) else {
        return left.len();
    };
    start
        + left[start..]
            .iter()
            .zip(&right[start..])
            .take_while(|(left, right)| left == right)
            .count()
}

/// How much of the end of `new` the old version has just before `until`.
fn common_suffix(old: &mut impl OldBytes, until: u64, new: &[u8]) -> usize {
    let mut length = 0;
    while length < new.len()
        && let Some(bytes) = old.ending_at(until - length as u64)
    {
        let pairs = bytes.iter().rev().zip(new[..new.len() - length].iter().rev());
        let equal = pairs.take_while(|(left, right)| left == right).count();
        length += equal;
        if equal < bytes.len() {
            break;
        }
    }
    length
}
