//! The head of a stream: the size of the tables, and the segments that the block is cut into.

use std::ops::{Range, RangeInclusive};

use crate::{DecodeError, varint};

pub(super) const MAX_STRIDE: usize = 1 << 16;
/// The top makes 256 MiB of slots. Doubling that gains under 0.5% on a 64 MiB block.
const TABLE_BITS: RangeInclusive<u32> = 12..=22;
/// No segment but the last is shorter, which bounds the memory that a head can claim.
pub(super) const MIN_SEGMENT: usize = 256;

/// Which contexts model a segment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Stored,
    Text,
    Code,
    Binary,
    Table { stride: usize },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Segment {
    pub(super) kind: Kind,
    /// How sure the gate must be before it codes a byte on its own, from 0 to 31. Lower is faster.
    pub(super) threshold: u8,
    pub(super) range: Range<usize>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Head {
    pub(super) table_bits: u32,
    pub(super) segments: Vec<Segment>,
}

/// The largest tables that a block of `length` bytes may ask for.
pub(super) fn max_table_bits(length: usize) -> u32 {
    (length.max(1).ilog2() + 2).clamp(*TABLE_BITS.start(), *TABLE_BITS.end())
}

impl Head {
    /// The most that the head of a block of `length` bytes takes, in a list that grows by doubling.
    pub(super) fn memory(length: usize) -> usize {
        2 * length.div_ceil(MIN_SEGMENT) * size_of::<Segment>()
    }

    pub(super) fn write(&self, output: &mut Vec<u8>) {
        output.push(self.table_bits as u8);
        for segment in &self.segments {
            let number = match segment.kind {
                Kind::Stored => 0,
                Kind::Text => 1,
                Kind::Code => 2,
                Kind::Binary => 3,
                Kind::Table { .. } => 4,
            };
            output.push(segment.threshold << 3 | number);
            varint::write(segment.range.len(), output);
            if let Kind::Table { stride } = segment.kind {
                varint::write(stride, output);
            }
        }
    }

    /// Reads the head for a block of `length` bytes off the front of `input`.
    pub(super) fn read(input: &mut &[u8], length: usize) -> Result<Self, DecodeError> {
        let table_bits = read_byte(input)?.into();
        if !(*TABLE_BITS.start()..=max_table_bits(length)).contains(&table_bits) {
            return Err(DecodeError::Invalid("the table size is out of range"));
        }
        let mut segments = Vec::new();
        let mut start = 0;
        while start < length {
            let tag = read_byte(input)?;
            let end = start + read_number(input, length - start)?;
            if end < length && end - start < MIN_SEGMENT {
                return Err(DecodeError::Invalid("a segment is too short"));
            }
            let kind = match tag & 7 {
                0 if tag == 0 => Kind::Stored,
                1 => Kind::Text,
                2 => Kind::Code,
                3 => Kind::Binary,
                4 => Kind::Table { stride: read_number(input, MAX_STRIDE)? },
                _ => return Err(DecodeError::Invalid("unknown kind of segment")),
            };
            segments.push(Segment { kind, threshold: tag >> 3, range: start..end });
            start = end;
        }
        Ok(Self { table_bits, segments })
    }

    pub(super) fn stored(&self) -> impl Iterator<Item = Range<usize>> {
        let stored = self.segments.iter().filter(|segment| segment.kind == Kind::Stored);
        stored.map(|segment| segment.range.clone())
    }

    pub(super) fn is_all_stored(&self) -> bool {
        self.stored().count() == self.segments.len()
    }
}

fn read_byte(input: &mut &[u8]) -> Result<u8, DecodeError> {
    input.split_off_first().copied().ok_or(DecodeError::Truncated)
}

/// Reads a number from 1 to `max` in its shortest form.
fn read_number(input: &mut &[u8], max: usize) -> Result<usize, DecodeError> {
    varint::read(input, 1..=max, "a length or stride is out of range")
}
