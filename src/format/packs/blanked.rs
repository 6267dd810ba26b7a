//! The ranges of a blanked block: which of its bytes it still has.

use crate::common::checksum::Crc;
use crate::format::sets::NumberSet;
use crate::format::wire::{WireReader, WireWriter};
use crate::format::{Parsed, limits, require};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Ranges {
    /// Of the whole block.
    pub(crate) length: u32,
    /// Of the kept bytes, end to end. It ties the ranges to one version's body.
    pub(crate) crc: Crc,
    pub(crate) kept: NumberSet,
}

impl Ranges {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut output = Vec::new();
        output.varint(self.length.into());
        output.crc(self.crc);
        self.kept.write(&mut output);
        output
    }

    pub(crate) fn decode(bytes: &[u8]) -> Parsed<Self> {
        let mut input = WireReader(bytes);
        let length = input.bounded(limits::DECODED_LENGTH as u32, "a block's length")?;
        let (crc, kept) = (input.crc()?, NumberSet::read(&mut input)?);
        require(kept.last() < Some(length.into()), "its ranges lie outside it")?;
        input.finish().map(|()| Self { length, crc, kept })
    }
}
