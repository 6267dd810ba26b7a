//! Turns tokens back into lengths and offsets, a batch at a time.
//!
//! Knowing a batch of matches before running them lets their sources be fetched together.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod batch;
#[cfg(target_arch = "aarch64")]
mod neon;

use std::hint::select_unpredictable;

pub(super) use self::batch::{BATCH, Batch, Fields};
use super::cpu::Cpu;
use super::token::{self, Stream};

impl Fields<'_> {
    /// Fills `batch` from at most [`BATCH`] tokens, and prefetches their matches from `written`.
    #[inline(always)]
    pub(super) fn unpack(&mut self, cpu: Cpu, tokens: &[u8], written: &[u8], batch: &mut Batch) {
        match (cpu.vectors(), <&[u8; BATCH]>::try_from(tokens)) {
            #[cfg(target_arch = "x86_64")]
            (Some(proof), Ok(tokens)) => return avx2::unpack(proof, self, tokens, written, batch),
            #[cfg(target_arch = "aarch64")]
            (Some(proof), Ok(tokens)) => return neon::unpack(proof, self, tokens, written, batch),
            _ => {}
        }
        let mut position = written.len();
        let mut recent = *self.recent;
        let [mut literal_lengths, mut match_lengths, mut offsets] =
            [self.literal_lengths, self.match_lengths, self.offsets].map(Cursor::new);
        for (index, &token) in tokens.iter().enumerate().take(BATCH) {
            let literal_length = token::literal_length(token) as u32
                + literal_lengths.take(Stream::LiteralLengths.serves(token));
            let match_length = token::match_length(token) as u32
                + match_lengths.take(Stream::MatchLengths.serves(token));
            recent.take(token::source(token), offsets.take(Stream::Offsets.serves(token)));
            batch.literal_lengths[index] = literal_length;
            batch.match_lengths[index] = match_length;
            batch.offsets[index] = recent.0[0];
            position = position.wrapping_add(literal_length as usize);
            cpu.prefetch(written, position.wrapping_sub(recent.latest()));
            position = position.wrapping_add(match_length as usize);
        }
        *self.recent = recent;
        self.literal_lengths = &self.literal_lengths[literal_lengths.taken..];
        self.match_lengths = &self.match_lengths[match_lengths.taken..];
        self.offsets = &self.offsets[offsets.taken..];
    }
}

struct Cursor<'a> {
    values: &'a [u32],
    taken: usize,
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn new(values: &'a [u32]) -> Self {
        Self { values: &values[..BATCH], taken: 0 }
    }

    /// The next value if it is wanted, and otherwise zero.
    #[inline(always)]
    fn take(&mut self, wanted: bool) -> u32 {
        let value = self.values[self.taken % BATCH];
        self.taken += usize::from(wanted);
        select_unpredictable(wanted, value, 0)
    }
}
