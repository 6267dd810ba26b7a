//! Copies of literals and matches that move whole vectors and may write past their end.
//!
//! What they write too far is overwritten by later sequences. Near the end of the output they
//! fall back to exact copies.
#![allow(unsafe_code)]

use crate::DecodeError;

/// How far past the end of a copy the wide paths may read and write.
pub(super) const SLACK: usize = 64;

pub(super) const TOO_LONG: DecodeError = DecodeError::Invalid("a sequence overruns its section");
const TOO_FAR: DecodeError = DecodeError::Invalid("an offset reaches before the block");

/// Loads `N` bytes and then stores them.
///
/// # Safety
///
/// Both pointers must be valid for `N` bytes.
#[inline(always)]
unsafe fn transfer<const N: usize>(source: *const u8, target: *mut u8) {
    // SAFETY: the caller's promise.
    unsafe { target.cast::<[u8; N]>().write(source.cast::<[u8; N]>().read()) }
}

/// The output of a block up to the end of the current section, and the literals for it.
pub(super) struct Output<'a> {
    bytes: &'a mut [u8],
    /// At most `bytes.len()`.
    position: usize,
    /// At least [`SLACK`] longer than what is left of `bytes`, so a literal copy that fits the
    /// output needs no check of its own.
    literals: &'a [u8],
}

impl<'a> Output<'a> {
    #[inline(always)]
    pub(super) fn new(bytes: &'a mut [u8], position: usize, literals: &'a [u8]) -> Self {
        assert!(position <= bytes.len() && literals.len() >= bytes.len() - position + SLACK);
        Self { bytes, position, literals }
    }

    #[inline(always)]
    pub(super) fn written(&self) -> &[u8] {
        &self.bytes[..self.position]
    }

    #[inline(always)]
    pub(super) fn room(&self) -> usize {
        self.bytes.len() - self.position
    }

    /// Where the next literal is.
    #[inline(always)]
    pub(super) fn next_literal(&self) -> *const u8 {
        self.literals.as_ptr()
    }

    /// Appends one byte, for which there must be room.
    #[inline(always)]
    pub(super) fn push(&mut self, byte: u8) {
        self.bytes[self.position] = byte;
        self.position += 1;
    }

    /// Appends `literal_length` literals and then a match.
    #[inline(always)]
    pub(super) fn sequence(
        &mut self,
        literal_length: u32,
        match_length: u32,
        offset: u32,
    ) -> Result<(), DecodeError> {
        let middle = self.position as u64 + u64::from(literal_length);
        let end = middle + u64::from(match_length);
        let (literal_length, match_length) = (literal_length as usize, match_length as usize);
        let (fits, offset) = (end + SLACK as u64 <= self.bytes.len() as u64, offset as usize);
        if fits && offset as u64 <= middle {
            // SAFETY: the writes end before `end + SLACK`, which is within `bytes`. So the literal
            // reads end within `room()`, which `literals` exceeds. The match starts at or after
            // the start of `bytes`, and its reads trail its writes.
            unsafe {
                let target = self.bytes.as_mut_ptr().add(self.position);
                let source = self.literals.as_ptr();
                transfer::<16>(source, target);
                if literal_length > 16 {
                    let mut done = 16;
                    while done < literal_length {
                        transfer::<32>(source.add(done), target.add(done));
                        done += 32;
                    }
                }
                wide_match(target.add(literal_length), match_length, offset);
            }
        } else {
            std::hint::cold_path();
            let literals = self.literals.get(..literal_length).ok_or(TOO_LONG)?;
            exact_sequence(self.bytes, self.position, literals, match_length, offset)?;
        }
        self.position = end as usize;
        // SAFETY: both paths have checked that `literal_length` is within `literals`.
        self.literals = unsafe { self.literals.get_unchecked(literal_length..) };
        Ok(())
    }

    /// Fills the rest of the section with literals.
    #[inline(always)]
    pub(super) fn finish(&mut self) {
        let literals;
        (literals, self.literals) = self.literals.split_at(self.room());
        self.bytes[self.position..].copy_from_slice(literals);
        self.position = self.bytes.len();
    }
}

/// # Safety
///
/// The bytes from `offset` before `target` to `length + SLACK` after it must be valid.
#[inline(always)]
unsafe fn wide_match(target: *mut u8, length: usize, offset: usize) {
    // SAFETY: every transfer starts less than `length` after `target`, or 32 after such a start,
    // and moves at most 32 bytes; every source lies between `source` and its own target.
    unsafe {
        let source = target.sub(offset);
        transfer::<32>(source, target);
        if length <= offset.min(32) {
            return;
        }
        if offset >= 32 {
            let mut done = 32;
            while done < length {
                transfer::<32>(source.add(done), target.add(done));
                transfer::<32>(source.add(done + 32), target.add(done + 32));
                done += 64;
            }
            return;
        }
        // The match overlaps itself. Each transfer doubles the valid stretch after `source`,
        // until it holds a whole vector that can be stored over and over.
        let mut period = offset.max(1);
        let mut done = period;
        period *= 2;
        while period < 32 && done < length {
            transfer::<32>(source, target.add(done));
            done += period;
            period *= 2;
        }
        let pattern = source.cast::<[u8; 32]>().read();
        let step = if period == 32 { 32 } else { period / 2 };
        while done < length {
            target.add(done).cast::<[u8; 32]>().write(pattern);
            done += step;
        }
    }
}

#[inline(never)]
fn exact_sequence(
    bytes: &mut [u8],
    position: usize,
    literals: &[u8],
    match_length: usize,
    offset: usize,
) -> Result<(), DecodeError> {
    let mut done = position + literals.len();
    let end = done.saturating_add(match_length);
    if end > bytes.len() {
        return Err(TOO_LONG);
    }
    bytes[position..done].copy_from_slice(literals);
    let source = done.checked_sub(offset).filter(|_| offset > 0).ok_or(TOO_FAR)?;
    while done < end {
        let length = (done - source).min(end - done);
        bytes.copy_within(source..source + length, done);
        done += length;
    }
    Ok(())
}
