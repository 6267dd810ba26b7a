//! Splits sequences into the streams of a section.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;

use super::context::Surroundings;
use super::cpu::{Cpu, dispatch};
use super::token::{self, LONG_LITERALS, LONG_MATCH, MIN_MATCH, NEW_OFFSET, Recent, Sequence};
use crate::buffer::Buffer;

/// Literals are copied in vectors of this many bytes.
const VECTOR: usize = 32;

/// A growing array with room reserved, so that a value can be stored first and kept or not
/// afterwards without a branch.
#[derive(Default)]
pub(super) struct Column<T> {
    values: Buffer<T>,
    length: usize,
}

impl<T: bytemuck::Pod> Column<T> {
    fn reset(&mut self, capacity: usize) {
        self.values.ensure(capacity);
        self.length = 0;
    }

    fn spare(&mut self) -> &mut [T] {
        &mut self.values[self.length..]
    }

    pub(super) fn values(&self) -> &[T] {
        &self.values[..self.length]
    }
}

#[derive(Default)]
pub(super) struct Streams {
    pub(super) tokens: Column<u8>,
    /// What the lengths exceed their tokens by.
    pub(super) literal_lengths: Column<u32>,
    pub(super) match_lengths: Column<u32>,
    pub(super) offsets: Column<u32>,
    pub(super) literals: Column<u8>,
    /// Whether the section is to be modelled by contexts.
    pub(super) is_modelled: bool,
    /// If so, one for each literal.
    pub(super) surroundings: Vec<Surroundings>,
    pub(super) recent: Recent,
    /// Where the input that is not yet in the streams starts.
    position: usize,
}

impl Streams {
    /// Starts a section at `position`, of at most `length` bytes and `most_tokens` tokens.
    pub(super) fn start(&mut self, position: usize, length: usize, most_tokens: usize) {
        let most_tokens = most_tokens.min(length / MIN_MATCH);
        self.tokens.reset(most_tokens);
        self.literal_lengths.reset(most_tokens);
        self.match_lengths.reset(most_tokens);
        self.offsets.reset(most_tokens);
        self.literals.reset(length + VECTOR);
        self.surroundings.clear();
        self.position = position;
    }

    pub(super) fn append(&mut self, data: &[u8], sequences: &[Sequence]) {
        if self.is_modelled {
            let (mut position, mut latest) = (self.position, self.recent.latest());
            for sequence in sequences {
                let length = sequence.literal_length as usize;
                survey(data, position, length, latest, &mut self.surroundings);
                position += length + sequence.match_length as usize;
                latest = sequence.offset as usize;
            }
        }
        dispatch(
            #[inline(always)]
            |_| self.append_literals(data, sequences),
        );
        dispatch(
            #[inline(always)]
            |cpu| self.append_tokens(cpu, sequences),
        );
    }

    #[inline(always)]
    fn append_literals(&mut self, data: &[u8], sequences: &[Sequence]) {
        let literals = self.literals.spare();
        let (mut position, mut count) = (self.position as u32, 0u32);
        for sequence in sequences {
            let (source, target) = (position as usize, count as usize);
            let length = sequence.literal_length as usize;
            match data.get(source..source + VECTOR) {
                Some(vector) if length <= VECTOR => {
                    literals[target..target + VECTOR].copy_from_slice(vector);
                }
                _ => copy_long(&data[source..source + length], &mut literals[target..]),
            }
            count += sequence.literal_length;
            position += sequence.literal_length + sequence.match_length;
        }
        self.literals.length += count as usize;
        self.position = position as usize;
    }

    #[inline(always)]
    fn append_tokens(&mut self, cpu: Cpu, sequences: &[Sequence]) {
        let count = sequences.len();
        // Each token starts as its source, which alone depends on the sequences before it.
        let tokens = &mut self.tokens.spare()[..count];
        let mut recent = self.recent;
        for (token, sequence) in tokens.iter_mut().zip(sequences) {
            *token = recent.record(sequence.offset) as u8;
        }
        self.recent = recent;

        let mut columns = [&mut self.literal_lengths, &mut self.match_lengths, &mut self.offsets];
        let mut targets = columns.each_mut().map(|column| &mut column.spare()[..count]);
        let done = match cpu.vectors() {
            #[cfg(target_arch = "x86_64")]
            Some(proof) => {
                avx2::split(proof, sequences.as_chunks().0, tokens.as_chunks_mut().0, &mut targets);
                count - count % 8
            }
            #[cfg(target_arch = "aarch64")]
            Some(proof) => {
                neon::split(proof, sequences.as_chunks().0, tokens.as_chunks_mut().0, &mut targets);
                count - count % 4
            }
            _ => 0,
        };
        let mut kept = [0; 3];
        for (token, sequence) in tokens[done..].iter_mut().zip(&sequences[done..]) {
            let (literals, length) =
                (sequence.literal_length as usize, sequence.match_length as usize);
            let fields = [
                (literals.wrapping_sub(LONG_LITERALS) as u32, literals >= LONG_LITERALS),
                (length.wrapping_sub(LONG_MATCH) as u32, length >= LONG_MATCH),
                (sequence.offset, usize::from(*token) == NEW_OFFSET),
            ];
            for (index, (value, wanted)) in fields.into_iter().enumerate() {
                targets[index][kept[index]] = value;
                kept[index] += usize::from(wanted);
            }
            *token = token::pack((*token).into(), literals, length);
        }
        let left = targets.map(|target| target.len());
        for (index, column) in columns.into_iter().enumerate() {
            column.length += count - left[index] + kept[index];
        }
        self.tokens.length += count;
    }

    /// Ends the section at the end of `data`, with literals.
    pub(super) fn finish(&mut self, data: &[u8]) {
        let tail = &data[self.position..];
        if self.is_modelled {
            survey(data, self.position, tail.len(), self.recent.latest(), &mut self.surroundings);
        }
        copy_long(tail, self.literals.spare());
        self.literals.length += tail.len();
    }
}

#[cold]
#[inline(never)]
fn copy_long(source: &[u8], target: &mut [u8]) {
    target[..source.len()].copy_from_slice(source);
}

#[inline(always)]
fn survey(data: &[u8], start: usize, length: usize, latest: usize, list: &mut Vec<Surroundings>) {
    list.extend((0..length).map(|run| Surroundings::at(data, start + run, run, latest)));
}
