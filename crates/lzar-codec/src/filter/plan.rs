//! Which transform applies to which span of a block, and the bytes that record it.

use std::ops::Range;

use super::arm64;
use super::direction::Direction;
use super::table::Table;
use super::x86::X86;
use crate::{DecodeError, varint};

pub(super) const MAX_SPANS: usize = 1 << 16;

const KIND_X86: usize = 0;
const KIND_ARM64: usize = 1;
const KIND_TABLE: usize = 2;

/// The number by which a block names its filter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FilterId(pub u8);

impl FilterId {
    pub const NONE: Self = Self(0);
    pub(super) const SPANS: Self = Self(1);
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Transform {
    X86(X86),
    Arm64,
    Table(Table),
}

impl Transform {
    /// Transforms `data`, which starts at `position` in its block.
    pub(super) fn run(self, data: &mut [u8], position: usize, direction: Direction) {
        match self {
            Self::X86(x86) => x86.run(data, position, direction),
            Self::Arm64 => arm64::run(data, position, direction),
            Self::Table(table) => table.run(data, direction),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Span {
    pub(super) range: Range<usize>,
    pub(super) transform: Transform,
}

/// A filter with its parameters. The default changes nothing.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Plan {
    /// In order, and not overlapping.
    pub(super) spans: Vec<Span>,
}

impl Plan {
    pub(crate) fn id(&self) -> FilterId {
        if self.spans.is_empty() { FilterId::NONE } else { FilterId::SPANS }
    }

    /// Appends the parameters.
    pub(crate) fn write(&self, output: &mut Vec<u8>) {
        if self.spans.is_empty() {
            return;
        }
        let mut put =
            |numbers: &[usize]| numbers.iter().for_each(|&number| varint::write(number, output));
        put(&[self.spans.len()]);
        let mut end = 0;
        for Span { range, transform } in &self.spans {
            put(&[range.start - end, range.len()]);
            end = range.end;
            match *transform {
                Transform::X86(x86) => {
                    put(&[
                        KIND_X86,
                        usize::from(x86.data_references) | usize::from(x86.jumps) << 1,
                    ]);
                }
                Transform::Arm64 => put(&[KIND_ARM64]),
                Transform::Table(table) => {
                    put(&[
                        KIND_TABLE,
                        table.record,
                        table.word,
                        table.row,
                        table.transposed.into(),
                    ]);
                }
            }
        }
    }

    /// Reads the parameters for a block of `length` bytes, and returns the bytes after them.
    pub(crate) fn read(
        id: FilterId,
        mut input: &[u8],
        length: usize,
    ) -> Result<(Self, &[u8]), DecodeError> {
        let mut plan = Self::default();
        match id {
            FilterId::NONE => return Ok((plan, input)),
            FilterId::SPANS => {}
            _ => return Err(DecodeError::Invalid("unknown filter")),
        }
        let count = read_number(&mut input)?;
        if !(1..=MAX_SPANS).contains(&count) {
            return Err(DecodeError::Invalid("the number of filter spans is out of range"));
        }
        let mut end = 0;
        for _ in 0..count {
            let start = end + read_number(&mut input)?;
            end = start + read_number(&mut input)?;
            if start == end || end > length {
                return Err(DecodeError::Invalid("a filter span is empty or leaves the block"));
            }
            plan.spans.push(Span { range: start..end, transform: read_transform(&mut input)? });
        }
        Ok((plan, input))
    }

    pub(crate) fn apply(&self, data: &mut [u8]) {
        self.run(data, Direction::Apply);
    }

    pub(crate) fn undo(&self, data: &mut [u8]) {
        self.run(data, Direction::Undo);
    }

    fn run(&self, data: &mut [u8], direction: Direction) {
        for Span { range, transform } in &self.spans {
            transform.run(&mut data[range.clone()], range.start, direction);
        }
    }
}

fn read_transform(input: &mut &[u8]) -> Result<Transform, DecodeError> {
    let transform = match read_number(input)? {
        KIND_X86 => {
            let options = read_number(input)?;
            let x86 = X86 { data_references: options & 1 != 0, jumps: options & 2 != 0 };
            (options < 4).then_some(Transform::X86(x86))
        }
        KIND_ARM64 => Some(Transform::Arm64),
        KIND_TABLE => {
            let (record, word, row) =
                (read_number(input)?, read_number(input)?, read_number(input)?);
            let transposed = read_number(input)?;
            let table = Table { record, word, row, transposed: transposed == 1 };
            (transposed < 2 && table.is_valid()).then_some(Transform::Table(table))
        }
        _ => return Err(DecodeError::Invalid("unknown kind of filter span")),
    };
    transform.ok_or(DecodeError::Invalid("a filter parameter is out of range"))
}

/// A number below 2^29, so that sums of three cannot overflow.
fn read_number(input: &mut &[u8]) -> Result<usize, DecodeError> {
    varint::read(input, 0..=(1 << 29) - 1, "a filter number is padded or too large")
}
