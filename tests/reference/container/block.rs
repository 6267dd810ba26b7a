//! Whole and blanked blocks, and the merging of their versions.

use std::collections::BTreeMap;
use std::ops::Range;

use super::limits;
use super::packed_body::{self, Unpacked};
use super::scalars::{Id, Scalars, crc};
use crate::refusal::{Refusal, Result, must};

/// In format 1, the offset of a block's frame stands for its serial, and its payload's CRC for its tag.
pub type Blocks = BTreeMap<Id, Block>;

pub enum Block {
    Whole(Unpacked),
    /// Has None for each byte that it does not keep.
    Blanked(Vec<Option<u8>>),
}

impl Block {
    pub fn read_blanked(detail: u64, ranges: &[u8], body: &[u8]) -> Result<Self> {
        let ranges = packed_body::unpack(ranges)?.bytes;
        let kept = if detail == 0 { body.to_vec() } else { packed_body::unpack(body)?.bytes };
        must(kept.len() as u64 == detail, "a blanked block keeps as many bytes as its detail")?;
        let mut fields = Scalars(&ranges);
        let length = fields
            .varint_in(1..=limits::DECODED_LENGTH, "a decoded length is within the limits")?;
        must(fields.u32()? == crc(&kept), "the ranges have the CRC of the body")?;
        let (mut bytes, mut kept) = (vec![None; length as usize], Scalars(&kept));
        for range in fields.number_set()? {
            must(range.end <= length, "the ranges lie within the block")?;
            for offset in range {
                bytes[offset as usize] = Some(kept.u8()?);
            }
        }
        fields.end()?;
        kept.end()?;
        Ok(Self::Blanked(bytes))
    }

    pub fn length(&self) -> u64 {
        match self {
            Self::Whole(whole) => whole.bytes.len() as u64,
            Self::Blanked(bytes) => bytes.len() as u64,
        }
    }

    fn byte(&self, offset: u64) -> Option<u8> {
        match self {
            Self::Whole(whole) => whole.bytes.get(offset as usize).copied(),
            Self::Blanked(bytes) => *bytes.get(offset as usize)?,
        }
    }

    pub fn bytes(&self, range: Range<u64>) -> Result<Vec<u8>> {
        let bytes: Option<_> = range.map(|offset| self.byte(offset)).collect();
        bytes.ok_or(Refusal::Damage("an extent uses only bytes that a version keeps"))
    }

    pub fn agrees_with(&self, other: &Self) -> bool {
        let mut pairs = (0..self.length()).filter_map(|at| self.byte(at).zip(other.byte(at)));
        self.length() == other.length() && pairs.all(|(this, that)| this == that)
    }

    pub fn merge(self, later: Self) -> Self {
        match (self, later) {
            (_, whole @ Self::Whole(_)) | (whole @ Self::Whole(_), _) => whole,
            (earlier, later) => {
                let byte = |offset| later.byte(offset).or(earlier.byte(offset));
                Self::Blanked((0..later.length()).map(byte).collect())
            }
        }
    }
}
