//! `filters.md`: the ids, and the list of spans.

mod arm64;
mod table;
mod x86;

use std::ops::Range;

use self::table::Table;
use crate::container::scalars::Scalars;
use crate::refusal::{Result, damage};

/// The filter 0 has no spans.
pub struct Filter(Vec<(Range<usize>, Kind)>);

enum Kind {
    X86 { options: u64 },
    Arm64,
    Table(Table),
}

impl Filter {
    pub fn read(id: u8, parameters: &mut Scalars, block_length: u64) -> Result<Self> {
        const INSIDE: &str = "a span is not empty and ends within the block";
        let count = match id {
            0 => 0,
            1 => parameters.varint_in(1..=65_536, "the count of spans is in range")?,
            _ => return damage("a filter's id is known"),
        };
        let (mut spans, mut end) = (Vec::new(), 0);
        for _ in 0..count {
            let start = end + parameters.varint_in(0..=block_length - end, INSIDE)?;
            end = start + parameters.varint_in(1..=block_length - start, INSIDE)?;
            let kind = match parameters.varint()? {
                0 => Kind::X86 {
                    options: parameters.varint_in(0..=3, "the x86 options are in range")?,
                },
                1 => Kind::Arm64,
                2 => Kind::Table(Table::read(parameters)?),
                _ => return damage("a span's kind is known"),
            };
            spans.push((start as usize..end as usize, kind));
        }
        Ok(Self(spans))
    }

    pub fn undo(&self, mut block: Vec<u8>) -> Vec<u8> {
        for (span, kind) in &self.0 {
            let (data, start) = (&mut block[span.clone()], span.start as i64);
            match kind {
                Kind::X86 { options } => x86::undo(data, start, *options),
                Kind::Arm64 => arm64::undo(data, start),
                Kind::Table(table) => table.undo(data),
            }
        }
        block
    }
}

fn signed(value: i64, bits: u32) -> i64 {
    let half = 1 << (bits - 1);
    (value + half).rem_euclid(2 * half) - half
}
